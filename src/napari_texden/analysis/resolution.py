"""The Fourier ring or shell correlation of two exposures, and the resolution that it shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from ..arrays.layout import as_image
from ..notes import Note, warns
from ..numerics.filters import blur
from ..numerics.grid import Grid
from ..numerics.significance import Z_CLEAR
from ..numerics.threads import checkpoint, parallel_map
from ..pipeline.progress import Progress
from ..pipeline.steps.base import Inputs
from ..pipeline.steps.twins import averaged
from ..pipeline.twins import Scaled
from .objects import sizes_along
from .stuck_pixels import stuck_pixels
from .weights import weight_of

THRESHOLD = 1 / 7
_SHORTEST = 8
"""Pixels along each axis. Fewer leave no room for a taper."""
_FILLING_ROUNDS = 6
_SEARCHES = 3
"""For hot pixels. High ones hide the lower ones beside them."""
_EMPTY, _FEWEST_SHELLS = 0.01, 8
"""After so many shells, a filter has emptied those whose noise has under this share of the power before them."""
_doubt = partial(Note, doubt=True)


@dataclass(frozen=True, eq=False)
class Resolution:
    """The outcome of :func:`resolution`. Lengths are in the unit of ``spacing``, or else in pixels."""

    resolution: float
    """The period at which the curve falls to 1/7. Two pixels if it stays above, and infinite if it never is."""
    crossed: bool
    """False in those two cases, where ``resolution`` is a bound and no measurement."""
    frequency: np.ndarray = field(repr=False)
    """Of each ring or shell, in cycles for each unit of length."""
    correlation: np.ndarray = field(repr=False)
    notes: tuple[Note, ...] = ()
    """Doubts, each also a ``UserWarning``."""
    threshold: float = THRESHOLD
    convention: str = "unmasked"
    """How the images were weighted, in words: "unmasked", "masked", "faded at the borders"."""

    @property
    def table(self) -> pd.DataFrame:
        """The curve."""
        return pd.DataFrame({"frequency": self.frequency, "correlation": self.correlation})


@warns
def resolution(
    a: Any,
    b: Any,
    spacing: float | Sequence[float | None] | None = None,
    *,
    mask: Any = None,
    progress: Progress | None = None,
) -> Resolution:
    """The Fourier ring (2D) or shell (3D) correlation of two independent exposures, and the resolution at 1/7.

    Never give it two images that were denoised together, or from each other: they share noise, which then passes
    for signal. Both are loaded whole. Pixels that are NaN or infinite in either are left out, and so are hot and dead
    pixels that both have. Half maps get the unmasked figure. Only borders that cut through the scene are faded.

    Parameters
    ----------
    spacing : float, or one for each axis, optional
        The pixel's size.
    mask : array of the images' shape, optional
        Weights from 0 to 1. A mask with no soft edge, as of booleans or labels, is given one outside it. The curve is
        not corrected for the mask, so a tight one reads too fine.
    progress : callable, optional
        Called often with the fraction done. An exception from it cancels the run.

    Returns
    -------
    Resolution
        ``resolution``, ``crossed``, the curve as ``frequency`` and ``correlation``, ``convention`` and ``notes``.
    """
    a, b = as_image(a), as_image(b)
    if tuple(a.shape) != tuple(b.shape):
        raise ValueError(f"The images have different shapes, {tuple(a.shape)} and {tuple(b.shape)}. They must match.")
    shape = [n for n in a.shape if n > 1]
    if len(shape) not in (2, 3) or min(shape) < _SHORTEST:
        raise ValueError(
            f"A resolution needs one slice or one volume with at least {_SHORTEST} pixels along each axis, but the "
            f"shape is {tuple(a.shape)}. Pick one channel and one time."
        )
    letters = "ZYX"[-len(shape) :]
    names = iter(letters)
    steps = sizes_along(spacing, "".join(next(names) if n > 1 else "I" for n in a.shape), letters)

    mask = None if mask is None else _weights(mask, tuple(a.shape)).reshape(shape)

    def measure(sizes: Sequence[float]) -> Resolution:
        first, second, known, doubts = _cleaned(*(np.asarray(image).reshape(shape) for image in (a, b)))
        doubts += _doubts_about_twins(first, second)
        weight, convention = weight_of(first, second, known, mask)
        frequency, correlation, count, noise = _correlate(_weighted(first, weight), _weighted(second, weight), sizes)
        if weight.min() < 1 and (end := _filtered_from(noise)):
            correlation[end:] = 0  # All that lies there has leaked from below, through the weight.
            text = f"The images were filtered, and hold no period shorter than about {1 / frequency[end]:.3g}."
            doubts.append(_doubt("filtered", text))
        independent = count * np.mean(weight**2) ** 2 / np.mean(weight**4)
        period, crossed, doubt = _read_curve(frequency, correlation, independent, sizes)
        return Resolution(period, crossed, frequency, correlation, (*doubts, *doubt), convention=convention)

    return parallel_map(measure, [steps or (1.0,) * len(shape)], 1, progress)[0]


def _weights(mask: Any, shape: tuple[int, ...]) -> np.ndarray:
    mask = np.asarray(as_image(mask))
    if np.squeeze(mask).shape != tuple(n for n in shape if n > 1):
        raise ValueError(f"The mask has shape {mask.shape}, but the images have {shape}.")
    if not np.isfinite(mask).all() or mask.max() <= 0 or mask.min() < -0.01 * mask.max():  # Resampling undershoots.
        raise ValueError("The mask must hold weights from 0 to 1, and not only zeros.")
    return np.maximum(mask / mask.max() if mask.dtype.kind == "f" else mask > 0, 0).astype(np.float32)


def _cleaned(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Note]]:
    """What :func:`_filled` gives, with the defects that both images have filled in too, and a note of those."""
    stuck, filled = np.zeros(a.shape, bool), _filled(a, b)
    known = filled[2]
    for _ in range(_SEARCHES):
        if not (more := stuck_pixels(*filled[:2]) & filled[2]).any():
            break
        stuck |= more
        filled = _filled(np.where(stuck, np.nan, a), b)
    count = stuck.reshape(-1, *a.shape[-2:]).any(0).sum()
    note = f"Hot or dead pixels that both exposures share were left out, at {count:,} place{'s' * int(count > 1)}."
    return *filled[:2], known, [_doubt("shared_defects", note)] if count else []


def _filled(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both images on one scale around 0 and without holes, and where they had none."""
    known, grid = np.isfinite(a) & np.isfinite(b), Grid(float(a.ndim == 3))
    if not known.any() or any(image[known].min() == image[known].max() for image in (a, b)):
        raise ValueError(
            "An image is constant, or the two have no finite pixel in common. There is nothing to measure."
        )

    def prepare(image: np.ndarray) -> np.ndarray:
        centred = np.where(known, image - image[known].mean(dtype=float), 0)
        centred = (centred / centred.std()).astype(np.float32)
        if not known.all():
            np.copyto(centred, blur(centred, 2.0, grid) / np.maximum(blur(known, 2.0, grid), 1e-6), where=~known)
        # Both have the same holes, so what a rough filling gets wrong would count as common detail.
        for _ in range(0 if known.all() else _FILLING_ROUNDS):
            smooth = blur(centred, 1.0, grid)
            np.copyto(centred, 2 * smooth - blur(smooth, 1.0, grid), where=~known)
        return centred / blur(centred, 2.0, grid).std()

    return prepare(a), prepare(b), known


