"""The recipe: every number of a run, as plain JSON."""

import json
import math
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, Field, ValidationError, model_validator

from ..arrays.layout import Layout, parse_axes
from ..methods import get_method
from ..methods.base import Context, Parameters
from ..noise.model import STRICT, Doubt, Grain, NoiseModel
from ..numerics.bands import COUNT as BANDS
from ..numerics.grid import SLICES, Grid
from ..stripes.model import Asked, Stripes
from .frames import MOST_LAG

FORMAT_VERSION = 3
MAX_STRENGTH = 100.0
MAX_BIN = 64
_Positive = Annotated[float, Field(gt=0)]
_Variance = Annotated[float, Field(ge=0, le=1e12)]
_Model = TypeVar("_Model", bound=BaseModel)
_NUMBERS = re.compile(r"\[[-+.,e\d\s]+\]")


def explain(error: ValidationError, noun: str = "key") -> str:
    """A validation error in one line that names each field at fault."""
    parts = []
    for problem in error.errors():
        name = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            parts.append(f"unknown {noun} {name!r}")
        elif problem["type"] == "missing":
            parts.append(f"the {noun} {name!r} is missing")
        elif problem["type"] == "value_error":
            parts.append(f"{name}: {problem['ctx']['error']}".removeprefix(": ").rstrip("."))
        else:
            parts.append(f"{name} = {problem['input']!r:.60}: {problem['msg'][0].lower()}{problem['msg'][1:]}")
    return "; ".join(parts)


def json_of(model: BaseModel) -> str:
    """JSON text, with each list of numbers on one line."""
    return _NUMBERS.sub(lambda row: json.dumps(json.loads(row[0])), model.model_dump_json(indent=2)) + "\n"


def read_versioned(model: type[_Model], text: str | bytes, noun: str, newest: int) -> _Model:
    """A model from JSON text that has a ``format_version``. Errors call it ``noun``."""
    try:
        data = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"The {noun} is not valid JSON: {error}.") from None
    if not isinstance(data, dict) or "format_version" not in data:
        raise ValueError(f"This is not a texden {noun}: it has no format_version.")
    version = data["format_version"]
    if ("recipe" in data) != ("recipe" in model.model_fields) and data.keys() & {"plans", "options"}:
        raise ValueError(f"This is not a {noun}. A recipe goes to 'denoise --recipe', a tuning to 'segment --tuned'.")
    if isinstance(version, int | float) and version > newest:
        raise ValueError(
            f"The {noun} has format version {version}, but this napari-texden reads only up to version "
            f"{newest}. Upgrade napari-texden."
        )
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise ValueError(f"The {noun} is not valid: {explain(error)}.") from None


def save_whole(path: str | os.PathLike[str], text: str, noun: str) -> None:
    """Write text. An interrupted write leaves an existing file as it was."""
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"Cannot save the {noun}: {error.strerror}", str(target)) from None
    finally:
        partial.unlink(missing_ok=True)


def check_parameters(method: str, values: dict[str, Any]) -> Parameters:
    """The method's parameter model, filled with ``values``."""
    model = get_method(method).parameters
    try:
        return model(**values)
    except ValidationError as error:
        known = ", ".join(model.model_fields)
        raise ValueError(f"{method}: {explain(error, 'parameter')}. Its parameters are: {known}.") from None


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


