"""The multiscale structure tensor."""

import itertools
from collections.abc import Sequence

import numpy as np

from .filters import blur, gradient
from .grid import Grid


def leading_eigenvalues(entries: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The two largest eigenvalues of symmetric 2 x 2 or 3 x 3 matrices, given by their upper rows."""
    if len(entries) == 3:
        a, b, c = entries
        mean, half = (a + c) * 0.5, (a - c) * 0.5
        radius = np.sqrt(half * half + b * b)
        return mean + radius, np.maximum(mean - radius, 0)
    # The trigonometric solution of the characteristic cubic (Smith, 1961).
    a, b, c, d, e, f = entries
    mean = (a + d + f) * (1 / 3)
    a, d, f = a - mean, d - mean, f - mean
    radius = np.sqrt((a * a + d * d + f * f) * (1 / 6) + (b * b + c * c + e * e) * (1 / 3)) + 1e-12
    a, b, c, d, e, f = (entry / radius for entry in (a, b, c, d, e, f))
    determinant = a * (d * f - e * e) - b * (b * f - c * e) + c * (b * e - c * d)
    angle = np.arccos(np.clip(determinant * 0.5, -1, 1)) * (1 / 3)
    largest, middle = (mean + 2 * radius * np.cos(angle - turn) for turn in (0, 2 * np.pi / 3))
    return largest, np.maximum(middle, 0)


def outer_products(images: Sequence[np.ndarray] | np.ndarray, grid: Grid) -> list[np.ndarray]:
    """The upper rows of ``grad u grad u^T``, summed over the images."""
    total: list[np.ndarray] = []
    for image in images:
        products = [a * b for a, b in itertools.combinations_with_replacement(gradient(image, grid), 2)]
        total = [a + b for a, b in zip(total, products, strict=True)] if total else products
    return total


def multiscale_eigenvalues(
    images: np.ndarray, scales: Sequence[float], grid: Grid
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two largest eigenvalues at the scale where the first is greatest, and that scale."""
    products = outer_products(images, grid)
    largest, second, chosen = (np.full_like(products[0], start) for start in (-1, 0, scales[0]))
    for scale in scales:
        entries = [blur(product, scale, grid) for product in products]
        for z in range(len(largest)):  # A slice at a time stays in the cache.
            first, other = leading_eigenvalues([entry[z] for entry in entries])
            better = (first > largest[z]).astype(np.float32)
            np.maximum(largest[z], first, out=largest[z])
            second[z] += better * (other - second[z])
            np.maximum(chosen[z], better * scale, out=chosen[z])
    return largest, second, chosen
