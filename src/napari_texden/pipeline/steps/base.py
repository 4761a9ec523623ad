"""What all steps have in common, and the interface of those that work on the image as a whole."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from ...arrays.layout import Layout, Region
from ...noise.model import STRICT, NoiseModel
from ...notes import Note
from ..options import Options
from ..planning.sample import Source, as_crops, middles_of
from ..progress import Progress
from ..setup import Setup

GLANCED_SIDE = 512
_MOST_GLANCED = 4
Outputs = dict[str, Any]
"""Arrays by name: ``denoised``, and any of ``residual`` and the maps."""
Read = Callable[[Any], Any]
"""Takes an array shaped like the prepared image, and returns the part that the outputs cover, as NumPy or dask."""


class Step:
    """A part of a run, which the request turns on."""

    option: ClassVar[str | None] = None
    """The option that turns it on by having another value than its default. Without one, it is always on."""
    adds: ClassVar[dict[str, str]] = {}
    """The name and the meaning of each map that it adds to the result."""

    @classmethod
    def is_on(cls, options: Options) -> bool:
        """Whether a run with these options takes this step."""
        return cls.option is None or getattr(options, cls.option) != Options.model_fields[cls.option].default

    @classmethod
    def maps(cls, options: Options) -> dict[str, str]:
        """What it :attr:`adds` in a run with these options."""
        return cls.adds


@dataclass(frozen=True)
class Inputs:
    """The arrays of a run on their way through the image steps. Lazy arrays stay lazy."""

    image: Any
    axes: str
    given_axes: str
    """The axes before any step changed them."""
    twin: Any = None
    """A second exposure, until it is averaged with the image."""
    difference: Any = None
    """Half the difference of the twins, once ``image`` is their mean. It holds their noise and no signal."""
    lag: int = 1
    """How many frames apart the noise is independent."""
    steps: tuple["ImageStep", ...] = ()
    """The steps that have been fitted so far."""
    ways_back: tuple[Callable[[Outputs, Read], Outputs], ...] = ()
    """What those steps do to the outputs. The last one is called first."""
    checks: tuple[Callable[[list[Note]], list[Note]], ...] = ()
    """What those steps make of the notes if the recipe was planned on other data."""
    doubts: tuple[Note, ...] = ()
    replaced: int | None = 0
    """How many defective pixels they replaced, or None if that is not known until a lazy array is computed."""
    findings: dict[Any, Any] = field(default_factory=dict)
    """What tile steps have found in these arrays, so that a preview need not look again at every pan."""
    _glanced: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    def source(self, layout: Layout) -> Source:
        """The arrays, ready to be sampled."""
        return Source(self.image, layout, self.difference)

    def back(self, outputs: Outputs, read: Read) -> Outputs:
        """The outputs after all the ways back."""
        for way in reversed(self.ways_back):
            outputs = way(outputs, read)
        return outputs

    def glance(self, channel: int) -> np.ndarray:
        """The middle of a channel's middle slice, shaped (colours, Y, X). The steps that watch share one reading."""
        if channel not in self._glanced:
            layout = Layout(self.axes, tuple(self.image.shape))
            if len(self._glanced) >= _MOST_GLANCED:
                self._glanced.clear()
            blocks = self.source(layout).read(self.image, middles_of(layout, channel, GLANCED_SIDE, 1))
            self._glanced[channel] = as_crops(blocks)[0, :, 0]
        return self._glanced[channel]


class ImageStep(Step, BaseModel):
    """A step that prepares the whole image. Its fields are its fitted numbers, which the recipe stores."""

    model_config = STRICT

    option: ClassVar[str | None]  # These two are declared again so that type checkers do not take them for fields.
    adds: ClassVar[dict[str, str]]
    watches: ClassVar[bool] = False
    """Whether it is fitted even when it is off, so that a note can say that the image needs it."""

    @classmethod
    def fit(cls, inputs: Inputs, setup: Setup) -> Self | None:
        """Fit the numbers on a bounded sample. A step that only watches may return None if it sees nothing."""
        return cls()

    def forward(self, inputs: Inputs, setup: Setup) -> Inputs:
        """The inputs after this step. To change the outputs too, add a function to their ``ways_back``."""
        return inputs

    @classmethod
    def geometry(cls, options: Options) -> dict[str, Any]:
        """The fields of the result's :class:`Geometry` that it changes."""
        return {}

    def noise_after(self, model: NoiseModel, setup: Setup) -> NoiseModel:
        """What becomes of a noise model that the user states for the image as it was given."""
        return model

    def notes(self, setup: Setup, notes: list[Note]) -> list[Note]:
        """The run's notes so far, with this step's added."""
        return notes


Trial = Callable[[Region], tuple[Outputs, Sequence[NoiseModel]]]
"""Denoises a region, and gives its outputs and the noise model of each of its colour samples."""


class Piecewise(NamedTuple):
    """What a last step does to each of its tiles."""

    layout: Layout
    halo: Sequence[int]
    padding: Sequence[int]
    """Along each spatial axis of ``layout``: what it must read around a tile, and what it adds while it works."""
    function: Callable[[np.ndarray, Region, int, Progress], tuple[np.ndarray, np.ndarray]]
    """Takes one colour of a piece of the denoised image, where it lies, a number of threads, and what to tell its
    progress. It returns the new result, and the image that this result stands for, from which the residual is taken."""


class LastStep(ImageStep):
    """A step that changes the denoised image after all the others have gone back. It is planned after them, too."""

    def completed(self, setup: Setup, source: Source, trial: Trial) -> Self:
        """The step with the numbers that need the plans."""
        return self

    def piecewise(self, setup: Setup, layout: Layout) -> Piecewise:
        """Its work on arrays of this layout."""
        raise NotImplementedError
