"""A study's checkpoint: a line of JSON that describes the study, and then one for each finished chunk."""

import hashlib
import json
import os
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from llbayes._version import __version__
from llbayes.arrays import Array
from llbayes.errors import DataError, warn
from llbayes.files import replacing, writable

_FORMAT = "llbayes study checkpoint"
_VERSION = 2  # version 1 has no checksums, and doesn't name its release


@cache
def release() -> str:
    """Name this release by its version and a digest of its code, since fits can change while the version doesn't."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r", b""))
    return f"{__version__}+{digest.hexdigest()[:8]}"


def _checksum(*values: Any) -> str:
    return f"{zlib.crc32(json.dumps(values, sort_keys=True).encode()):08x}"


class Checkpoint:
    """One such file, which may not exist yet.

    Attributes
    ----------
    header : dict or None
        Its first line.
    damaged : int
        The lines that `chunks` passed over.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path: Path = writable(path)
        self.header = self._header(os.fspath(path)) if self.path.exists() and self.path.stat().st_size else None
        self.damaged = 0

    def _header(self, name: str) -> dict[str, Any]:
        with self.path.open("rb") as stream:
            try:
                header = json.loads(stream.readline(2**20))
            except (ValueError, RecursionError):
                header = None
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise DataError(f"{name!r} exists, and is not a study checkpoint, or is damaged. Choose another path.")
        version, stated = header.get("version"), header.pop("checksum", None)
        if isinstance(version, int) and version > _VERSION:
            raise DataError(f"{name!r} is from a newer release. Upgrade llbayes, or choose another path.")
        unchecked = version == 1 and stated is None and set(header) == {"format", "version", "study", "seed"}
        if not (unchecked or stated == _checksum(header)) or not isinstance(header["seed"], int):
            raise DataError(
                f"The first line of the checkpoint {name!r} is damaged. Choose another path, to start again."
            )
        return header

    def begin(self, study: str, seed: int) -> None:
        """Start the file, or make sure that it is of this study."""
        if self.header is None:
            self.header = {"format": _FORMAT, "version": _VERSION, "study": study, "seed": seed, "release": release()}
            with replacing(self.path) as temporary:
                temporary.write_text(json.dumps(self.header | {"checksum": _checksum(self.header)}))
        theirs = self.header.get("release")
        other = f"llbayes {theirs}" if theirs else "an earlier release"
        origin = f"was written by {other}, and this is another release, {release()}"
        if (self.header["study"], self.header["seed"]) != (study, seed):
            also = "" if theirs == release() else f" It also {origin}."
            raise DataError(
                f"The checkpoint {self.path.name!r} is from a different study. Repeat its arguments, or choose "
                f"another path.{also}"
            )
        if theirs != release():
            warn(
                f"The checkpoint {self.path.name!r} {origin}. Its finished chunks are kept as that release found them"
                f"{'' if theirs else ', with no checksums'}. To measure this release alone, choose another path."
            )

    def chunks(self, cells: int, chunks: int, shape: tuple[int, ...]) -> Iterator[tuple[int, int, Array]]:
        """Yield the cell, chunk and sums of each sound line."""
        assert self.header
        longest = 100 + 30 * int(np.prod(shape))
        with self.path.open("rb") as stream:
            stream.readline()
            while line := stream.readline(longest):
                try:
                    cell, chunk, sums, *stated = json.loads(line)
                    unchecked = self.header["version"] == 1 and not stated
                    sound = unchecked or stated == [_checksum(self.header["study"], cell, chunk, sums)]
                    found = range(cells).index(cell), range(chunks).index(chunk), np.array(sums, float).reshape(shape)
                except (ValueError, TypeError, OverflowError, RecursionError):
                    sound = False
                if sound:
                    yield found
                else:
                    self.damaged += bool(line.strip())

    def record(self, cell: int, chunk: int, sums: Array) -> None:
        """Append one chunk. The newline comes first, so that it also ends any line that was cut short."""
        assert self.header
        values = cell, chunk, sums.ravel().tolist()
        with self.path.open("a") as stream:
            stream.write("\n" + json.dumps([*values, _checksum(self.header["study"], *values)]))
