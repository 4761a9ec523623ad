"""Whether a spectrum that falls steeply is that of filtered noise, or that of a texture.

The test looks at the shape of each block's spectrum and not at its level, so it needs no law of intensity and
holds for uneven noise. Filtered noise is Gaussian: the sizes of neighbouring coefficients are independent. Those
of a texture rise and fall together, as its direction and period wander. Resampling and JPEG spoil that a little,
but leave two other marks: a spectrum that is flat up to a shoulder, and a level that is much the same everywhere.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .blocks import cut, frequencies, power, smoothed, weighted
from .model import Doubt

SIDE = 16
FEWEST_BLOCKS = 48
_LARGEST_SIDE = 64
_MOST_PIXELS = 1 << 19
_BULK = 0.93
"""The share of the variance that the strongest frequencies hold. The others are mostly leakage."""
_CORE = 0.7
"""The share that the very strongest hold, where JPEG has rounded least."""
_FEWEST_BULK = 32
"""With fewer such frequencies, the blocks are too small for the correlation."""
_STEEP = 1.8
"""Power at 0.33 to 0.42 cycles a pixel over that in the corner, from which a spectrum ends in no plateau."""
_THIN_PLATEAU, _FULL_PLATEAU = 0.03, 0.17
"""A plateau with the first share of the variance is rounding or read noise. With the second it is the noise."""
_CLEAR = 1.3
"""Those two marks of a fall each count 1 at these values. A sum under this is a close call."""
_GAUSSIAN, _NEARLY_GAUSSIAN = 0.025, 0.14
"""The correlation between the sizes of neighbouring coefficients: of noise, and of noise that was resampled."""
_SHOULDER = (0.45, 0.9)
"""How far the log spectrum bulges above a chord: from what chance does to a power law, to a filter's clear mark."""
_EVEN = 0.55
"""The spread of the blocks' log levels at one intensity, below which noise can explain it."""
_PEAK = 2.0
"""A periodic texture has this many times the power of lower frequencies, and of other directions."""
_SPOTTY, _BLURRED_PHOTONS = 0.9, 1.0
"""Pixels that are more skewed show spots, or single photons. Only a shoulder this strong says filtered photons."""
_LEAKAGE = 1e3
"""Power that is so many times under the peak has leaked from it, and says nothing of the spectrum's shape."""
_DOMINANT = 0.4
"""Where a plateau holds less of the calm blocks' variance, much depends on what the rest is."""


@dataclass(frozen=True)
class Verdict:
    """The rough spectrum of the noise if it is filtered, and what speaks against the decision."""

    spectrum: np.ndarray | None = None
    doubt: Doubt | None = None
    gaussian: bool = True


