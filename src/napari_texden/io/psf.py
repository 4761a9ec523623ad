"""A measured PSF that comes as a file, a layer or an image with axes."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..optics.measured import Measured
from .image import Image
from .layers import image_of_layer
from .units import convert, kind_of


def opened(psf: Any, spacing: Sequence[float | None] | None = None) -> Any:
    """The PSF of each channel of a file, a layer or an image, or of a list of those. Anything else stays as it is.

    ``spacing`` takes the place of their own.
    """
    if isinstance(psf, list | tuple):
        return type(psf)(opened(part, spacing) for part in psf)
    if isinstance(psf, str | os.PathLike):
        from .reading import read  # Slow to import.

        psf = read(psf)
    elif hasattr(psf, "as_layer_data_tuple"):
        psf = image_of_layer(psf.data[0] if psf.multiscale else psf.data, psf.as_layer_data_tuple()[1])
    if not isinstance(psf, Image):
        return psf
    axes, shape = psf.axes, psf.data.shape
    stack = [axis for axis, letter in enumerate(axes) if letter not in "CYX" and shape[axis] > 1]
    if len(stack) > 1 or "S" in axes:  # One stack is taken for Z, whatever the file calls it.
        raise ValueError(f"The PSF's axes are {axes}, but it can have only Z, Y, X and channels.")
    order = [*stack, axes.index("Y"), axes.index("X")]
    sizes = [sizes_in(psf, "micrometer")[axis] for axis in order] if spacing is None else spacing
    data = np.moveaxis(np.asarray(psf.data), order, range(-len(order), 0))
    return tuple(Measured.of(channel, sizes) for channel in data.reshape(-1, *data.shape[-len(order) :]))


def sizes_in(image: Image, unit: str) -> list[float | None]:
    """An image's spacing in a unit of length. A size that has no unit is taken to be in it already."""
    return [
        size if not (size and own) else convert(size, own, unit) if kind_of(own) == "space" else None
        for size, own in zip(image.spacing, image.units, strict=True)
    ]
