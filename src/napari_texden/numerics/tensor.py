"""The multiscale structure tensor."""

import itertools
from collections.abc import Sequence

import numpy as np

from .compiler import kernel
from .filters import blur, gradient
from .grid import Grid

_HALF, _THIRD, _TINY = np.float32(0.5), np.float32(1 / 3), np.float32(1e-12)
_ZERO, _ONE, _TWO, _THREE = np.arange(4, dtype=np.float32)


@kernel
def _keep_larger_2d(
    a: np.ndarray,
    b: np.ndarray,
    c: np.ndarray,
    scale: float,
    best: np.ndarray,
    second: np.ndarray,
    at: np.ndarray,
) -> None:
    """Where the larger eigenvalue of [[a, b], [b, c]] beats ``best``, keep both and the scale."""
    for i in range(len(a)):
        mean, half = (a[i] + c[i]) * _HALF, (a[i] - c[i]) * _HALF
        radius = np.sqrt(half * half + b[i] * b[i])
        old, other, where = best[i], second[i], at[i]
        better = mean + radius > old
        best[i] = mean + radius if better else old
        second[i] = max(mean - radius, _ZERO) if better else other
        at[i] = scale if better else where


@kernel
def _keep_larger_3d(
    zz: np.ndarray, zy: np.ndarray, zx: np.ndarray, yy: np.ndarray, yx: np.ndarray, xx: np.ndarray,
    scale: float, best: np.ndarray, second: np.ndarray, at: np.ndarray,
) -> None:  # fmt: skip
    """The same for the two largest eigenvalues of a 3 x 3 matrix."""
    for i in range(len(zz)):
        # Shifted and scaled, the characteristic polynomial is x**3 - 3 x - q, with q from -2 to 2.
        mean = (zz[i] + yy[i] + xx[i]) * _THIRD
        a, b, c, d, e, f = zz[i] - mean, zy[i], zx[i], yy[i] - mean, yx[i], xx[i] - mean
        radius = np.sqrt(((a * a + d * d + f * f) * _HALF + b * b + c * c + e * e) * _THIRD) + _TINY
        unit = _ONE / radius
        a, b, c, d, e, f = a * unit, b * unit, c * unit, d * unit, e * unit, f * unit
        q = a * (d * f - e * e) - b * (b * f - c * e) + c * (b * e - c * d)
        # The largest root is 1 + y, where y = sqrt((q + 2) / (y + 3)). That iteration gains a digit a step.
        gap = max(q + _TWO, _ZERO)
        y = np.sqrt(gap) * _HALF
        y = np.sqrt(gap / (y + _THREE))
        y = np.sqrt(gap / (y + _THREE))
        root = _ONE + np.sqrt(gap / (y + _THREE))
        middle = (np.sqrt(max(_THREE * (_TWO - root) * (_TWO + root), _ZERO)) - root) * _HALF
        old, other, where = best[i], second[i], at[i]
        better = mean + radius * root > old
        best[i] = mean + radius * root if better else old
        second[i] = max(mean + radius * middle, _ZERO) if better else other
        at[i] = scale if better else where


def outer_products(images: Sequence[np.ndarray] | np.ndarray, grid: Grid) -> list[np.ndarray]:
    """The upper rows of ``grad u grad u^T``, summed over the images."""
    total: list[np.ndarray] = []
    for image in images:
        products = [a * b for a, b in itertools.combinations_with_replacement(gradient(image, grid), 2)]
        total = [a + b for a, b in zip(total, products, strict=True)] if total else products
    return total


def multiscale_eigenvalues(
    images: Sequence[np.ndarray] | np.ndarray, scales: Sequence[float], grid: Grid
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two largest eigenvalues at the scale where the first is greatest, and that scale."""
    products = outer_products(images, grid)
    largest, second, chosen = (np.full(products[0].shape, start, np.float32) for start in (-1, 0, scales[0]))
    keep_larger = _keep_larger_2d if len(products) == 3 else _keep_larger_3d
    for scale in scales:
        entries = [(blur(product, scale, grid) if scale else product).ravel() for product in products]
        keep_larger(*entries, np.float32(scale), largest.ravel(), second.ravel(), chosen.ravel())
    return largest, second, chosen
