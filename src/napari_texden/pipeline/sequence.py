"""The steps of a run, in their order. The engine knows them only through these lists."""

from typing import Any, get_args

from ..arrays.geometry import Geometry
from .denoiser import Denoiser, TileStep
from .options import Options
from .setup import Plan, Setup
from .steps.base import ImageStep
from .steps.binning import Bin
from .steps.check import Check
from .steps.deconvolve import Deconvolve
from .steps.enlarged import Enlarged
from .steps.flatten import Flatten
from .steps.frames import Interleave, SharedFrames
from .steps.fusion import Fuse
from .steps.halves import Halves
from .steps.joint import Joint, Unmixed
from .steps.mean import KeepMean
from .steps.method import RunMethod
from .steps.odd_slices import OddSlices
from .steps.repair import Repair
from .steps.rows import AlignRows
from .steps.stripes import Destripe
from .steps.twins import Twins
from .steps.whiten import Whiten

AnyImageStep = Halves | Twins | AlignRows | Bin | Flatten | Destripe | SharedFrames | Deconvolve
IMAGE_STEPS: tuple[type[ImageStep], ...] = get_args(AnyImageStep)
"""These prepare the image as a whole, before it is sampled or cut into tiles. The last works on the result."""
TILE_STEPS: tuple[TileStep, ...] = (
    OddSlices(),
    Unmixed(),
    Interleave(),
    Enlarged(),
    Repair(),
    KeepMean(),
    Check(),
    Whiten(),
    Fuse(),
    Joint(),
    RunMethod(),
)
"""Each of these wraps those after it: a tile goes forward through them, and its result comes back."""


def denoiser_of(setup: Setup, plan: Plan) -> Denoiser:
    """The tile steps that a run uses, with one of its plans."""
    return Denoiser(setup, plan, tuple(step for step in TILE_STEPS if step.is_on(setup)))


def maps_of(options: Options) -> dict[str, str]:
    """The name and the meaning of each map that a run gives. The method's own come first."""
    steps: list[Any] = [*IMAGE_STEPS, *TILE_STEPS]
    return {
        name: meaning for step in steps[::-1] if step.is_on(options) for name, meaning in step.maps(options).items()
    }


def geometry_of(options: Options) -> Geometry:
    """How the pixels of a run's result lie on those of its image."""
    steps = [step for step in IMAGE_STEPS if step.is_on(options)]
    return Geometry(**{name: value for step in steps for name, value in step.geometry(options).items()})
