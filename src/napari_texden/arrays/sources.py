"""Reading pieces of arrays that are not in memory."""

import mmap
from typing import Any

import numpy as np

from .layout import Region

_LARGEST_MAPPED = 1 << 25
"""Pixels. A memory-mapped array above this counts as lazy, since its outputs might not fit in memory."""


def is_lazy(image: Any) -> bool:
    """Whether an array is not in memory, so that its results should not be either."""
    if isinstance(image, np.memmap):
        return image.size > _LARGEST_MAPPED
    return not isinstance(image, np.ndarray)


class Pieces:
    """An array that hands out pieces as NumPy arrays.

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
            self._array, self._file = None, (root.filename, offset, array.strides)

    def __getitem__(self, region: Any) -> np.ndarray:
        if self._file is None:
            return np.asarray(self._array[region])
        name, offset, strides = self._file
        return np.ndarray(self.shape, self.dtype, np.memmap(name, mode="r"), offset, strides)[region].copy()


def as_dask(array: Any, chunks: Any) -> Any:
    """A dask array as it is, and any other cut into ``chunks`` without being copied or hashed."""
    import dask.array as da  # Slow to import.

    if isinstance(array, da.Array):
        return array
    return da.from_array(Pieces(array), chunks, name=False, meta=np.empty((0,) * len(array.shape), array.dtype))


def read_regions(image: Any, regions: list[Region]) -> list[np.ndarray]:
    """Load pieces of an array. A dask array loads them together, so that no chunk is computed twice."""
    if hasattr(image, "dask"):
        import dask

        # A view would keep its whole chunk in memory.
        return list(dask.compute(*(image[r].map_blocks(np.array, dtype=image.dtype) for r in regions)))
    pieces = Pieces(image) if is_lazy(image) else image
    return [np.asarray(pieces[region]) for region in regions]
