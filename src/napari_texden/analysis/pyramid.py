"""The cartoon pyramid of Gilboa, Zeevi and Sochen (2003), section 2."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays.layout import Layout, as_image, parse_axes
from ..numerics.differences import squared_slope
from ..pipeline.api import denoise
from ..pipeline.planning.planner import survey_noise
from ..pipeline.progress import Progress, part_of

_SMOOTH = 0.01
"""A pixel is smooth if its gradient is below this fraction of the image's range."""


@dataclass(frozen=True, eq=False)
class Pyramid:
    """The outcome of :func:`cartoon_pyramid`."""

    scales: np.ndarray
    """From 0 upwards, in the image's units."""
    cartoons: np.ndarray
    """One image for each scale. The first is the input."""
    nonsmooth: np.ndarray
    """For each scale, the fraction of pixels that are not smooth."""
    representative: int
    """The index of the representative scale."""

    @property
    def residues(self) -> np.ndarray:
        """Each cartoon minus the next. With the last cartoon they add up to the input."""
        return self.cartoons[:-1] - self.cartoons[1:]


def cartoon_pyramid(
    image: Any,
    scales: Sequence[float] | int = 10,
    *,
    axes: str | None = None,
    progress: Progress | None = None,
) -> Pyramid:
    """Ever simpler sketches of an image: the cartoon of scale ``s`` is ``rof`` with ``weight=s``.

    The representative scale is the first at which the non-smooth area has all but stopped shrinking,
    among those whose residue holds at least the noise's power.

    Parameters
    ----------
    scales : sequence of float, or int
        Increasing scales, or how many to spread from a quarter of the noise level to a few times the
        image's contrast. Scale 0 is put first.
    """
    image = np.asarray(as_image(image))
    layout = Layout(parse_axes(axes, image.ndim), image.shape)
    block = layout.to_block(image).astype(float)
    known = block[np.isfinite(block)]
    if not known.size:
        raise ValueError("The image has no finite pixel, so it has no cartoon.")
    sigma = float(np.mean([found.sigma for found in survey_noise(image, axes=axes, kind="white")]))
    if isinstance(scales, int | np.integer):
        if not 2 <= scales <= 64:
            raise ValueError(f"The number of scales must be from 2 to 64, not {scales}.")
        top = max(2 * known.std(), 6 * sigma) or 1.0
        scales = np.geomspace(max(sigma / 4, top / 400), top, scales).tolist()
    steps = np.array([0.0, *(scale for scale in scales if scale != 0)])
    if len(steps) < 2 or not (np.isfinite(steps).all() and (np.diff(steps) > 0).all()):
        raise ValueError(f"scales must be positive, finite and increasing, not {list(scales)}.")

    cartoons = np.empty((len(steps), *image.shape), np.float32)
    cartoons[0] = np.where(np.isfinite(image), image, np.nan)
    for n, scale in enumerate(steps[1:].tolist(), 1):
        report = part_of(progress, (n - 1) / (len(steps) - 1), n / (len(steps) - 1))
        cartoons[n] = denoise(image, "rof", axes=layout.axes, noise=sigma, weight=scale, progress=report).denoised
    slopes = (squared_slope(layout.to_block(cartoon), scale=1 / (np.ptp(known) or 1.0)) for cartoon in cartoons)
    nonsmooth = np.array([np.mean(slope > _SMOOTH**2) for slope in slopes])
    power = np.array([np.nanmean(np.square(cartoons[0] - cartoon, dtype=float)) for cartoon in cartoons])
    return Pyramid(steps, cartoons, nonsmooth, _first_stable(steps, nonsmooth, power >= 0.9 * sigma**2))


def _first_stable(scales: np.ndarray, area: np.ndarray, eligible: np.ndarray) -> int:
    """The first local minimum of the area's relative rate of change."""
    rate = np.abs(np.diff(np.log(area[1:] + 1e-4)) / np.diff(np.log(scales[1:])))
    for n in range(1, len(scales) - 2):
        if eligible[n] and rate[n - 1] <= max(rate[n], 0.1):
            return n
    return len(scales) - 1
