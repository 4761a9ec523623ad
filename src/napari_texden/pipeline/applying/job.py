"""Applying a recipe, tile by tile."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...arrays.layout import Layout, Region
from ...methods import get_method, maps_of
from ...noise import lines
from ...numerics.threads import parallel_map
from ...temporal import drift
from ...temporal.change import Pace
from .. import movie
from ..block import Denoiser, Outcome
from ..planning.noise import follows_slices
from ..planning.planner import own_plan
from ..planning.sample import Source
from ..progress import Progress, part_of
from ..recipe import Plan, Recipe
from .interleaving import interleaved
from .tiles import Tiling, grow, make_tiling, overlap, shape_of, within

Work = Callable[[np.ndarray, Any, Any, Any], Outcome]
"""Takes a block, its prior, the part of it to work on, and the part of that to return."""
Place = tuple[int, ...]
"""Where a slice lies, along the axes of the stack and of the plans."""
Findings = Mapping[Place, Any]
"""What a look at the data found before the tiles are run: the plans of odd slices, or the drift of runs of frames."""
_DRIFT_SLICES = 8
"""So many slices from the middle of a volume show its drift."""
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
        if layout.temporal:
            reach = max(reach, movie.LEAST_REACH // (1 + 2 * layout.volumetric))
            alignment = math.lcm(alignment, movie.THINNING)
        tiling = make_tiling(layout, reach, alignment, denoisers[0].context.grid)
        margins = tuple(max(halo, margin * (c in "YX")) for halo, c in zip(tiling.halo, layout.axes, strict=True))
        layers = 2 + len(maps_of(recipe).keys() - {"stripes"})
        return (MovieJob if layout.temporal else Job)(recipe, layout, denoisers, tiling, alignment, margins, layers)

    def with_halo(self, region: Region) -> Region:
        """The part of the input that a region of the output depends on."""
        return grow(region, self.margin, self.layout, math.lcm(self.alignment, lines.LATTICE))

    def looked_at(self, region: Region) -> Region | None:
        """The part of the input that :meth:`look` needs for a region, or None if there is nothing to look for."""
        if not (follows_slices(self.layout) and any(m.slices for plan in self.recipe.plans for m in plan.noise)):
            return None
        return tuple(self.layout.whole[a] if a in self.layout.spatial else part for a, part in enumerate(region))

    def _slices(self, region: Region) -> dict[Place, Region]:
        axes = self.layout.planned + self.layout.stacked
        places = itertools.product(*(range(region[axis].start, region[axis].stop) for axis in axes))
        return {place: self.layout.slice_at(dict(zip(axes, place, strict=True))) for place in places}

    def look(
        self, source: Source, held: Region, region: Region, workers: int = 1, progress: Progress | None = None
    ) -> Findings:
        """The plans of the odd slices in ``region``, from a source that holds the part ``held``."""
        slices = self._slices(region) if self.looked_at(region) else {}

        def plan(whole: Region) -> Plan | None:
            usual = self.recipe.plans[self.layout.plan_index(whole) % len(self.denoisers)]
            return own_plan(source.at(within(whole, held)), self.recipe, usual)

        plans = parallel_map(plan, list(slices.values()), workers, progress)
        return {place: plan for place, plan in zip(slices, plans, strict=True) if plan}

    def _pieces(self, core: Region, own: Findings) -> list[tuple[Region, Work]]:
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

    def _in_block(self, region: Region) -> Any:
        return (..., *(region[axis] for axis in self.layout.spatial))

    def run(
        self,
        data: Any,
        prior: Any,
        held: Region,
        region: Region,
        own: Findings,
        workers: int = 1,
        progress: Progress | None = None,
    ) -> tuple[list[np.ndarray], int]:
        """Denoised, residual and maps for ``region``, from arrays that hold the part ``held`` of the input.

        Also how many pixels were replaced.
        """
        layout = self.layout
        outputs = [np.zeros(shape_of(region), np.float32) for _ in range(self.layers)]

        def run_tile(job: tuple[Region, Work]) -> int:
            core, denoiser = job
            source, worked = self.with_halo(core), grow(core, self.tiling.halo, layout, self.alignment)
            piece = np.asarray(data[within(source, held)])
            protect = None if prior is None else layout.to_block(np.asarray(prior[within(source, held)]))[0]
            inside = self._in_block(within(worked, source))
            crop = self._in_block(within(core, worked))
            denoised, maps, replaced = denoiser(layout.to_block(piece), protect, inside, crop)

            original = piece[within(core, source)]
            target, residual, *map_targets = (output[within(core, region)] for output in outputs)
            if "S" in layout.axes:
                target[...] = original  # Alpha stays.
            for block, place in zip([denoised, *maps], [target, *map_targets], strict=True):
                layout.put_block(block, place)
            np.subtract(original, target, out=residual, casting="unsafe")
            return int(np.count_nonzero(replaced.any(axis=0)))

        jobs = [piece for core in self.tiling.cores(region) for piece in self._pieces(core, own)]
        return outputs, sum(parallel_map(run_tile, jobs, workers, progress))


class MovieJob(Job):
    """A temporal recipe. Its tiles share a look at how the scene drifts during their run of frames."""

    def _runs(self, region: Region) -> dict[Place, Region]:
        """For each run of frames that the region touches, the middle of those frames and of their halo."""
        layout, time = self.layout, self.layout.spatial[0]
        runs, halo = {}, self.tiling.halo[time]
        for place, whole in self._slices(region).items():
            middle = list(whole)
            for axis in layout.spatial[1:]:
                length, side = layout.shape[axis], drift.SIDE if layout.axes[axis] in "YX" else _DRIFT_SLICES
                middle[axis] = slice(max(length - side, 0) // 2, min((length + side) // 2, length))
            for start, stop in itertools.pairwise(self.tiling.cuts[time]):
                if start < region[time].stop and stop > region[time].start:
                    middle[time] = slice(max(start - halo, 0), min(stop + halo, layout.shape[time]))
                    runs[*place, start] = tuple(middle)
        return runs

    def looked_at(self, region: Region) -> Region:
        spans = zip(*self._runs(region).values(), strict=True)
        return tuple(slice(min(part.start for part in parts), max(part.stop for part in parts)) for parts in spans)

    def look(
        self, source: Source, held: Region, region: Region, workers: int = 1, progress: Progress | None = None
    ) -> Findings:
        found, runs = {}, self._runs(region)
        for n, (place, run) in enumerate(runs.items()):
            denoiser = self.denoisers[self.layout.plan_index(run) % len(self.denoisers)]
            block, tick = source.read(source.image, [within(run, held)])[0], part_of(progress, *[n / len(runs)] * 2)
            found[place] = movie.places_in(denoiser, block, self.layout.lag, workers, tick)
        return found

    def _pieces(self, core: Region, own: Findings) -> list[tuple[Region, Work]]:
        ((place, run),), time = self._runs(core).items(), self.layout.spatial[0]
        plan = self.recipe.plans[self.layout.plan_index(core) % len(self.denoisers)]
        places = own[place][within(self.with_halo(core), run)[time]]
        pace = tuple(Pace(*pair) for pair in plan.pace or ())
        work = movie.MovieDenoiser(Denoiser.of(self.recipe, plan), pace, plan.events, places)
        return [(core, work if self.layout.lag == 1 else partial(interleaved, work, self.layout.lag))]

    def _in_block(self, region: Region) -> Any:
        time, *space = (region[axis] for axis in self.layout.spatial)
        return (..., time, *[slice(None)] * (3 - len(space)), *space)