def _weighted(image: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The product, without the level and the slopes that would draw the weight's own shape in both images."""
    if weight.min() == 1:
        return image
    image = image - np.average(image, weights=weight)
    for ramp in np.ix_(*(np.linspace(-1, 1, n, dtype=np.float32) for n in image.shape)):
        ramp = ramp - np.sum(ramp * weight) / np.sum(weight)
        image -= ramp * np.sum(image * ramp * weight) / max(np.sum(ramp**2 * weight), 1e-6)
    return image * weight


def _doubts_about_twins(first: np.ndarray, second: np.ndarray) -> list[Note]:
    """A shift lowers the curve and a copy raises it. It is still drawn, as it shows by how much."""
    try:
        axes = "ZYX"[-first.ndim :]
        averaged(Inputs(first, axes, axes, second), volumetric=first.ndim == 3)
    except Scaled:  # The curve does not depend on the gain.
        pass
    except ValueError as error:
        return [_doubt("twins_unfit", str(error))]
    return []


def _correlate(first: np.ndarray, second: np.ndarray, sizes: Sequence[float]) -> tuple[np.ndarray, ...]:
    """Each shell's frequency, correlation, number of coefficients and unshared power, up to the finest axis's limit."""
    shape = first.shape
    width = math.prod(1 / (n * size) for n, size in zip(shape, sizes, strict=True)) ** (1 / len(shape))
    shells = max(int(0.5 / min(sizes) / width + 1e-6), 1) + 1
    along = [fft.fftfreq(n, size) for n, size in zip(shape, sizes, strict=True)]
    along[-1] = np.abs(along[-1][: shape[-1] // 2 + 1])
    mirrored = np.where(2 * np.arange(len(along[-1])) % shape[-1], 2.0, 1.0)  # Half the spectrum is not stored.
    across, sums = sum(axis**2 for axis in np.ix_(*along[1:])), np.zeros((5, shells))
    for frequency, x, y in zip(along[0], fft.rfftn(first), fft.rfftn(second), strict=True):
        checkpoint()
        radius = np.sqrt(frequency**2 + across)
        shell = np.rint(radius / width).astype(int).ravel()
        for total, values in zip(sums, (radius**0, radius, (x * y.conj()).real, abs(x) ** 2, abs(y) ** 2), strict=True):
            total += np.bincount(shell, (values * mirrored).ravel(), shells)[:shells]
    count, radii, shared, power_a, power_b = sums[:, 1:][:, sums[0, 1:] > 0]
    power = np.maximum(np.sqrt(power_a * power_b), 1e-300)
    return radii / count, shared / power, count, (power - shared) / count


def _filtered_from(noise: np.ndarray) -> int | None:
    """The first shell from which on a low-pass filter has left nothing, not even noise."""
    empty = (n for n in range(_FEWEST_SHELLS, len(noise)) if noise[n:].max() < _EMPTY * np.median(noise[n // 2 : n]))
    return next((n - 1 for n in empty), None)  # The shell before holds what leaked first.


def _read_curve(
    frequency: np.ndarray, correlation: np.ndarray, independent: np.ndarray, sizes: Sequence[float]
) -> tuple[float, bool, list[Note]]:
    """The period at the first fall below the threshold that chance cannot explain, whether there is one, and doubts."""
    # Fisher's transform of a correlation of n samples has a variance of 1 / (n - 3).
    excess = np.arctanh(np.clip(correlation, -0.999999, 0.999999)) - math.atanh(THRESHOLD)
    samples = np.maximum(independent - 3, 1e-3)
    above = np.flatnonzero(excess * np.sqrt(samples) > Z_CLEAR)
    if not above.size:
        text = "The correlation is nowhere clearly above 1/7. Check that both show one scene."
        return math.inf, False, [_doubt("never_above", text)]
    evidence, seen, last = np.cumsum(excess * samples), np.cumsum(samples), above[0]
    for shell in range(last + 1, len(excess)):
        if evidence[shell] > evidence[last]:
            last = shell
        elif evidence[last] - evidence[shell] > Z_CLEAR * math.sqrt(seen[shell] - seen[last]):
            break
    if last == len(excess) - 1:
        text = (
            "The correlation stays above 1/7, so two pixels is only a bound. Either the pixels are too coarse for the "
            "detail, or the images share noise: a camera's fixed pattern, or from denoising them together."
        )
        return 2 * min(sizes), False, [_doubt("stays_above", text)]
    period = 1 / float(np.interp(THRESHOLD, correlation[[last + 1, last]], frequency[[last + 1, last]]))
    doubts = []
    if above[-1] > last:
        text = "The correlation rises above 1/7 again beyond its first fall, which is what is reported."
        doubts.append(_doubt("rises_again", text))
    if period < 2 * max(sizes):
        text = "The resolution is finer than two steps of the coarsest axis, so it holds only across that axis."
        doubts.append(_doubt("coarse_axis", text))
    return period, True, doubts
