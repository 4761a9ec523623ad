"""Whether a grain is filtered noise or specimen. White noise is the fallback: anything more needs evidence."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from ..numerics import networks
from .blocks import SIDE, cut, filled, pool, power, smoothed
from .correlation import is_filtered
from .model import Doubt, Grain
from .reader import Reading, in_rings, odds_for

# Chosen on simulated images. benchmarks/harm.py checks them on other ones.
_DECIDING_QUANTILE = 0.75
"""The quantile of the patches' odds that decides. Noise shows where there is least specimen."""
_CLOSE, _CLEAR, _CERTAIN = -0.5, 0.8, 1.5
"""Log odds. Below the first a grain is specimen, and up to the second a close call, which keeps it. From there it goes,
up to the third with a doubt. On simulated images, removing begins to pay at about 0.4, and seldom harms beyond 1.5."""
_DOMINANT = 0.7
"""It is a close call too if the noise has no more than this share even of a fine ring."""
_FRESH, _FRESH_ODDS = 0.8, 2.5
"""A grain is new in each slice if the difference of neighbours holds that share of it. That adds these log odds."""
_SAME_SCENE = 0.4
"""Slices show one scene if the means of their blocks correlate by this much."""
_INTERPOLATED = 0.15
"""Interpolated slices share their noise, but at least this share of it is new."""
_COPIED = 0.05
"""Slices with under this share of their finest detail new are one exposure, as of a particle that was picked twice."""
_BULK, _FEWEST_BULK, _LARGEST_SIDE = 0.93, 32, 64
"""Blocks grow until the first share of the variance lies in so many frequencies, up to this side."""


@dataclass(frozen=True)
class Verdict:
    """What the noise's spectrum may be."""

    spectrum: np.ndarray | None = None
    """Roughly, if it is far from white."""
    white: bool = False
    """Whether it must be taken as white, whatever it looks like."""
    reading: Reading | None = None
    """It is no more than this allows."""
    doubt: Doubt | None = None
    next_slices: Literal["same_grain", "new_grain"] | None = None

    @property
    def sharp(self) -> bool:
        """Whether the specimen outweighs the noise even at the finest scale, in most of the image."""
        return self.reading is not None and bool(np.median(self.reading.shares[:, -1]) < 0.5)

    def kept(self) -> "Verdict":
        """The verdict for a close call."""
        return Verdict(None, True, self.reading, "kept_texture")


def judge(
    planes: np.ndarray, grain: Grain, fresh: bool = False, neighbours: Callable[[], np.ndarray] | None = None
) -> Verdict:
    """Look at slices with NaN where there is no data. ``fresh`` says that their grain is new in each frame."""
    if grain == "noise":
        return Verdict(_rough(planes))
    if not networks.available():
        return Verdict(white=True, doubt="no_reader" if grain == "auto" else None)
    if (reading := Reading.of(whole := filled(planes))) is None or grain == "specimen":
        return Verdict(white=True, reading=reading)
    odds = float(np.quantile(reading.odds, _DECIDING_QUANTILE))
    if neighbours and odds > _CLOSE - _FRESH_ODDS and not are_copies(planes, beside := neighbours()):
        new, alike = _new_share(reading, whole, filled(beside))
        # Interpolation makes slices share all frequencies of their noise, and the finest hold little else.
        most = np.minimum(new / max(new[3:].max() ** 2, _INTERPOLATED), 1)
        if odds > _CLOSE >= np.quantile(odds_for(most[None], in_rings(reading.patches(whole))), _DECIDING_QUANTILE):
            return Verdict(None, True, reading._replace(shares=np.minimum(reading.shares, new)), None, "same_grain")
        reading, fresh = reading._replace(shares=np.minimum(reading.shares, most)), alike and new[2:4].mean() > _FRESH
    total = odds + _FRESH_ODDS * fresh
    if total <= _CLOSE or (rough := _rough(planes)) is None:  # A gentle slope holds too little to be in doubt over.
        return Verdict(reading=reading)
    if total <= _CLEAR or not (fresh or np.quantile(reading.shares[:, 4], _DECIDING_QUANTILE) > _DOMINANT):
        return Verdict(reading=reading).kept()
    # The shares are means over both answers. Once the grain counts as noise, those for specimen drop out.
    reading = reading._replace(shares=np.minimum(reading.shares / expit(odds), 1))
    doubt: Doubt | None = "removed_texture" if total < _CERTAIN else None
    return Verdict(rough, False, reading, doubt, "new_grain" if fresh else None)


def are_copies(planes: np.ndarray, others: np.ndarray) -> bool:
    """Whether most slices share even their finest detail with the others, noise and all. Then those are no evidence."""
    new, whole = (np.nansum(np.diff(np.diff(a, 4, 1), 4, 2) ** 2, axis=(1, 2)) for a in (planes - others, planes))
    return bool(np.sum(new < _COPIED * 2 * whole) >= 0.5 * np.sum(whole > 0) > 0)


def _new_share(reading: Reading, planes: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, bool]:
    """The share of each ring that the next slices do not have too, which bounds the noise's.

    Also whether they show one scene. Slices that have nothing in common, such as particles, say nothing by differing.
    """
    own, other = reading.patches(planes), reading.patches(neighbours)
    first, second, both = (in_rings(patches).astype(float) for patches in (own, other, own + other))
    new = np.median(1 - (both - first - second) / (2 * np.sqrt(first * second)), axis=0)
    scene, beside = (pool(slices - slices.mean(axis=(1, 2), keepdims=True), SIDE) for slices in (planes, neighbours))
    return new.clip(0, 1), bool(np.vdot(scene, beside) > _SAME_SCENE * np.linalg.norm(scene) * np.linalg.norm(beside))


def _rough(planes: np.ndarray, side: int = SIDE) -> np.ndarray | None:
    """The usual block's spectrum, or None if that is nearly white."""
    blocks = cut(planes, side)
    blocks = blocks[blocks.max(axis=(1, 2)) > blocks.min(axis=(1, 2))]
    if blocks.shape[1:] != (side, side) or len(blocks) < SIDE // 2:
        return None
    table = np.median(power(blocks[:: len(blocks) // 256 + 1]), axis=0)
    table[:2, :2] = table[:3, :3].min()  # Those are the scene's.
    if not table.any():
        return None
    table = smoothed(table / table.mean())
    if not is_filtered(table):
        return None
    bulk = np.searchsorted(np.cumsum(np.sort(table, axis=None)[::-1]), _BULK * table.sum())
    larger = _rough(planes, 2 * side) if bulk < _FEWEST_BULK + 3 and side < _LARGEST_SIDE else None
    return table if larger is None else larger
