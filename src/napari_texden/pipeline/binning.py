"""Binning a run's image and its noise model. Hot pixels go first, since binning spreads each into a spot."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays.layout import Layout
from ..arrays.sources import is_lazy
from ..noise import outliers
from ..noise.blocks import SIDE, rounded
from ..noise.estimate import estimate
from ..noise.law import FEW_PHOTONS
from ..noise.model import NoiseModel
from ..noise.spectrum import amplitude
from ..numerics.binning import fourier_bin
from ..numerics.holes import fill_holes
from .planning.noise import typical_level
from .planning.sample import Source

_PIXELS = 1 << 17
"""They show the noise well enough to tell an outlier by."""
_ROWS = 512
"""Rows that are searched at a time, which bounds the memory."""


def unbinned_noise(image: Any, axes: str, known: tuple[NoiseModel, ...] | None) -> tuple[NoiseModel, ...]:
    """A model for each channel and colour: those ``known``, if they are as many or none, and else estimates."""
    layout = Layout(axes, image.shape, coupled=True)
    if known is not None and len(known) in (0, layout.colour_count):
        return known
    crops = Source(image, layout).sample(0, _PIXELS, crops_only=True).crops
    return tuple(estimate(colour).model for colour in crops.swapaxes(0, 1))


def after_binning(model: NoiseModel, factor: int, volume: bool) -> NoiseModel:
    """A model for an image that is binned by ``factor``. One that was typed, and not estimated, is that already."""
    if factor == 1 or model.bin != 1 or not (model.measured or model.defects):
        return model
    share = factor ** -(3.0 if volume else 2.0)  # Of the variance: binning keeps only the spectrum's low corner.
    fields: dict[str, Any] = {"bin": factor, "defects": None, "slices": None, "volume_spectrum": None}
    for name, axes in (("spectrum", 2), ("z_spectrum", 1))[: 1 + volume]:
        if table := getattr(model, name):
            low = amplitude(table, (SIDE * factor,) * axes)[(slice(SIDE),) * axes].astype(float) ** 2
            share, fields[name] = share * float(low.mean()), rounded(low / low.mean())
    fields |= {name: getattr(model, name) * math.sqrt(share) for name in ("sigma", "read_noise", "variation")}
    fields |= {
        "gain": model.gain * share,
        "sparse": model.sparse and model.sigma**2 < FEW_PHOTONS * model.gain**2 * share,
    }
    if model.uneven:
        fields["uneven"] = model.uneven.model_copy(
            update={"window": float(np.maximum(model.uneven.window / factor, 3))}
        )
    return model.model_copy(update=fields)


def binned(
    image: Any, difference: Any, factor: int, layout: Layout, models: Sequence[NoiseModel]
) -> tuple[Any, Any, int | None]:
    """A NumPy or dask image and its twins' difference, made smaller; and how many pixels were replaced, if known.

    The last few pixels of an axis that is no multiple of the factor are left out, to keep the pixel size exact.
    """
    if min(image.shape[axis] for axis in layout.spatial) < factor:
        raise ValueError(f"An image of shape {tuple(image.shape)} is too small to bin by {factor}.")
    whole = tuple(slice(0, n - n % factor * (axis in layout.spatial)) for axis, n in enumerate(image.shape))
    arrays = [array[whole] for array in (image, difference) if array is not None]
    coupled = Layout(layout.axes, image.shape, coupled=True)
    which = np.full([n if axis in coupled.colours else 1 for axis, n in enumerate(image.shape)], -1)
    which[coupled.opaque] = np.arange(coupled.colour_count).reshape(which[coupled.opaque].shape)
    which = np.broadcast_to(which, image.shape)

    def shrink(*pieces: np.ndarray, block_info: Any = None) -> tuple[np.ndarray, int]:
        shape, total = pieces[0].shape, 0
        corner = [start for start, _ in block_info[0]["array-location"]] if block_info else [0] * len(shape)
        small = [n // factor if axis in layout.spatial else n for axis, n in enumerate(shape)]
        result = np.empty([len(pieces), *small], np.float32)
        for index in np.ndindex(*(1 if axis in layout.spatial else n for axis, n in enumerate(shape))):
            one = tuple(slice(None) if axis in layout.spatial else slice(at, at + 1) for axis, at in enumerate(index))
            both = np.stack([piece[one] for piece in pieces], dtype=np.result_type(pieces[0].dtype, np.float32))
            if models and (number := which[tuple(np.add(corner, index))]) >= 0:
                total += _mend(np.moveaxis(both, np.add(layout.spatial[-2:], 1), (-2, -1)), models[number])
            result[:, *one] = [fourier_bin(array, factor, layout.spatial) for array in both]
        return result, total

    replaced: int | None = None
    if any(map(is_lazy, arrays)):
        import dask.array as da  # Slow to import.

        first = da.asarray(arrays[0]).rechunk({a: -1 if a in layout.spatial else "auto" for a in range(image.ndim)})
        chunks = [(n[0] // factor,) if axis in layout.spatial else n for axis, n in enumerate(first.chunks)]
        result = da.map_blocks(
            lambda *pieces, block_info: shrink(*pieces, block_info=block_info)[0],
            *(da.asarray(array).rechunk(first.chunks) for array in arrays),
            chunks=[(len(arrays),), *chunks],
            new_axis=0,
            meta=np.empty((0,) * (image.ndim + 1), np.float32),
        )
    else:
        result, replaced = shrink(*arrays)
    return result[0], None if difference is None else result[1], replaced


def _mend(both: np.ndarray, model: NoiseModel) -> int:
    """Replace the outliers of the first array, in place, and zero the second there. Their last axes are Y and X."""
    if not (model.defects and model.sigma):
        return 0
    count = 0
    for index in np.ndindex(both.shape[1:-2]):
        image, *others = both[:, *index]
        level = typical_level(image[::4, ::4])
        for top in range(0, len(image), _ROWS):
            start = max(top - outliers.REACH, 0)
            strip = image[start : top + _ROWS + outliers.REACH][None].copy()
            if (holes := ~np.isfinite(strip)).any():
                fill_holes(strip[None], holes[None], [level])
            y, x = np.unravel_index(outliers.replace(strip, model, level, model.defects), strip.shape[1:])
            own = (y + start >= top) & (y + start < top + _ROWS) & ~holes[0, y, x]
            image[y[own] + start, x[own]] = strip[0, y[own], x[own]]
            for other in others:
                other[y[own] + start, x[own]] = 0
            count += int(own.sum())
    return count
