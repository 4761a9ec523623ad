"""Steps of nonlinear diffusion with Neumann borders."""

import numpy as np

from .compiler import kernel
from .filters import backward_difference, forward_difference
from .grid import SLICES, Grid
from .simd import LANES, aligned_zeros, load, splat, store
from .threads import checkpoint

_LINES = 2 * LANES


@kernel
def _add_line_solutions(
    image: np.ndarray, diffusivity: np.ndarray, total: np.ndarray, step: float, work: np.ndarray
) -> None:
    """Add ``(1 - step * A)^-1 image`` to ``total``, where ``A`` diffuses along axis 1 (Thomas's algorithm).

    Neighbouring lines are copied side by side into ``work`` and solved together, one in each lane.
    """
    outer, length, lines = image.shape
    ratios = length * _LINES
    for a in range(outer):
        for first in range(0, lines, _LINES):
            count = min(_LINES, lines - first)
            for i in range(length):
                for b in range(count):
                    work[0, i, b] = image[a, i, np.uintp(first + b)]
                    work[1, i, b] = diffusivity[a, i, np.uintp(first + b)]
            for lane in range(0, _LINES, LANES):
                # The pivot is carried as its excess over the next link, so nothing cancels in float32.
                link, excess, value = splat(0.0), splat(0.0), splat(0.0)
                for i in range(length):
                    at = i * _LINES + lane
                    value = load(work, at) + link * value
                    excess = 1.0 + link * excess
                    link = splat(0.0)
                    if i < length - 1:
                        link = (load(work, ratios + at) + load(work, ratios + at + _LINES)) * (0.5 * step)
                    inverse = 1.0 / (excess + link)
                    value, excess = value * inverse, excess * inverse
                    store(work, at, value)
                    store(work, ratios + at, link * inverse)
                for i in range(length - 2, -1, -1):
                    at = i * _LINES + lane
                    value = load(work, at) + load(work, ratios + at) * value
                    store(work, at, value)
            for i in range(length):
                for b in range(count):
                    total[a, i, np.uintp(first + b)] += work[0, i, b]


def implicit_step(image: np.ndarray, diffusivity: np.ndarray, time: float, grid: Grid = SLICES) -> np.ndarray:
    """Advance ``u_t = div(g grad u)`` by additive operator splitting (Weickert et al., 1998).

    The result is a weighted mean of one implicit step along each axis. For any ``time`` it keeps the sum
    and makes no new extremes. The weights go with the axes' couplings, so coarse Z tends to slices.
    """
    image, diffusivity = np.ascontiguousarray(image), np.ascontiguousarray(diffusivity)
    total, step = np.zeros_like(image), float(time * grid.dimension)
    share = 1.0
    for weight, order in zip(grid, ((1, 0, 2), (0, 1, 2), (0, 2, 1)), strict=True):
        if weight > 0:
            checkpoint()
            if weight**2 != share:
                total *= share / weight**2
                share = weight**2
            views = [array.transpose(order) for array in (image, diffusivity, total)]
            _add_line_solutions(*views, step, aligned_zeros(2, views[0].shape[1], _LINES))
    total *= share / grid.dimension
    return total


def total_variation_flow(image: np.ndarray, epsilon: float) -> np.ndarray:
    """``div(grad u / (|grad u| + epsilon))`` of each slice, with forward and then backward differences."""
    checkpoint()
    dy, dx = forward_difference(image, -2), forward_difference(image, -1)
    norm = np.sqrt(dx * dx + dy * dy) + epsilon
    return backward_difference(dy / norm, -2) + backward_difference(dx / norm, -1)


@kernel
def _curvature(padded: np.ndarray, result: np.ndarray, epsilon: float) -> None:
    depth, height, width = result.shape
    row = padded.shape[2]
    for z in range(depth):
        for y in range(height):
            for x in range(0, width, LANES):
                i = (z * (height + 2) + y + 1) * row + x + 1
                left, right = load(padded, i - 1), load(padded, i + 1)
                above, below = load(padded, i - row), load(padded, i + row)
                twice = 2.0 * load(padded, i)
                ux, uy = (right - left) * 0.5, (below - above) * 0.5
                uxy = load(padded, i + row + 1) - load(padded, i + row - 1)
                uxy = (uxy - load(padded, i - row + 1) + load(padded, i - row - 1)) * 0.25
                along_x, along_y = uy * uy + epsilon, ux * ux + epsilon
                flow = (left + right - twice) * along_x + (above + below - twice) * along_y - 2.0 * ux * uy * uxy
                store(result, (z * height + y) * width + x, flow / (along_x + along_y))


def mean_curvature_flow(image: np.ndarray) -> np.ndarray:
    """``|grad u| div(grad u / |grad u|)`` of each slice. With no gradient it is half the Laplacian."""
    checkpoint()
    width = image.shape[-1]
    spare = -width % LANES
    result = np.empty((*image.shape[:-1], width + spare), np.float32)
    _curvature(np.pad(image, ((0, 0), (1, 1), (1, 1 + spare)), "edge"), result, 1e-6)
    return result[..., :width]