def judge(planes: np.ndarray, certain: bool = False, fresh: bool = False) -> Verdict:
    """Look at slices with NaN where there is no data. ``certain`` says that they hold nothing but noise, and
    ``fresh`` that what fills them is new in every frame, so that a grain is noise even above a plateau.

    A scene that went through the noise's filter shows least in the blocks whose spectrum is flattest, whatever
    their level. A scene that is sharper than the noise shows least in the quietest.
    """
    squares: dict[int, _Squares | None] = {}

    def shape(side: int, quietest: bool) -> _Shape | None:
        if side not in squares:
            squares[side] = _Squares.of(planes, side, 8 if certain else FEWEST_BLOCKS * SIDE // side)
        found = squares[side]
        return None if found is None else _Shape.of(found, quietest)

    first = _judge(lambda side: shape(side, False), certain, fresh)
    second = first if first.spectrum is not None else _judge(lambda side: shape(side, True), certain, fresh)
    return second if second.spectrum is not None or not first.doubt else first


def _judge(shape_at: Callable[[int], "_Shape | None"], certain: bool, fresh: bool) -> Verdict:
    if (shape := shape_at(SIDE)) is None:
        return Verdict()
    radius, calm = np.hypot(*frequencies(SIDE, SIDE)), shape.calm

    def ring(low: float, high: float = 1.0) -> float:
        return calm[(radius >= low) & (radius < high)].mean()

    plateau, last_fall = ring(0.5) / shape.calm.mean(), max(ring(0.33, 0.42) / ring(0.5), ring(0.38, 0.48) / ring(0.56))
    falls = math.log(last_fall, _STEEP) + max(math.log(_FULL_PLATEAU / plateau, _FULL_PLATEAU / _THIN_PLATEAU), 0)
    if falls < _CLEAR and plateau > _DOMINANT:
        return Verdict()
    while len(shape.calm) < _LARGEST_SIDE and _strongest(shape.calm, _BULK).sum() < _FEWEST_BULK:
        if (larger := shape_at(2 * len(shape.calm))) is None:
            break
        shape = larger
    together, even = shape.togetherness(), shape.level_spread() < _EVEN
    if certain:
        return Verdict(shape.calm, gaussian=together < _GAUSSIAN)
    shoulder, spotty = shape.shoulder(), abs(shape.skew) > _SPOTTY
    if shape.has_peak() or (spotty and shoulder < _BLURRED_PHOTONS):
        return Verdict()
    allowed = np.interp(shoulder * even, _SHOULDER, (_GAUSSIAN, _NEARLY_GAUSSIAN))
    if fresh and together < _GAUSSIAN:
        return Verdict(shape.calm)
    if together > allowed or falls < 1:
        return Verdict(doubt="kept_texture" if even and together < allowed + _GAUSSIAN * (falls >= 1) else None)
    close = spotty or (falls < _CLEAR and plateau < _FULL_PLATEAU)
    return Verdict(shape.calm, "removed_texture" if close else None, together < _GAUSSIAN)


def _strongest(spectrum: np.ndarray, share: float) -> np.ndarray:
    """The frequencies that hold this share of the variance, leaving out the lowest, which are the scene's."""
    values = spectrum.copy()
    values[:2, :2] = 0
    ordered = np.sort(values, axis=None)[::-1]
    return values >= ordered[np.searchsorted(np.cumsum(ordered), share * ordered.sum())]


@dataclass(frozen=True)
class _Squares:
    """The squared coefficients of blocks, in order of intensity, and weights on the outer and the inner ones."""

    values: np.ndarray
    outer: np.ndarray
    inner: np.ndarray
    blocks: np.ndarray

    @classmethod
    def of(cls, planes: np.ndarray, side: int, fewest: int) -> "_Squares | None":
        if min(planes.shape[-2:]) < side:
            return None
        blocks = cut(planes, side)
        blocks = blocks[blocks.max(axis=(1, 2)) > blocks.min(axis=(1, 2))]
        blocks = blocks[:: blocks.size // _MOST_PIXELS + 1]
        if len(blocks) < fewest:
            return None
        blocks = blocks[np.argsort(blocks.mean(axis=(1, 2)), kind="stable")]
        squares = power(blocks)
        squares[:, 0, 0] = 0
        rough = np.median(squares[:: len(squares) // 128 + 1], axis=0)
        rough[0, 0] = rough.max()
        if not rough.any():
            return None
        # The two parts hold half of the amplitude each, which the few frequencies of the scene hardly move.
        rough = smoothed(rough / rough.max())
        ordered = np.sort(rough, axis=None)
        top = ordered[np.searchsorted(np.cumsum(np.sqrt(ordered)), np.sqrt(ordered).sum() / 2)]
        return cls(squares, (rough <= top) / np.maximum(rough, top / 4), (rough > top) / np.sqrt(rough), blocks)

    def calmest(self, part: np.ndarray, quietest: bool, share: int) -> tuple[np.ndarray, np.ndarray]:
        """One in ``share`` of the blocks, going by a part of the coefficients; and every block's outer power."""
        level, activity = weighted(self.values, self.outer * part) + 1e-30, weighted(self.values, self.inner * part)
        return np.argsort(activity * level if quietest else activity / level, kind="stable")[
            : len(level) // share
        ], level


@dataclass(frozen=True)
class _Shape:
    calm: np.ndarray
    """The spectrum of the calmest blocks."""
    chosen: np.ndarray
    """The squared coefficients of calm blocks."""
    levels: np.ndarray
    """Every block's power, in order of intensity."""
    chance: float
    """The relative error of one such level."""
    skew: float
    """Of the pixels in calm blocks."""

    @classmethod
    def of(cls, squares: _Squares, quietest: bool) -> "_Shape | None":
        # Each half of the coefficients is averaged over blocks that the other half chose, which is unbiased.
        calm, half = np.empty(squares.outer.shape), np.indices(squares.outer.shape).sum(axis=0) % 2 == 0
        for part in (half, ~half):
            chosen, level = squares.calmest(~part, quietest, 4)
            weights = 1 / (level[chosen] + 0.3 * np.median(level))  # A block that is empty by chance must not rule.
            calm[part] = np.einsum("n,nyx->yx", weights / weights.sum(), squares.values[chosen])[part]
        calm[0, 0] = (calm[0, 1] + calm[1, 0]) / 2
        if not calm.any():
            return None
        calm, chosen = smoothed(calm / calm.mean()), squares.calmest(half | ~half, quietest, 4 if quietest else 2)[0]
        band = _strongest(calm, _BULK) / calm if quietest else squares.outer
        chance = math.sqrt(2 * np.sum((band * calm) ** 2)) / np.sum(band * calm)
        pixels = squares.blocks[chosen] - squares.blocks[chosen].mean(axis=(1, 2), keepdims=True)
        pixels /= pixels.std(axis=(1, 2), keepdims=True) + 1e-30
        skew = float(np.mean(pixels * pixels * pixels))
        return cls(calm, squares.values[chosen], weighted(squares.values, band) + 1e-30, chance, skew)

    def togetherness(self) -> float:
        """The correlation between the sizes of neighbouring coefficients, less what chance could give."""
        core = _strongest(self.calm, _CORE)
        if core.sum() < _FEWEST_BULK:
            core = _strongest(self.calm, _BULK)
        relative = self.chosen / self.calm.astype(np.float32)
        relative /= weighted(relative, core)[:, None, None] + 1e-30
        size = np.sqrt(relative / (relative.mean(axis=0) + 1e-30))
        size = (size - size.mean(axis=0)) * core
        products, pairs, side = 0.0, 0, len(core)
        for y, x in ((0, 1), (1, 0), (1, 1)):
            products += np.sum(size[:, y:, x:] * size[:, : side - y, : side - x])
            pairs += np.sum(core[y:, x:] & core[: side - y, : side - x])
        correlation = products / max(pairs, 1) / (np.sum(size**2) / core.sum() + 1e-30)
        # Dividing by each block's own level takes away about one part in the number of coefficients.
        return float(correlation + 0.9 / core.sum() - 1 / math.sqrt(max(pairs, 1) * len(size)))

    def level_spread(self) -> float:
        """The standard deviation of the log level among the calmer blocks of one intensity, less chance."""
        rest = np.concatenate([part - np.median(part) for part in np.array_split(np.log(self.levels), 8)])
        spread = np.ptp(np.quantile(rest, [0.1, 0.6])) / 1.535  # As many standard deviations as lie between them.
        return math.sqrt(max(spread**2 - self.chance**2, 0))

    def shoulder(self) -> float:
        """The largest bulge of the log spectrum above a chord, along Y or X, within 30 decibels of its top."""
        bulges = [0.0]
        for table in (self.calm, self.calm.T):
            profile = np.log(table[1:, 2 : len(table) // 3].mean(axis=1))
            profile = profile[: np.flatnonzero(profile > profile.max() - math.log(_LEAKAGE))[-1] + 1]
            for step in range(2, (len(profile) + 1) // 2):
                bulges.append((profile[step:-step] - (profile[: -2 * step] + profile[2 * step :]) / 2).max())
        return float(max(bulges))

    def has_peak(self) -> bool:
        """Whether some frequency stands above both the lower ones and the other directions."""
        table = self.calm
        ring = np.rint(np.hypot(*np.indices(table.shape))).astype(int)
        around = np.array([np.median(table[ring == n]) if (ring == n).any() else 0 for n in range(ring.max() + 1)])[
            ring
        ]
        lower = np.minimum.accumulate(np.minimum.accumulate(table, axis=0), axis=1)
        return bool((table > _PEAK * np.maximum(around, lower))[_strongest(table, 0.5)].any())
