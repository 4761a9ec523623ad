"""A request that has been checked against its method and its image, and the numbers that are planned for it."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from ..arrays.layout import Layout, parse_axes
from ..methods import METHODS, get_method
from ..methods.base import Parameters
from ..noise import reader
from ..noise.model import STRICT, Doubt, NoiseModel
from ..numerics import blind, networks
from ..numerics.bands import COUNT as BANDS
from . import referee
from .documents import explain, validated
from .options import Options

_Positive = Annotated[float, Field(gt=0)]
MOST_ENLARGED = 12
_Factor = Annotated[float, Field(ge=1, le=MOST_ENLARGED)]
_Variance = Annotated[float, Field(ge=0, le=1e12)]


def check_parameters(method: str, values: dict[str, Any]) -> Parameters:
    """The method's parameter model, filled with ``values``."""
    model = get_method(method).parameters
    try:
        return model(**values)
    except ValidationError as error:
        known = ", ".join(model.model_fields)
        raise ValueError(f"{method}: {explain(error, 'parameter')}. Its parameters are: {known}.") from None


class Setup(Options):
    """A request with every parameter spelled out. Planning starts from this, and the recipe extends it."""

    model_config = STRICT

    preset: Literal["paper"] | None = None
    axes: str
    """The axes of the result."""
    spacing: tuple[_Positive, _Positive, _Positive] | None = None
    """The voxel's size along Z, Y and X, for a volumetric run."""
    pixel: tuple[_Positive | None, _Positive | None, _Positive | None] | None = None
    """For a deconvolution: the size of the image's pixels along Z, Y and X, as far as it is known."""
    weights: str | None = None
    """The name of the weights of the method's own network."""
    planned_with: tuple[Literal["reader-plain", "reader-cautious", "blind-1", "referee-1"], ...] = ()
    """The networks that planning could ask. Formats 1 to 3 did not record them."""

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        method = get_method(self.method)
        parameters = check_parameters(self.method, self.parameters)
        able = ", ".join(name for name, other in METHODS.items() if other.volumetric)
        if self.volumetric and not method.volumetric:
            raise ValueError(f"{self.method} is a 2D method. Run it slice by slice, or use a volumetric one: {able}.")
        if self.temporal and not method.volumetric:
            raise ValueError(
                f"{self.method} cannot draw on other frames. Run it frame by frame, or use one that can: {able}."
            )
        if self.temporal and (self.preset or method.fixed_scale(parameters) is not None):
            raise ValueError("temporal sets the smoothing at each place by itself. Leave out the preset or the weight.")
        if self.joint and not set("CS") & set(self.axes):
            raise ValueError(f"joint needs channels, but the axes are {self.axes!r}. Name the axis of the channels C.")
        if self.weights != (weights := method.weights_for(parameters)):
            raise ValueError(
                f"it was planned with the weights {self.weights!r}, but these parameters use {weights!r}. "
                "Upgrade napari-texden, or plan anew"
            )
        parse_axes(self.axes, len(self.axes), self.volumetric, self.temporal)
        return self


def set_up(options: Options, given_axes: str, result_axes: str) -> Setup:
    """Fill in what a request leaves to its preset, to the method's defaults and to the image's axes."""
    method = get_method(options.method)
    if options.preset not in (None, "paper"):
        raise ValueError(f"Unknown preset {options.preset!r}. Use 'paper' or None.")
    if options.preset and method.paper is None:
        raise ValueError(f"{method.name} has no paper, so it has no 'paper' preset. Leave preset out.")
    defaults = method.paper or {} if options.preset else {}
    if "learned" in method.parameters.model_fields and not networks.available():
        defaults = {"learned": False}
    parameters = check_parameters(method.name, defaults | options.parameters)
    # A file that does not know one size says nothing of their ratio.
    sizes = voxel_among(options.spacing, given_axes, result_axes) if options.volumetric or options.psf else ()
    resolved = {
        "parameters": parameters.model_dump(),
        "planned_with": (*reader.WEIGHTS, blind.WEIGHTS, referee.WEIGHTS) * networks.available(),
        "weights": method.weights_for(parameters),
        "axes": parse_axes(result_axes, len(result_axes), options.volumetric),
        "spacing": (sizes if None not in sizes else (1.0, 1.0, 1.0)) if options.volumetric else None,
        "pixel": sizes if options.psf else None,
        "defects": options.defects and not options.preset and method.fixed_scale(parameters) is None,
    }
    return validated(Setup, dict(options) | resolved)


def voxel_among(spacing: Any, *namings: str) -> tuple[float | None, ...]:
    """The sizes along Z, Y and X, or None. ``spacing`` may list just those, or follow a naming of the axes."""
    if spacing is None:
        return (None, None, None)
    choices = (*namings, "ZYX", *["YX"] * ("Z" not in namings[-1]))
    axes = next((axes for axes in choices if hasattr(spacing, "__len__") and len(axes) == len(spacing)), None)
    if axes is None:
        raise ValueError(f"spacing needs one size for each axis, or three for Z, Y and X, not {spacing!r}.")
    sizes = [spacing[axes.index(letter)] if letter in axes else None for letter in "ZYX"]
    if not all(size is None or 0 < float(size) < math.inf for size in sizes):
        raise ValueError(f"spacing must be positive and finite along Z, Y and X, not {spacing!r}.")
    return tuple(None if size is None else float(size) for size in sizes)


def layout_of(setup: Setup, axes: str, shape: tuple[int, ...], lag: int = 1) -> Layout:
    """The role of each axis of an array in a run."""
    parameters = check_parameters(setup.method, setup.parameters)
    coupled = setup.joint or get_method(setup.method).couples_channels(parameters)
    return Layout(axes, tuple(shape), setup.volumetric, setup.per_slice, coupled, setup.temporal, lag)


class BlindShare(BaseModel):
    """The blind network's part in a result."""

    model_config = STRICT

    weights: Literal["blind-1"] = "blind-1"
    share: float = Field(gt=0, le=1)
    limit: _Positive
    """The share fades out where the network expects a larger error than this, in the image's units."""


class Plan(BaseModel):
    """The numbers for one channel, or for one slice when slices are planned alone."""

    model_config = STRICT

    noise: tuple[NoiseModel, ...] = Field(min_length=1)
    """One model for each colour."""
    levels: tuple[float, ...]
    """A typical intensity of each colour, which is subtracted to keep float32 precise."""
    numbers: dict[str, Annotated[float, Field(ge=0, le=1e6)]]
    """What the method planned. ``amount`` is what the strength multiplies."""
    pace: tuple[tuple[_Variance, _Variance], ...] | None = Field(None, min_length=BANDS, max_length=BANDS)
    """For a temporal run: the process and the irregular variance of each band of the scene, from the coarsest."""
    events: float | None = Field(None, ge=0, le=1e6)
    """For a temporal run: how many events the sample showed, in a million pixels of its frames."""
    enlarged: tuple[_Factor, _Factor] | None = None
    """How many times the rows and the columns are repeated. The other numbers are for the image without copies."""
    blind: BlindShare | None = None
    grain_left: float | None = Field(None, ge=0, le=1)
    """Under correlated noise: the share of the grain that the result on the sample kept."""
    doubt: Doubt | None = None
    """What was wrong with the result on the sample."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.levels) != len(self.noise):
            raise ValueError("levels needs one entry for each noise model")
        if not self.numbers.get("amount"):
            raise ValueError("numbers needs an amount above 0")
        if any(m.kind == "speckle" and level <= 0 for m, level in zip(self.noise, self.levels, strict=True)):
            raise ValueError("the level of a speckle model must be above 0")
        return self
