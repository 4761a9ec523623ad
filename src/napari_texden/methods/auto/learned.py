"""The default ensemble: the network makes the first estimate, which then guides the wave atoms and the patches."""

import numpy as np

from ...noise.model import NoiseModel
from ...numerics.grid import Grid
from ...numerics.once import once
from .. import network
from ..base import Context
from . import shares
from .estimates import Ensemble, has_wedge, is_volume
from .shares import FULL_SIZE, Candidates, Estimate

_PRICES = {Estimate.GROUPS: 0.005, Estimate.WIDE_ATOMS: 0.007, Estimate.COARSE: 0.01}
"""Leaving out each of these estimates may raise the error by this share."""


class Learned(Ensemble):
    largest_step = 2
    spot_spread = 1.75  # Fitted on simulated faint spots.

    @classmethod
    def reach(cls, context: Context, binning: int) -> int:
        return network.REACH * (2 if binning > 2 else 1)

    def candidates(self, faint: bool, noise: NoiseModel) -> Candidates:
        wedge = has_wedge(noise, self.grid)
        used = {
            Estimate.TV: is_volume(self.grid) and not wedge,
            Estimate.COARSE: self.binning > 1,
            Estimate.REPEATS: True,
            Estimate.WIDE_ATOMS: True,
            Estimate.GROUPS: not faint,
            Estimate.NETWORK: True,
        }
        savings = [([kind], price) for kind, price in _PRICES.items() if not (faint and kind is Estimate.COARSE)]
        if faint and not noise.sparse:
            savings.insert(0, (FULL_SIZE, shares.FULL_SIZE_PRICE))
        if wedge:  # The weights are mostly the prior's, so SURE may drop only what matters least.
            return Candidates({kind for kind in used if used[kind]}, [([Estimate.WIDE_ATOMS], 0.02)], shares.WEDGE)
        return Candidates({kind for kind in used if used[kind]}, savings, shares.FAINT if faint else shares.LEARNED)

    @once
    def network(self) -> np.ndarray:
        """The network's estimate of each colour."""
        return np.stack([network.denoised(image, self.grid, self.views)[0] for image in self.noisy])

    @once
    def guide(self) -> np.ndarray:
        return 0.6 * self.coarse + 0.4 * self.shrinkage if self.binning < 4 else self.coarse

    @once
    def coarse(self) -> np.ndarray:
        return self._with_coarse(self.network if self.binning < 4 else self.blur)

    def _denoise_small(self, small: np.ndarray, grid: Grid, blur_width: float) -> np.ndarray:
        inner = Learned(small, grid, blur_width=blur_width, binning=self.binning // 2, views=self.views)
        return (inner.network + inner.coarse) / 2
