"""Get the content of a path, standard input or an open file, and decode it."""

import codecs
import os
import re
import sys
from typing import IO, Any

from llbayes import limits
from llbayes.errors import DataError

Source = str | os.PathLike[str] | IO[str] | IO[bytes]

_BLOCK = 2**22
_REMEDY = "Group equal rows with a count column, or remove the columns that aren't needed."
_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FOREIGN = {
    b"\x1f\x8b": "compressed with gzip",
    b"\xfd7zXZ": "compressed with xz",
    b"%PDF-": "a PDF",
    b"\x89HDF": "a NetCDF or HDF5 file, such as a saved fit",
    b"PAR1\x15": "a Parquet file",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "cp866"]
_CODE_PAGES += ["cp874", "cp932", "cp949", "gb18030", "big5", "euc_jp", "koi8_r", "mac_roman"]
_FORMATS = "Give a CSV or other text table, or an Excel or ODS workbook."


def fetch(source: Source) -> tuple[bytes | str, str | None]:
    """Give the content, and the file's name without its folder."""
    try:
        if isinstance(source, str) and source == "-":
            if sys.stdin is None:
                raise DataError("There is no standard input to read.")
            return _drain(getattr(sys.stdin, "buffer", sys.stdin)), "standard input"
        if isinstance(source, str | os.PathLike):
            return _open(os.fsdecode(source))
        if hasattr(source, "read"):
            name = getattr(source, "name", None)
            return _drain(source), os.path.basename(name) if isinstance(name, str) else None
    except DataError:
        raise
    except UnicodeDecodeError as error:
        raise DataError(f"The open file isn't {error.encoding} text. Give its path, or open it in binary.") from None
    except (OSError, ValueError) as error:
        raise DataError(f"Can't read {str(source)[:300]!r}: {getattr(error, 'strerror', None) or error}.") from None
    raise DataError(f"path must be a file's name, '-', an open file or a DataFrame, not {type(source).__name__}.")


def _open(given: str) -> tuple[bytes | str, str]:
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", given):
        raise DataError(f"{given!r} is a URL, and only local files are read. Download it first.")
    path = os.path.expanduser(given)
    if os.path.isdir(path):
        raise DataError(f"{given!r} is a folder. Name a file in it.")
    if not os.path.exists(path):
        raise DataError(f"There is no file {given[:300]!r}. Check its name and folder.")
    limits.check(os.path.getsize(path), limits.FILE_BYTES, "bytes", _REMEDY)
    with open(path, "rb") as stream:
        return _drain(stream), os.path.basename(path)


def _drain(stream: Any) -> bytes | str:
    """Read to the end in blocks, since a pipe doesn't tell its size."""
    blocks, size = [], 0
    while block := stream.read(_BLOCK):
        size += len(block)
        limits.check(size, limits.FILE_BYTES, "bytes", _REMEDY)
        blocks.append(block)
    return "".join(blocks) if blocks and isinstance(blocks[0], str) else b"".join(blocks)


def decode(content: bytes | str, encoding: str | None) -> tuple[str, list[str]]:
    """Give the text with plain line ends, and a note of the encoding if that had to be guessed."""
    notes = []
    if isinstance(content, bytes):
        for start, kind in _FOREIGN.items():
            if content.startswith(start):
                raise DataError(f"The file is {kind}. {_FORMATS}")
        encoding = encoding or _marked_encoding(content)
        try:
            text = content.decode(encoding or "utf-8")
        except (LookupError, TypeError):
            raise DataError(f"Unknown encoding {encoding!r}. Try a name such as encoding='cp1252'.") from None
        except ValueError:
            if encoding:
                raise DataError(f"The file isn't valid {encoding}. Give its encoding with encoding='...'.") from None
            guess = _code_page(content)
            text = content.decode(guess, errors="replace")
            notes = [f"encoding guessed as {guess}"]
    else:
        text = content
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if "\x00" in text or re.search(r"[\x01-\x08\x0e-\x19]", text[:4096]):
        raise DataError(f"The file isn't text. {_FORMATS}")
    for old, new in (("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\u200b", "")):
        text = text.replace(old, new)
    if "\n" not in text:
        text = re.sub("[\x85\u2028\u2029]", "\n", text)
    return text, notes


def _marked_encoding(content: bytes) -> str | None:
    """Recognise a byte-order mark, or the zero bytes that show UTF-16 without one."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096].rstrip(b"\x00") + b"\x00"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(1, len(head) / 4, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes) -> str:
    """Guess a legacy encoding. Digits and flags are ASCII in all of them, so a wrong guess only garbles labels."""
    first = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    lines = content[start : start + 2**18].splitlines()
    sample = b"\n".join([line for line in lines if not line.isascii()][:200])
    as_utf8 = sample.decode("utf-8", errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) >= 4 * as_utf8.count("\ufffd"):
        return "utf-8"  # with a stray byte
    # A few accents are too little for statistics to go on, and Western European is then the likeliest.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise DataError(f"The file isn't text in any encoding tried. {_FORMATS} If it is text, use encoding='...'.")
    return best.encoding
