"""The Fourier ring or shell correlation of two exposures, and the resolution that it shows."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, ndimage
from scipy.signal.windows import tukey

from ..arrays.layout import as_image
from ..numerics.filters import blur
from ..numerics.grid import Grid
from ..numerics.threads import checkpoint, parallel_map
from ..pipeline.inputs import Inputs
from ..pipeline.options import Options
from ..pipeline.progress import Progress
from .objects import sizes_along
from .stuck_pixels import stuck_pixels

THRESHOLD = 1 / 7
_SHORTEST = 8
"""Pixels along each axis. Fewer leave no room for a taper."""
_FADE, _FADED_SHARE = 32, 1 / 8
"""The images fade over so many pixels, or this share of a long axis. A hard border is an edge that both have, at
every frequency, and a short fade still spreads their coarse detail over the fine."""
_FILLING_ROUNDS = 6
_SEARCHES = 3
"""For hot pixels. High ones hide the lower ones beside them."""
_SURE = 4.0
"""Standard errors by which the curve must be above or below the threshold."""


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
    notes: tuple[str, ...] = ()
    """Doubts, each also a ``UserWarning``."""
    threshold: float = THRESHOLD

    @property
    def table(self) -> pd.DataFrame:
        """The curve."""
        return pd.DataFrame({"frequency": self.frequency, "correlation": self.correlation})


def resolution(
    a: Any, b: Any, spacing: float | Sequence[float | None] | None = None, *, progress: Progress | None = None
) -> Resolution:
    """The Fourier ring (2D) or shell (3D) correlation of two independent exposures, and the resolution at 1/7.

    Never give it two images that were denoised together, or from each other: they share noise, which then passes
    for signal. Both are loaded whole. Pixels that are NaN or infinite in either are left out, and so are hot and dead
    pixels that both have.

    Parameters
    ----------
    spacing : float, or one for each axis, optional
        The pixel's size.
    progress : callable, optional
        Called often with the fraction done. An exception from it cancels the run.

    Returns
    -------
    Resolution
        ``resolution``, ``crossed``, the curve as ``frequency`` and ``correlation``, and ``notes``.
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

    def measure(sizes: Sequence[float]) -> Resolution:
        pair, doubts = [np.asarray(image).reshape(shape) for image in (a, b)], []
        first, second, weight = _prepared(*pair)
        stuck = np.zeros(shape, bool)
        for _ in range(_SEARCHES):
            if not (more := stuck_pixels(first, second) & ~stuck).any():
                break
            stuck |= more
            first, second, weight = _prepared(np.where(stuck, np.nan, pair[0]), pair[1])
        if count := stuck.reshape(-1, *shape[-2:]).any(0).sum():
            doubts.append(f"Hot or dead pixels that both exposures share were left out, at {count:,} places.")
        doubts += _doubts_about_twins(first, second)
        frequency, correlation, count = _correlate(first * weight, second * weight, sizes)
        independent = count * np.mean(weight**2) ** 2 / np.mean(weight**4)
        period, crossed, doubt = _read_curve(frequency, correlation, independent, sizes)
        return Resolution(period, crossed, frequency, correlation, (*doubts, *doubt))

    found = parallel_map(measure, [steps or (1.0,) * len(shape)], 1, progress)[0]
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    return found


