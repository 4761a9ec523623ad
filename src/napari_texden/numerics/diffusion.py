"""Steps of nonlinear diffusion with Neumann borders."""

import numpy as np

from .compiler import kernel
from .differences import backward_difference, forward_difference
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
def _curvature_step(
    image: np.ndarray, result: np.ndarray, h: np.ndarray, held: np.ndarray, forcing: np.ndarray,
    constants: np.ndarray, rows: np.ndarray,
) -> None:  # fmt: skip
    depth, height, width = image.shape
    kappa, mu, weight, step = constants[0], constants[1], constants[2], constants[3]
    one, half, tiny = np.float32(1), np.float32(0.5), np.float32(1e-6)
    for z in range(depth):
        for y in range(height):
            for r in range(3):  # The row and its neighbours, with the ends repeated.
                source = image[z, min(max(y + r - 1, 0), height - 1)]
                rows[r, 0], rows[r, width + 1] = source[0], source[width - 1]
                for x in range(width):
                    rows[r, x + 1] = source[x]
            tops, middles, bottoms, stepped, stops = rows[0], rows[1], rows[2], result[z, y], h[z, y]
            others, forces = held[z, y], forcing[z, y]
            for x in range(width):
                left, u, right, above, below = middles[x], middles[x + 1], middles[x + 2], tops[x + 1], bottoms[x + 1]
                ux, uy = (right - left) * half, (below - above) * half
                twice_uxy = (bottoms[x + 2] - bottoms[x] - tops[x + 2] + tops[x]) * half
                along_x, along_y = uy * uy + tiny, ux * ux + tiny
                flow = (left + right - u - u) * along_x + (above + below - u - u) * along_y - ux * uy * twice_uxy
                own, other = one / (one + kappa * (ux * ux + uy * uy)), others[x]
                stop, pull = other if other <= mu else own, forces[x] - weight * u
                stepped[x], stops[x] = u + step * (pull + stop * (flow / (along_x + along_y) - pull)), stop


def curvature_step(
    image: np.ndarray, held: np.ndarray, forcing: np.ndarray, *, kappa: float, mu: float, weight: float, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """One explicit step of ``u_t = h |grad u| div(grad u / |grad u|) + (1 - h) (forcing - weight u)``, and ``h``.

    ``h`` is ``held`` where that is at most ``mu``, and ``1 / (1 + kappa |grad u|**2)`` elsewhere. Where there is
    no gradient, the curvature term is half the Laplacian.
    """
    checkpoint()
    result, h = np.empty((2, *image.shape), np.float32)
    constants, rows = np.array([kappa, mu, weight, step], np.float32), np.empty((3, image.shape[-1] + 2), np.float32)
    _curvature_step(image, result, h, held, forcing, constants, rows)
    return result, h
