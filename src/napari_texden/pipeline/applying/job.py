"""Applying a recipe, tile by tile."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays.layout import Layout, Region
from ...methods import get_method
from ...noise import lines
from ...numerics.threads import parallel_map
from ..block import Denoiser
from ..planning.noise import follows_slices
from ..planning.planner import own_plan
from ..planning.sample import Source
from ..progress import Progress
from ..recipe import Plan, Recipe
from .tiles import Tiling, grow, make_tiling, overlap, shape_of, within

Place = tuple[int, ...]
"""Where a slice lies, along the axes of the stack and of the plans."""
OwnPlans = Mapping[Place, Plan]
_ANY_PLAN = 64
"""A halo and a lattice that serve whatever is planned for a slice later."""


@dataclass(frozen=True)
class Job:
    """A recipe made ready for arrays of one layout."""

    recipe: Recipe
    layout: Layout
    denoisers: tuple[Denoiser, ...]
    tiling: Tiling
    alignment: int
    margin: tuple[int, ...]
    """The halo of the repair, which may be wider than the method's."""
    layers: int
    """How many arrays come out: denoised, residual and the maps."""

    @classmethod
    def of(cls, recipe: Recipe, layout: Layout) -> "Job":
        """Resolve a recipe for a layout."""
        method = get_method(recipe.method)
        denoisers = tuple(Denoiser.of(recipe, plan) for plan in recipe.plans)
        alignment = math.lcm(*(method.alignment(d.parameters, d.context) for d in denoisers))
        reach, margin = max(d.reach for d in denoisers), max(d.margin for d in denoisers)
        if any(model.slices and model.slices.usual is None for plan in recipe.plans for model in plan.noise):
            alignment, reach = math.lcm(alignment, _ANY_PLAN), max(reach, _ANY_PLAN)
            margin = lines.REACH * recipe.defects
        tiling = make_tiling(layout, reach, alignment, denoisers[0].context.grid)
        margins = tuple(max(halo, margin * (c in "YX")) for halo, c in zip(tiling.halo, layout.axes, strict=True))
        return cls(recipe, layout, denoisers, tiling, alignment, margins, 2 + len(method.maps))

    def with_halo(self, region: Region) -> Region:
        """The part of the input that a region of the output depends on."""
        return grow(region, self.margin, self.layout, math.lcm(self.alignment, lines.LATTICE))

    @property
    def checks_slices(self) -> bool:
        """Whether each slice is looked at first, to see if it needs a plan of its own."""
        return follows_slices(self.layout) and any(model.slices for plan in self.recipe.plans for model in plan.noise)

    def _slices(self, region: Region) -> dict[Place, Region]:
        axes = self.layout.planned + self.layout.stacked
        places = itertools.product(*(range(region[axis].start, region[axis].stop) for axis in axes))
        return {place: self.layout.slice_at(dict(zip(axes, place, strict=True))) for place in places}

    def own_plans(
        self, source: Source, held: Region, region: Region, workers: int = 1, progress: Progress | None = None
    ) -> OwnPlans:
        """The plans of the odd slices in ``region``, from a source that holds the part ``held``, in whole slices."""
        slices = self._slices(region) if self.checks_slices else {}

        def plan(whole: Region) -> Plan | None:
            usual = self.recipe.plans[self.layout.plan_index(whole) % len(self.denoisers)]
            return own_plan(source.at(within(whole, held)), self.recipe, usual)

        plans = parallel_map(plan, list(slices.values()), workers, progress)
        return {place: plan for place, plan in zip(slices, plans, strict=True) if plan}

    def _pieces(self, core: Region, own: OwnPlans) -> list[tuple[Region, Denoiser]]:
        """A tile with its denoiser; or, if it has odd slices, each of its slices with theirs."""
        usual = self.denoisers[self.layout.plan_index(core) % len(self.denoisers)]
        slices = self._slices(core) if own else {}
        if not any(place in own for place in slices):
            return [(core, usual)]
        return [
            (
                overlap(core, whole),
                Denoiser.of(self.recipe, own[place]) if place in own else usual,
            )
            for place, whole in slices.items()
        ]

    def run(
        self,
        data: Any,
        prior: Any,
        held: Region,
        region: Region,
        own: OwnPlans,
        workers: int = 1,
        progress: Progress | None = None,
    ) -> tuple[list[np.ndarray], int]:
        """Denoised, residual and maps for ``region``, from arrays that hold the part ``held`` of the input.

        Also how many pixels were replaced.
        """
        layout = self.layout
        outputs = [np.zeros(shape_of(region), np.float32) for _ in range(self.layers)]

        def run_tile(job: tuple[Region, Denoiser]) -> int:
            core, denoiser = job
            source, worked = self.with_halo(core), grow(core, self.tiling.halo, layout, self.alignment)
            piece = np.asarray(data[within(source, held)])
            protect = None if prior is None else layout.to_block(np.asarray(prior[within(source, held)]))[0]
            inside: Any = (..., *(within(worked, source)[axis] for axis in layout.spatial))
            crop: Any = (..., *(within(core, worked)[axis] for axis in layout.spatial))
            denoised, maps, replaced = denoiser(layout.to_block(piece), protect, inside=inside)

            original = piece[within(core, source)]
            target, residual, *map_targets = (output[within(core, region)] for output in outputs)
            if "S" in layout.axes:
                target[...] = original  # Alpha stays.
            for block, place in zip([denoised, *maps], [target, *map_targets], strict=True):
                layout.put_block(block[crop], place)
            np.subtract(original, target, out=residual, casting="unsafe")
            return int(np.count_nonzero(replaced[crop].any(axis=0)))

        jobs = [piece for core in self.tiling.cores(region) for piece in self._pieces(core, own)]
        return outputs, sum(parallel_map(run_tile, jobs, workers, progress))
