"""The ensemble of ``learned=False``: total variation, wave atoms and groups of patches, with no network."""

import numpy as np

from ...noise.model import NoiseModel
from ...numerics.grid import Grid
from ...numerics.once import once
from ...numerics.tv import reach_for
from ..base import Context
from ..baselines import restraint
from . import shares
from .estimates import Ensemble
from .shares import FULL_SIZE, Candidates, Estimate

_PRICE = 0.002
"""Leaving out one size of wave atoms may raise the error by this share."""


class Classical(Ensemble):
    needs_cartoon = True
    always_repeats = True

    @classmethod
    def amount(cls, blur_width: float) -> float:
        return restraint(blur_width)

    @classmethod
    def reach(cls, context: Context, binning: int) -> int:
        return reach_for(context.numbers.get("tv_weight", 1.0) * context.amount)

    def candidates(self, faint: bool, noise: NoiseModel) -> Candidates:
        savings = [([Estimate.FINE_ATOMS], _PRICE), ([Estimate.WIDE_ATOMS], _PRICE)]
        if faint and not noise.sparse:
            smaller = [([Estimate.COARSE, Estimate.BLUR], 5 * _PRICE), ([Estimate.REPEATS], 3 * _PRICE)]
            savings = [(FULL_SIZE, shares.FULL_SIZE_PRICE), *savings, *smaller]
        return Candidates(set(Estimate) - {Estimate.NETWORK}, savings, shares.PLAIN)

    @once
    def guide(self) -> np.ndarray:
        """The estimates that need no guide, together. Their errors differ, so the mean is better than each."""
        return self._with_coarse(0.5 * self.shrinkage + 0.3 * self.cartoon + 0.2 * self.blur)

    @once
    def coarse(self) -> np.ndarray:
        return self._with_coarse(self.blur) if self.binning > 1 else self.guide

    def _denoise_small(self, small: np.ndarray, grid: Grid, blur_width: float) -> np.ndarray:
        inner = Classical(small, grid, 1.3 * blur_width, blur_width, joint=self.joint, search=self.search)
        groups = 0.6 * bool(self.search)
        detailed = inner.blend({Estimate.FINE_ATOMS: 0.2, Estimate.WIDE_ATOMS: 0.2, Estimate.GROUPS: groups})
        return inner.tv + inner.detail * (detailed - inner.tv)
