"""The step that gives a slice a plan of its own if its noise is not that of its stack."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...arrays.layout import Layout
from ...noise import lines
from ...noise.model import Grain
from ..denoiser import Denoiser, Halo, Inner, Tile, TileStep
from ..planning.noise import first_plan, follows_slices, glimpse, is_odd, models_of
from ..planning.sample import Source
from ..progress import Progress
from ..setup import Plan
from .base import Outputs

_ANY_PLAN = 64
"""Where every slice is planned alone, this halo and this lattice serve whatever is planned."""


class OddSlices(TileStep):
    def halo(self, denoiser: Denoiser) -> Halo:
        if any(model.slices and model.slices.usual is None for model in denoiser.plan.noise):
            return Halo(least=_ANY_PLAN, lattice=_ANY_PLAN, margin=lines.REACH * denoiser.setup.defects)
        return Halo()

    def window(self, denoiser: Denoiser, layout: Layout) -> Mapping[str, int] | None:
        return {} if follows_slices(layout) and any(model.slices for model in denoiser.plan.noise) else None

    def look(self, denoiser: Denoiser, source: Source, workers: int, tick: Progress | None) -> Plan | None:
        """The plan of a slice, or None if the usual one fits it. It depends on no other slice."""
        usual = denoiser.plan.noise
        if not is_odd(glimpse(source), usual):
            return None
        shown = {model.next_slices for model in usual}  # The recipe stands in for the neighbouring slices.
        sample = source.sample(0)._replace(neighbours=None, fresh="new_grain" in shown)
        grain: Grain = "specimen" if "same_grain" in shown else denoiser.setup.grain
        kinds = [model.slices.kind if model.slices else "auto" for model in usual]
        models = models_of(sample, kinds, False, denoiser.setup.defects, grain)
        return replace(denoiser, plan=first_plan(sample, models)).fit(sample, source)

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        if not any(plans := tile.found.get(OddSlices, ())):
            return inner(tile)
        slices = []
        for z, plan in enumerate(plans):
            denoiser = replace(tile.denoiser, plan=plan or tile.denoiser.plan)
            slices.append(inner(replace(tile.part(np.s_[:, z : z + 1]), denoiser=denoiser)))
        return {name: np.concatenate([outputs[name] for outputs in slices], axis=2) for name in slices[0]}
