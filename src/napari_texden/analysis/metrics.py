"""Scores of a mask against a truth, and of a denoised image against a clean one."""

import math
from typing import Any

import numpy as np
from scipy import ndimage

from ..numerics.differences import squared_slope
from ..numerics.filters import blur

_SSIM_WINDOW = 1.5


def marked(labels: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Where an array is neither 0 nor NaN. With ``shape`` it is a region, which may lack the leading axes."""
    labels = np.asarray(labels)
    if labels.dtype.kind not in "biuf":
        raise TypeError(f"Masks must hold booleans or numbers, not {labels.dtype}.")
    mask = (labels > 0) | (labels < 0)
    if shape is None:
        return mask
    if mask.shape != shape[-max(mask.ndim, 2) :]:
        raise ValueError(f"where has shape {mask.shape}. It needs the mask's, {shape}, or one slice's.")
    if not mask.any():
        raise ValueError("where is empty. It must mark the region that was painted.")
    return np.broadcast_to(mask, shape)


def overlap_scores(a: Any, b: Any, axis: tuple[int, ...] | None = None, where: Any = None) -> tuple[Any, Any]:
    """Dice and IoU inside ``where``, overall or for each slice that ``axis`` spans. Two empty masks score 1."""
    first, second = marked(a), marked(b)
    if first.shape != second.shape:
        raise ValueError(f"The masks have different shapes, {first.shape} and {second.shape}. They must match.")
    if where is not None:
        region = marked(where, first.shape)
        first, second = first & region, second & region
    shared = np.count_nonzero(first & second, axis)
    total = np.count_nonzero(first, axis) + np.count_nonzero(second, axis)
    empty = total == 0
    return (2 * shared + empty) / (total + empty), (shared + empty) / (total - shared + empty)


def dice(a: Any, b: Any, where: Any = None) -> float:
    """``2 |A and B| / (|A| + |B|)``, where any label but 0 is an object. Two empty masks score 1.

    ``where`` is the region that counts, for a truth that was painted only there.
    """
    return float(overlap_scores(a, b, where=where)[0])


def _mean(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean(dtype=float)) if known.size else math.nan


def _decibels(signal: float, error: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * np.log10(np.divide(signal, error)))


def _error(result: np.ndarray, clean: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.subtract(result, clean, dtype=float)


def _variance(values: np.ndarray) -> float:
    return _mean(np.square(values - _mean(values)))


def snr(result: np.ndarray, clean: np.ndarray) -> float:
    """``10 log10(var(clean) / var(result - clean))``, as the papers use it."""
    return _decibels(_variance(clean.astype(float)), _variance(_error(result, clean)))


def psnr(result: np.ndarray, clean: np.ndarray, peak: float) -> float:
    """``10 log10(peak**2 / mean squared error)``."""
    return _decibels(peak**2, _mean(_error(result, clean) ** 2))


def isnr(result: np.ndarray, clean: np.ndarray, noisy: np.ndarray) -> float:
    """How many decibels closer to the clean image the result is than the noisy one."""
    return _decibels(_mean(_error(noisy, clean) ** 2), _mean(_error(result, clean) ** 2))


def ssim_map(result: np.ndarray, clean: np.ndarray, peak: float) -> np.ndarray:
    """The structural similarity (Wang et al., 2004) around each pixel of slices shaped (..., Y, X).

    Unlike scikit-image's it takes slices of any size, and stacks of them.
    """

    def local(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(values, _SSIM_WINDOW, truncate=3.5, axes=(-2, -1))

    x, y = (np.where(np.isfinite(image), image, np.nan).astype(float) / peak for image in (result, clean))
    mean_x, mean_y = local(x), local(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    structure = (2 * (local(x * y) - product) + 0.03**2) / (local(x * x + y * y) - squares + 0.03**2)
    return ((2 * product + 0.01**2) / (squares + 0.01**2) * structure).astype(np.float32)


def mssim(similarity: np.ndarray) -> float:
    """The mean of a similarity map, without the border that the window overhangs."""
    return _mean(similarity[..., 5:-5, 5:-5] if min(similarity.shape[-2:]) > 10 else similarity)


def edge_psnr(result: np.ndarray, clean: np.ndarray, peak: float) -> float:
    """The MTTV paper's PSNR of edge maps, with the root of the mean squared error where it prints none."""

    def edges(image: np.ndarray) -> np.ndarray:
        planes = np.where(np.isfinite(image), image - _mean(clean), np.nan).reshape(-1, *image.shape[-2:])
        return 2 - 2 / (1 + 0.0025 * squared_slope(blur(planes * (255 / peak), 0.5)))

    truth = edges(clean)
    return psnr(edges(result), truth, float(np.fmax.reduce(truth, None) - np.fmin.reduce(truth, None)))
