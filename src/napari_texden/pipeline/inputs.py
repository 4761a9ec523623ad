"""What a run really works on: the image, or the mean of twins, binned if that was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..arrays.gaps import with_holes
from ..arrays.layout import Layout, as_image, frame_axis, parse_axes
from ..arrays.sources import as_dask, is_lazy
from ..noise.model import NoiseModel
from ..notes import Note
from . import twins
from .binning import binned, unbinned_noise
from .destriping import Destriped
from .planning.sample import Source
from .recipe import Recipe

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
    @property
    def defects(self) -> bool: ...


@dataclass(frozen=True)
class Inputs:
    """The arrays of a run. Planning and applying take these in place of an image, so that they are made once."""

    image: Any
    axes: str | None
    difference: Any = None
    """Half that of the twins whose mean ``image`` is."""
    frames: int | None = None
    """The axis of the given image that was summed into halves."""
    doubt: Note | None = None
    unbinned: tuple[NoiseModel, ...] = ()
    """Each channel's noise before binning, if its hot pixels were replaced then."""
    replaced: int | None = 0
    """How many those were. None while nothing is computed."""
    _destriped: dict[Any, tuple[Destriped, Destriped | None]] = field(default_factory=dict)

    @classmethod
    def of(cls, image: Any, axes: str | None, asked: Reduction, twin: Any = None) -> "Inputs":
        """Sum, average and bin as ``asked``. Lazy arrays stay lazy."""
        if isinstance(image, Inputs):
            return image
        image, difference, frames = as_image(image), None, None
        if not (asked.halves or asked.bin > 1 or twin is not None):
            return cls(image, axes)
        axes = parse_axes(axes, len(image.shape), asked.volumetric, asked.temporal)
        if twin is not None and not asked.halves and tuple((twin := as_image(twin)).shape) != tuple(image.shape):
            raise ValueError(f"The twin has shape {tuple(twin.shape)}, but the image has {tuple(image.shape)}.")
        plane = axes.index("Y"), axes.index("X")
        image = with_holes(_computable(image), plane)
        if asked.halves:
            if asked.temporal:
                raise ValueError("halves sums the frames, which leaves none for temporal. Leave one of the two out.")
            if twin is not None:
                raise ValueError("halves makes twins of one movie. Leave that out, or the twin.")
            frames = frame_axis(axes)
            image, twin = _halves(image, frames)
            axes = axes[:frames] + axes[frames + 1 :]
        if twin is not None:
            image, difference = _mean_and_difference(image, with_holes(_computable(twin), plane))
        layout = Layout(axes, image.shape, asked.volumetric)
        doubt = None
        if difference is not None:
            sample = Source(image, layout, difference).sample(0, _TWINS_CHECKED)
            doubt = twins.check(sample.crops[:, 0], sample.evidence(0).noise)
        if asked.bin == 1:
            return cls(image, axes, difference, frames, doubt)
        models = asked.unbinned if isinstance(asked, Recipe) else None if asked.defects else ()
        models = unbinned_noise(image, axes, models)
        image, difference, replaced = binned(image, difference, asked.bin, layout, models)
        return cls(image, axes, difference, frames, doubt, models, replaced)

    def source(self, layout: Layout, recipe: Recipe) -> Source:
        """What is denoised: these arrays, less the stripes that the recipe removes."""
        found = recipe.stripes_found
        if recipe.stripes == "off":
            return Source(self.image, layout, self.difference)
        if (pair := self._destriped.get(found)) is None:
            own = tuple(s and s.model_copy(update={"dark": None, "persistent": False}) for s in found)
            self._destriped.clear()
            pair = self._destriped[found] = (
                Destriped(self.image, layout.axes, found),
                None if self.difference is None else Destriped(self.difference, layout.axes, own),
            )
        return Source(pair[0], layout, pair[1])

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
    dtype = np.result_type(first.dtype, second.dtype, np.float32)
    first, second = (array.astype(dtype) / 2 for array in (first, second))
    with np.errstate(invalid="ignore"):
        return first + second, first - second
