"""Arrays that lie uncompressed in a file: NumPy's format, and the pixels of MRC and TIFF."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.sources import mapped
from .image import Image, Sink

DEFLATE_RATIO = 1032
"""The most that one byte of zlib, gzip or PNG data can become."""
WIDEST_TABLE = 4
"""An unlabelled axis no longer than this is no side of an image, but channels, or the columns of a table."""
_SMALLEST_PICTURE = 16


def check_size(path: Path, needed: int, held: int | None = None) -> None:
    """Refuse a file that is shorter than its header says."""
    held = path.stat().st_size if held is None else held
    if held < needed:
        raise ValueError(f"it is truncated: its header describes {needed:,} bytes, but it holds {held:,}")


def check_packed(needed: int, packed: int, ratio: int) -> None:
    """Refuse compressed data that is too short for its header, even at the best ``ratio`` of its codec."""
    if needed > packed * ratio:
        raise ValueError(f"it is truncated: its header describes {needed:,} bytes, more than {packed:,} can hold")


@dataclass(frozen=True)
class RawTarget:
    """Writes regions of an array in a file, from any thread or process.

    It does not map the file: on a full disk that would kill the process, where a write raises an error.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __setitem__(self, region: tuple[slice, ...], values: np.ndarray) -> None:
        values = np.asarray(values)
        # The last axis that is not written whole, and all after it, make one run in the file.
        split = max((axis for axis, length in enumerate(self.shape) if values.shape[axis] < length), default=0)
        starts = [(part.start or 0) + np.arange(values.shape[n] if n < split else 1) for n, part in enumerate(region)]
        offsets = self.offset + np.ravel_multi_index(np.ix_(*starts), self.shape).ravel() * self.dtype.itemsize
        with self.path.open("r+b") as file:
            for offset, index in zip(offsets.tolist(), np.ndindex(values.shape[:split]), strict=True):
                file.seek(offset)
                file.write(np.ascontiguousarray(values[index], self.dtype).data)


def guessed_axes(shape: tuple[int, ...], dtype: Any) -> str:
    """For an array that names none. A short last axis beside a larger plane is channels, as ilastik takes it.

    Three of them are colours. So are four in bytes, where the fourth is alpha.
    """
    last = ""
    if len(shape) >= 3 and shape[-1] <= WIDEST_TABLE < min(shape[-3:-1]):
        colour = shape[-1] == 3 or (shape[-1] == 4 and dtype == np.uint8)
        last = "S" if colour and min(shape[-3:-1]) >= _SMALLEST_PICTURE else "C"
    return f"YX{last}".rjust(len(shape), "I")


def read_npy(path: Path) -> Image:
    """Map a NumPy file."""
    try:
        data = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "mmap length" in str(error):
            raise ValueError("it is truncated: its header describes more data than it holds") from None
        raise
    if data.ndim < 2:
        raise ValueError(f"it holds a {data.ndim}D array, and an image needs at least 2 dimensions")
    data = mapped(path, data.dtype, data.offset, data.shape, "C" if data.flags.c_contiguous else "F")
    return Image.of(data, guessed_axes(data.shape, data.dtype))


def create_npy(path: Path, image: Image, name: str) -> Sink:
    """Start a NumPy file."""
    data = image.data
    offset = np.lib.format.open_memmap(path, "w+", data.dtype, data.shape).offset
    return Sink(data, RawTarget(path, offset, data.shape, data.dtype))
