"""A checksum of a whole saved file, in a last line that HDF5 ignores."""

import hashlib
from pathlib import Path

from llbayes.errors import DataError

_MARK = b"\nllbayes sha256 "
_LENGTH = len(_MARK) + 64 + 1
_BLOCK = 2**20
CHANGED = "it has been damaged or changed since it was saved. Copy it again, or refit"


def _seal_of(path: Path, size: int) -> bytes:
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        for start in range(0, size, _BLOCK):
            digest.update(stream.read(min(_BLOCK, size - start)))
    return _MARK + digest.hexdigest().encode() + b"\n"


def seal(path: Path) -> None:
    """Add the checksum to a finished file."""
    line = _seal_of(path, path.stat().st_size)
    with path.open("ab") as stream:
        stream.write(line)


def is_sealed(path: Path) -> bool:
    """Say whether a file ends in a checksum, and refuse it if that doesn't match."""
    size = max(path.stat().st_size - _LENGTH, 0)
    with path.open("rb") as stream:
        stream.seek(size)
        line = stream.read()
    if not line.startswith(_MARK):
        return False
    if line != _seal_of(path, size):
        raise DataError(f"its checksum doesn't match, so {CHANGED}")
    return True
