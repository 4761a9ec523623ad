"""Applying a recipe, tile by tile."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays.layout import Layout, Region
from ...methods import get_method
from ...numerics.threads import parallel_map
from ..progress import Progress
from ..recipe import Recipe
from .block import Denoiser
from .tiles import Tiling, grow, make_tiling, shape_of, within


@dataclass(frozen=True)
class Job:
    """A recipe made ready for arrays of one layout."""

    layout: Layout
    denoisers: tuple[Denoiser, ...]
    tiling: Tiling
    alignment: int
    layers: int
    """How many arrays come out: denoised, residual and the maps."""

    @classmethod
    def of(cls, recipe: Recipe, layout: Layout) -> "Job":
        """Resolve a recipe for a layout."""
        method = get_method(recipe.method)
        denoisers = tuple(Denoiser.of(recipe, plan) for plan in recipe.plans)
        grid = denoisers[0].context.grid
        alignment = math.lcm(*(method.alignment(d.parameters, d.context) for d in denoisers))
        tiling = make_tiling(layout, max(denoiser.reach for denoiser in denoisers), alignment, grid)
        return cls(layout, denoisers, tiling, alignment, 2 + len(method.maps))

    def with_halo(self, region: Region) -> Region:
        """The part of the input that a region of the output depends on."""
        return grow(region, self.tiling.halo, self.layout, self.alignment)

    def run(
        self,
        data: Any,
        prior: Any,
        held: Region,
        region: Region,
        workers: int = 1,
        progress: Progress | None = None,
    ) -> list[np.ndarray]:
        """Denoised, residual and maps for ``region``, from arrays that hold the part ``held`` of the input."""
        layout = self.layout
        outputs = [np.zeros(shape_of(region), np.float32) for _ in range(self.layers)]

        def run_tile(core: Region) -> None:
            source = self.with_halo(core)
            piece = np.asarray(data[within(source, held)])
            protect = None if prior is None else layout.to_block(np.asarray(prior[within(source, held)]))[0]
            denoiser = self.denoisers[layout.plan_index(core) % len(self.denoisers)]
            denoised, maps = denoiser(layout.to_block(piece), protect)

            inner = within(core, source)
            crop: Any = (..., *(inner[axis] for axis in layout.spatial))
            target, residual, *map_targets = (output[within(core, region)] for output in outputs)
            if "S" in layout.axes:
                target[...] = piece[inner]  # Alpha stays.
            for block, place in zip([denoised, *maps], [target, *map_targets], strict=True):
                layout.put_block(block[crop], place)
            np.subtract(piece[inner], target, out=residual, casting="unsafe")

        parallel_map(run_tile, self.tiling.cores(region), workers, progress)
        return outputs
