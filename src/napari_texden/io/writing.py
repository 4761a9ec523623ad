"""Writing any of the formats, so that a failure leaves no broken file."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.layout import as_image, parse_axes
from ..arrays.sources import as_dask, is_lazy
from .formats import ZARR, format_of
from .image import Image, size_or_none, unit_name
from .omezarr import is_store


def write(
    path: str | os.PathLike[str],
    data: Any,
    *,
    axes: str | None = None,
    spacing: Sequence[float | None] | None = None,
    units: str | Sequence[str | None] | None = None,
    origin: Sequence[float] | None = None,
    like: Image | None = None,
    dtype: Any = None,
    ome_zarr_version: str = "0.5",
) -> None:
    """Write an image in the format that its name stands for, replacing any file of that name once done.

    Parameters
    ----------
    data : array, or what :func:`read` returned
        Lazy data is written piece by piece. float64 is written as float32.
    axes, spacing, units, origin : optional
        One entry for each axis; one unit stands for all the spatial axes. MRC takes no unit as ångströms.
    like : Image, optional
        What :func:`read` returned for the source, to take those four from.
    dtype : optional
        Convert first. For an integer type the values are rounded and clipped, and NaN becomes 0.
    ome_zarr_version : {"0.5", "0.4"}
    """
    if isinstance(data, Image):
        like, data = like or data, data.data
    data = as_image(data)
    if like is not None and len(like.axes) != len(data.shape):
        raise ValueError(f"like has the axes {like.axes}, but the data has {len(data.shape)} dimensions.")
    axes = parse_axes(axes or (like.axes if like else None), len(data.shape))
    base = like or Image.of(data, axes)
    if isinstance(units, str):
        units = [units if letter in "ZYX" else None for letter in axes]
    for name, values in (("spacing", spacing), ("units", units), ("origin", origin)):
        if values is not None and (not hasattr(values, "__len__") or len(values) != len(axes)):
            raise ValueError(f"{name} needs one entry for each of the axes {axes}, not {values!r}.")
    image = Image(
        data,
        axes,
        base.spacing if spacing is None else tuple(map(size_or_none, spacing)),
        base.units if units is None else tuple(map(unit_name, units)),
        base.origin if origin is None else tuple(map(float, origin)),
    )
    image = replace(image.in_one_unit(), data=data if dtype is None else convert_type(data, dtype))
    write_all({Path(path).expanduser(): image}, ome_zarr_version=ome_zarr_version)


def convert_type(data: Any, dtype: Any) -> Any:
    """The data in another type, rounded and clipped where that holds only whole numbers."""
    dtype = np.dtype(dtype).newbyteorder("=")
    if dtype.kind not in "biuf":
        raise TypeError(f"dtype must be a real number type, not {dtype}.")
    if is_lazy(data):
        return _in_pieces(data).map_blocks(convert_type, dtype, dtype=dtype, meta=np.empty(0, dtype))
    if dtype.kind == "f" or np.can_cast(data.dtype, dtype):
        return data.astype(dtype, copy=False)
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    values = np.nan_to_num(data.astype(float if dtype.itemsize > 2 else np.float32), copy=False)
    return np.clip(np.rint(values), low, min(high, np.nextafter(high + 1.0, 0)), out=values).astype(dtype)


def _in_pieces(data: Any) -> Any:
    return as_dask(data, ("auto",) * (len(data.shape) - 2) + (4096, -1))


def _storable(data: Any) -> Any:
    """The data in native byte order, and in at most 32 bits, which is what image programs open."""
    dtype = data.dtype.newbyteorder("=")
    if dtype.itemsize > 4:
        whole = dtype.kind != "f" and not is_lazy(data) and data.min() >= -(2**31) and data.max() < 2**31
        dtype = np.dtype("i4" if whole else "f4")
    return convert_type(data, dtype)


@contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot write {path}: {str(error).rstrip('.')}.") from error
    except OSError as error:
        raise OSError(error.errno, f"Cannot write: {error.strerror or error}", str(path)) from error


def write_all(
    images: Mapping[Path, Image], texts: Mapping[Path, str] | None = None, *, ome_zarr_version: str = "0.5"
) -> None:
    """Write images that may share a computation, and text files beside them.

    All are made in hidden folders, and moved into place only once all are complete. The first image
    moves last, so if it exists then so do the rest.
    """
    if ome_zarr_version not in ("0.4", "0.5"):
        raise ValueError(f"The OME-Zarr version must be '0.4' or '0.5', not {ome_zarr_version!r}.")
    with ExitStack() as stack:
        drafts, sinks = {}, []
        for path in (*images, *(texts or {})):
            with _named(path):
                if path.is_dir() and not (is_store(path) and format_of(path) is ZARR):
                    raise IsADirectoryError(errno.EISDIR, "a folder that is no Zarr store has that name")
                folder = tempfile.mkdtemp(".partial", ".texden-", path.parent)
                stack.callback(shutil.rmtree, folder, ignore_errors=True)
                drafts[path] = Path(folder).absolute() / "draft"
                if path in images:
                    form, image = format_of(path), replace(images[path], data=_storable(images[path].data))
                    options = [ome_zarr_version] if form is ZARR else []
                    sinks.append(form.create(drafts[path], image, path.name, *options))
                elif texts:
                    drafts[path].write_text(texts[path], encoding="utf-8")

        with _named(next(iter(images))):
            if lazy := [sink for sink in sinks if hasattr(sink.data, "dask")]:
                import dask.array as da

                da.store([sink.data for sink in lazy], [sink.target for sink in lazy], lock=False)
            for sink in sinks:
                if isinstance(sink.data, np.ndarray):
                    sink.target[tuple(slice(0, length) for length in sink.data.shape)] = sink.data
                sink.finish()
        for path, draft in reversed(drafts.items()):
            with _named(path):
                if path.is_dir():
                    path.rename(draft.with_name("replaced"))
                draft.replace(path)
