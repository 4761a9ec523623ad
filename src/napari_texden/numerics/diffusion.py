"""Steps of nonlinear diffusion with Neumann borders."""

from typing import Any

import numpy as np

from .compiler import kernel, subkernel
from .differences import backward_difference, forward_difference
from .grid import SLICES, Grid
from .simd import LANES, aligned_empty, aligned_zeros, load, splat, store, transpose
from .threads import checkpoint

_LINES = 2 * LANES


@subkernel
def _solve_lines(work: np.ndarray, length: int, step: float) -> None:
    """Thomas's algorithm on ``work[0]``, with the diffusivity in ``work[1]``. Each lane of two vectors is a line."""
    ratios, zero = work[0].size, splat(0.0)
    # The pivot is carried as its excess over the next link, so nothing cancels in float32.
    left = right = (zero, zero, zero)
    for at in range(0, length * _LINES, _LINES):
        half = 0.5 * step if at < (length - 1) * _LINES else 0.0
        left, right = _eliminate(work, at, ratios, half, left), _eliminate(work, at + LANES, ratios, half, right)
    a = b = zero
    for at in range((length - 1) * _LINES, -1, -_LINES):
        a = load(work, at) + load(work, ratios + at) * a
        b = load(work, at + LANES) + load(work, ratios + at + LANES) * b
        store(work, at, a)
        store(work, at + LANES, b)


@subkernel
def _eliminate(work: np.ndarray, at: int, ratios: int, half_step: float, last: tuple[Any, ...]) -> tuple[Any, ...]:
    link, excess, value = last
    value, excess = load(work, at) + link * value, 1.0 + link * excess
    link = (load(work, ratios + at) + load(work, ratios + at + _LINES)) * half_step
    inverse = 1.0 / (excess + link)
    store(work, at, value * inverse)
    store(work, ratios + at, link * inverse)
    return link, excess * inverse, value * inverse


@kernel
def _add_line_solutions(
    image: np.ndarray, diffusivity: np.ndarray, total: np.ndarray, step: float, share: float, work: np.ndarray,
    across: bool, fresh: bool,
) -> None:  # fmt: skip
    """Add ``share * (1 - step * A)^-1 image`` to ``total``, or ``fresh`` overwrite it.

    ``A`` diffuses along axis 1, or ``across`` along axis 2. Neighbouring lines are copied side by side into ``work``
    and solved together: in blocks of 16 as far as those fit, and the rest one value at a time.
    """
    outer, height, width = image.shape
    length, lines = (width, height) if across else (height, width)
    along, apart = (1, width) if across else (width, 1)
    values, ratios, block = work[0], work[1], work[2]
    for a in range(outer):
        for first in range(0, lines, _LINES):
            count, corner = min(_LINES, lines - first), a * height * width + first * apart
            whole, blocked = count // LANES * LANES, length // LANES * LANES if across else length
            for i in range(0, blocked, LANES if across else 1):
                for b in range(0, whole, LANES):
                    at, own = corner + i * along + b * apart, i * _LINES + b
                    if across:
                        transpose(image, at, width, values, own, _LINES)
                        transpose(diffusivity, at, width, ratios, own, _LINES)
                    else:
                        store(values, own, load(image, at))
                        store(ratios, own, load(diffusivity, at))
            for i in range(blocked if whole == count else 0, length):
                for b in range(whole if i < blocked else 0, count):
                    at = corner + i * along + b * apart
                    values[i, b], ratios[i, b] = image.flat[at], diffusivity.flat[at]
            _solve_lines(work, length, step)
            for i in range(0, blocked, LANES if across else 1):
                for b in range(0, whole, LANES):
                    at, own = corner + i * along + b * apart, i * _LINES + b
                    if across:
                        transpose(values, own, _LINES, block, 0, LANES)
                    for row in range(LANES if across else 1):
                        solved = (load(block, row * LANES) if across else load(values, own)) * share
                        store(total, at + row * width, solved if fresh else load(total, at + row * width) + solved)
            for i in range(blocked if whole == count else 0, length):
                for b in range(whole if i < blocked else 0, count):
                    at = corner + i * along + b * apart
                    total.flat[at] = values[i, b] * share + (0 if fresh else total.flat[at])


def implicit_step(image: np.ndarray, diffusivity: np.ndarray, time: float, grid: Grid = SLICES) -> np.ndarray:
    """Advance ``u_t = div(g grad u)`` by additive operator splitting (Weickert et al., 1998).

    The result is a weighted mean of one implicit step along each axis. For any ``time`` it keeps the sum
    and makes no new extremes. The weights go with the axes' couplings, so coarse Z tends to slices.
    """
    depth, height, width = image.shape
    arrays = [np.require(array, np.float32, ["C", "W"]) for array in (image, diffusivity)]
    total, fresh = aligned_empty(*image.shape), True
    work = aligned_zeros(3, max(*image.shape, LANES) + 1, _LINES)
    shapes = (1, depth, height * width), image.shape, (1, depth * height, width)
    for axis, (weight, shape) in enumerate(zip(grid, shapes, strict=True)):
        if weight > 0:
            checkpoint()
            views = [array.reshape(shape) for array in (*arrays, total)]
            _add_line_solutions(
                *views, float(time * grid.dimension), weight**2 / grid.dimension, work, axis == 2, fresh
            )
            fresh = False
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
