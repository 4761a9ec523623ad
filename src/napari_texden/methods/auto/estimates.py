"""The estimates that the automatic method blends. Blocks are (colours, Z, Y, X), with unit white noise."""

import math
from collections.abc import Mapping, Sequence
from enum import Enum

import numpy as np
from scipy import fft

from ...numerics.collaborative import Search, collaborate
from ...numerics.differences import noise_slope, squared_slope
from ...numerics.filters import blur
from ...numerics.grid import Grid, corner_of
from ...numerics.once import once
from ...numerics.simd import round_up
from ...numerics.threads import checkpoint
from ...numerics.waveatoms import Rule, WaveAtoms, pad_to_lattice, wave_atoms
from .. import network
from ..base import Context
from ..gilboa import Gilboa, GilboaParameters
from . import wiener


class Estimate(Enum):
    """What can have a share in the blend. The values are their names in a recipe, and in :class:`Estimates`."""

    TV = "tv"
    BLUR = "blur"
    COARSE = "coarse"
    REPEATS = "repeats"
    FINE_ATOMS = "fine_atoms"
    WIDE_ATOMS = "wide_atoms"
    GROUPS = "groups"
    NETWORK = "network"


FULL_SIZE = [Estimate.TV, Estimate.FINE_ATOMS, Estimate.WIDE_ATOMS, Estimate.GROUPS, Estimate.NETWORK]
"""Those that are costly even where the work is done on a smaller image."""
SEARCHES = {
    "fast": None,
    "balanced": Search(patch=(1, 8, 8), window=(1, 32, 32), step=(1, 8, 8), group=64),
    "finest": Search(patch=(1, 8, 8), window=(1, 48, 48), step=(1, 4, 4), group=64),
}
"""For each quality."""
FULL_RANK = Search(patch=(1, 8, 8), window=(1, 32, 32), step=(1, 4, 4), group=48, ridge=1.0, faint=0.2)
"""What the shares in recipes of format 1 were planned for."""
_FAR_SEARCHES = {
    2: Search(patch=(1, 8, 8), window=(1, 48, 48), step=(1, 8, 8), group=64, faint=2.2),
    4: Search(patch=(1, 8, 8), window=(1, 48, 48), step=(1, 4, 4), group=64, faint=2.2),
}
"""At half and at a quarter of the size. They reach the neighbours of a particle that is 50 pixels wide.

Their guide is a linear filter, which keeps more noise than the usual one.
"""
_REPEAT_SHARE = 0.6
"""Of each of two sizes. The shares add up to over 1, since groups keep some of the noise in their guide."""
_VOLUME_SEARCH = Search(patch=(4, 5, 5), window=(7, 12, 16), step=(4, 4, 4), group=32)
THRESHOLD = 3.4
"""Power, in noise variances, below which a wave atom is dropped from the guide."""
_NETWORK_SPREAD = 1.75
"""It spreads a lost spot's light this much further than the best blur does. Fitted on simulated faint spots."""
_FAINTEST_COUPLING = 0.1
"""With slices ten times further apart than pixels, atoms and patches no longer reach the next one."""


def is_volume(grid: Grid) -> bool:
    """Whether atoms and patches span several slices."""
    return grid.z >= _FAINTEST_COUPLING


def bins_for(binning: int, grid: Grid) -> tuple[int, ...]:
    """How many pixels along Z, Y and X become one of the smaller image. Coarse axes are left alone."""
    return tuple(binning if weight > 0.7 else 1 for weight in grid)


def adaptive_tv(block: np.ndarray, weight: float, grid: Grid) -> np.ndarray:
    """Gilboa's method at its defaults."""
    return Gilboa().run(block, GilboaParameters(), Context({"amount": weight}, grid=grid))[0]