class Recipe(BaseModel):
    """Every resolved number of a run. It is data, never code."""

    model_config = STRICT

    format_version: Literal[3] = 3
    method: str
    preset: Literal["paper"] | None = None
    parameters: dict[str, Any] = {}
    weights: str | None = None
    """The name of the network's weights that it was planned with."""
    strength: float = Field(1.0, gt=0, le=MAX_STRENGTH)
    axes: str
    """Of the result: with ``halves``, without that of the frames."""
    volumetric: bool = False
    spacing: tuple[_Positive, _Positive, _Positive] | None = None
    """The voxel's size along Z, Y and X, for a volumetric run."""
    per_slice: bool = False
    needs_prior: bool = False
    needs_twin: bool = False
    halves: bool = False
    bin: int = Field(1, ge=1, le=MAX_BIN)
    temporal: bool = False
    lag: int = Field(1, ge=1, le=MOST_LAG)
    """For a temporal run: how many frames apart the noise is independent."""
    defects: bool = True
    """Whether defects are looked for. Those that were found are in the noise models."""
    grain: Grain = "auto"
    stripes: Asked = "off"
    stripes_found: tuple[Stripes | None, ...] = ()
    """For each channel."""
    unbinned: tuple[NoiseModel, ...] = ()
    """With ``bin``, each channel's noise at full size, by which its hot pixels are replaced first."""
    plans: tuple[Plan, ...] = Field(min_length=1)
    """One for each channel, or for each slice with ``per_slice``, in the array's order."""

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, data: Any) -> Any:
        """Each format only adds keys, whose defaults do what the last one did, except that format 1 left defects in.

        A recipe of ``auto`` that names no weights was planned without the network.
        """
        if isinstance(data, dict) and (version := data.get("format_version")) in (1, 2):
            data = {"defects": version == 2, **data, "format_version": FORMAT_VERSION}
        if (
            isinstance(data, dict)
            and data.get("method") == "auto"
            and isinstance(own := data.get("parameters", {}), dict)
        ):
            data = {**data, "parameters": {**own, "learned": own.get("learned", bool(data.get("weights")))}}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        method = get_method(self.method)
        if self.weights != (weights := method.weights_for(check_parameters(self.method, self.parameters))):
            raise ValueError(
                f"it was planned with the weights {self.weights!r}, but these parameters use {weights!r}. "
                "Upgrade napari-texden, or plan anew"
            )
        parse_axes(self.axes, len(self.axes), self.volumetric, self.temporal)
        if self.volumetric and not method.volumetric:
            raise ValueError(f"{self.method} is a 2D method and cannot be volumetric")
        if self.temporal and not (method.volumetric and all(plan.pace for plan in self.plans)):
            raise ValueError("a temporal recipe needs a method that can be, and a pace in each plan")
        if self.stripes != "off" and not self.stripes_found:
            raise ValueError("stripes needs an entry in stripes_found")
        known = {"amount", *method.numbers}
        if unknown := [name for plan in self.plans for name in plan.numbers if name not in known]:
            raise ValueError(f"unknown key {unknown[0]!r} in the numbers of {self.method}")
        return self

    def to_json(self) -> str:
        """The recipe as JSON text, with each list of numbers on one line."""
        return json_of(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Recipe":
        """Read JSON text. Bytes may be UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
        return read_versioned(cls, text, "recipe", FORMAT_VERSION)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the recipe as JSON. An interrupted write leaves an existing file as it was."""
        save_whole(path, self.to_json(), "recipe")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recipe":
        """Read a recipe that :meth:`save` wrote, also after an edit on Windows."""
        try:
            return cls.from_json(Path(path).read_bytes())
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def select(self, index: int) -> "Recipe":
        """The recipe of one channel, or of one slice of a run with ``per_slice``."""
        if not -len(self.plans) <= index < len(self.plans):
            raise ValueError(f"The recipe has {len(self.plans)} plans, so there is none at index {index}.")
        each = {name: getattr(self, name) for name in ("plans", "unbinned", "stripes_found")}
        return self.model_copy(
            update={name: (own[index],) for name, own in each.items() if len(own) == len(self.plans)}
        )


def with_strength(recipe: Recipe, strength: float) -> Recipe:
    """The same plan at another strength. Planning does not depend on the strength."""
    if isinstance(strength, str | bool) or not hasattr(strength, "__float__"):
        raise TypeError(f"strength must be a number, not {strength!r}.")
    if not 0 < strength <= MAX_STRENGTH:
        raise ValueError(f"strength must be above 0 and at most {MAX_STRENGTH:g}, not {strength}.")
    return recipe.model_copy(update={"strength": float(strength)})


def grid_of(volumetric: bool, spacing: tuple[float, ...] | None) -> Grid:
    """The grid that a run works on."""
    return Grid.from_spacing(spacing or (1.0, 1.0, 1.0)) if volumetric else SLICES


def context_of(recipe: Recipe, plan: Plan) -> Context:
    """What the method is told when it runs one of the recipe's plans."""
    grid = grid_of(recipe.volumetric, recipe.spacing)
    return Context(plan.numbers, recipe.strength, plan.noise[0], recipe.preset == "paper", grid)


def layout_for(recipe: Recipe, shape: tuple[int, ...], axes: str | None = None) -> Layout:
    """The layout of an array under a recipe. Without ``axes``, the recipe's last axes are the array's."""
    if axes is None:
        kept = recipe.axes.rjust(len(shape), "I")[-len(shape) :]
        axes = kept if {"Y", "X"} <= set(kept) else None
    axes = parse_axes(axes, len(shape), recipe.volumetric, recipe.temporal)
    coupled = get_method(recipe.method).couples_channels(check_parameters(recipe.method, recipe.parameters))
    layout = Layout(axes, tuple(shape), recipe.volumetric, recipe.per_slice, coupled, recipe.temporal, recipe.lag)
    plans, colours = len(recipe.plans), {len(plan.noise) for plan in recipe.plans}
    if plans not in (1, math.prod(layout.plan_shape)):
        raise ValueError(
            f"The recipe was planned for {plans} {'slices' if recipe.per_slice else 'channels'}, but this image "
            f"(axes {axes}) has {math.prod(layout.plan_shape)}. Give its axes, or use recipe.select(index)."
        )
    if colours != {layout.colour_count}:
        raise ValueError(
            f"The recipe was planned for {max(colours)} colour channel(s), but this image (axes {axes}) has "
            f"{layout.colour_count}. Give its axes, or denoise it without the recipe."
        )
    return layout
