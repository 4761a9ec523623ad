"""What a user may ask of a run. Python, the command line and the widgets all fill in this one record."""

import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, get_args

from ..noise.model import Grain, NoiseModel
from ..stripes.model import Asked, asked_for
from .recipe import MAX_BIN, Recipe, check_parameters, with_strength

Noise = str | float | NoiseModel | Sequence[float | NoiseModel]
NOISE_NAMES = ("auto", "gaussian", "poisson", "speckle")
_KEPT_IN_RECIPES = (
    *("method", "grain", "stripes", "preset", "per_slice"),
    *("volumetric", "temporal", "defects", "halves", "bin"),
)


@dataclass(frozen=True)
class Options:
    """The arguments of :func:`napari_texden.denoise` that decide the recipe."""

    method: str = "auto"
    axes: str | None = None
    noise: Noise = "auto"
    grain: Grain = "auto"
    stripes: Asked = "off"
    strength: float = 1.0
    preset: str | None = None
    per_slice: bool = False
    volumetric: bool = False
    spacing: Sequence[float | None] | None = None
    temporal: bool = False
    defects: bool = True
    halves: bool = False
    bin: int = 1
    needs_prior: bool = False
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The method's own."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "stripes", asked_for(self.stripes))
        if isinstance(self.bin, bool) or not isinstance(self.bin, numbers.Integral) or not 1 <= self.bin <= MAX_BIN:
            raise ValueError(f"bin must be a whole number from 1 to {MAX_BIN}, not {self.bin!r}.")
        if not isinstance(self.grain, str) or self.grain not in get_args(Grain):
            raise ValueError(f"grain must be one of {', '.join(get_args(Grain))}, not {self.grain!r}.")

    @classmethod
    def among(cls, values: Mapping[str, Any], **more: Any) -> "Options":
        """The options that stand, by their names, among other values."""
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values} | more)

    def replay(self, recipe: Recipe | str | os.PathLike[str]) -> Recipe:
        """The recipe to replay under these options. Only the strength may differ from it."""
        if not isinstance(recipe, Recipe | str | os.PathLike):
            raise TypeError(f"recipe must be a Recipe or the path of one, not {type(recipe).__name__}.")
        recipe = recipe if isinstance(recipe, Recipe) else Recipe.load(recipe)
        names = [n for n in _KEPT_IN_RECIPES if getattr(self, n) not in (getattr(Options, n), getattr(recipe, n))]
        names += ["noise"] * (not (isinstance(self.noise, str) and self.noise == "auto"))
        stored = check_parameters(recipe.method, recipe.parameters)
        known = {name: value for name, value in self.parameters.items() if name in type(stored).model_fields}
        asked = check_parameters(recipe.method, dict(stored) | known)
        names += [
            name for name in self.parameters if name not in known or getattr(asked, name) != getattr(stored, name)
        ]
        if names:
            raise ValueError(f"The recipe fixes {' and '.join(names)} already. Leave that out, or the recipe.")
        return with_strength(recipe, with_strength(recipe, self.strength).strength * recipe.strength)
