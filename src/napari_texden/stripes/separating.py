"""Which part of a slice is stripes. A small network says so; ``training/stripes.py`` fits it."""

import numpy as np

from ..arrays.gaps import with_holes
from ..numerics import networks
from ..numerics.filters import blur, blur_along
from ..numerics.holes import fill_holes
from .course import Course
from .model import Stripes

_LATTICE = (64, 16)
_STRIP, _REACH = 1024, 128
"""The network takes so many columns at a time, and looks no further than so many beyond them."""
_HIGHEST_CONTRAST = 1e3
"""In median deviations. Values beyond it would reach far through the blurs."""


def features(straight: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, float]:
    """What the network is given, and its unit. No gain or offset matters, and bright objects count for little."""
    known, image = np.isfinite(straight), straight.astype(np.float32)
    if not known.all():
        fill_holes(image[None, None], ~known[None, None], [0.0])
    image -= np.median(image[::4, ::4])
    image.clip(-(limit := _HIGHEST_CONTRAST * _typical(image[::4, ::4])), limit, out=image)
    fine = image - blur_along(image, 0, 3.0)
    unit = 2 * _typical(fine[::3][known[::3]])
    given = np.stack([fine, (image - blur(image, 12.0)) / 2, (image - blur(image, 48.0)) / 4, known])
    np.arcsinh(np.divide(given[:3], unit or 1, out=given[:3]), out=given[:3])
    given[3] *= np.minimum(steps, 1)
    return np.multiply(given, known, out=given), unit


def _typical(values: np.ndarray) -> float:
    """The median size of those that are not 0."""
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if sizes.size else 0.0


def separated(straight: np.ndarray, course: Course, found: Stripes) -> tuple[np.ndarray, float]:
    """The stripes in a straightened slice, and the size of all its fine detail."""
    given, unit = features(straight, course.steps)
    (height, width), parts = straight.shape, []
    for left in range(0, width, _STRIP):
        strip = given[..., (start := max(left - _REACH, 0)) : left + _STRIP + _REACH]
        strip = np.pad(strip, [(0, 0), *((0, -n % m) for n, m in zip(strip.shape[1:], _LATTICE, strict=True))])
        parts.append(networks.run(found.weights, strip[None])[0, 0, :height, left - start :][:, :_STRIP])
    return unit * np.hstack(parts)[:, :width], unit


def level_of(plane: np.ndarray) -> float:
    """A typical intensity, which is subtracted to keep float32 precise."""
    some = plane[::8, ::8][np.isfinite(plane[::8, ::8])]
    return float(np.median(some)) if some.size else 0.0


def straightened(plane: np.ndarray, course: Course, dark: float | None) -> np.ndarray:
    """A slice, straightened, on a scale where its stripes add. Padding and saturation have none, and are holes."""
    plane = with_holes(plane)
    level = level_of(plane)
    with np.errstate(invalid="ignore", over="ignore"):
        straight = course.straightened(np.subtract(plane, level, out=np.empty(plane.shape, "f4"), casting="unsafe"))
        varies = np.abs(np.diff(straight, append=straight[:, -1:])) > 1e-6 * np.abs(straight)
    straight[np.isinf(straight) | (blur(blur(varies, 1.5) == 0, 2.0) > 0)] = np.nan
    if dark is None:
        return straight
    straight += level - dark
    return np.log(np.maximum(straight, 0.02 * _typical(np.nan_to_num(straight[::4, ::4])) or np.nan))


def amount_in(straight: np.ndarray, shared: np.ndarray) -> float:
    """How much of a pattern a straightened slice shows, from 0 to 2."""
    inside = np.isfinite(straight[:, 1:]) & np.isfinite(straight[:, :-1])
    steps, expected = np.diff(straight)[inside], np.diff(shared)[inside]
    steps, expected = np.divide([steps, expected], 4 * _typical(steps[::7]) or 1)
    weights = expected / (np.square(steps - expected) + 1)
    return np.clip(weights @ steps / (weights @ expected + 1e-30), 0, 2)


def pattern_of(plane: np.ndarray, found: Stripes, shared: np.ndarray | None = None) -> np.ndarray:
    """The stripes of a slice on the straightened grid, or if they multiply their share of the light. They sum to 0.

    ``shared`` is what :func:`separated` found in the mean of the stack. The slice gets as much of that as it shows.
    """
    course = Course(plane.shape, found.angle, found.centre)
    straight = straightened(plane, course, found.dark)
    known, pattern = np.isfinite(straight), np.zeros_like(straight)
    if shared is not None:
        pattern += shared * amount_in(straight, shared)
    pattern += separated(straight - pattern, course, found)[0]
    pattern *= blur(known, 1.0) > 0  # At a border, the interpolation reads a little beyond the data.
    area = known * course.areas
    if found.dark is None:
        return pattern - np.average(pattern, weights=area + 1e-30).astype("f4") * (pattern != 0)
    light = area * np.exp(np.nan_to_num(straight - level_of(straight))) + 1e-30
    return (1 - np.exp(-pattern) / np.average(np.exp(-pattern), weights=light).astype("f4")) * (pattern != 0)


def drawn(
    pattern: np.ndarray, found: Stripes, shape: tuple[int, ...], part: np.ndarray, corner: tuple[int, ...]
) -> np.ndarray:
    """The stripes in intensities, for the ``part`` of a slice of this ``shape`` that begins at ``corner``."""
    stripes = Course(shape, found.angle, found.centre).bent(pattern, corner, part.shape)
    if found.dark is not None:
        stripes *= np.maximum(part - np.float64(found.dark), 0)
    return np.where(np.isfinite(with_holes(part)), stripes, np.float32(np.nan))
