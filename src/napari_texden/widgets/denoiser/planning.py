"""What a denoiser widget asks for, and a memory of it, so that nothing is planned twice."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...io.image import Image
from ...pipeline.api import apply
from ...pipeline.inputs import Inputs
from ...pipeline.options import Options
from ...pipeline.planning.planner import plan, survey_noise
from ...pipeline.progress import Progress
from ...pipeline.recipe import Recipe, with_strength
from ..layers.marks import Marks

_MOST_RECIPES = 16
_warm: set[str] = set()


@dataclass(frozen=True, eq=False)
class Request:
    """All that a run on one layer needs, so that a worker reads no control."""

    image: Image
    options: Options
    twin: Any = None
    prior: Any = None
    background: Marks | None = None
    pinned: Recipe | None = None
    """A recipe to replay."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The controls' values, for the run's layers to remember."""

    @property
    def inputs_key(self) -> Any:
        """What decides the arrays that the run works on."""
        options = self.options
        return (
            id(self.image.data),
            id(self.twin),
            options.axes,
            options.halves,
            options.bin,
            options.volumetric,
            options.bin > 1 and (self.pinned.unbinned if self.pinned else options.defects),
        )

    @property
    def key(self) -> Any:
        """What decides the plan. Another strength needs no new one."""
        return self.inputs_key, replace(self.options, strength=1.0), self.background


class Planner:
    """Inputs and recipes. Worker threads call it, and one that needs what another is making waits for that."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # Each entry holds its request, since an array's id may be given to another once it is gone.
        self._inputs: tuple[Request, Inputs] | None = None
        self._recipes: dict[Any, tuple[Request, Recipe]] = {}

    def known(self, request: Request) -> Recipe | None:
        """The recipe, if it takes no work."""
        recipe = request.pinned or self._recipes.get(request.key, (None, None))[1]
        return recipe and with_strength(recipe, request.options.strength)

    def prepare(self, request: Request, progress: Progress) -> tuple[Inputs, Recipe]:
        """What :func:`napari_texden.denoise` would work on, and its recipe."""
        while not self._lock.acquire(timeout=0.05):
            progress(0.0)
        try:
            data, options = request.image.data, request.options
            if self._inputs is None or self._inputs[0].inputs_key != request.inputs_key:
                self._inputs = None
                self._inputs = request, Inputs.of(data, options.axes, request.pinned or options, request.twin)
            inputs, recipe = self._inputs[1], self.known(request)
            if recipe is None:
                if request.background:
                    where = request.background.mask()
                    options = replace(options, noise=survey_noise(data, axes=options.axes, where=where))
                recipe = plan(inputs, options, progress=progress)
                if len(self._recipes) >= _MOST_RECIPES:
                    self._recipes.clear()
                self._recipes[request.key] = request, recipe
            return inputs, recipe
        finally:
            self._lock.release()


def warm_up(method: str, progress: Progress) -> None:
    """Run a method once on a small image, so that it is compiled while the user is still choosing."""
    if method not in _warm:
        image = np.random.default_rng(0).poisson(np.linspace(2, 40, 64), (64, 64))
        apply(image, plan(image, Options(method), 1, progress), workers=1, progress=progress)
        _warm.add(method)
