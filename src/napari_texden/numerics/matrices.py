"""Products of small float32 matrices. NumPy's would start threads of their own, beside the workers."""

import numpy as np

from .compiler import kernel, subkernel
from .simd import LANES, broadcast, load, splat, store

Place = tuple[np.ndarray, int, int]
"""A matrix within an array: the flat index of its corner, and the step from row to row."""


@subkernel
def product(left: Place, right: Place, result: Place, shape: tuple[int, int, int], add: bool) -> None:
    """A product of ``shape``: an even count of rows, the terms in each sum, and columns in pairs of vectors."""
    (first, first_at, first_step), (second, second_at, second_step), (target, at, step) = left, right, result
    for column in range(0, shape[2], 2 * LANES):
        for row in range(0, shape[0], 2):
            a = b = c = d = splat(0.0)
            i, k = first_at + row * first_step, at + row * step + column
            if add:
                a, b = load(target, k), load(target, k + LANES)
                c, d = load(target, k + step), load(target, k + step + LANES)
            for term in range(shape[1]):
                j = second_at + term * second_step + column
                upper, lower = broadcast(first, i + term), broadcast(first, i + first_step + term)
                near, far = load(second, j), load(second, j + LANES)
                a += upper * near
                b += upper * far
                c += lower * near
                d += lower * far
            store(target, k, a)
            store(target, k + LANES, b)
            store(target, k + step, c)
            store(target, k + step + LANES, d)


@kernel
def _multiply(left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    (terms, columns), zero = right.shape, np.intp(0)
    for row in range(0, len(left), 2):
        target = result, row * columns, columns
        product((left, row * terms, terms), (right, zero, columns), target, (2, terms, columns), False)


def times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``rows @ matrix``, for an even count of rows and an aligned matrix as wide as pairs of vectors."""
    result = np.empty((len(rows), matrix.shape[1]), np.float32)
    _multiply(np.require(rows, np.float32, ["C", "W"]), matrix, result)
    return result
