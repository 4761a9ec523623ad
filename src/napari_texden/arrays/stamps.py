"""Noticing that a file is not what it was when it was opened."""

import itertools
import math
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_CODEC_OVERHEAD = 4096
"""Bytes. No codec makes a chunk longer than twice its pixels and this."""


class ReadError(ValueError):
    """An error that names its file already."""


def _changed(path: Path) -> ReadError:
    return ReadError(f"{path} has changed since it was opened. Read it again.")


@dataclass(frozen=True)
class Stamp:
    """A file as it was at one moment."""

    path: Path
    size: int
    modified: int
    inode: int
    host: str

    @classmethod
    def of(cls, path: str | Path) -> "Stamp":
        """The file as it is now."""
        status = Path(path).stat()
        return cls(Path(path).absolute(), status.st_size, status.st_mtime_ns, status.st_ino, platform.node())

    def check(self) -> None:
        """Raise if the file is gone or has changed."""
        try:
            now = Stamp.of(self.path)
        except OSError as error:
            raise ReadError(f"{self.path} is gone, or cannot be seen from {platform.node()}.") from error
        replaced = now.host == self.host and now.inode != self.inode  # Hosts may number shared files differently.
        if replaced or (now.size, now.modified) != (self.size, self.modified):
            raise _changed(self.path)

    @contextmanager
    def held(self) -> Iterator[Path]:
        """The path, checked before it is read and after."""
        self.check()
        try:
            yield self.path
        finally:
            self.check()


class WatchedZarr:
    """A Zarr array on disk. Zarr itself reads a chunk that it cannot find as zeros, even if the store is gone."""

    def __init__(self, array: Any) -> None:
        import zarr

        self._folder, self._opened = Path(array.store.root, array.path).absolute(), time.time_ns()
        self._stamp = Stamp.of(self._folder / ("zarr.json" if array.metadata.zarr_format == 3 else ".zarray"))
        self._array = zarr.open_array(self._folder, mode="r", zarr_format=array.metadata.zarr_format)

    def __getitem__(self, region: Any) -> Any:
        with self._stamp.held():
            files = self._files(region if isinstance(region, tuple) else (region,))
            self._check(files)
            values = self._array[region]
            self._check(files)
        return values

    def _files(self, region: tuple[Any, ...]) -> list[Path]:
        array, spans = self._array, []
        for part, length, side in itertools.zip_longest(region, array.shape, array.shards or array.chunks):
            taken = range(length)[slice(None) if part is None else part]
            first, last = (taken, taken) if isinstance(taken, int) else (taken.start, taken.stop - 1)
            spans.append(range(first // side, last // side + 1))
        return [self._folder / array.metadata.encode_chunk_key(index) for index in itertools.product(*spans)]

    def _check(self, files: list[Path]) -> None:
        array = self._array
        longest = math.inf if array.shards else 2 * math.prod(array.chunks) * array.dtype.itemsize + _CODEC_OVERHEAD
        for file in files:
            # A chunk that was deleted shows in the time of its folder.
            nearest = next(place for place in (file, *file.parents) if place.exists())
            status = nearest.stat()
            if self._opened < status.st_mtime_ns <= time.time_ns():
                raise _changed(self._folder)
            if nearest == file and status.st_size > longest:
                raise ReadError(f"{file} is damaged: it holds more than one chunk's data.")