def _prepared(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both images on one scale around 0 and without holes, and a weight that fades at borders and missing regions."""
    known, grid = np.isfinite(a) & np.isfinite(b), Grid(float(a.ndim == 3))
    if not known.any() or any(image[known].min() == image[known].max() for image in (a, b)):
        raise ValueError(
            "An image is constant, or the two have no finite pixel in common. There is nothing to measure."
        )
    weight = np.ones(a.shape, np.float32)
    for taper in np.ix_(*(tukey(n + 2, 2 * max(_FADE / n, _FADED_SHARE))[1:-1] for n in a.shape)):
        weight *= taper
    if (wide := ndimage.binary_erosion(~known, border_value=1)).any():
        distance = np.maximum(ndimage.distance_transform_edt(~wide) - 1, 0)
        weight *= np.sin(np.pi / 2 * np.minimum(distance / np.clip(distance.max(), 1, _FADE), 1)) ** 2
        if not weight.any():
            raise ValueError("Too many pixels are NaN or infinite to measure a resolution.")

    def prepare(image: np.ndarray) -> np.ndarray:
        centred = np.where(known, image - image[known].mean(dtype=float), 0)
        centred = (centred / centred.std()).astype(np.float32)
        if not known.all():
            np.copyto(centred, blur(centred, 2.0, grid) / np.maximum(blur(known, 2.0, grid), 1e-6), where=~known)
        # Both have the same holes, so what a rough filling gets wrong would count as common detail.
        for _ in range(0 if known.all() else _FILLING_ROUNDS):
            smooth = blur(centred, 1.0, grid)
            np.copyto(centred, 2 * smooth - blur(smooth, 1.0, grid), where=~known)
        centred /= blur(centred, 2.0, grid).std()
        centred -= np.average(centred, weights=weight)
        for ramp in np.ix_(*(np.linspace(-1, 1, n, dtype=np.float32) for n in a.shape)):  # A slope leaks the most.
            centred -= ramp * np.sum(centred * ramp * weight) / np.sum(ramp**2 * weight)
        return centred

    return prepare(a), prepare(b), weight


def _doubts_about_twins(first: np.ndarray, second: np.ndarray) -> list[str]:
    """A shift lowers the curve and a copy raises it. It is still drawn, as it shows by how much."""
    try:
        Inputs.of(first, None, Options(volumetric=first.ndim == 3), second)
    except ValueError as error:
        return [] if "contrast" in str(error) else [str(error)]  # The curve does not depend on the gain.
    return []


def _correlate(first: np.ndarray, second: np.ndarray, sizes: Sequence[float]) -> tuple[np.ndarray, ...]:
    """Each shell's frequency, correlation and number of coefficients, up to the finest axis's limit."""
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
    return radii / count, shared / np.maximum(np.sqrt(power_a * power_b), 1e-300), count


def _read_curve(
    frequency: np.ndarray, correlation: np.ndarray, independent: np.ndarray, sizes: Sequence[float]
) -> tuple[float, bool, list[str]]:
    """The period at the first fall below the threshold that chance cannot explain, whether there is one, and doubts."""
    # Fisher's transform of a correlation of n samples has a variance of 1 / (n - 3).
    excess = np.arctanh(np.clip(correlation, -0.999999, 0.999999)) - math.atanh(THRESHOLD)
    samples = np.maximum(independent - 3, 1e-3)
    above = np.flatnonzero(excess * np.sqrt(samples) > _SURE)
    if not above.size:
        return math.inf, False, ["The correlation is nowhere clearly above 1/7. Check that both show one scene."]
    evidence, seen, last = np.cumsum(excess * samples), np.cumsum(samples), above[0]
    for shell in range(last + 1, len(excess)):
        if evidence[shell] > evidence[last]:
            last = shell
        elif evidence[last] - evidence[shell] > _SURE * math.sqrt(seen[shell] - seen[last]):
            break
    if last == len(excess) - 1:
        return 2 * min(sizes), False, [
            "The correlation stays above 1/7, so two pixels is only a bound. Either the pixels are too coarse for the "
            "detail, or the images share noise: a camera's fixed pattern, or from denoising them together."
        ]  # fmt: skip
    period = 1 / float(np.interp(THRESHOLD, correlation[[last + 1, last]], frequency[[last + 1, last]]))
    doubts = []
    if above[-1] > last:
        doubts.append("The correlation rises above 1/7 again beyond its first fall, which is what is reported.")
    if period < 2 * max(sizes):
        doubts.append("The resolution is finer than two steps of the coarsest axis, so it holds only across that axis.")
    return period, True, doubts
