"""The type in which data is stored."""

import warnings
from typing import Any

import numpy as np

from ..arrays.sources import as_dask, is_lazy
from .formats import HDF5, MRC, NUMPY, ZARR, Format

_EXACT_IN_FLOAT32 = 2**24


def stored_type(data: Any, form: Format) -> np.dtype:
    """Native byte order, and at most 32 bits, which is what image programs open.

    Whole numbers may be labels, which must not merge. So they keep 64 bits if they need them and the format has them.
    """
    dtype = data.dtype.newbyteorder("=")
    if dtype.kind == "f" or dtype.itemsize < (4 if form is MRC else 8):
        return np.dtype("f4") if dtype.itemsize > 4 else dtype
    low, high = _extremes(data)
    if form is not MRC:
        for narrow in map(np.iinfo, (np.int32, np.uint32)):
            if narrow.min <= low and high <= narrow.max:
                return narrow.dtype
    if form in (HDF5, NUMPY, ZARR):
        return dtype
    if max(-low, high) > _EXACT_IN_FLOAT32:
        warnings.warn(
            f"{form.name} cannot hold whole numbers as large as {max(low, high, key=abs):,}, so they are rounded to "
            "float32, and labels may merge. OME-Zarr, HDF5 and NumPy keep them.",
            stacklevel=1,
        )
    return np.dtype("f4")


def _extremes(data: Any) -> tuple[int, int]:
    """Lazy data is computed once for both."""
    if not is_lazy(data):
        return int(data.min()), int(data.max())
    import dask

    data = as_dask(data, "auto")
    low, high = dask.compute(data.min(), data.max())
    return int(low), int(high)
