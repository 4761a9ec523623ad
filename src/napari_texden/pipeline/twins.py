"""Whether two images are what twins must be: independent exposures of one scene, in one place and on one scale."""

import math
from typing import Any

import numpy as np
from scipy import fft

from ..notes import Note
from ..numerics.filters import blur
from ..numerics.grid import Grid
from ..numerics.significance import Z_CERTAIN
from .steps.frames import chance_in, finest_bands, power_in_cells

_WIDTH = 2.0
"""The twins are compared under a blur of this width, where the scene outweighs the noise."""
_GAIN = 1.15
"""If the twins' contrasts differ by a larger factor, enough of the scene is in their difference to pass for noise."""
_SHIFT = 0.75
"""A larger shift, in pixels, also leaves the scene in their difference, and blurs their mean."""
_EXPLAINED = 0.1
"""The scene's gradients may explain this share of the blurred difference before the twins count as warped."""
_COPY = 1e-6
"""A correlation this close to 1 differs from it by rounding alone."""
_FEWEST_SAMPLES = 32
"""With fewer independent samples under the blur, neither a shift nor a gain can be measured."""
UNRELATED = Note(
    "twins_unrelated",
    "The twins have next to nothing in common, so nearly all that they show was taken for noise.",
    "Check that they are of one scene, and aligned.",
    doubt=True,
)
_PATTERN = 0.15
"""A fixed pattern does harm once its variance is this share of the noise's."""
_FLAT = 0.85
"""It counts as white if, relative to the noise, its finest band has this share of the power of the next one."""
FIXED_PATTERN = Note(
    "fixed_pattern",
    "The twins share a pattern as fine as single pixels, such as a camera's uneven gain, so it was kept as specimen.",
    "Correct the gain first, or denoise their plain sum as one image, in which that pattern counts as noise.",
    doubt=True,
)


class Scaled(ValueError):
    """The twins differ in gain."""


def check(mean: np.ndarray, difference: Any) -> Note | None:
    """Raise if the twins are unfit, or return a lesser doubt. Their mean and half difference are (crops, Z, Y, X)."""
    known = np.isfinite(mean) & np.isfinite(difference)
    if not known.any() or not np.ptp(mean[known]):
        return None
    if not np.ptp(difference[known]):
        raise ValueError("The twins are identical, so their difference shows no noise. Give two separate exposures.")
    if abs(np.corrcoef(mean[known], difference[known])[0, 1]) > 1 - _COPY:
        raise ValueError("One twin is a scaled copy of the other, or constant. Give two separate exposures.")
    grid = Grid(float(mean.shape[1] > 1))
    scene, change = (_blurred(crops, known, mean[known].std(), grid) for crops in (mean, difference))
    samples = known.sum() / (2 * math.sqrt(math.pi) * _WIDTH) ** grid.dimension
    scene_power = float(np.mean(scene**2))
    change_power = float(np.mean(change**2))
    if samples < _FEWEST_SAMPLES or not scene_power or not change_power:
        return None

    first, second = scene + change, scene - change
    shift, rise = _best_shift(first, second)
    if rise > Z_CERTAIN * math.sqrt(2 / samples) + _EXPLAINED / 2 and np.linalg.norm(shift) > 1:
        raise ValueError(_shifted(shift))
    slope = float(np.mean(scene * change)) / scene_power
    ratio = math.sqrt(np.mean(second**2) / np.mean(first**2))
    if abs(slope) > Z_CERTAIN * math.sqrt(change_power / scene_power / samples) and not 1 / _GAIN < ratio < _GAIN:
        raise Scaled(
            f"The twins are scaled against each other: the second has about {ratio:.2f} times the contrast of the "
            "first. Bring them to one scale."
        )
    shifts, explained = _local_shifts(scene, change)
    if (
        explained > _EXPLAINED + Z_CERTAIN * 3 * len(mean) / samples
        and np.sqrt(np.mean(np.sum(shifts**2, axis=1))) > _SHIFT
    ):
        common = np.median(shifts, axis=0)
        if np.linalg.norm(common) > np.linalg.norm(shifts.std(axis=0)):
            raise ValueError(_shifted(common))
        raise ValueError("The twins are scaled, turned or warped against each other. Register them first.")
    if mean.shape[1] == 1 and _share_a_pattern(mean / mean[known].std(), difference / mean[known].std()):
        return FIXED_PATTERN
    return UNRELATED if scene_power / change_power < 1 + _EXPLAINED + Z_CERTAIN / math.sqrt(samples) else None


def _share_a_pattern(mean: np.ndarray, difference: np.ndarray) -> bool:
    """Whether what twins share is white in most places. A specimen fades towards the finest scale."""
    if min(mean.shape[-2:]) < 8:
        return False
    both, noise = (np.array([power_in_cells(band) for band in finest_bands(crops)]) for crops in (mean, difference))
    if not (noisy := (noise > 0).all(axis=0)).any():
        return False
    fine, coarse = np.median(both[:, noisy] / noise[:, noisy], axis=1) - 1
    return bool(fine > _PATTERN + chance_in(mean.size * noisy.mean()) and fine > _FLAT * coarse)


def _blurred(crops: np.ndarray, known: np.ndarray, unit: float, grid: Grid) -> np.ndarray:
    centre = np.sum(crops, (1, 2, 3), where=known, keepdims=True) / np.maximum(known.sum((1, 2, 3), keepdims=True), 1)
    return blur(np.where(known, (crops - centre) / unit, 0), _WIDTH, grid)


def _shifted(shift: np.ndarray) -> str:
    parts = [
        f"{abs(size):.1f} along {name}" for name, size in zip("ZYX", shift, strict=True) if abs(size) >= _SHIFT / 3
    ]
    return f"The twins are shifted against each other, in pixels by about {' and '.join(parts)}. Align them first."


def _best_shift(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, float]:
    """The whole shift at which the two agree best, and by how much their correlation is higher there."""
    shape = first.shape[1:]
    spectra = [fft.rfftn(crops, axes=(1, 2, 3)) for crops in (first, second)]
    agreement = fft.irfftn((spectra[0] * spectra[1].conj()).sum(axis=0), shape)
    peak = np.array(np.unravel_index(agreement.argmax(), shape))
    rise = (agreement.max() - agreement[0, 0, 0]) / math.sqrt(np.sum(first**2) * np.sum(second**2) + 1e-30)
    return np.where(peak > np.array(shape) / 2, peak - shape, peak), float(rise)


def _local_shifts(scene: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, float]:
    """The small shift that best explains the change in each crop, and the share of the change that they explain."""
    slopes = np.stack([np.gradient(scene, axis=a) if scene.shape[a] > 1 else 0 * scene for a in (1, 2, 3)], axis=1)
    products = np.einsum("njzyx,nkzyx->njk", slopes, slopes).astype(float)
    along = np.einsum("njzyx,nzyx->nj", slopes, change)
    half_shifts = np.einsum("njk,nk->nj", np.linalg.pinv(products), along)
    return 2 * half_shifts, float(np.sum(half_shifts * along) / np.sum(change**2))
