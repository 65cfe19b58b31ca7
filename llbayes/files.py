"""Writing a file so that a failure leaves the earlier one, and no half of a new one."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from llbayes.errors import DataError

UNFINISHED: set[Path] = set()  # for the command line to remove when Ctrl-C ends it on the spot


def _unwritable(path: str | os.PathLike[str], error: OSError) -> DataError:
    return DataError(f"Can't write {os.fspath(path)!r}: {error.strerror or error}. Choose another name or place.")


def writable(path: str | os.PathLike[str]) -> Path:
    """Give the file that `path` means, refusing one that can't be written, before any long work."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    try:
        target.stat()
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR):
            raise _unwritable(path, error) from None
    if target.exists() and not target.is_file():
        raise DataError(f"Can't write {os.fspath(path)!r}: it is not a regular file. Give a file name.")
    if not target.parent.is_dir():
        raise DataError(f"Can't write {os.fspath(path)!r}: its folder doesn't exist. Create it first.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary file beside `path`, and move it into place if the block succeeds."""
    target = writable(path)
    temporary = target.with_name(f".llbayes-{secrets.token_hex(6)}.tmp")  # short, since the name may be at the limit
    UNFINISHED.add(temporary)
    try:
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
        UNFINISHED.discard(temporary)
