"""One block's estimates under a plan, and their blend."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...numerics.grid import corner_of
from ...numerics.waveatoms import pad_to_lattice
from ..base import Context
from . import lattice, spots, wiener
from .classical import Classical
from .estimates import FULL_RANK, SEARCHES, Ensemble, bins_for
from .learned import Learned
from .parameters import AutoParameters
from .shares import Estimate, Shares, linear_in, shares_in

_FINEST_VIEWS = 4


def ensemble_for(parameters: AutoParameters) -> type[Ensemble]:
    """The ensemble that these parameters choose."""
    return Learned if parameters.learned else Classical


def mix(block: np.ndarray, mixed: bool = True) -> np.ndarray:
    """Brightness and colour differences. The transform is orthonormal, so the noise stays white."""
    return fft.dct(block, axis=0, norm="ortho") if mixed else block


def unmix(block: np.ndarray, mixed: bool = True) -> np.ndarray:
    """Undo :func:`mix`."""
    return fft.idct(block, axis=0, norm="ortho") if mixed else block


def binning_in(numbers: Mapping[str, float]) -> int:
    """The factor by which a plan also denoises a smaller copy of the image."""
    return min(max(int(numbers.get("binning", 1)), 1), 4)


class Blend(NamedTuple):
    """A block and its estimates. The estimates are padded, and have the colours of :func:`mix` if ``mixed``."""

    block: np.ndarray
    found: Ensemble
    mixed: bool
    waves: np.ndarray | float
    """The lattice, if the plan has one. It was taken out of what the estimates work on."""

    @classmethod
    def of(cls, block: np.ndarray, parameters: AutoParameters, context: Context) -> "Blend":
        """Set up a block's estimates. None is computed until it is asked for."""
        numbers = context.numbers
        binning = binning_in(numbers)
        mixed = bool(numbers.get("mix_colours"))
        if search := SEARCHES[parameters.quality]:
            search = (search if numbers.get("low_rank") else FULL_RANK)._replace(frame=context.frame)
        peaks = lattice.peaks_in(numbers)
        waves = lattice.waves(block, peaks) if peaks else 0.0
        rest = block - waves if peaks else block
        # A greater amount is a greater noise level. The caller's scaling does that for all but the blur.
        found = ensemble_for(parameters)(
            mix(pad_to_lattice(rest, bins_for(binning, context.grid)), mixed),
            context.grid,
            tv_weight=numbers.get("tv_weight", 1.0),
            blur_width=numbers.get("blur_width", 1.0) * context.amount,
            binning=binning,
            joint=mixed,
            search=search,
            gains=wiener.gains_in(numbers),
            views=_FINEST_VIEWS if parameters.quality == "finest" else 1,
        )
        return cls(block, found, mixed, waves)

    @property
    def noisy(self) -> np.ndarray:
        """The block, with its colours as the estimates have them."""
        return self.found.noisy[corner_of(self.block.shape)]

    def changed_by(self, change: np.ndarray) -> np.ndarray:
        """The block plus a change to what the estimates work on."""
        return self.block + unmix(change, self.mixed)[corner_of(self.block.shape)]

    def whole(self, result: np.ndarray) -> np.ndarray:
        """A :meth:`result` in the block's own colours, and with its lattice."""
        return unmix(result, self.mixed) + self.waves

    def parts(self, kinds: Sequence[Estimate]) -> list[np.ndarray]:
        """The basis for the blend weights: each estimate applied to flat regions only, and then to detail only."""
        found = self.found
        gates = 1 - found.detail, found.detail
        return [self.changed_by((found.of(kind) - found.noisy) * gate) for gate in gates for kind in kinds]

    def result(
        self, shares: Shares, priors: Sequence[spots.Prior] = (), unit: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The blended estimate with its spots, and the map of detail. ``unit`` times the block has unit noise."""
        found = self.found
        inside = corner_of(self.block.shape)
        flat = found.blend(shares[0])
        used = {estimate for own in shares for estimate, share in own.items() if share}
        detail = found.detail_of(found.repeats) if used - {Estimate.BLUR} == {Estimate.REPEATS} else found.detail
        result = (flat if shares[0] == shares[1] else flat + detail * (found.blend(shares[1]) - flat))[inside]
        for noisy, image in zip(self.noisy, result, strict=True) if priors else ():
            image[...] = spots.with_spots(noisy * unit, image * unit, priors, found.spread, found.grid) / unit
        return result, detail[inside]

    def planned(self, numbers: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """The :meth:`whole` result under a plan, and the map of detail."""
        # A planned amount below 1 protects edges, so it does not apply to spots. Only the user's strength does.
        result, detail = self.result(shares_in(numbers), list(spots.Prior.all_in(numbers)), numbers.get("amount", 1.0))
        if linear := linear_in(numbers):
            result += linear * (self.found.blur[corner_of(result.shape)] - result)
        return self.whole(result), detail
