"""Noise whose level changes across the field: measuring it at each place, and finding out whether it does."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..numerics.filters import blur
from ..numerics.significance import Z_LIKELY
from .blocks import cut, pool, power, weighted
from .model import NoiseModel, Unevenness
from .spectrum import Table, amplitude, bands, correlation_length

# Chosen, not fitted. benchmarks/kinds.py checks them on flat-fielded frames and ratios to a baseline.
_CELL = 8
"""The side of the cells that are compared, in correlation lengths."""
_AROUND = 0.8
"""In cells: the width of the blur over which a cell's two bands are compared."""
_PURE = (0.72, 1.2)
"""Where the middle band's power over the fine band's is in this range, there is nothing but noise."""
_TEXTURE_LEAK = 0.25
"""Texture has about this share of its power in the middle band in the fine band too."""
_FEWEST_PURE = 0.3
"""With a smaller share of pure cells, uneven power is more likely texture."""
_FEWEST_CELLS = 48
_UNEVEN = {1: 0.2, 4: 0.085}
"""The standard deviation of the log variance from which measuring it locally gains more than it loses, for a level
that holds over so many cells. A slow drift is measured in a wide window, which costs less."""
_BROADBAND = 0.6
"""Uneven noise raises all frequencies, and a fine weave only a few. This share of the variation must be in all."""
_SMALL_SQUARE = 1e-3
"""In noise variances. It bounds the logarithm of a coefficient that is 0 by chance, or by rounding."""
_SLACK = 1.5
"""The local level may go this far beyond the range that the sample showed."""
_WINDOW, _WINDOWS = 3.5, (3.0, 16.0)
"""The window for a log variance that changes by about 1 from cell to cell, and the bounds of any."""


def _band_powers(even: np.ndarray, table: Table | None) -> list[np.ndarray]:
    """The square of each slice's fine band and of its middle band. Under noise both have its variance as mean."""
    coefficients = fft.dctn(even, axes=(-2, -1))
    passed = (coefficients * np.sqrt(weight) for weight in bands(table, even.shape[-2:]))
    return [np.square(fft.idctn(band, axes=(-2, -1), overwrite_x=True)) for band in passed]


def local_level(even: np.ndarray, model: NoiseModel) -> np.ndarray | None:
    """The standard deviation of stabilised slices' noise at each pixel, or None if it is 1 everywhere."""
    if model.uneven is None:
        return None
    fine, middle = (blur(power, model.uneven.window) for power in _band_powers(even, model.spectrum))
    noise = np.maximum(fine - _TEXTURE_LEAK * np.maximum(middle - _PURE[1] * fine, 0), _TEXTURE_LEAK * fine)
    return np.sqrt(np.clip(np.minimum(noise, _PURE[1] * middle), model.uneven.least**2, model.uneven.most**2))


class Cells(NamedTuple):
    """The power of the two bands in small squares of a stabilised sample."""

    fine: np.ndarray
    middle: np.ndarray
    usable: np.ndarray
    pure: np.ndarray
    """Which cells hold nothing but noise."""
    side: int
    even: np.ndarray

    @classmethod
    def of(cls, even: np.ndarray, unusable: np.ndarray, table: Table | None) -> "Cells":
        """Measure slices that have no holes."""
        side = max(min(round(_CELL * correlation_length(table)), *even.shape[-2:]), 1)
        usable = pool(unusable, side) == 0
        fine, middle = (pool(power, side) * usable for power in _band_powers(even, table))
        fine_around, middle_around = blur(fine, _AROUND), blur(middle, _AROUND)
        pure = usable & (_PURE[0] * fine_around < middle_around) & (middle_around < _PURE[1] * fine_around)
        return cls(fine, middle, usable, pure, side, even)

    @property
    def show_noise(self) -> bool:
        """Whether enough cells are pure to go by."""
        return bool(self.pure.sum() >= max(_FEWEST_PURE * self.usable.sum(), _FEWEST_CELLS))

    def pure_pixels(self, shape: tuple[int, ...]) -> np.ndarray:
        """Which pixels lie in pure cells."""
        chosen = self.pure.repeat(self.side, 1).repeat(self.side, 2)
        return np.pad(chosen, [(0, whole - part) for whole, part in zip(shape, chosen.shape, strict=True)])

    def levels(self) -> np.ndarray:
        """The noise's variance around each pure cell."""
        return blur(self.fine, _AROUND)[self.pure] / blur(self.usable, _AROUND)[self.pure]

    def unevenness(self, table: Table | None, drift: bool) -> Unevenness | None:
        """How the level varies, or None if it does not by enough to matter. ``drift`` also looks for a slight one.

        Chance is independent from cell to cell, and the level is not. So the covariance of neighbours is the
        variance of the level, whatever the noise's distribution.
        """
        if not self.show_noise:
            return None
        levels = self.levels()
        floor = 0.01 * np.median(levels)  # Keeps the logarithm of an empty cell finite.
        log = np.log(np.where(self.pure, (self.fine + self.middle) / 2 + floor, np.nan))
        log -= np.nanmean(log)
        for lag, least in list(_UNEVEN.items())[: 1 + drift]:
            found, pairs = _covariance(log, lag)
            if pairs >= _FEWEST_CELLS and found > least**2 + Z_LIKELY * np.nanvar(log) / np.sqrt(pairs):
                break
        else:
            return None
        broad = np.where(self.pure, _broad_level(self.even, self.side, table).reshape(log.shape), np.nan)
        if _covariance(broad - np.nanmean(broad), lag)[0] < _BROADBAND * found:
            return None
        near, far = (_covariance(log, lag)[0] for lag in (1, 2))
        # A wider window averages more, and follows less: the two errors balance at a sixth root.
        window = np.clip(_WINDOW * max(near - far, 1e-6) ** (-1 / 6), *_WINDOWS) * self.side / _CELL
        least, most = np.sqrt(np.quantile(levels, [0.01, 0.995]) + floor) * [1 / _SLACK, _SLACK]
        least, most = float(f"{least:.3g}"), float(f"{most:.3g}")
        return Unevenness(window=np.clip(round(window, 1), 1, 64), least=least, most=most)


def _broad_level(even: np.ndarray, side: int, table: Table | None) -> np.ndarray:
    """Each cell's log variance, going by most of its frequencies and not by a few strong ones."""
    squares, shape = power(cut(even, side, overlap=1)), (side, side)
    expected = amplitude(table, shape) ** 2 if table else np.ones(shape, np.float32)
    weights = np.add(*bands(table, shape)) * expected
    return weighted(np.log(squares / expected + _SMALL_SQUARE), weights / weights.sum())


def _covariance(values: np.ndarray, lag: int) -> tuple[float, int]:
    products = np.concatenate([(v[:, lag:] * v[:, :-lag]).ravel() for v in (values, values.swapaxes(1, 2))])
    products = products[np.isfinite(products)]
    return float(products.sum() / max(len(products), 1)), len(products)
