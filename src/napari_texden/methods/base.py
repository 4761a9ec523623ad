"""What a method is: its parameters, what it may plan, and what it is given to work on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from ..noise.model import NoiseModel
from ..notes import Note
from ..numerics.grid import SLICES, Grid

Numbers = dict[str, float]
Output = tuple[np.ndarray, list[np.ndarray]]
"""The denoised block, and one array for each of the method's maps."""
Runner = Callable[[np.ndarray, float], np.ndarray]
"""Denoises by a given amount."""


class Parameters(BaseModel):
    """A method's parameters. Widgets, the command line and recipes are derived from the fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


P = TypeVar("P", bound=Parameters)


@dataclass(frozen=True)
class Context:
    """Everything beside its parameters that a method may know. Nothing in it depends on the tile."""

    numbers: Mapping[str, float] = field(default_factory=dict)
    """What :meth:`Method.plan` returned."""
    strength: float = 1.0
    noise: NoiseModel = field(default_factory=NoiseModel)
    """The model of the channel, or of the first colour."""
    paper: bool = False
    grid: Grid = SLICES
    prior: np.ndarray | None = None
    """How much to protect each pixel, from 0 to 1."""
    frame: int | None = None
    """If the slices are frames of a movie that will be averaged, the number of the first."""
    observe: Callable[[np.ndarray], None] | None = None
    """To be shown the iterates of the method's main iteration."""
    apart: bool = False
    """Whether the colours must not be mixed, even where that would lower the error."""

    @property
    def amount(self) -> float:
        """How much to smooth: the planned amount times the user's strength."""
        return self.numbers.get("amount", 1.0) * self.strength

    @property
    def unit(self) -> float:
        """The noise level in the units of the parameters: 1, or grey levels under the paper preset."""
        return self.noise.sigma if self.paper and self.noise.sigma else 1.0


class Trial(Protocol):
    """Runs of a method on the planning sample."""

    context: Context
    colours: int

    @property
    def pairs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The sample's blocks as a run is given them, each with its copy that the probe has nudged."""

    def whole_sample(self) -> list[np.ndarray]:
        """All of the sample in unit white noise, which is more than runs are tried on."""

    def smaller(self, pixels: int) -> "Trial":
        """Runs on fewer pixels, for a choice that need not be exact."""

    def keep(self, results: Sequence[np.ndarray]) -> None:
        """Hand over the planned result for the first block of each of :attr:`pairs`, so that it is not made again."""

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Map a function on the trial's threads."""

    def least_risk(
        self, start: float, low: float, high: float, run: Runner | None = None, numbers: Numbers | None = None
    ) -> float:
        """The amount from ``low`` to ``high`` with the least estimated error.

        It is that of ``run``, or else of the method, given the ``numbers`` that are planned so far.
        """

    def for_power(self, power: float, run: Runner) -> float:
        """The amount for which ``run(image, amount)``, on one colour, leaves a residual of this variance."""

    def largest(self, measure: Callable[[np.ndarray], np.ndarray]) -> float:
        """The largest value of ``measure(block)`` on the sample."""

    def risk_terms(
        self, run: Callable[[Any], list[np.ndarray]], pairs: Sequence[tuple[Any, Any]] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """``G`` and ``b``: blending the estimates with weights ``w`` risks ``w G w + 2 b w + 1``.

        ``run`` is given the blocks, or else what ``pairs`` holds in the place of each of :attr:`pairs`.
        """


class Method(ABC, Generic[P]):
    """A denoiser of blocks shaped (colours, Z, Y, X) whose noise is white with variance 1."""

    name: ClassVar[str]
    title: ClassVar[str]
    summary: ClassVar[str]
    parameters: type[P]
    maps: ClassVar[dict[str, str]] = {}
    """Each map's name and meaning. The first is the main one."""
    map_titles: ClassVar[dict[str, str]] = {}
    """What the viewer calls the maps whose names are a paper's symbols."""
    intensity_maps: ClassVar[tuple[str, ...]] = ()
    """The maps that are images, and so go back to the input's units."""
    numbers: ClassVar[tuple[str, ...]] = ()
    """The names, beside ``amount``, that :meth:`plan` may return."""
    paper: ClassVar[dict[str, Any] | None] = None
    """The parameters that the paper preset sets, if there is a paper."""
    volumetric: ClassVar[bool] = False
    takes_prior: ClassVar[bool] = False
    trusts_noise_level: ClassVar[bool] = True
    """If not, trials measure the noise level at each place for themselves."""
    trial_pixels: ClassVar[int] = 1 << 18

    @abstractmethod
    def plan(self, parameters: P, trial: Trial) -> Numbers:
        """Fix every number that depends on the data as a whole."""

    @abstractmethod
    def reach(self, parameters: P, context: Context) -> int:
        """The halo, in pixels, that makes a tile's result match the whole plane's."""

    @abstractmethod
    def run(self, block: np.ndarray, parameters: P, context: Context) -> Output:
        """Denoise a block, without changing it and without any statistic over it as a whole."""

    def maps_for(self, parameters: P) -> dict[str, str]:
        """The maps that :meth:`run` returns with these parameters."""
        return self.maps

    def weights_for(self, parameters: P) -> str | None:
        """The name of the network's weights, if these parameters use one."""
        return None

    def is_hurried(self, parameters: P) -> bool:
        """Whether these parameters ask for as little planning as is safe."""
        return False

    def keeps_faint_detail(self, numbers: Mapping[str, float]) -> bool:
        """Whether a plan keeps detail that shows only in the sample as a whole, such as faint spots or a lattice."""
        return False

    def notes(self, numbers: Mapping[str, float]) -> list[Note]:
        """What a user should know of a plan."""
        return []

    def follow_motion(
        self, noisy: np.ndarray, estimate: np.ndarray, moving: np.ndarray, parameters: P, context: Context
    ) -> None:
        """Improve an estimate of frames shaped (colours, T, Y, X) in place, most where ``moving`` is 1."""
        return

    def alignment(self, parameters: P, context: Context) -> int:
        """Tiles start at multiples of this, for a method that works on a lattice."""
        return 1

    def keeps_mean(self, parameters: P) -> bool:
        """Whether :meth:`run` keeps the sum by itself. If not, the pipeline restores the local mean."""
        return False

    def fixed_scale(self, parameters: P) -> float | None:
        """The intensity to use as the unit, where the parameters leave the noise model no part to play."""
        return None

    def couples_channels(self, parameters: P) -> bool:
        """Whether the C axis joins the colours in a block."""
        return False

    def needs_noise(self, parameters: P) -> str | None:
        """The kind of noise model that these parameters require, if any."""
        return None


class ChannelMethod(Method[P]):
    """A method that treats each colour alone."""

    @abstractmethod
    def run_channel(self, image: np.ndarray, parameters: P, context: Context) -> Output:
        """Denoise one colour, shaped (Z, Y, X)."""

    def run(self, block: np.ndarray, parameters: P, context: Context) -> Output:
        outputs = [self.run_channel(image, parameters, context) for image in block]
        denoised, maps = zip(*outputs, strict=True)
        return _stack(denoised), [_stack(colours) for colours in zip(*maps, strict=True)]


def _stack(arrays: tuple[np.ndarray, ...]) -> np.ndarray:
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)
