"""The interface of the steps that work on one tile, and the denoiser that chains them under one plan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..arrays.layout import Layout
from ..methods import get_method
from ..methods.base import Context, Method, Parameters
from ..noise.model import NoiseModel
from ..noise.transform import Whitened
from ..numerics.grid import SLICES, Grid
from ..numerics.once import once
from ..numerics.threads import checkpoint
from .planning.sample import Sample, Source
from .progress import Progress
from .setup import Plan, Setup, check_parameters
from .steps.base import Outputs, Step

_BATCH_PIXELS = 1 << 18


class Halo(NamedTuple):
    """What a step needs around the part of a tile that is kept, in pixels."""

    reach: int = 0
    """How far it widens the reach of the steps inside it. The reaches of all steps add up."""
    least: int = 0
    """A halo that it needs whatever the others reach, such as a window over which it averages."""
    lattice: int = 1
    """Tiles must start at multiples of this."""
    margin: int = 0
    margin_lattice: int = 1
    """The same two for what it reads of a slice before it crops the tile to :attr:`Tile.inside`."""
    frames: int = 0
    frame_lattice: int = 1
    """The same two along T."""


@dataclass(frozen=True)
class Tile:
    """A block on its way through the steps. All arrays, the outputs too, are shaped (colours, T, Z, Y, X).

    T has length 1 unless the run is temporal. Z holds a volume, or else slices that are independent of each other.
    """

    denoiser: "Denoiser"
    data: np.ndarray
    prior: np.ndarray | None = None
    """How much to protect each pixel, from 0 to 1. It has one colour."""
    inside: Any = ...
    """The index of the part of ``data`` that the outputs cover. The rest is margin."""
    wanted: Any = field(default_factory=lambda: slice(0, 1))
    """The frames that the outputs cover. The others are only drawn on."""
    frames: range = range(1)
    """The number of each frame in the run of frames that was looked at."""
    lag: int = 1
    found: Mapping[type, Sequence[Any]] = field(default_factory=dict)
    """By the class of a step, what its look found in each of the tile's slices, or in its run of frames."""
    whitened: Any = None
    """Once ``data`` is whitened: a function that gives the :class:`Whitened` of a slice of the wanted frames."""
    told: Mapping[str, Any] = field(default_factory=dict)
    """Further fields of the method's :class:`Context`."""
    known: np.ndarray | None = None
    """The method's result, if planning has made it already. The maps are then 0."""

    def part(self, index: tuple[slice, ...]) -> "Tile":
        """Some of the frames, or some of the slices. ``index`` begins at T."""
        prior = None if self.prior is None else self.prior[:, *index]
        return replace(self, data=self.data[:, *index], prior=prior, frames=self.frames[index[0]])


class Kept(NamedTuple):
    """Some of the sample as a block, and what the planned method made of it in unit white noise."""

    block: np.ndarray
    result: np.ndarray


class Fitting(NamedTuple):
    """What the steps are given to fit the numbers of one plan."""

    denoiser: "Denoiser"
    """Its plan has the noise models, and no other numbers yet. Its strength is 1."""
    sample: Sample
    source: Source
    number: int = 0
    """Which of the source's plans this is."""
    workers: int = 1
    tick: Progress | None = None
    batches: Any = None
    """Blocks for the method's trials to use in place of the sample."""
    kept: list[Kept] | None = None
    """If an outer step gives a list, the method's step adds the result that its trials have made already."""


Inner = Callable[[Tile], Outputs]


class TileStep(Step):
    """A step that wraps the steps after it. It holds no numbers: those are in the tile's plan."""

    def fit(self, fitting: Fitting, inner: Callable[[Fitting], Plan]) -> Plan:
        """The plan with this step's numbers, which it may fit before or after it calls ``inner``."""
        return inner(fitting)

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        """Transform the tile, call ``inner`` on it, and transform the outputs back. It takes no global statistic."""
        return inner(tile)

    def halo(self, denoiser: "Denoiser") -> Halo:
        """What it needs so that a tile's result matches the whole image's."""
        return Halo()

    def window(self, denoiser: "Denoiser", layout: Layout) -> Mapping[str, int] | None:
        """If it must :meth:`look` at more than a tile: by axis, the most that it needs from the middle of a slice."""
        return None

    def look(self, denoiser: "Denoiser", source: Source, workers: int, tick: Progress | None) -> Any:
        """What all the tiles of one slice, or of one run of frames, must agree on. They get it in ``found``."""


