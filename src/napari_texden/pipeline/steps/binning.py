"""The step ``bin``: the image is made smaller. Hot pixels go first, since binning spreads each into a spot."""

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from ...arrays.layout import Layout
from ...arrays.sources import is_lazy
from ...noise import outliers
from ...noise.blocks import SIDE, rounded
from ...noise.estimate import estimate
from ...noise.law import FEW_PHOTONS
from ...noise.model import NoiseModel
from ...noise.spectrum import amplitude
from ...numerics.binning import fourier_bin
from ...numerics.holes import fill_holes
from ...numerics.threads import checkpoint
from ..options import Options
from ..planning.sample import typical_level
from ..planning.tomograms import reconstructed
from ..setup import Setup
from .base import ImageStep, Inputs
from .twins import for_arithmetic

_PIXELS = 1 << 17
"""A sample of this size shows the noise well enough to tell outliers from it."""
_ROWS = 512
"""So many rows are searched for outliers at a time, which bounds the memory."""


class Bin(ImageStep):
    step: Literal["bin"] = "bin"
    unbinned: tuple[NoiseModel, ...] = ()
    """The noise of each channel and colour at full size. It is empty if hot pixels are to stay."""
    option = "bin"

    @classmethod
    def geometry(cls, options: Options) -> dict[str, Any]:
        return {"factor": options.bin, "binned": "ZYX" if options.volumetric else "YX"}

    @classmethod
    def fit(cls, inputs: Inputs, setup: Setup) -> Self:
        source = inputs.source(Layout(inputs.axes, tuple(inputs.image.shape), coupled=True))
        if not setup.defects or reconstructed(source):
            return cls()
        crops = source.sample(0, _PIXELS, crops_only=True).crops
        return cls(unbinned=tuple(estimate(colour).model for colour in crops.swapaxes(0, 1)))

    def forward(self, inputs: Inputs, setup: Setup) -> Inputs:
        layout = Layout(inputs.axes, tuple(inputs.image.shape), setup.volumetric, coupled=True)
        factor = setup.bin
        if min(layout.shape[axis] for axis in layout.spatial) < factor:
            raise ValueError(f"An image of shape {layout.shape} is too small to bin by {factor}.")
        models = self.unbinned
        if models and len(models) != layout.colour_count:  # The recipe is replayed on another number of channels.
            models = self.fit(inputs, setup).unbinned
        # The last few pixels of an axis that is no multiple of the factor are left out, to keep the pixel size exact.
        whole = tuple(slice(0, n - n % factor * (axis in layout.spatial)) for axis, n in enumerate(layout.shape))
        arrays = [for_arithmetic(a, layout.axes)[whole] for a in (inputs.image, inputs.difference) if a is not None]
        shrink = partial(_shrunk, layout, factor, models)
        result, replaced = (_lazily(shrink, arrays, layout, factor), None) if is_lazy(arrays[0]) else shrink(arrays)
        return replace(inputs, image=result[0], difference=result[1] if arrays[1:] else None, replaced=replaced)

    def noise_after(self, model: NoiseModel, setup: Setup) -> NoiseModel:
        factor = setup.bin
        if model.bin != 1 or not (model.measured or model.defects):  # It was typed or estimated for the binned image.
            return model
        # Binning keeps only the low corner of the spectrum, which holds this share of white noise's variance.
        share = factor ** -(3.0 if setup.volumetric else 2.0)
        fields: dict[str, Any] = {"bin": factor, "defects": None, "slices": None, "volume_spectrum": None}
        for name, axes in (("spectrum", 2), ("z_spectrum", 1))[: 1 + setup.volumetric]:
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


def _shrunk(
    layout: Layout, factor: int, models: tuple[NoiseModel, ...], pieces: Any, corner: Any = 0
) -> tuple[np.ndarray, int]:
    """Whole slices of the image and of any difference, binned and stacked; and how many pixels were replaced."""
    counts = [1 if axis in layout.spatial else n for axis, n in enumerate(pieces[0].shape)]
    small = [n // factor if axis in layout.spatial else n for axis, n in enumerate(pieces[0].shape)]
    result = np.empty([len(pieces), *small], np.float32)
    colours = [range(layout.shape[axis])[layout.opaque[axis]] for axis in layout.colours]
    model_at = dict(zip(itertools.product(*colours), models, strict=False))  # Alpha has none.
    total = 0
    for index in np.ndindex(*counts):
        checkpoint()
        one = tuple(slice(None) if axis in layout.spatial else slice(at, at + 1) for axis, at in enumerate(index))
        both = np.stack([piece[one] for piece in pieces], dtype=np.result_type(pieces[0].dtype, np.float32))
        if model := model_at.get(tuple(np.add(corner, index)[list(layout.colours)])):
            total += _mend(np.moveaxis(both, np.add(layout.spatial[-2:], 1), (-2, -1)), model)
        result[:, *one] = [fourier_bin(array, factor, layout.spatial) for array in both]
    return result, total


def _lazily(shrink: Any, arrays: list[Any], layout: Layout, factor: int) -> Any:
    import dask.array as da  # Slow to import.

    first = arrays[0].rechunk({axis: -1 if axis in layout.spatial else "auto" for axis in range(len(layout.axes))})
    chunks = [(n[0] // factor,) if axis in layout.spatial else n for axis, n in enumerate(first.chunks)]
    return da.map_blocks(
        lambda *pieces, block_info: shrink(pieces, [start for start, _ in block_info[0]["array-location"]])[0],
        *(array.rechunk(first.chunks) for array in arrays),
        chunks=[(len(arrays),), *chunks],
        new_axis=0,
        meta=np.empty((0,) * (first.ndim + 1), np.float32),
    )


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
