"""The step ``twins``: two exposures become their mean, which is denoised, and a difference, which shows the noise."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ...arrays.gaps import with_holes
from ...arrays.layout import Layout, as_image
from ...arrays.sources import as_dask, is_lazy
from .. import twins
from ..options import Options
from ..setup import Setup
from .base import ImageStep, Inputs

_CHECKED_PIXELS = 1 << 18


class Twins(ImageStep):
    step: Literal["twins"] = "twins"

    @classmethod
    def is_on(cls, options: Options) -> bool:
        return options.needs_twin or options.halves

    @classmethod
    def geometry(cls, options: Options) -> dict[str, Any]:
        return {"paired": True}

    def forward(self, inputs: Inputs, setup: Setup) -> Inputs:
        if inputs.twin is None:
            raise ValueError(
                "The recipe was made for the mean of twins, which has less noise than one. Pass the other as twin=."
            )
        return averaged(inputs, setup.volumetric)


def averaged(inputs: Inputs, volumetric: bool) -> Inputs:
    """The mean and half the difference of an image and its twin. It raises if a sample shows that they are no twins."""
    twin = as_image(inputs.twin)
    if tuple(twin.shape) != tuple(inputs.image.shape):
        raise ValueError(f"The twin has shape {tuple(twin.shape)}, but the image has {tuple(inputs.image.shape)}.")
    first, second = (for_arithmetic(array, inputs.axes) for array in (inputs.image, twin))
    dtype = np.result_type(first.dtype, second.dtype, np.float32)
    first, second = (array.astype(dtype) / 2 for array in (first, second))
    with np.errstate(invalid="ignore"):
        inputs = replace(inputs, image=first + second, difference=first - second, twin=None)
    sample = inputs.source(Layout(inputs.axes, first.shape, volumetric)).sample(0, _CHECKED_PIXELS)
    doubt = twins.check(sample.crops[:, 0], sample.evidence(0).noise)
    return replace(inputs, doubts=(*inputs.doubts, doubt)) if doubt else inputs


def for_arithmetic(array: Any, axes: str) -> Any:
    """A NumPy array, or a dask one if it is lazy, with NaN in the detector's gaps so that sums do not spread them."""
    array = as_dask(array, (1,) * (len(axes) - 2) + (4096, 4096)) if is_lazy(array) else array
    return with_holes(array, (axes.index("Y"), axes.index("X")))
