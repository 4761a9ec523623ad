"""The recipe: a request and every number that was fitted for it, as plain JSON."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..arrays.geometry import Geometry
from ..arrays.layout import Layout, parse_axes
from ..methods import get_method
from ..noise.model import NoiseModel
from ..stripes.model import Stripes
from .documents import changed, json_of, read_versioned, save_whole
from .migrations import FORMAT_VERSION, migrated
from .options import MAX_BIN, MAX_STRENGTH, Noise, Options, options_among
from .sequence import IMAGE_STEPS, AnyImageStep, geometry_of
from .setup import Plan, Setup, check_parameters, layout_of


class Recipe(Setup):
    """Every resolved number of a run. It is data, never code."""

    format_version: Literal[4] = 4
    strength: float = Field(1.0, gt=0, le=MAX_STRENGTH)
    bin: int = Field(1, ge=1, le=MAX_BIN)
    """Unlike an argument, a stored number may be text or have a decimal point, as other programs rewrite JSON."""
    noise: Noise | None = None
    """The noise that was asked for. Formats 1 to 3 did not record it."""
    steps: tuple[Annotated[AnyImageStep, Field(discriminator="step")], ...] = ()
    """The steps that were fitted to the image as a whole, in their order."""
    plans: tuple[Plan, ...] = Field(min_length=1)
    """One for each channel, or for each slice with ``per_slice``, in the array's order."""

    _migrate = model_validator(mode="before")(migrated)

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = [type(step) for step in self.steps]
        if kinds != [kind for kind in IMAGE_STEPS if kind.is_on(self) or (kind.watches and kind in kinds)]:
            names = [kind.model_fields["step"].default for kind in IMAGE_STEPS if kind.is_on(self)]
            raise ValueError(f"its steps do not match its options, which call for {names} in that order")
        if self.temporal and not all(plan.pace for plan in self.plans):
            raise ValueError("a temporal recipe needs a pace in each plan")
        known = {"amount", *get_method(self.method).numbers}
        if unknown := [name for plan in self.plans for name in plan.numbers if name not in known]:
            raise ValueError(f"unknown key {unknown[0]!r} in the numbers of {self.method}")
        return self

    def _fitted(self, name: str, default: Any) -> Any:
        return next((getattr(step, name) for step in self.steps if hasattr(step, name)), default)

    @property
    def lag(self) -> int:
        """For a temporal run: how many frames apart the noise is independent."""
        return self._fitted("lag", 1)

    @property
    def unbinned(self) -> tuple[NoiseModel, ...]:
        """With ``bin``, each channel's noise at full size, by which its hot pixels are replaced first."""
        return self._fitted("unbinned", ())

    @property
    def stripes_found(self) -> tuple[Stripes | None, ...]:
        """For each channel, the stripes that are removed or were seen."""
        return self._fitted("stripes_found", ())

    @property
    def geometry(self) -> Geometry:
        """How the result's pixels lie on those of the image."""
        return geometry_of(self)

    def kernel(self, channel: int = 0) -> np.ndarray:
        """The PSF that a deconvolution uses for a channel, on the result's pixels."""
        if not self.psf:
            raise ValueError("The recipe is not that of a deconvolution, so it has no PSF.")
        return self._fitted("kernel", None)(self, channel)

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
        count = len(self.plans)
        if not -count <= index < count:
            raise ValueError(f"The recipe has {count} plans, so there is none at index {index}.")

        channel, channels = index, count
        if self.per_slice and (channel_of := self._fitted("channel_of", None)):
            channel, channels = channel_of(index % count, count, self), len(self.stripes_found)

        def selected(model: Any) -> dict[str, Any]:
            each_channel = ((name, each) for name, each in model if isinstance(each, tuple) and len(each) == channels)
            return {} if channel is None else {name: (each[channel],) for name, each in each_channel}

        steps = [step.model_copy(update=selected(step)) for step in self.steps]
        psf = self.psf
        if psf and count > 1:
            steps[-1], psf = self._fitted("of_plan", None)(index % count, self)
        return changed(self, steps=steps, plans=[self.plans[index]], psf=psf, **selected([("noise", self.noise)]))


def asked_for(values: Mapping[str, Any], **more: Any) -> Options:
    """The request among ``values``, or the recipe among them. Only the strength may differ from a recipe's."""
    options = options_among(values, **more)
    if (recipe := values.get("recipe")) is None:
        return options
    if not isinstance(recipe, Recipe | str | os.PathLike):
        raise TypeError(f"recipe must be a Recipe or the path of one, not {type(recipe).__name__}.")
    recipe = recipe if isinstance(recipe, Recipe) else Recipe.load(recipe)
    if values.get("deconvolving") and not recipe.psf:
        raise ValueError("The recipe is that of a denoising, and has no PSF. Leave it out, or replay it with denoise.")
    fixed = [
        name
        for name, field in Options.model_fields.items()
        if field.description and name != "strength"
        if getattr(options, name) not in (field.default, getattr(recipe, name))
    ]
    stored = check_parameters(recipe.method, recipe.parameters)
    known = {name: value for name, value in options.parameters.items() if name in type(stored).model_fields}
    asked = check_parameters(recipe.method, dict(stored) | known)
    fixed += [name for name in options.parameters if name not in known or getattr(asked, name) != getattr(stored, name)]
    fixed += ["psf"] * (options.psf not in ((), recipe.psf))
    if fixed:
        raise ValueError(f"The recipe fixes {' and '.join(fixed)} already. Leave that out, or the recipe.")
    return changed(recipe, strength=options.strength * recipe.strength)


def axes_for(recipe: Recipe, ndim: int, axes: str | None) -> str:
    """The axes of an array under a recipe. Unless they are given, the recipe's last axes are the array's."""
    kept = recipe.axes.rjust(ndim, "I")[-ndim:]
    axes = kept if axes is None and {"Y", "X"} <= set(kept) else axes
    return parse_axes(axes, ndim, recipe.volumetric, recipe.temporal)


def layout_for(recipe: Recipe, shape: tuple[int, ...], axes: str | None = None) -> Layout:
    """The layout of an array that has the result's geometry. It must have the channels that were planned for."""
    layout = layout_of(recipe, axes_for(recipe, len(shape), axes), shape, recipe.lag)
    if len(recipe.plans) not in (1, count := math.prod(layout.plan_shape)):
        raise ValueError(
            f"The recipe was planned for {len(recipe.plans)} {'slices' if recipe.per_slice else 'channels'}, but "
            f"this image (axes {layout.axes}) has {count}. Give its axes, or use recipe.select(index)."
        )
    if (colours := {len(plan.noise) for plan in recipe.plans}) != {layout.colour_count}:
        raise ValueError(
            f"The recipe was planned for {max(colours)} colour channel(s), but this image (axes {layout.axes}) has "
            f"{layout.colour_count}. Give its axes, or denoise it without the recipe."
        )
    return layout