@dataclass(frozen=True)
class Denoiser:
    """The tile steps of a run with one of its plans: a pure function of a tile."""

    setup: Setup
    plan: Plan
    steps: tuple[TileStep, ...]

    @property
    def method(self) -> Method[Any]:
        return get_method(self.setup.method)

    @once
    def parameters(self) -> Parameters:
        return check_parameters(self.setup.method, self.setup.parameters)

    @once
    def grid(self) -> Grid:
        return Grid.from_spacing(self.setup.spacing or (1.0, 1.0, 1.0)) if self.setup.volumetric else SLICES

    @once
    def context(self) -> Context:
        setup, plan = self.setup, self.plan
        return Context(plan.numbers, setup.strength, plan.noise[0], bool(setup.preset), self.grid, apart=setup.joint)

    @once
    def models(self) -> Sequence[NoiseModel]:
        """The noise models that define the working units. A method that adapts to the local level is left to do so."""
        if (scale := self.method.fixed_scale(self.parameters)) is not None:
            return [NoiseModel(sigma=scale)] * len(self.plan.noise)
        if self.method.trusts_noise_level:
            return self.plan.noise
        return [model if model.floor else model.model_copy(update={"uneven": None}) for model in self.plan.noise]

    @property
    def intensities(self) -> tuple[str, ...]:
        """The names of the outputs that are images, and so must be transformed back."""
        return ("denoised", *self.method.intensity_maps)

    def whitened(self, block: np.ndarray) -> Whitened:
        """A repaired block, shaped (colours, Z, Y, X), in units where its noise is white with variance 1."""
        return Whitened.of(block, self.models, self.plan.levels, self.grid.z > 0)

    def fit(self, sample: Sample, source: Source, number: int = 0, workers: int = 1, tick: Any = None) -> Plan:
        """Complete a plan that has only its noise models. No number depends on the strength."""
        unit = replace(self, setup=self.setup.model_copy(update={"strength": 1.0}))
        return _nested([step.fit for step in self.steps])(Fitting(unit, sample, source, number, workers, tick))

    def run(self, tile: Tile) -> Outputs:
        """``denoised``, the maps, and the mask ``replaced`` of the defects."""
        return _nested([step.run for step in self.steps])(tile)

    def __call__(self, block: np.ndarray, known: np.ndarray | None = None, **told: Any) -> np.ndarray:
        """Denoise a block shaped (colours, Z, Y, X) whole, with no other frames to draw on."""
        setup = self.setup.model_copy(update={"temporal": False})
        still = replace(self, setup=setup, steps=tuple(step for step in self.steps if step.is_on(setup)))
        return still.run(Tile(still, block[:, None], told=told, known=known))["denoised"][:, 0]

    def batches(self, frames: np.ndarray) -> list[slice]:
        """Runs of frames that are transformed together: enough to share Python's overhead, and few enough to hold."""
        size = 1 if self.grid.z > 0 else max(_BATCH_PIXELS // frames[0, 0].size, 1)
        return [slice(first, min(first + size, frames.shape[1])) for first in range(0, frames.shape[1], size)]

    def by_batch(self, frames: np.ndarray, function: Callable[[slice], Sequence[np.ndarray]]) -> list[np.ndarray]:
        """Call a function on each of the :meth:`batches`, and join the blocks that it returns into frames again."""
        if not self.setup.temporal:
            return [block[:, None] for block in function(slice(0, 1))]
        joined: list[np.ndarray] = []
        for part in self.batches(frames):
            checkpoint()
            blocks = function(part)
            joined = joined or [np.empty(frames.shape, block.dtype) for block in blocks]
            for whole, block in zip(joined, blocks, strict=True):
                whole[:, part] = block.reshape(whole[:, part].shape)
        return joined


def flat(frames: np.ndarray) -> np.ndarray:
    """(colours, T, Z, Y, X) as a block shaped (colours, Z, Y, X): one volume, or frames as independent slices."""
    return frames.reshape(len(frames), -1, *frames.shape[-2:])


def _nested(calls: list[Any]) -> Any:
    return reduce(lambda inner, call: partial(call, inner=inner), reversed(calls), None)
