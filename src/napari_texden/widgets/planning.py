"""What a denoiser widget asks for, and a memory of it, so that nothing is estimated twice."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any

from ..methods import get_method
from ..noise.model import NoiseModel
from ..pipeline.options import Options
from ..pipeline.planning.noise import kind_to_estimate
from ..pipeline.planning.planner import plan, survey_noise
from ..pipeline.progress import Progress
from ..pipeline.recipe import Recipe, check_parameters

_MOST_RECIPES = 16


@dataclass(frozen=True)
class Request(Options):
    """The options of a plan, with its data. The strength stays 1, since another needs no new plan."""

    data: Any = field(default=None, compare=False, repr=False)
    axes: str = "YX"
    noise: str | float = "auto"


class Planner:
    """Noise models and recipes for the data of one layer. Worker threads call it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._models: dict[tuple[str, str, bool], list[NoiseModel]] = {}
        self.recipes: dict[Request, Recipe] = {}

    def models(self, request: Request) -> list[NoiseModel]:
        """The noise model of each channel."""
        if not isinstance(request.noise, str):
            return [NoiseModel(sigma=request.noise)]
        parameters = check_parameters(request.method, dict(request.parameters))
        kind = kind_to_estimate(request.noise, get_method(request.method), parameters, request.preset)
        key = request.axes, kind, request.volumetric
        with self._lock:
            if key not in self._models:
                self._models[key] = survey_noise(
                    request.data, axes=request.axes, kind=kind, volumetric=request.volumetric
                )
            return self._models[key]

    def recipe(self, request: Request, progress: Progress | None = None) -> Recipe:
        """The recipe at strength 1."""
        if request in self.recipes:
            return self.recipes[request]
        recipe = plan_for(request, request.data, request.noise if request.per_slice else self.models(request), progress)
        if len(self.recipes) >= _MOST_RECIPES:
            self.recipes.clear()
        self.recipes[request] = recipe
        return recipe


def plan_for(request: Request, data: Any, noise: Any, progress: Progress | None) -> Recipe:
    """Plan a request on some data."""
    return plan(data, replace(request, noise=noise), progress=progress)
