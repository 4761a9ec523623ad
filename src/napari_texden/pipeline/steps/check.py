"""The step that checks the planned result on the sample, and mixes in the blind network's where that is safer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...noise import outcome
from ...noise.model import Doubt
from ...noise.reader import SMALLEST
from ...noise.stabilise import stabilise
from ...numerics import blind
from ...numerics.filters import blur
from ...numerics.threads import parallel_map
from .. import referee
from ..denoiser import Denoiser, Fitting, Halo, Inner, Kept, Tile, TileStep, flat
from ..documents import changed
from ..planning.trial import favour_structure
from ..setup import BlindShare, Plan
from .base import Outputs
from .repair import repaired

_PIXELS = 1 << 16
_HEADROOM = 2.0
"""The blind network is trusted up to this many times the largest error that it expected on the sample."""


class Check(TileStep):
    def halo(self, denoiser: Denoiser) -> Halo:
        return Halo(least=blind.REACH, lattice=blind.LATTICE) if denoiser.plan.blind else Halo()

    def fit(self, fitting: Fitting, inner: Callable[[Fitting], Plan]) -> Plan:
        kept: list[Kept] = []
        plan = inner(fitting._replace(kept=kept))
        denoiser = replace(fitting.denoiser, plan=plan)
        model, crops = plan.noise[0], fitting.sample.crops
        hurried = denoiser.method.is_hurried(denoiser.parameters)
        automatic = hurried or (denoiser.setup.preset is None and denoiser.parameters == denoiser.method.parameters())
        # Among rare photons, a wrong model makes the network draw fibres. No hurry is worth that.
        refereed = _is_refereed(denoiser) and min(crops.shape[-2:]) >= SMALLEST and (model.sparse or not hurried)
        if denoiser.setup.temporal or not (automatic or refereed or model.spectrum):
            return plan
        if kept:
            block, known = kept[0]
        else:  # White noise shows in fewer pixels.
            count = (_PIXELS if refereed or model.correlated else _PIXELS // 4) // crops[0].size
            block, known = np.concatenate(crops[favour_structure(crops, max(count, 1))[0]], axis=1), None
        data, flaws = repaired(denoiser, block)
        planes, valid = data[0], flaws[0] == 0
        paths: list[Callable[[], Any]] = [lambda: denoiser(block, known)]
        paths += [lambda: blind.Blind.of(planes - plan.levels[0], float(np.ptp(planes)) or 1.0)] * refereed
        result, *second = parallel_map(lambda path: path(), paths, fitting.workers, fitting.tick)
        residuals = np.where(flaws == 0, data - result, 0)
        residual = residuals[0]

        if second and np.ptp(planes):
            plan = _refereed(denoiser, planes, residual, second[0], valid)
            residual += (plan.blind.share if plan.blind else 0) * (second[0].residual * valid - residual)
        elif automatic:
            plan = changed(plan, doubt=_noise_left(denoiser, data, residuals, valid))
        return changed(plan, grain_left=outcome.grain_left(planes, residual, model)) if model.spectrum else plan

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        outputs, denoiser = inner(tile), tile.denoiser
        if (planned := denoiser.plan.blind) is None:
            return outputs
        levels = np.reshape(denoiser.plan.levels, (-1, 1, 1, 1))
        for c, planes in enumerate(flat(tile.data) - levels):
            residual, error = blind.Blind.of(planes, planned.limit)
            # Beside a value far beyond the sample's, the network's errors would dwarf the noise.
            share = planned.share * np.clip(2 - error / planned.limit, 0, 1)
            result = outputs["denoised"][c, 0]
            result += share * (_at_strength(planes, residual, denoiser) - result)
            if "network" in outputs:
                outputs["network"][c, 0] += share * (1 - outputs["network"][c, 0])
        return outputs


def _is_refereed(denoiser: Denoiser) -> bool:
    """The referee judges single slices of one colour, and only where the user has left the noise to the estimator."""
    setup = denoiser.setup
    told = setup.noise != "auto" or setup.grain != "auto" or setup.background or setup.needs_twin or setup.halves
    alone = not setup.volumetric and len(denoiser.plan.noise) == 1
    return setup.method == "auto" and setup.weights is not None and alone and not told


def _refereed(
    denoiser: Denoiser, planes: np.ndarray, residual: np.ndarray, second: blind.Blind, valid: np.ndarray
) -> Plan:
    """The plan with the referee's verdict. What could be specimen stays, whatever that is."""
    plan = denoiser.plan
    (model,) = plan.noise
    keeps_grain = model.doubt != "kept_texture" and referee.erases_nothing(residual, second.residual * valid)
    faint = denoiser.method.keeps_faint_detail(plan.numbers)  # The blind network would lose that.
    given = referee.features(planes, residual, second, valid, plan)
    share, doubtful = referee.judge(given, model, may_share=keeps_grain and not faint and model.sigma > 0)
    mixed = BlindShare(share=share, limit=float(f"{_HEADROOM * second.error.max():.3g}")) if share else None
    doubt = "paths_differ" if keeps_grain or model.spectrum or not model.sigma else "kept_texture"
    return changed(plan, blind=mixed, doubt=doubt if doubtful else None)


def _noise_left(denoiser: Denoiser, data: np.ndarray, residuals: np.ndarray, valid: np.ndarray) -> Doubt | None:
    """The simpler check, which asks whether the residual holds the noise of the empty places."""
    whitened = denoiser.whitened(data)
    colours = zip(whitened.parts, data - residuals, denoiser.models, denoiser.plan.levels, strict=True)
    removed = whitened.whiten(np.stack([part.stable - stabilise(u, model, level) for part, u, model, level in colours]))
    return outcome.doubt_about(whitened.white[0], removed[0], ~valid, denoiser.models[0])


def _at_strength(planes: np.ndarray, residual: np.ndarray, denoiser: Denoiser) -> np.ndarray:
    """The network has no noise level to scale. A lower strength puts some noise back, and a higher one blurs."""
    strength = denoiser.setup.strength
    if strength <= 1:
        return planes - strength * residual
    width = denoiser.plan.numbers.get("blur_width", 1.0) * np.sqrt(strength - 1)
    return blur(planes - residual, min(float(width), blind.REACH / 3))
