"""Applying a recipe, tile by tile."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays.layout import Layout, Region
from ...numerics.threads import parallel_map
from ..denoiser import Denoiser, Tile, TileStep
from ..planning.sample import Source, middle
from ..progress import Progress, run_each
from ..recipe import Recipe
from ..sequence import denoiser_of
from ..steps.base import Outputs
from .tiles import Tiling, make_tiling, shape_of, within

Place = tuple[int, ...]
"""Where a slice lies along the axes of the plans and of the stack. A run of frames has its first frame added."""
Findings = Mapping[type, Mapping[Place, Any]]
"""By the class of each step that looks at more than a tile, what it found at each place."""
_MOST_REMEMBERED = 256


@dataclass(frozen=True)
class Job:
    """A recipe made ready for arrays of one layout."""

    recipe: Recipe
    layout: Layout
    denoisers: tuple[Denoiser, ...]
    tiling: Tiling
    names: tuple[str, ...]
    """The outputs that the tiles give."""
    remembered: dict[Any, Any]
    """What earlier looks at the same arrays found."""

    @classmethod
    def of(cls, recipe: Recipe, layout: Layout, remembered: dict[Any, Any]) -> "Job":
        """Resolve a recipe for a layout."""
        denoisers = tuple(denoiser_of(recipe, plan) for plan in recipe.plans)
        tiling = make_tiling(layout, [[step.halo(d) for step in d.steps] for d in denoisers], denoisers[0].grid)
        maps = [name for step in reversed(denoisers[0].steps) for name in step.maps(recipe)]
        return cls(recipe, layout, denoisers, tiling, ("denoised", "residual", *maps), remembered)

    def _denoiser(self, region: Region) -> Denoiser:
        return self.denoisers[self.layout.plan_index(region) % len(self.denoisers)]

    def _places(self, region: Region) -> dict[Place, Region]:
        """The whole slices or volumes that a region touches. In a temporal run, the runs of frames with their halo."""
        layout = self.layout
        axes = layout.planned + layout.stacked
        places = itertools.product(*(range(region[axis].start, region[axis].stop) for axis in axes))
        slices = {place: layout.slice_at(dict(zip(axes, place, strict=True))) for place in places}
        if not layout.temporal:
            return slices
        time = layout.spatial[0]
        return {
            (*place, start): self.tiling.with_halo((*whole[:time], slice(start, stop), *whole[time + 1 :]))
            for place, whole in slices.items()
            for start, stop in itertools.pairwise(self.tiling.cuts[time])
            if start < region[time].stop and stop > region[time].start
        }

    @property
    def looks(self) -> bool:
        """Whether any step needs more than a tile."""
        return any(step.window(d, self.layout) is not None for d in self.denoisers for step in d.steps)

    def windows(self, region: Region) -> list[tuple[TileStep, Place, Region]]:
        """What each step must look at before a region can be run."""
        found = []
        for place, whole in self._places(region).items():
            denoiser = self._denoiser(whole)
            for step in denoiser.steps:
                if (sides := step.window(denoiser, self.layout)) is not None:
                    limits = map(sides.get, self.layout.axes, self.layout.shape)
                    found.append((step, place, tuple(map(middle, whole, limits))))
        return found

    def look(
        self, source: Source, held: Region, region: Region, workers: int = 1, progress: Progress | None = None
    ) -> Findings:
        """Let the steps look at their :meth:`windows`, in a source that holds the part ``held`` of the image."""
        planned = self.recipe.model_dump_json(exclude={"strength"}) if self.looks else None

        def look(task: tuple[TileStep, Place, Region], workers: int, tick: Progress | None) -> Any:
            step, place, window = task
            if (found := self.remembered.get(key := (planned, type(step), place))) is None:
                found = step.look(self._denoiser(window), source.at(within(window, held)), workers, tick)
                if len(self.remembered) >= _MOST_REMEMBERED:
                    self.remembered.clear()
                self.remembered[key] = found
            return found

        tasks = self.windows(region) if planned else []
        results = run_each(look, tasks, workers, progress, many=not self.layout.temporal)
        findings: dict[type, dict[Place, Any]] = {}
        for (step, place, _), found in zip(tasks, results, strict=True):
            if found is not None:
                findings.setdefault(type(step), {})[place] = found
        return findings

    def _tile(self, core: Region, data: np.ndarray, prior: np.ndarray | None, findings: Findings) -> Tile:
        """The tile for a core, from pieces of the arrays that cover the core with its margin."""
        layout = self.layout
        read = self.tiling.with_margin(core)
        places = self._places(core) if findings else {}
        found = {step: [by_place.get(place) for place in places] for step, by_place in findings.items()}
        blocks = [layout.to_block(piece) for piece in (data, prior) if piece is not None]
        timing: dict[str, Any] = {}
        if layout.temporal:
            time = layout.spatial[0]
            frames = within(read, *self._places(core).values())[time]
            timing = {"frames": range(frames.start, frames.stop), "wanted": within(core, read)[time], "lag": layout.lag}
        else:
            blocks = [block[:, None] for block in blocks]
        inside = self._in_space(within(self.tiling.with_halo(core), read))
        protect = None if prior is None else _graded(blocks[1][:1])
        return Tile(self._denoiser(core), blocks[0], protect, inside, found=found, **timing)

    def _in_space(self, region: Region) -> Any:
        return (..., *(region[axis] for axis in self.layout.spatial[self.layout.temporal :]))

    def run(
        self,
        data: np.ndarray,
        prior: Any,
        held: Region,
        region: Region,
        findings: Findings,
        workers: int = 1,
        progress: Progress | None = None,
    ) -> tuple[Outputs, int]:
        """The outputs for ``region``, from arrays that hold the part ``held``, and how many pixels were replaced."""
        outputs = {name: np.zeros(shape_of(region), np.float32) for name in self.names}

        def run_tile(core: Region) -> int:
            read = within(self.tiling.with_margin(core), held)
            tile = self._tile(core, data[read], None if prior is None else np.asarray(prior[read]), findings)
            crop = self._in_space(within(core, self.tiling.with_halo(core)))
            blocks = tile.denoiser.run(tile)
            replaced = blocks.pop("replaced")[crop]
            original = data[within(core, held)]
            targets = {name: array[within(core, region)] for name, array in outputs.items()}
            if "S" in self.layout.axes:
                targets["denoised"][...] = original  # Alpha stays.
            for name, block in blocks.items():
                self.layout.put_block(block[crop], targets[name])
            np.subtract(original, targets["denoised"], out=targets["residual"], casting="unsafe")
            return int(np.count_nonzero(replaced.any(axis=0)))

        return outputs, sum(parallel_map(run_tile, self.tiling.cores(region), workers, progress))


def _graded(prior: np.ndarray) -> np.ndarray:
    """How much to protect each pixel, from 0 to 1. Labels protect fully, and floats by their value."""
    return (np.clip(np.nan_to_num(prior), 0, 1) if prior.dtype.kind == "f" else prior != 0).astype(np.float32)
