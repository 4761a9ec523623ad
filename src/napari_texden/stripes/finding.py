"""The direction of stripes, and the centre of rings. Each comes with a score, in standard deviations of chance."""

import itertools
import math
from collections.abc import Iterable

import numpy as np
from scipy import fft

from ..numerics.filters import blur, blur_along
from .course import Course, interpolated

LIKELY, CLEAR = 9.0, 12.0
"""Scores. Of 127 public images without stripes a few photographs pass the first, and a lattice the second."""
_CLEAR_VOTE = 5.0
"""A quick look goes on only from this score, which the rings of the benchmark pass."""
_AXIS_SHARE = 0.3
"""Instruments mostly draw along an axis. Lines there are the stripes if they have this share of the best score."""
_LASTING, _BENDING = 0.25, 0.15
"""Bounds for :func:`run_through`. Five in six of the simulated faint curtains meet them, and one in twelve of the
simulated fibres and layers that stand out as much in the spectrum."""
_BANDS = 8
_CELLS = 128
"""Votes for a centre are gathered on a grid of at most so many cells a side."""


def detail_of(image: np.ndarray) -> np.ndarray:
    """Fine detail with the same contrast everywhere, so that lines count by their extent and bright objects little."""
    known = np.isfinite(image)
    image = np.where(known, image - image[known].mean(dtype=float) if known.any() else 0, 0)
    image = (image / (np.abs(image).max() or 1)).astype(np.float32)
    detail = image - blur(image, 2.5)
    power = blur(np.square(detail), 3.0)
    detail /= np.sqrt(power + np.float32(1e-4 * power.mean() + 1e-30))
    return detail if known.all() else detail * (blur(~known, 2.0) < 0.01)


def _scores(values: np.ndarray) -> np.ndarray:
    values = values - np.median(values)
    return values / (1.48 * np.median(np.abs(values)) + 1e-9)


def _without_borders(detail: np.ndarray) -> np.ndarray:
    """Less the two strongest lines along each axis. A data bar or the edge of a tile must not decide."""
    detail = detail.copy()
    for rows in (detail, detail.T) * 2:
        at = int(np.abs(rows.mean(axis=1)).argmax())
        near = rows[max(at - 8, 0) : at + 9]
        near -= near.mean(axis=1, keepdims=True)
    return detail


