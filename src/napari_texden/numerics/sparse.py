"""Finding and drawing rare things in white noise of variance 1: the posterior under a sparse prior.

Correlating with a shape of unit norm gives ``t``, which is Gaussian with variance 1 about that shape's amplitude. The
prior gives each of a few amplitudes a density. Places within a shape's width compete for one occurrence of it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from . import blobs
from .compiler import kernel
from .filters import correlate

# Chosen, not fitted. benchmarks/objects.py checks them on faint spots.
AMPLITUDES = np.array([3.0, 3.6, 4.4, 5.4, 6.8, 9.0, 13.0, 19.0])
"""In standard errors. A fainter spot cannot be told from a small error in the noise level."""
SCATTER = (0.12 * AMPLITUDES) ** 2
"""The variance of the amplitudes that each of those stands for."""
STRONGEST = 26.0
"""Every estimate keeps a spot above this."""
RARE = 3e-8 * (AMPLITUDES > 5)
"""The densities where none was seen: a spot then needs 5.5 standard errors."""
HEIGHTS = np.linspace(0, STRONGEST, 521)
"""The values of ``t`` at which the odds are tabulated."""
_LEAST_ODDS = (1e-4, 1e-2)
"""Less likely places are passed over: where spots were seen, and where they are taken to be rare."""


def log_ratios(t: np.ndarray) -> np.ndarray:
    """The log likelihood ratio of each amplitude, in a last axis."""
    t = t[..., None]
    return t * t / 2 - (t - AMPLITUDES) ** 2 / (2 * (1 + SCATTER)) - np.log1p(SCATTER) / 2


def tabulated(densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each of :data:`HEIGHTS`: the log odds that something is there, and its mean amplitude if so."""
    with np.errstate(divide="ignore"):
        logs = log_ratios(HEIGHTS) + np.log(densities)
    log = np.logaddexp.reduce(logs, axis=1)
    means = (np.exp(logs - log[:, None]) * (AMPLITUDES + SCATTER * HEIGHTS[:, None]) / (1 + SCATTER)).sum(axis=1)
    # Beyond e**40 the odds only place the spot, and float32 holds no more than e**88.
    return np.minimum(log, 36 + log / 10), means


@lru_cache(maxsize=16)
def _odds_table(density: float) -> np.ndarray:
    return np.exp(tabulated(np.array(density))[0], dtype=np.float32)


@kernel
def _look_up(values: np.ndarray, table: np.ndarray, scale: np.float32) -> None:
    for n in range(len(values)):
        step = abs(values[n]) * scale
        values[n] = table[int(step) if step < len(table) else -1]


def odds_at(t: np.ndarray, density: float) -> np.ndarray:
    """The odds in place of a contiguous ``t``, if each amplitude of either sign has this density."""
    _look_up(t.reshape(-1), _odds_table(density), np.float32(1 / HEIGHTS[1]))
    return t


def normaliser(odds: np.ndarray, widths: Sequence[float]) -> np.ndarray:
    """What divides each place's odds to give its probability: those of nothing, and of all places within two widths."""
    return 1 + correlate(odds, *(np.ones(2 * round(2 * width) + 1, np.float32) for width in widths))


def are_rare(densities: np.ndarray) -> bool:
    """Whether these densities are no more than is assumed of any image."""
    return bool(densities.max() <= 2 * RARE.max())


@kernel
def _least_bumps(padded: np.ndarray, offsets: np.ndarray, corner: np.ndarray, bumps: np.ndarray) -> None:
    for t, z, y in np.ndindex(bumps.shape[:3]):
        block, k, j, i, least = padded[t], z + corner[0], y + corner[1], corner[2], bumps[t, z, y]
        for n in range(len(offsets)):
            dz, dy, dx = offsets[n, 0], offsets[n, 1], offsets[n, 2]
            here, before, after = block[k, j, i:], block[k - dz, j - dy, i - dx :], block[k + dz, j + dy, i + dx :]
            for x in range(len(least)):
                bump, zero = here[x] - (before[x] + after[x]) * np.float32(0.5), np.float32(0)
                least[x] = max(min(least[x], bump), min(max(least[x], bump), zero)) if n else bump


def bumps_in(matched: np.ndarray, widths: Sequence[float]) -> np.ndarray:
    """How far each place stands above or below its ground in every direction. A ridge has one in which it does not."""
    offsets, blocks = blobs.ground_offsets(widths), matched.reshape(-1, *matched.shape[-3:])
    corner, bumps = np.abs(offsets).max(axis=0), np.empty(blocks.shape, np.float32)
    _least_bumps(np.pad(blocks, [(n, n) for n in (0, *corner)], "edge"), offsets, corner, bumps)
    return bumps.reshape(matched.shape)


def heights(lost: np.ndarray, bumps: np.ndarray | None, sign: float | np.ndarray) -> np.ndarray:
    """``t`` for spots of a sign: an estimate's matched residual, and the bumps that it has kept."""
    return sign * lost if bumps is None else sign * lost + np.maximum(sign * bumps, 0)


def missing_spots(
    lost: np.ndarray, bumps: np.ndarray | None, sign: float | np.ndarray, densities: np.ndarray, widths: Sequence[float]
) -> np.ndarray:
    """The posterior mean of what an estimate lacks of the spots. What it has kept is not drawn twice."""
    (log, means), t = tabulated(densities), heights(lost, bumps, sign)
    least = float(HEIGHTS[np.argmax(log > math.log(_LEAST_ODDS[are_rare(densities)]))])
    likely, odds = np.flatnonzero(t > least), np.zeros_like(t)
    if not len(likely):
        return odds
    seen, signs = t.flat[likely], np.broadcast_to(sign, t.shape).flat[likely]
    odds.flat[likely] = np.exp(np.interp(seen, HEIGHTS, log))
    lacking = lost.flat[likely] + signs * (np.interp(seen, HEIGHTS, means) - seen)
    odds.flat[likely] *= np.clip((STRONGEST - seen) / 4, 0, 1) * lacking / normaliser(odds, widths).flat[likely]
    return blobs.matched(odds, widths)
