"""The multiscale structure tensor."""

from collections.abc import Sequence

import numpy as np

from .compiler import kernel
from .differences import outer_products
from .filters import blur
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


def multiscale_eigenvalues(
    images: Sequence[np.ndarray] | np.ndarray, scales: Sequence[float], grid: Grid
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two largest eigenvalues at the scale where the first is greatest, and that scale."""
    products = outer_products(images, grid)
    largest, second, chosen = np.zeros((3, *images[0].shape), np.float32)
    largest[...] = -1
    keep_larger = _keep_larger_3d if grid.z else _keep_larger_2d
    for scale in scales:
        entries = (blur(products, scale, grid) if scale else products).reshape(len(products), -1)
        keep_larger(*entries, np.float32(scale), largest.ravel(), second.ravel(), chosen.ravel())
    return largest, second, chosen
