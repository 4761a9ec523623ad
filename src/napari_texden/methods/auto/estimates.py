"""The estimates that the automatic method blends. Blocks are (colours, Z, Y, X), with unit white noise."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft

from ...noise.model import NoiseModel
from ...numerics.collaborative import Search, collaborate
from ...numerics.differences import noise_slope, squared_slope
from ...numerics.filters import blur
from ...numerics.grid import Grid, corner_of
from ...numerics.once import once
from ...numerics.simd import round_up
from ...numerics.threads import checkpoint
from ...numerics.waveatoms import Rule, WaveAtoms, pad_to_lattice, wave_atoms
from ..base import Context
from ..gilboa import Gilboa, GilboaParameters
from . import wiener
from .shares import Candidates, Estimate

SEARCHES = {
    "fast": None,
    "balanced": Search(patch=(1, 8, 8), window=(1, 32, 32), step=(1, 8, 8), group=64),
    "finest": Search(patch=(1, 8, 8), window=(1, 48, 48), step=(1, 4, 4), group=64),
}
"""The search for similar patches at each quality."""
FULL_RANK = Search(patch=(1, 8, 8), window=(1, 32, 32), step=(1, 4, 4), group=48, ridge=1.0, faint=0.2)
"""The denser search for which the blend weights in recipes of format 1 were planned."""
_FAR_SEARCHES = {
    2: Search(patch=(1, 8, 8), window=(1, 48, 48), step=(1, 8, 8), group=64, faint=2.2),
    4: Search(patch=(1, 8, 8), window=(1, 48, 48), step=(1, 4, 4), group=64, faint=2.2),
}
"""The searches at a half and a quarter of the size. They reach the neighbours of a particle 50 pixels wide.

Their guide is a linear filter, which keeps more noise than the usual one.
"""
_REPEAT_SHARE = 0.6
"""The weight of each of those two searches. They add up to over 1, since groups keep some of their guide's noise."""
_VOLUME_SEARCH = Search(patch=(4, 5, 5), window=(7, 12, 16), step=(4, 4, 4), group=32)
THRESHOLD = 3.4
"""The power, in noise variances, below which a wave atom is dropped from the guide."""
_FAINTEST_COUPLING = 0.1
"""With slices ten times further apart than pixels, atoms and patches no longer reach the next one."""


def is_volume(grid: Grid) -> bool:
    """Whether atoms and patches span several slices."""
    return grid.z >= _FAINTEST_COUPLING


def has_wedge(noise: NoiseModel, grid: Grid) -> bool:
    """Whether the blocks are volumes from a tomogram with a missing wedge."""
    return is_volume(grid) and noise.tomogram is not None and noise.tomogram.wedge


def bins_for(binning: int, grid: Grid) -> tuple[int, ...]:
    """How many pixels along Z, Y and X become one of the smaller image. Coarse axes are left alone."""
    return tuple(binning if weight > 0.7 else 1 for weight in grid)


def adaptive_tv(block: np.ndarray, weight: float, grid: Grid) -> np.ndarray:
    """Gilboa's adaptive total variation, with its default parameters."""
    return Gilboa().run(block, GilboaParameters(), Context({"amount": weight}, grid=grid))[0]