def direction(details: list[np.ndarray]) -> tuple[float, float]:
    """The angle of the ray in the spectrum that stands out at most frequencies. A grating does so at few."""
    height, width = details[0].shape
    taper = np.sqrt(np.outer(*(np.hanning(n + 2)[1:-1].astype(np.float32) for n in (height, width))))
    power = fft.fftshift(sum(np.square(np.abs(fft.rfft2(_without_borders(detail) * taper))) for detail in details), 0)
    count = 2 * min(max(height, width, 180), 1440)
    angles, radii = np.arange(count)[:, None] * np.pi / count, np.linspace(0.03, 0.45, min(height, width, 256) // 2)
    rays = interpolated(power, height // 2 + height * np.cos(angles) * radii, width * np.sin(angles) * radii)
    rays = np.log(blur_along(rays.clip(0), 0, 2.0) + np.float32(1e-3 * power.mean() + 1e-30))
    circle = np.tile(rays.mean(axis=1), (1, 3))
    scores = _scores((circle - blur_along(circle, 0, count / 40))[0, count:-count])
    best, near = int(scores.argmax()), np.arange(-(count // 120), count // 120 + 1)
    axis = max((0, count // 2), key=lambda axis: scores[axis + near].max())
    if scores[local := int(axis + near[scores[axis + near].argmax()])] >= max(_AXIS_SHARE * scores[best], LIKELY / 2):
        best = axis if scores[axis] >= 0.9 * scores[local] else local
    return round(best % count * 180 / count, 2), float(scores[best])


def run_through(details: list[np.ndarray], angle: float) -> bool:
    """Whether the lines at an angle are long and straight, as curtains are. Fibres end, and layers bend."""

    def unit(profiles: np.ndarray) -> np.ndarray:
        profiles = profiles - profiles.mean(axis=1, keepdims=True)
        return profiles / (np.linalg.norm(profiles, axis=1, keepdims=True) + 1e-30)

    course = Course(details[0].shape, angle)
    copies = (np.array_split(np.nan_to_num(course.straightened(detail)), _BANDS) for detail in details)
    bands = unit(np.hstack([[band.mean(axis=0) for band in copy] for copy in copies]))
    alike = bands @ bands.T
    near, far = np.diag(alike, 1).mean(), alike[np.triu_indices(_BANDS, 2)].mean()
    # Where lines move sideways, the change from one band to the next follows their slope.
    sideways = np.sum(unit(np.diff(bands, axis=0)) * unit(np.gradient(bands[1:] + bands[:-1], axis=1)), axis=1)
    return bool(far > _LASTING * near > 0 and sideways.std() < _BENDING)


def along(detail: np.ndarray, course: Course) -> float:
    """The share of the detail's power that lasts along a known course. It ranks the slices of a stack."""
    straight = np.nan_to_num(course.straightened(detail))
    return float(np.square(blur_along(straight, 16.0, 0)).sum() / (np.square(straight).sum() + 1e-30))


def _coherence(detail: np.ndarray, centre: tuple[float, float], reach: int) -> float:
    """How much the pixels of each half circle about a centre agree. No single circle can count for much."""
    near = tuple(slice(max(round(at) - reach, 0), max(round(at), 0) + reach) for at in centre)
    y, x = (np.arange(n, dtype=np.float32)[part] - at for n, part, at in zip(detail.shape, near, centre, strict=True))
    bins = (4 * np.sqrt(y[:, None] ** 2 + x**2)).astype(np.intp)
    bins += (bins.max() + 1) * (y[:, None] > 0)
    sums, counts = (blur_along(np.bincount(bins.ravel(), w)[None], 0, 1.5) for w in (detail[near].ravel(), None))
    squares = 5.3 * sums[counts > 1] ** 2 / counts[counts > 1]  # The blur averages 5.3 bins.
    return float(np.log1p(squares).sum() / math.sqrt(len(squares) + 1) / 2)


def _votes(detail: np.ndarray, step: int) -> np.ndarray:
    """For cells of this size, how well the normals of the lines point there: a convolution of their doubled angles."""
    height, width = (n // step for n in detail.shape)
    dy, dx = (g[: height * step, : width * step] for g in np.gradient(blur(detail, 0.7)))
    doubled = np.square(dx + 1j * dy).reshape(height, step, -1).sum(axis=1).reshape(height, width, step).sum(axis=2)
    offsets = fft.fftfreq(2 * width, 0.5 / width) + 1j * fft.fftfreq(2 * height, 0.5 / height)[:, None]
    weights = np.conj(offsets) ** 2 / (np.abs(offsets) ** 2 + 1) / np.sqrt(np.abs(offsets) + 2)
    votes = fft.ifft2(fft.fft2(doubled - doubled.mean(), weights.shape) * fft.fft2(weights)).real[:height, :width]
    return _scores(votes - blur(votes, 12.0))


def centre(detail: np.ndarray, quick: bool = False, least: float = _CLEAR_VOTE) -> tuple[tuple[float, float], float]:
    """The point that fine lines go round: the middle, or a well voted one. If ``quick``, it needs ``least`` votes."""
    step = math.ceil(min(max(detail.shape) / (_CELLS >> quick), min(detail.shape) / 8))
    votes, starts = _votes(detail, step), [] if quick else [(detail.shape[0] / 2, detail.shape[1] / 2)]
    if quick and votes.max() < least:
        return (0.0, 0.0), 0.0
    for _ in range(1 if quick else 4):
        top, left = map(int, np.unravel_index(votes.argmax(), votes.shape))
        starts.append(((top + 0.5) * step - 0.5, (left + 0.5) * step - 0.5))
        votes[max(top - 3, 0) : top + 4, max(left - 3, 0) : left + 4] = -np.inf

    def around(point: tuple[float, float], stride: float) -> list[tuple[float, float]]:
        return [(point[0] + i * stride, point[1] + j * stride) for i, j in itertools.product((0, -1, 1), repeat=2)]

    def climbed(point: tuple[float, float], strides: Iterable[float], reach: int) -> tuple[float, float]:
        for stride in strides:
            point = max(around(point, stride), key=lambda other: _coherence(detail, other, reach))
        return point

    def score(point: tuple[float, float]) -> float:
        """Over that of points beside it, which a lattice or a coarse grain gives as well."""
        own, *others = (_coherence(detail, other, 128 if quick else 256) for other in around(point, 6)[::4])
        return own - sum(others) / len(others)

    strides = [2**k for k in range(math.ceil(math.log2(step)), -1, -1)]
    best = max((climbed(point, strides, max(64, 8 * step)) for point in starts), key=score)
    best = climbed(best, () if quick else (0.5, 0.25, 0.125), 160)
    return best, score(best)
