"""What the stripes of a few slices are like: their course, strength and law, and whether the slices share them."""

from collections.abc import Iterable

import numpy as np

from ..numerics.filters import blur, blur_along
from . import finding
from .course import Course
from .model import SMALLEST, Asked, Stripes
from .separating import level_of, separated, straightened

_FAINTEST, _FAINTEST_GUESSED = 0.08, 0.25
"""Shares of the fine detail's size. The network draws less than the first in nine of ten simulated scenes without
stripes. The second must be passed by a guess."""
_SMALL = 192
"""Under this side, simulated stripes often fail to stand out in the spectrum, so their direction is guessed."""
_TILT = 1.0
"""Degrees. Instruments draw within so much of an axis."""
_SHARED = 0.6
"""The correlation from which two halves of a stack have the same stripes. It is a convention."""
_BELOW = (0.03, 0.1, 0.3, 1.0)
"""How far below the darkest pixels the stripes may vanish, as shares of the range."""
_LAW_GAIN = 0.002
"""Simulated shadows fit this much better as a product, many times over, and curtains do not."""
_FAR = 24.0
"""Along a stripe, its size and the brightness are compared with their means within this width."""


def seen_in(plane: np.ndarray) -> Stripes | None:
    """Stripes or rings that are beyond doubt, at a quick look."""
    if min(plane.shape) < 3 * SMALLEST:
        return None
    detail = finding.detail_of(plane)
    if (lines := finding.direction([detail]))[1] >= finding.CLEAR:
        return Stripes(angle=lines[0])
    centre, score = finding.centre(detail, quick=True)
    return Stripes(centre=centre) if score >= finding.CLEAR else None


def survey(planes: list[np.ndarray], half_means: list[np.ndarray], asked: Asked) -> Stripes | None:
    """The stripes to remove from some slices, if any. ``half_means`` average the first and second half of the stack."""
    if min(planes[0].shape) < SMALLEST:
        return None
    course, score, details = _course(planes, half_means, asked)
    if score >= finding.LIKELY:
        courses, least = [course], _FAINTEST
    elif asked == "auto" and min(planes[0].shape) < _SMALL:
        courses = [course] if score >= finding.LIKELY / 2 else [Stripes(angle=0), Stripes(angle=90)]
        least = _FAINTEST_GUESSED
    elif asked == "auto" and score >= finding.LIKELY / 2 and _is_on_axis(course.angle):
        # Curtains stand out no more than this in a crop that is full of specimen, but neither do fibres and layers.
        if not finding.run_through(details, course.angle):
            return None
        courses, least = [course], _FAINTEST_GUESSED
    else:
        return None
    share, found = max((_measured(planes, half_means, own) for own in courses), key=lambda pair: pair[0])
    return found if share >= least else None


def _is_on_axis(angle: float) -> bool:
    return abs((angle + 45) % 90 - 45) <= _TILT


def survey_each(planes: Iterable[np.ndarray], asked: Asked) -> Stripes | None:
    """The stripes of the one slice that shows them best, for a stack of which only a part has any.

    Among many slices one may look striped by chance, so straight ones must also be long, and all of them strong.
    """

    def score(plane: np.ndarray) -> float:
        if min(plane.shape) < SMALLEST:
            return -np.inf
        detail = finding.detail_of(plane)
        if asked == "auto":
            return finding.direction([detail])[1]
        if asked == "rings":
            return finding.centre(detail, quick=True, least=0)[1]
        given = _course([], [], asked)[0]
        return finding.along(detail, Course(plane.shape, given.angle, given.centre))

    if min((best := max(planes, key=score)).shape) < SMALLEST:
        return None
    course, plain, details = _course([best], [], asked)
    least = finding.LIKELY / (2 if asked == "auto" and min(best.shape) < _SMALL and _is_on_axis(course.angle) else 1)
    if plain < least or (asked == "auto" and not finding.run_through(details, course.angle)):
        return None
    share, found = _measured([best], [], course)
    return found if share >= _FAINTEST_GUESSED else None


def _course(
    planes: list[np.ndarray], half_means: list[np.ndarray], asked: Asked
) -> tuple[Stripes, float, list[np.ndarray]]:
    """The likeliest, its score, and the fine detail that showed it."""
    if not isinstance(asked, str):
        return Stripes(centre=asked) if isinstance(asked, tuple) else Stripes(angle=asked), np.inf, []
    groups = [
        list(map(finding.detail_of, planes)),
        *([[finding.detail_of(half_means[0] + half_means[1])]] if half_means else []),
    ]
    if asked == "rings":
        centre, score = max((finding.centre(group[len(group) // 2]) for group in groups), key=lambda pair: pair[1])
        return Stripes(centre=centre), score, []
    (angle, score), details = max(((finding.direction(group), group) for group in groups), key=lambda one: one[0][1])
    return Stripes(angle=angle), score, details


def _measured(planes: list[np.ndarray], half_means: list[np.ndarray], bare: Stripes) -> tuple[float, Stripes]:
    """The stripes on a course, where they are plainest; and first their size over that of the fine detail."""
    course = Course(planes[0].shape, bare.angle, bare.centre)

    def parts(plane: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
        straight = straightened(plane, course, None)
        pattern, unit = separated(straight, course, bare)
        pattern *= np.isfinite(straight)
        share = np.sqrt(np.average((pattern / (unit or 1)) ** 2, weights=course.areas * np.isfinite(straight) + 1e-9))
        return float(share), straight, pattern, level_of(plane)

    means, persistent = list(map(parts, half_means)), False
    if means:
        first, second = (np.diff(mean[2]).ravel().astype(float) for mean in means)
        persistent = bool(2 * first @ second > _SHARED * (first @ first + second @ second))
    share, straight, pattern, level = max([*map(parts, planes), *means * persistent], key=lambda found: found[0])
    if share < _FAINTEST:
        return share, bare
    strength, dark = float(f"{pattern[np.isfinite(straight)].std(dtype=float):.3g}"), _dark(straight, pattern)
    dark = None if dark is None else dark + level
    return share, bare.model_copy(update={"strength": strength, "dark": dark, "persistent": persistent})


def _dark(straight: np.ndarray, pattern: np.ndarray) -> float | None:
    """The intensity at which the stripes vanish, if along each of them their size follows the brightness."""
    known = np.isfinite(straight)
    lowest, highest = np.quantile(straight[known], (0.001, 0.99))
    span, cover = (highest - lowest) or 1, blur_along(known, _FAR, 0) + 1e-6
    image, pattern = np.where(known, straight - lowest, 0) / span, pattern / span
    bright, inside = blur(image - pattern, 2.0).clip(0), blur(~known, 3.0) < 0.01
    usual, lines = (blur_along(a * known, _FAR, 0) / cover for a in (bright, pattern - blur_along(pattern, 0, 3.0)))
    fine = blur_along(image - blur_along(image, 0, 3.0), 2.0, 0)
    spread = np.square(fine - lines)[inside].mean() / 4 if inside.any() else 0
    if not spread > 0:
        return None
    errors = (np.square(fine - lines * (bright + below) / (usual + below))[inside] for below in (*_BELOW, 1e6))
    costs = [np.log1p(error / spread).mean() for error in errors]
    best = int(np.argmin(costs))
    return float(lowest - span * _BELOW[best]) if costs[best] < costs[-1] - _LAW_GAIN else None
