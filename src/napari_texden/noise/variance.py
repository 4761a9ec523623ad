"""The noise variance against intensity: measuring it, and fitting each kind of model to it."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from .blocks import calmest, frequencies, power, weighted
from .spectrum import Table, bands

# Chosen, not fitted. benchmarks/noise.py checks them on noise of known size.
SIDE = 8
_FILTERED_FINE, _FILTERED_CORNER = (0.6, 0.75), (0.85, 0.92)
"""The signal went through the same filter as the noise, so the bands start further out in the noise's variance."""
_FINE, _CORNER = 0.6, 0.8
"""Shares of the highest frequency: above the first a scene has little, and above the second next to nothing."""
_CALM = (0.4, 12)
"""The share, and the least count, of a bin's blocks with the least scene, which measure it."""
_SPOILED = (3.0, 0.9)
"""A block with the first factor times the power at the second quantile holds a defect."""
_FADED, _STILL_RISING = 0.65, 2.0
"""A rise is texture if the corner shows under the first share of it, unless it is over the second factor even there."""
_BINS = 12
_SMALLEST_BIN = 24
_MODEL_ERROR = 0.06
"""How far, relatively, a bin may be from a right model through texture and the detector's quirks."""


@dataclass(frozen=True)
class BlockStatistics:
    """For each block: its mean, and its mean power in the finest and in the other frequencies.

    Under noise the two powers are independent, so picking blocks by the coarse one finds those with
    little structure and leaves the fine one unbiased (Ponomarenko et al., 2007).
    """

    mean: np.ndarray
    fine: np.ndarray
    coarse: np.ndarray
    corner: np.ndarray
    """The very finest part of ``fine``."""

    @classmethod
    def of(cls, blocks: np.ndarray, spectrum: Table | None = None) -> "BlockStatistics":
        """Measure blocks of at least two pixels. Filtered noise is measured in the bands of its own spectrum."""
        if spectrum:
            squares, shape = power(blocks) / math.prod(blocks.shape[1:]), blocks.shape[1:]
            fine, middle = bands(spectrum, shape, _FILTERED_FINE)
            corner = bands(spectrum, shape, _FILTERED_CORNER).fine
            coarse = np.maximum.accumulate(np.maximum.accumulate(middle[::-1, ::-1]), axis=1)[::-1, ::-1] * (fine == 0)
            coarse[0, 0] = 0
            return cls(blocks.mean(axis=(1, 2)), *(weighted(squares, band) for band in (fine, coarse, corner)))
        radius = np.hypot(*frequencies(*blocks.shape[1:]))
        fine = radius >= _FINE * radius.max()
        coarse = (radius > 0) & ~fine
        squares = power(blocks)
        coarse_power = squares[:, coarse].sum(axis=1) / max(coarse.sum(), 1)
        corner = squares[:, radius >= _CORNER * radius.max()].mean(axis=1)
        return cls(blocks.mean(axis=(1, 2)), squares[:, fine].mean(axis=1), coarse_power, corner)

    def __getitem__(self, index: np.ndarray) -> "BlockStatistics":
        return BlockStatistics(self.mean[index], self.fine[index], self.coarse[index], self.corner[index])

    def __len__(self) -> int:
        return len(self.mean)

    def calm(self, fraction: float, at_least: int) -> "BlockStatistics":
        """The blocks with the least structure, less the few that a defect spoils."""
        chosen = self[calmest(self.coarse, fraction, at_least)]
        return chosen[chosen.fine <= _SPOILED[0] * np.quantile(chosen.fine, _SPOILED[1])]

    def rise_is_texture(self, bright: np.ndarray) -> bool:
        """Whether the extra variance of the ``bright`` blocks fades at the very finest scale, as noise would not."""
        if min(bright.sum(), (~bright).sum()) < _SMALLEST_BIN:
            return False
        high, low = self[bright].calm(0.5, _SMALLEST_BIN), self[~bright].calm(0.5, _SMALLEST_BIN)
        if not low.corner.any():
            return False
        fine, corner = high.fine.mean() / low.fine.mean(), high.corner.mean() / low.corner.mean()
        return bool(corner < _STILL_RISING and corner * (1 + 0.5 / math.sqrt(len(high))) - 1 < _FADED * (fine - 1))


@dataclass(frozen=True)
class Curve:
    """The variance of the finest frequencies in bins of intensity, with its relative error."""

    intensity: np.ndarray
    variance: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, blocks: BlockStatistics, light: np.ndarray | None = None) -> "Curve":
        """Bin the blocks by their mean, or by a better estimate of their ``light``.

        The bins go both by count and by intensity, so that a few bright objects on a wide background get some.
        """
        light = blocks.mean if light is None else light
        ordered, light, total = blocks[np.argsort(light, kind="stable")], np.sort(light), len(light)
        by_level = np.searchsorted(light, np.linspace(light[0], light[max(total - _SMALLEST_BIN, 0)], _BINS))
        edges = [0]
        for edge in np.union1d(by_level, np.arange(_BINS) * total // _BINS):
            if edges[-1] + _SMALLEST_BIN <= edge <= total - _SMALLEST_BIN:
                edges.append(int(edge))
        bins = [ordered[np.arange(a, b)].calm(*_CALM) for a, b in itertools.pairwise([*edges, total])]
        rows = [
            (
                part.mean.mean(),
                part.fine.mean(),
                part.fine.std() / part.fine.mean() / math.sqrt(len(part) / 2),
            )
            for part in bins
            if part.fine.mean() > 0
        ]
        intensity, variance, scatter = np.reshape(sorted(rows), (-1, 3)).T
        return cls(intensity, variance, np.hypot(scatter, _MODEL_ERROR))

    def _cost(self, predicted: np.ndarray) -> np.ndarray:
        """Texture can only add variance, so a bin above the model counts for less than one below it."""
        deviation = np.log(self.variance / predicted) / self.error
        return np.where(deviation > 0, 2 * np.log1p(deviation**2 / 2), 8 * np.log1p(deviation**2 / 8)).mean(-1)

    def fit_scale(self, shape: np.ndarray) -> tuple[float, float]:
        """The factor that best takes ``shape`` to the variances, and the cost: about 1 for a fair fit."""
        (scale,), (cost,) = self._fit_scales(shape[None])
        return float(scale), float(cost)

    def _fit_scales(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ratios = np.log(self.variance / shapes)
        scales = np.exp(np.quantile(ratios, 0.35, axis=1)[:, None] + np.linspace(-0.4, 0.4, 81))
        costs = self._cost(scales[..., None] * shapes[:, None])
        return scales[np.arange(len(shapes)), costs.argmin(axis=1)], costs.min(axis=1)

    def fit_line(self) -> tuple[float, float, float]:
        """The gain, the intensity at which the variance would be 0, and the cost, of the best rising line."""
        darkest, span = self.intensity[0], np.ptp(self.intensity)
        gaps = span * np.geomspace(1e-4, 100, 49)
        for _ in range(2):
            scales, costs = self._fit_scales(self.intensity - darkest + gaps[:, None])
            best = int(np.argmin(costs))
            gap, gaps = gaps[best], gaps[best] * np.geomspace(0.75, 1.33, 15)
        return float(scales[best]), float(darkest - gap), float(costs[best])
