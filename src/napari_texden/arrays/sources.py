"""Reading pieces of arrays that are not in memory."""

import mmap
from pathlib import Path
from typing import Any

import numpy as np

from .layout import LARGEST_EAGER, Region
from .stamps import Stamp, WatchedZarr

_LARGEST_MAPPED = LARGEST_EAGER


def is_lazy(image: Any) -> bool:
    """Whether an array is not in memory, so that its results should not be either."""
    if isinstance(image, np.memmap):
        return image.size > _LARGEST_MAPPED
    return not isinstance(image, np.ndarray)


def mapped(path: Path, dtype: Any, offset: int, shape: tuple[int, ...], order: Any = "C") -> np.memmap:
    """An array in a file. It remembers the file's state, so that :class:`Pieces` never maps a later one."""
    stamp, array = Stamp.of(path), np.memmap(path, dtype, "r", offset, shape, order)
    vars(array)["stamp"] = stamp
    return array


class Pieces:
    """An array that hands out pieces as NumPy arrays, or an error once its file has changed.

    A memory-mapped file is mapped anew for each piece. So the pages that were read leave the process's
    memory, and another process is sent the file's name and not its contents.
    """

    def __init__(self, array: Any) -> None:
        self.shape, self.dtype, self.ndim = tuple(array.shape), array.dtype, len(array.shape)
        root = array
        while isinstance(getattr(root, "base", None), np.ndarray):
            root = root.base
        self._array, self._file = array, None
        if isinstance(root, np.memmap) and isinstance(root.base, mmap.mmap) and root.filename and root.mode == "r":
            offset = root.offset + array.ctypes.data - root.ctypes.data
            stamp = getattr(root, "stamp", None) or Stamp.of(root.filename)
            self._array, self._file = None, (stamp, offset, array.strides)
        elif type(getattr(array, "store", None)).__name__ == "LocalStore":  # By name, as zarr is slow to import.
            self._array = WatchedZarr(array)

    def __getitem__(self, region: Any) -> np.ndarray:
        if self._file is None:
            return np.asarray(self._array[region])
        stamp, offset, strides = self._file
        with stamp.held() as path:
            return np.ndarray(self.shape, self.dtype, np.memmap(path, mode="r"), offset, strides)[region].copy()


def as_dask(array: Any, chunks: Any) -> Any:
    """A dask array as it is, and any other cut into ``chunks`` without being copied or hashed."""
    import dask.array as da  # Slow to import.

    if isinstance(array, da.Array):
        return array
    meta = np.empty((0,) * len(array.shape), array.dtype)
    return da.from_array(Pieces(array), chunks, name=False, fancy=False, meta=meta)


def read_regions(image: Any, regions: list[Region]) -> list[np.ndarray]:
    """Load pieces of an array. A dask array loads them together, so that no chunk is computed twice."""
    if hasattr(image, "dask"):
        import dask

        # A view would keep its whole chunk in memory.
        return list(dask.compute(*(image[r].map_blocks(np.array, dtype=image.dtype) for r in regions)))
    pieces = Pieces(image) if is_lazy(image) else image
    return [np.asarray(pieces[region]) for region in regions]
