"""What a run really works on: the image, or the mean of twins, binned if that was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays.layout import Layout, as_image, frame_axis, parse_axes
from ..arrays.sources import as_dask, is_lazy
from ..noise import twins
from ..numerics.binning import fourier_bin
from .planning.sample import Source

_TWINS_CHECKED = 1 << 18
"""Pixels."""


class Reduction(Protocol):
    """What options and recipes both say of the inputs."""

    @property
    def volumetric(self) -> bool: ...
    @property
    def temporal(self) -> bool: ...
    @property
    def halves(self) -> bool: ...
    @property
    def bin(self) -> int: ...


@dataclass(frozen=True)
class Inputs:
    """The arrays of a run. Planning and applying take these in place of an image, so that they are made once."""

    image: Any
    axes: str | None
    difference: Any = None
    """Half that of the twins whose mean ``image`` is."""
    frames: int | None = None
    """The axis of the given image that was summed into halves."""
    doubt: str | None = None

    @classmethod
    def of(cls, image: Any, axes: str | None, asked: Reduction, twin: Any = None) -> "Inputs":
        """Sum, average and bin as ``asked``. Lazy arrays stay lazy."""
        if isinstance(image, Inputs):
            return image
        image, difference, frames = as_image(image), None, None
        if not (asked.halves or asked.bin > 1 or twin is not None):
            return cls(image, axes)
        axes = parse_axes(axes, len(image.shape), asked.volumetric, asked.temporal)
        if asked.halves:
            if asked.temporal:
                raise ValueError("halves sums the frames, which leaves none for temporal. Leave one of the two out.")
            if twin is not None:
                raise ValueError("halves makes twins of one movie. Leave that out, or the twin.")
            frames = frame_axis(axes)
            image, twin = _halves(_computable(image), frames)
            axes = axes[:frames] + axes[frames + 1 :]
        if twin is not None:
            image, difference = _mean_and_difference(image, as_image(twin))
        layout = Layout(axes, image.shape, asked.volumetric)
        doubt = None
        if difference is not None:
            sample = Source(image, layout, difference).sample(0, _TWINS_CHECKED)
            doubt = twins.check(sample.crops[:, 0], sample.evidence(0).noise)
        if asked.bin > 1:
            image, difference = (a if a is None else _binned(a, asked.bin, layout) for a in (image, difference))
        return cls(image, axes, difference, frames, doubt)

    def per_axis(self, values: Sequence[Any] | None) -> Sequence[Any] | None:
        """Values for the axes of the given image, without that of the summed frames."""
        if values is None or self.frames is None or np.size(values) != len(self.image.shape) + 1:
            return values
        return [value for axis, value in enumerate(values) if axis != self.frames]


def _computable(array: Any) -> Any:
    """An array to do arithmetic on without loading it."""
    return as_dask(array, (1,) * (len(array.shape) - 2) + (4096, 4096)) if is_lazy(array) else array


def _halves(movie: Any, axis: int) -> tuple[Any, Any]:
    """The sums of the even and of the odd frames. If one has a frame more, both are scaled to half of all."""
    count = movie.shape[axis]
    if count < 2:
        raise ValueError("Halves need a movie of at least two frames.")
    even, odd = (movie[(slice(None),) * axis + (slice(first, None, 2),)] for first in (0, 1))
    return even.mean(axis, dtype=float) * (count / 2), odd.mean(axis, dtype=float) * (count / 2)


def _mean_and_difference(first: Any, second: Any) -> tuple[Any, Any]:
    if tuple(first.shape) != tuple(second.shape):
        raise ValueError(f"The twin has shape {tuple(second.shape)}, but the image has {tuple(first.shape)}.")
    dtype = np.result_type(first.dtype, second.dtype, np.float32)
    first, second = (_computable(array).astype(dtype) / 2 for array in (first, second))
    with np.errstate(invalid="ignore"):
        return first + second, first - second


def _binned(array: Any, factor: int, layout: Layout) -> Any:
    """The last few pixels of an axis that is no multiple of the factor are left out, to keep the pixel size exact."""
    if min(array.shape[axis] for axis in layout.spatial) < factor:
        raise ValueError(f"An image of shape {tuple(array.shape)} is too small to bin by {factor}.")
    whole = tuple(slice(0, n - n % factor * (axis in layout.spatial)) for axis, n in enumerate(array.shape))
    array = _computable(array)[whole]
    if is_lazy(array):
        array = array.rechunk({axis: -1 if axis in layout.spatial else "auto" for axis in range(array.ndim)})
        chunks = [(n[0] // factor,) if axis in layout.spatial else n for axis, n in enumerate(array.chunks)]
        meta = np.empty((0,) * array.ndim, np.float32)
        return array.map_blocks(fourier_bin, factor, layout.spatial, chunks=chunks, meta=meta)
    result = np.empty([n // factor if axis in layout.spatial else n for axis, n in enumerate(array.shape)], np.float32)
    for index in np.ndindex(*(1 if axis in layout.spatial else n for axis, n in enumerate(array.shape))):
        one = tuple(slice(None) if axis in layout.spatial else slice(at, at + 1) for axis, at in enumerate(index))
        result[one] = fourier_bin(array[one], factor, layout.spatial)
    return result
