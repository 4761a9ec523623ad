"""The total variation solver that rof, gilboa, li and grasmair share."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .compiler import kernel, subkernel
from .grid import SLICES, Grid
from .simd import LANES, aligned_empty, aligned_zeros, load, rsqrt, splat, store, widened
from .threads import checkpoint

_WAVE = 8
"""Iterations in flight in one sweep. Each trails the last by a row, so they all work in the cache."""
_UPDATES_PER_CALL = 1 << 26
"""Some hundredths of a second, after which the solver looks whether it was cancelled."""
# Chosen, not fitted. benchmarks/speed.py measures how near to convergence they come.
_FIRST_STEP = 0.5
_ACCELERATION = 0.4


@subkernel
def _ascend(
    ahead: np.ndarray,
    dual: np.ndarray,
    dual_z: np.ndarray | None,
    along: np.ndarray,
    local: np.ndarray | None,
    bound: np.ndarray | None,
    ellipse: np.ndarray | None,
    start: int,
    below: int,
    behind: int,
    weight_y: float,
    weight_z: float,
    step: float,
    radius: float,
    softness: float,
) -> None:
    """The dual step on one row: add the gradient, then project onto the constraint."""
    size = ahead.size
    for column in range(0, along.size, LANES):
        i = start + column
        centre = load(ahead, i)
        gx = (load(ahead, i + 1) - centre) * load(along, column)
        gy = (load(ahead, i + below) - centre) * weight_y
        pace = load(local, size + i) * step if local is not None else splat(step)
        if ellipse is not None:
            a, b, c = load(ellipse, i), load(ellipse, size + i), load(ellipse, 2 * size + i)
            px = load(ellipse, 3 * size + i) + (a * gx + b * gy) * pace
            py = load(ellipse, 4 * size + i) + (b * gx + c * gy) * pace
        else:
            px = load(dual, i) + gx * pace
            py = load(dual, size + i) + gy * pace
        square = px * px + (py * py + 1e-30)
        if dual_z is not None:
            pz = load(dual_z, i) + (load(ahead, i + behind) - centre) * weight_z * pace
            square += pz * pz
        limit = 1.0 / (1.0 + pace * softness) if local is not None else splat(1.0)
        shrink = min(rsqrt(square) * (load(bound, i) if bound is not None else splat(radius)), limit)
        px, py = px * shrink, py * shrink
        if dual_z is not None:
            store(dual_z, i, pz * shrink)
        if ellipse is not None:
            store(ellipse, 3 * size + i, px)
            store(ellipse, 4 * size + i, py)
            px, py = a * px + b * py, b * px + c * py
        store(dual, i, px)
        store(dual, size + i, py)


@kernel
def _sweep(
    data: np.ndarray,
    image: np.ndarray,
    ahead: np.ndarray,
    dual: np.ndarray,
    dual_z: np.ndarray | None,
    along: np.ndarray,
    local: np.ndarray | None,
    bound: np.ndarray | None,
    ellipse: np.ndarray | None,
    weight_y: float,
    weight_z: float,
    radius: float,
    softness: float,
    steps: np.ndarray,
) -> None:
    """One iteration for each row of ``steps``, ``_WAVE`` of them in each pass down the rows."""
    depth, height, width = data.shape
    size, plane, rows = data.size, height * width, depth * height
    lag = height if dual_z is not None else 1
    fronts = rows + lag * (_WAVE - 1)
    for tick in range(fronts * ((len(steps) + _WAVE - 1) // _WAVE)):
        first, front = tick // fronts * _WAVE, tick % fronts
        for k in range(first, min(first + _WAVE, len(steps))):
            row = front - (k - first) * lag
            if row < 0 or row >= rows:
                continue
            z, y = row // height, row % height
            start = row * width
            # Past the border the neighbour is the pixel itself, with no weight.
            below, down = (width, weight_y) if y < height - 1 else (0, 0.0)
            above, up = (width, weight_y) if y > 0 else (0, 0.0)
            behind, back = (plane, weight_z) if z < depth - 1 else (0, 0.0)
            before, fore = (plane, weight_z) if z > 0 else (0, 0.0)
            ascent, relax, extrapolate = steps[k, 0], steps[k, 1], steps[k, 2]
            _ascend(
                ahead, dual, dual_z, along, local, bound, ellipse,
                start, below, behind, down, back, ascent, radius, softness,
            )  # fmt: skip
            for column in range(0, width, LANES):
                i = start + column
                flow = load(dual, i) * load(along, column) - load(dual, i - 1) * load(along, column - 1)
                flow += load(dual, size + i) * down - load(dual, size + i - above) * up
                if dual_z is not None:
                    flow += load(dual_z, i) * back - load(dual_z, i - before) * fore
                if local is not None:
                    flow *= load(local, i)
                old = load(image, i)
                change = (load(data, i) + flow - old) * relax
                store(image, i, old + change)
                store(ahead, i, old + change * extrapolate)


class TotalVariation:
    """Minimise ``sum(bound * |B grad u|) + sum(fidelity * (u - f)**2) / 2`` with Neumann borders.

    The iteration is algorithm 2 of Chambolle and Pock (2011), in the metric of the fidelity::

        p  <- project(p + sigma * s * grad(v))          onto |p| <= bound
        u' <- u + tau / (1 + tau) * (f + div(p) / fidelity - u)
        v  <- u' + theta * (u' - u),   theta = 1 / sqrt(1 + 2 gamma tau)
        tau <- theta * tau,   sigma <- sigma / theta

    ``s`` is the least fidelity among the pixels that a gradient joins. It converges when
    ``sigma * tau * 4 * grid.dimension <= 1``. The state stays between calls of :meth:`solve`, so a
    changed problem starts from the last solution.
    """

    def __init__(self, data: np.ndarray, grid: Grid = SLICES) -> None:
        self._grid, self._width = grid, data.shape[-1]
        self._data, self._image = widened(data), widened(data)
        self._ahead = aligned_zeros(*self._data.shape)
        self._dual = aligned_zeros(2, *self._data.shape)
        self._dual_z = aligned_zeros(*self._data.shape) if grid.z > 0 else None
        self._along = aligned_zeros(self._data.shape[-1])
        self._along[: self._width - 1] = grid.x

    @property
    def image(self) -> np.ndarray:
        """The current solution: a view, which the next :meth:`solve` changes."""
        return self._image[..., : self._width]

    @property
    def dual(self) -> np.ndarray:
        """The X and Y components of the dual field ``p``. Its rows run on to whole vectors."""
        return self._dual

    def solve(
        self,
        iterations: int,
        bound: float | np.ndarray = 1.0,
        fidelity: np.ndarray | None = None,
        softness: float = 0.0,
        ellipse: np.ndarray | None = None,
        observe: Callable[[np.ndarray], None] | None = None,
        first_step: float = _FIRST_STEP,
    ) -> np.ndarray:
        """Iterate, and return :attr:`image`.

        With a ``fidelity``, gradients below ``softness`` are penalised quadratically (Huber's function).
        ``ellipse`` holds the xx, xy and yy entries of the symmetric matrix ``B``, for slices only, with
        eigenvalues of at most 1. The iteration then runs on ``q``, where ``p = B q``: the constraint on
        ``q`` is a disc, so its radial projection is exact. ``observe`` is shown every iterate.
        A smaller ``first_step`` suits a few iterations from a state that is near the solution.
        """
        self._ahead[...] = self._image
        local = None if fidelity is None else self._local_steps(fidelity)
        bounds, radius = (self._wide(bound), 0.0) if isinstance(bound, np.ndarray) else (None, float(bound))
        frame = None
        if ellipse is not None:
            frame = np.concatenate([self._wide(ellipse), self._dual], out=aligned_empty(5, *self._data.shape))
        steps = _schedule(iterations, self._grid.dimension, first_step)
        wave = 1 if observe else _WAVE * max(_UPDATES_PER_CALL // (_WAVE * self._data.size), 1)
        for first in range(0, iterations, wave):
            checkpoint()
            _sweep(
                self._data, self._image, self._ahead, self._dual, self._dual_z, self._along, local, bounds,
                frame, float(self._grid.y), float(self._grid.z), radius, float(softness), steps[first : first + wave],
            )  # fmt: skip
            if observe:
                observe(self.image)
        return self.image

    def _wide(self, array: np.ndarray) -> np.ndarray:
        ready = array.shape[-1] == self._data.shape[-1] and array.dtype == np.float32 and array.flags.carray
        return array if ready else widened(array)

    def _local_steps(self, fidelity: np.ndarray) -> np.ndarray:
        local = aligned_zeros(2, *self._data.shape)
        inverse, least = local[..., : self._width]
        np.reciprocal(fidelity, out=inverse)
        least[...] = fidelity
        np.minimum(least[..., :-1], fidelity[..., 1:], out=least[..., :-1])
        np.minimum(least[:, :-1], fidelity[:, 1:], out=least[:, :-1])
        if self._dual_z is not None:
            np.minimum(least[:-1], fidelity[1:], out=least[:-1])
        return local


@lru_cache(maxsize=64)
def _schedule(iterations: int, dimension: float, tau: float) -> np.ndarray:
    steps = np.empty((iterations, 3), np.float32)
    for k in range(iterations):
        theta = 1 / math.sqrt(1 + 2 * _ACCELERATION * tau)
        steps[k] = 1 / (4 * dimension * tau), tau / (1 + tau), 1 + theta
        tau *= theta
    return steps


def iterations_for(weight: float) -> int:
    """Iterations that bring the solution within about 1% of the noise, for a weight in noise units."""
    return int(min(8 + 30 * weight + 20 * weight**2, 600))


def reach_for(weight: float) -> int:
    """The distance in pixels beyond which data hardly moves the solution, for a weight in noise units."""
    return int(min(8 + 10 * weight, 128))
