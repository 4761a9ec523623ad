"""Writing any of the formats, so that a failure leaves no broken file."""

import errno
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays.layout import as_image, parse_axes
from ..arrays.sources import as_dask, is_lazy, read_regions
from ..arrays.stamps import ReadError
from .formats import HDF5, MRC, PICTURES, ZARR, Format, creator_of, format_of
from .image import Image, size_or_none
from .omezarr import is_store
from .placing import drafted, place
from .storage import stored_type
from .units import unit_name

if TYPE_CHECKING:  # Reading and writing load no kernels.
    from ..pipeline.recipe import Recipe

_SAMPLE_SIDE = 256


def write(
    path: str | os.PathLike[str],
    data: Any,
    *,
    axes: str | None = None,
    spacing: Sequence[float | None] | None = None,
    units: str | Sequence[str | None] | None = None,
    origin: Sequence[float] | None = None,
    like: Image | None = None,
    intensities: bool | None = None,
    dtype: Any = None,
    ome_zarr_version: str = "0.5",
) -> None:
    """Write an image in the format that its name stands for, replacing any file of that name once done.

    Parameters
    ----------
    data : array, or what :func:`read` or :func:`denoise` returned
        Lazy data is written piece by piece. float64 is written as float32. Of a result the denoised image is
        written, and the file names its method.
    axes, spacing, units, origin : optional
        One entry for each axis; one unit stands for all the spatial axes. MRC takes no unit as ångströms.
    like : Image, optional
        What :func:`read` returned for the source, to take those four from, and all other metadata that is still true.
    intensities : bool, optional
        False for a map, residual or mask, which must not get the source's display range and value calibration.
        By default the data counts as intensities if its mean is about the source's.
    dtype : optional
        Convert first. For an integer type the values are rounded and clipped, and NaN becomes 0.
    ome_zarr_version : {"0.5", "0.4"}
    """
    method = ""
    if isinstance(data, Image):
        like, data = like or data, data.data
    elif hasattr(data, "recipe"):
        like = like and after(like, data.recipe)
        data, method, intensities = data.denoised, data.recipe.method, intensities is not False
    data = as_image(data)
    if like is not None and len(like.axes) != len(data.shape):
        raise ValueError(f"like has the axes {like.axes}, but the data has {len(data.shape)} dimensions.")
    if like is not None and spacing is None and not method and (factor := _binning(like, data.shape)):
        warnings.warn(
            f"The data is {factor} times smaller than like, whose pixel size it gets. If it was binned, that is wrong: "
            "write the result itself and not its .denoised, or give the spacing.",
            stacklevel=2,
        )
    axes = parse_axes(axes or (like.axes if like else None), len(data.shape))
    base = like or Image.of(data, axes)
    if isinstance(units, str):
        units = [units if letter in "ZYX" else None for letter in axes]
    for name, values in (("spacing", spacing), ("units", units), ("origin", origin)):
        if values is not None and (not hasattr(values, "__len__") or len(values) != len(axes)):
            raise ValueError(f"{name} needs one entry for each of the axes {axes}, not {values!r}.")
    image = replace(
        base.derived(data, method, intensities=_is_like(data, base) if intensities is None else intensities),
        axes=axes,
        spacing=base.spacing if spacing is None else tuple(map(size_or_none, spacing)),
        units=base.units if units is None else tuple(map(unit_name, units)),
        origin=base.origin if origin is None else tuple(map(float, origin)),
    )
    image = replace(image.in_one_unit(), data=data if dtype is None else convert_type(data, dtype))
    write_all({Path(path).expanduser(): image}, ome_zarr_version=ome_zarr_version)


def after(image: Image, recipe: "Recipe") -> Image:
    """The image with the axes and the pixel size that a recipe's result has."""
    geometry = recipe.geometry
    frames = geometry.summed_axis(image.axes) if len(image.axes) > len(recipe.axes) else None
    kept = "".join(letter for axis, letter in enumerate(image.axes) if axis != frames)
    depth = "Z" if "Z" in kept else "I"  # A stack that was taken as a volume.
    return image.reduced(frames, geometry.factor, geometry.binned.replace("Z", depth))


def _binning(source: Image, shape: tuple[int, ...]) -> int | None:
    """The factor by which data of this shape could have been binned from a calibrated source."""
    sides = [(source.data.shape[axis], shape[axis]) for axis in map(source.axes.index, "YX")]
    factor = sides[0][0] // max(sides[0][1], 1)
    fits = factor > 1 and all(whole // factor == part for whole, part in sides)
    return factor if fits and source.along("X")[0] is not None else None


def _is_like(data: Any, source: Image) -> bool:
    """Whether data is on the source's scale. Denoising keeps the mean, where a map or a mask has its own."""
    if data is source.data:
        return True
    if data.dtype.kind == "b":
        return False
    matters = source.black is not None or source.native.get("imagej") or source.native.get("omero")
    if data.shape != source.data.shape or (data.dtype.kind == "f" and not matters):
        return True
    sides = [_SAMPLE_SIDE if letter in "YX" else 1 for letter in source.axes]
    middle = tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n, side in zip(data.shape, sides, strict=True))
    try:
        new, old = (read_regions(array, [middle])[0].astype(float) for array in (data, source.data))
    except ReadError:  # The source is gone, which data in memory does not mind.
        return True
    known = np.isfinite(new) & np.isfinite(old)
    return not known.any() or np.allclose(new[known].mean(), old[known].mean(), atol=old[known].std() / 4)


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


def _for_format(image: Image, form: Format) -> Image:
    """The image as a format stores it. One that cannot say that zero is white gets the values turned over."""
    data = convert_type(image.data, stored_type(image.data, form))
    if image.black is not None and form in (MRC, HDF5, *PICTURES):
        warnings.warn(f"{form.name} cannot show zero as white, so the values are inverted.", stacklevel=1)
        data = _in_pieces(data) if is_lazy(data) else data
        top = min(image.black or np.inf, np.iinfo(data.dtype).max) if data.dtype.kind == "u" else image.black
        data = convert_type(np.float32(top) - data, data.dtype)
    return replace(image.checked(), data=data)


@contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except ReadError:
        raise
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
                drafts[path] = stack.enter_context(drafted(path))
                if path in images:
                    form, create = format_of(path), creator_of(path)
                    options = [ome_zarr_version] if form is ZARR else []
                    sinks.append(create(drafts[path], _for_format(images[path], form), path.name, *options))
                elif texts:
                    drafts[path].write_text(texts[path], encoding="utf-8")

        with _named(next(iter(drafts))):
            if lazy := [sink for sink in sinks if hasattr(sink.data, "dask")]:
                import dask.array as da

                da.store([sink.data for sink in lazy], [sink.target for sink in lazy], lock=False)
            for sink in sinks:
                if isinstance(sink.data, np.ndarray):
                    sink.target[tuple(slice(0, length) for length in sink.data.shape)] = sink.data
                sink.finish()
        place(drafts)