class Estimates:
    """Each estimate is computed when it is first asked for, and so are the steps that they share.

    ``joint`` says that the first colour is the brightness, on which patches are matched for all of them. ``views``
    says in how many turns the network sees the block. With any, it takes the place of total variation in the guide.
    """

    def __init__(
        self,
        noisy: np.ndarray,
        grid: Grid,
        tv_weight: float = 1.0,
        blur_width: float = 1.0,
        binning: int = 1,
        joint: bool = False,
        search: Search | None = None,
        gains: Sequence[float] = (),
        views: int = 0,
    ) -> None:
        self.noisy, self.grid, self._joint, self._search = noisy, grid, joint, search
        self._tv_weight, self.blur_width, self.binning = tv_weight, blur_width, binning
        self.spread = blur_width * (_NETWORK_SPREAD if views else 1)
        self._gains, self._views = gains, views
        self._bins = bins_for(min(binning, 2) if views else binning, grid)
        volume = is_volume(grid) and noisy.shape[1] > 1
        fine_z, wide_z = (1 << max(round(math.log2(n * grid.z)), 0) if volume else 0 for n in (2, 4))
        self._lattice = (wide_z, 8, 8) if volume else (16, 16)
        self._spacings = (4, 2 if volume else 3, fine_z), (8, 1 if volume else 2, wide_z)

    def of(self, estimate: Estimate) -> np.ndarray:
        """One estimate."""
        return getattr(self, estimate.value)

    def blend(self, shares: Mapping[Estimate, float]) -> np.ndarray:
        """A weighted mean of the estimates. One with no share is not computed."""
        result, total = np.zeros_like(self.noisy), sum(shares.values())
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
        return adaptive_tv(self.noisy, self._tv_weight, self.grid)

    @once
    def tv(self) -> np.ndarray:
        """The cartoon, softened as far as the signal is: that removes its spikes and the rims of its plateaus."""
        return blur(self.cartoon, 0.6 * self.blur_width, self.grid)

    @once
    def blur(self) -> np.ndarray:
        """The Tikhonov side, for smooth structure."""
        return blur(self.noisy, self.blur_width, self.grid)

    @once
    def shrinkage(self) -> np.ndarray:
        """Thresholded wave atoms, for texture."""
        limit = THRESHOLD * math.sqrt(self.binning)  # The less the fine scales hold, the likelier a false atom.
        return self._images([self._fine.shrink(s, Rule.GARROTE, limit) for s in self._noisy_spectra])

    @once
    def network(self) -> np.ndarray:
        """The small network, on each colour."""
        return np.stack([network.denoised(image, self.grid, self._views or 1)[0] for image in self.noisy])

    @once
    def guide(self) -> np.ndarray:
        """The estimates that need no guide, together. Their errors differ, so the mean is better than each."""
        if self._views:
            return 0.6 * self.coarse + 0.4 * self.shrinkage if self.binning < 4 else self.coarse
        return self._with_coarse(0.5 * self.shrinkage + 0.3 * self.cartoon + 0.2 * self.blur)

    def detail_of(self, scene: np.ndarray) -> np.ndarray:
        """From 0 where an estimate is flat to 1 where its slopes stand far above those of blurred noise."""
        grid, width = self.grid, max(self.blur_width, 0.7)
        slope = squared_slope(blur(scene, 0.7 * width, grid), grid)
        slope = blur(slope, 0.75 * (1 + width), grid)
        return slope / (slope + grid.dimension * noise_slope(width, grid))

    @once
    def detail(self) -> np.ndarray:
        """That of the guide, or of the smaller image if there is one."""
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
        """The same with atoms of twice the size."""
        return self._wiener(self._atoms(wide=True))

    @once
    def groups(self) -> np.ndarray:
        """Patches combined with those that resemble them in the guide."""
        search = self._search or FULL_RANK
        if is_volume(self.grid):
            search = _VOLUME_SEARCH._replace(ridge=search.ridge, faint=search.faint)
        groups = self._collaborate(self.noisy, self.guide, search)
        if self.binning < 4:
            return groups
        # On a guide that is smooth over a whole patch, groups follow its contours and draw ripples.
        # They are trusted only at clear edges.
        return self.coarse + self.detail**4 * (blur(groups, 0.25 * self.blur_width, self.grid) - self.coarse)

    def _collaborate(self, noisy: np.ndarray, guide: np.ndarray, search: Search) -> np.ndarray:
        parts = [slice(None)] if self._joint else [slice(c, c + 1) for c in range(len(noisy))]
        return np.concatenate([collaborate(noisy[part], guide[part], search) for part in parts])

    @once
    def repeats(self) -> np.ndarray:
        """For faint objects that recur, as particles do: a linear filter guides a far search at two smaller sizes."""
        height, width = self.noisy.shape[2:]
        noisy = self._whole_spectrum[..., : -(-height // 2), : -(-width // 2)]
        linear = wiener.filtered(noisy, self._gains, (height, width))
        result = np.zeros_like(self.noisy)
        result[..., : noisy.shape[2], : noisy.shape[3]] = linear
        for step, search in _FAR_SEARCHES.items() if self._search else ():
            low = (..., slice(0, -(-height // step)), slice(0, -(-width // step)))
            groups = self._collaborate(self._from_spectrum(noisy[low]), self._from_spectrum(linear[low]), search)
            result[low] += _REPEAT_SHARE * (self._spectrum(groups) - linear[low])
        return self._from_spectrum(result)

    @once
    def _whole_spectrum(self) -> np.ndarray:
        return self._spectrum(self.noisy)

    @once
    def coarse(self) -> np.ndarray:
        """Where noise drowns the fine scales: all of this again on a smaller image, whose patches see more."""
        if self._views and self.binning < 4:
            return self._with_coarse(self.network)
        return self._with_coarse(self.blur) if self.binning > 1 else self.guide

    @once
    def _coarse_spectrum(self) -> np.ndarray:
        # Cropping an orthonormal spectrum leaves the noise white, with variance 1.
        sides = [-(-length // step) for length, step in zip(self.noisy.shape[1:], self._bins, strict=True)]
        small = self._from_spectrum(self._whole_spectrum[:, : sides[0], : sides[1], : sides[2]])
        factor = max(self._bins)
        grid = Grid(*(weight * factor / step for weight, step in zip(self.grid, self._bins, strict=True)))
        smooth = self.blur_width / factor
        if self._views:
            inner = Estimates(small, grid, blur_width=smooth, binning=self.binning // 2, views=self._views)
            return self._spectrum((inner.network + inner.coarse) / 2)
        inner = Estimates(small, grid, 1.3 * smooth, smooth, joint=self._joint, search=self._search)
        groups = 0.6 * bool(self._search)
        detailed = inner.blend({Estimate.FINE_ATOMS: 0.2, Estimate.WIDE_ATOMS: 0.2, Estimate.GROUPS: groups})
        return self._spectrum(inner.tv + inner.detail * (detailed - inner.tv))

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

    @property
    def _binned_axes(self) -> list[int]:
        return [axis + 1 for axis, step in enumerate(self._bins) if step > 1]

    def _spectrum(self, block: np.ndarray) -> np.ndarray:
        checkpoint()
        return fft.dctn(block, axes=self._binned_axes, norm="ortho")

    def _from_spectrum(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.idctn(spectrum, axes=self._binned_axes, norm="ortho")
