"""What a denoiser widget asks for, and a memory of it, so that nothing is planned twice."""

import threading
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays.sources import is_lazy
from ...io.image import Image
from ...pipeline.api import apply
from ...pipeline.documents import changed
from ...pipeline.inputs import preparation_of, prepare
from ...pipeline.options import Options
from ...pipeline.planning.planner import background_noise, plan
from ...pipeline.progress import Progress
from ...pipeline.recipe import Recipe
from ...pipeline.steps.base import Inputs
from ..layers.marks import Marks
from ..layers.origins import checksum

_MOST_RECIPES = 16
"""Enough to go back and forth between settings. Each may keep a mask or a twin in memory."""


@dataclass(frozen=True, eq=False)
class Request:
    """All that a run on one layer needs, so that a worker reads no control."""

    image: Image
    options: Options
    twin: Any = None
    prior: Any = None
    background: Marks | None = None
    loaded: Recipe | None = None
    """A recipe to replay."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The controls' values, for the run's layers to remember."""

    @property
    def inputs_key(self) -> Any:
        """What decides the arrays that the run works on."""
        steps = self.loaded and self.loaded.steps
        return id(self.image.data), id(self.twin), preparation_of(self.options), steps

    @property
    def key(self) -> Any:
        """What decides the plan. Another strength needs no new one."""
        return self.inputs_key, changed(self.options, strength=1.0), self.background


class Planner:
    """Inputs and recipes. Worker threads call it, and one that needs what another is making waits for that."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # Each entry holds its request, since an array's id may be given to another once it is gone.
        self._inputs: tuple[Request, Inputs] | None = None
        self._recipes: dict[Any, tuple[Request, Recipe]] = {}
        self._checksums: dict[int, Hashable] = {}

    def known(self, request: Request) -> Recipe | None:
        """The recipe, if it takes no work."""
        recipe = request.loaded or self._recipes.get(request.key, (None, None))[1]
        return recipe and changed(recipe, strength=request.options.strength)

    def prepare(self, request: Request, progress: Progress, check: bool = True) -> tuple[Inputs, Recipe]:
        """What :func:`napari_texden.denoise` would work on, and its recipe.

        ``check`` first reads all the pixels, since they may have been changed in place without a sign.
        """
        while not self._lock.acquire(timeout=0.05):
            progress(0.0)
        try:
            data, options = request.image.data, request.options
            for array in (data, request.twin):
                if array is not None and (check or id(array) not in self._checksums):
                    self._forget_if_changed(array)
            if self._inputs is None or self._inputs[0].inputs_key != request.inputs_key:
                self._inputs = None
                self._inputs = request, prepare(data, request.loaded or options, options.axes, request.twin, progress)
            inputs, recipe = self._inputs[1], self.known(request)
            if recipe is None:
                marks = request.background
                measured = background_noise(data, options, marks.mask(), request.twin) if marks else ()
                recipe = plan(inputs, options, progress=progress, measured=measured)
                if len(self._recipes) >= _MOST_RECIPES:
                    self._recipes.clear()
                self._recipes[request.key] = request, recipe
            return inputs, recipe
        finally:
            self._lock.release()

    def _forget_if_changed(self, array: Any) -> None:
        """A store can be written to, and is too large to read. So it always counts as changed."""
        now = object() if is_lazy(array) and not hasattr(array, "dask") else checksum(array)
        if self._checksums.get(id(array), now) != now:
            self._inputs, self._recipes = None, {}
        self._checksums[id(array)] = now


def warm_up(options: Options, progress: Progress) -> None:
    """Run on a small image, so that the kernels for these options are compiled while the user is still choosing."""
    shape = (8, 64, 64) if options.volumetric or options.temporal else (64, 64)
    image = np.random.default_rng(0).poisson(np.linspace(2, 40, 64), shape)
    apply(image, plan(image, options, 1, progress), workers=1, progress=progress)