@dataclass(eq=False)
class Ensemble(ABC):
    """The estimates of one block. Each is computed when it is first asked for, and so is the work that they share.

    ``learned.py`` and ``classical.py`` each supply the guide, and choose the estimates that may have a weight.
    """

    noisy: np.ndarray
    grid: Grid
    tv_weight: float = 1.0
    blur_width: float = 1.0
    """The width of the Gaussian blur that does best on this image, which measures the scale of its signal."""
    binning: int = 1
    """Where noise drowns the fine scales, the block is also denoised at so many times smaller a size."""
    joint: bool = False
    """Whether the first colour is the brightness, on which patches are matched for all the colours."""
    search: Search | None = None
    gains: Sequence[float] = ()
    views: int = 1
    """In how many rotations a network sees the block."""

    largest_step: ClassVar[int] = 4
    """The largest factor by which the block is made smaller at once."""
    spot_spread: ClassVar[float] = 1.0
    """How much further than the best blur it spreads the light of a spot that it misses."""
    needs_cartoon: ClassVar[bool] = False
    """Whether slices use total variation. Volumes always may."""
    always_repeats: ClassVar[bool] = False
    """Whether every faint image is searched for repeats, and not only one that looks alike everywhere."""

    @classmethod
    def amount(cls, blur_width: float) -> float:
        """The factor on the noise level at which the estimates are made."""
        return 1.0

    @classmethod
    @abstractmethod
    def reach(cls, context: Context, binning: int) -> int:
        """The halo that its guide needs."""

    @abstractmethod
    def candidates(self, faint: bool, noise: NoiseModel) -> Candidates:
        """What to blend. With ``sparse`` photons, SURE is too uncertain to drop all the estimates at full size."""

    @abstractmethod
    def _denoise_small(self, small: np.ndarray, grid: Grid, blur_width: float) -> np.ndarray:
        """The estimate of the block at its smaller size."""

    guide: ClassVar[once[np.ndarray]]
    """The first estimate, by which wave atoms are shrunk and patches are matched."""
    coarse: ClassVar[once[np.ndarray]]
    """An estimate whose low frequencies come from the smaller image, where a patch sees more of the scene."""

    def __post_init__(self) -> None:
        self.spread = self.blur_width * self.spot_spread
        self._bins = bins_for(min(self.binning, self.largest_step), self.grid)
        self._binned_axes = [axis + 1 for axis, step in enumerate(self._bins) if step > 1]
        volume = is_volume(self.grid) and self.noisy.shape[1] > 1
        fine_z, wide_z = (1 << max(round(math.log2(n * self.grid.z)), 0) if volume else 0 for n in (2, 4))
        self._lattice = (wide_z, 8, 8) if volume else (16, 16)
        self._spacings = (4, 2 if volume else 3, fine_z), (8, 1 if volume else 2, wide_z)

    def of(self, estimate: Estimate) -> np.ndarray:
        """The estimate of this kind."""
        return getattr(self, estimate.value)

    def blend(self, shares: Mapping[Estimate, float]) -> np.ndarray:
        """A weighted mean of the estimates. One with no weight is not computed."""
        result = np.zeros_like(self.noisy)
        total = sum(shares.values())
        if not total:
            raise ValueError("The recipe gives no estimate a share. Restore its flat_ and detail_ numbers.")
        for estimate, share in shares.items():
            if share:
                result += self.of(estimate) * (share / total)
        return result

    def _atoms(self, wide: bool) -> WaveAtoms:
        lattice = (1,) * (3 - len(self._lattice)) + self._lattice
        shape = tuple(round_up(n, max(step, 1)) for n, step in zip(self.noisy.shape[1:], lattice, strict=True))
        return wave_atoms(shape, *self._spacings[wide])

    @property
    def _fine(self) -> WaveAtoms:
        return self._atoms(wide=False)

    def _spectra(self, block: np.ndarray) -> list[np.ndarray]:
        return [self._fine.spectrum(pad_to_lattice(image, self._lattice)) for image in block]

    def _images(self, spectra: list[np.ndarray]) -> np.ndarray:
        return np.stack([self._fine.image(spectrum)[corner_of(self.noisy.shape[1:])] for spectrum in spectra])

    @once
    def _noisy_spectra(self) -> list[np.ndarray]:
        return self._spectra(self.noisy)

    @once
    def cartoon(self) -> np.ndarray:
        """Adaptive total variation, for edges and flat regions."""
        return adaptive_tv(self.noisy, self.tv_weight, self.grid)

    @once
    def tv(self) -> np.ndarray:
        """The cartoon, blurred to the scale of the signal, which removes its spikes and its staircases."""
        return blur(self.cartoon, 0.6 * self.blur_width, self.grid)

    @once
    def blur(self) -> np.ndarray:
        """A Gaussian blur, which is Tikhonov regularisation, for smooth structure."""
        return blur(self.noisy, self.blur_width, self.grid)

    @once
    def shrinkage(self) -> np.ndarray:
        """Thresholded wave atoms, for texture."""
        limit = THRESHOLD * math.sqrt(self.binning)  # The less the fine scales hold, the likelier a false atom.
        return self._images([self._fine.shrink(s, Rule.GARROTE, limit) for s in self._noisy_spectra])

    def detail_of(self, scene: np.ndarray) -> np.ndarray:
        """From 0 where an estimate is flat to 1 where its slopes stand far above those of blurred noise."""
        grid = self.grid
        width = max(self.blur_width, 0.7)
        slope = squared_slope(blur(scene, 0.7 * width, grid), grid)
        slope = blur(slope, 0.75 * (1 + width), grid)
        return slope / (slope + grid.dimension * noise_slope(width, grid))

    @once
    def detail(self) -> np.ndarray:
        """The map of detail, from the estimate whose low frequencies are best."""
        return self.detail_of(self.coarse)

    @once
    def _guide_spectra(self) -> list[np.ndarray]:
        return self._spectra(self.guide)

    def _wiener(self, atoms: WaveAtoms) -> np.ndarray:
        pairs = zip(self._noisy_spectra, self._guide_spectra, strict=True)
        return self._images([atoms.shrink(noisy, Rule.WIENER, 1.0, guide) for noisy, guide in pairs])

    @once
    def fine_atoms(self) -> np.ndarray:
        """Wiener shrinkage of small wave atoms, by the guide's power in each."""
        return self._wiener(self._fine)

    @once
    def wide_atoms(self) -> np.ndarray:
        """Wiener shrinkage of wave atoms of twice that size."""
        return self._wiener(self._atoms(wide=True))

    @once
    def groups(self) -> np.ndarray:
        """Patches combined with those that resemble them in the guide."""
        search = self.search or FULL_RANK
        if is_volume(self.grid):
            search = _VOLUME_SEARCH._replace(ridge=search.ridge, faint=search.faint)
        groups = self._collaborate(self.noisy, self.guide, search)
        if self.binning < 4:
            return groups
        # On a guide that is smooth over a whole patch, groups follow its contours and draw ripples.
        # They are trusted only at clear edges.
        return self.coarse + self.detail**4 * (blur(groups, 0.25 * self.blur_width, self.grid) - self.coarse)

    def _collaborate(self, noisy: np.ndarray, guide: np.ndarray, search: Search) -> np.ndarray:
        parts = [slice(None)] if self.joint else [slice(c, c + 1) for c in range(len(noisy))]
        return np.concatenate([collaborate(noisy[part], guide[part], search) for part in parts])

    @once
    def repeats(self) -> np.ndarray:
        """For faint objects that recur, as particles do: a linear filter guides a far search at two smaller sizes."""
        height, width = self.noisy.shape[2:]
        noisy = self._whole_spectrum[..., : -(-height // 2), : -(-width // 2)]
        linear = wiener.filtered(noisy, self.gains, (height, width))
        result = np.zeros_like(self.noisy)
        result[..., : noisy.shape[2], : noisy.shape[3]] = linear
        for step, search in _FAR_SEARCHES.items() if self.search else ():
            low = (..., slice(0, -(-height // step)), slice(0, -(-width // step)))
            groups = self._collaborate(self._from_spectrum(noisy[low]), self._from_spectrum(linear[low]), search)
            result[low] += _REPEAT_SHARE * (self._spectrum(groups) - linear[low])
        return self._from_spectrum(result)

    @once
    def _whole_spectrum(self) -> np.ndarray:
        return self._spectrum(self.noisy)

    @once
    def _coarse_spectrum(self) -> np.ndarray:
        # Cropping an orthonormal spectrum leaves the noise white, with variance 1.
        sides = [-(-length // step) for length, step in zip(self.noisy.shape[1:], self._bins, strict=True)]
        small = self._from_spectrum(self._whole_spectrum[:, : sides[0], : sides[1], : sides[2]])
        factor = max(self._bins)
        grid = Grid(*(weight * factor / step for weight, step in zip(self.grid, self._bins, strict=True)))
        return self._spectrum(self._denoise_small(small, grid, self.blur_width / factor))

    def _with_coarse(self, block: np.ndarray) -> np.ndarray:
        """``block`` with its low frequencies taken from the smaller image, faded out so that nothing rings."""
        if self.binning == 1:
            return block
        spectrum = self._spectrum(block)
        low = spectrum[corner_of(self._coarse_spectrum.shape)]
        change = self._coarse_spectrum - low
        for axis in self._binned_axes:
            length = change.shape[axis]
            change.swapaxes(axis, -1)[...] *= np.sin(np.pi * np.minimum(1 - np.arange(length) / length, 0.5)) ** 2
        low += change
        return self._from_spectrum(spectrum)

    def _spectrum(self, block: np.ndarray) -> np.ndarray:
        checkpoint()
        return fft.dctn(block, axes=self._binned_axes, norm="ortho")

    def _from_spectrum(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.idctn(spectrum, axes=self._binned_axes, norm="ortho")
