"""Faint spots, which every other estimate takes for noise: the posterior mean under a sparse prior of blobs.

Their width, and the density of each amplitude, are learned by expectation-maximisation.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...numerics import blobs, sparse
from ...numerics.bands import between
from ...numerics.compiler import kernel
from ...numerics.filters import blur
from ...numerics.grid import Grid
from ...numerics.sparse import AMPLITUDES, SCATTER, STRONGEST
from ...numerics.threads import checkpoint

Pair = tuple[np.ndarray, np.ndarray]
"""A noisy block shaped (Z, Y, X), and its estimate."""
Map = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
_WIDTHS = (0.8, 1.05, 1.35, 1.75, 2.3, 3.0, 4.0)
_PIXEL = 0.45
"""Narrower than any spot. What such blobs explain as well is the tail of noise that is not Gaussian."""
_GROUND = 5.3
"""Wider than any spot. What such blobs explain better is uneven ground, or noise that is correlated as widely."""
_MIRROR = 3.0
"""Spots need this many times the evidence that blobs of the opposite sign have. That check needs no noise model:
whatever the model has missed of the noise gives bumps and dips alike."""
_DEPTHS = (1.0, 2.0)
"""In a volume: a spot's length along Z over its width, since optics resolve that axis less."""
_SIGNS = {"bright": 1.0, "dark": -1.0}
_LEAST_PEAK = 2.5
_SPREAD = (1.4, 2.0)
"""The light of a lost spot lies within this many times the estimate's spread, or the spot's own width."""
_EVIDENCE = 10.0
"""The log likelihood ratio that spots need. The best of all widths reaches about 4 in pure noise."""
_HALO = (2.5, 8.0)
"""In a spot's widths: the width of its halo, and that of the ground on which both lie."""
_PER_MILLION = 1e6
_OWN = tuple(
    f"{sign}_spot_{name}"
    for sign in _SIGNS
    for name in ("width", "depth", *(f"rate_{n}" for n in range(len(AMPLITUDES))))
)
RARE_WIDTH = "rare_spot_width"
"""The number that holds the width for a sign of which the sample showed no spots."""
NUMBERS = (*_OWN, RARE_WIDTH)


class Prior(NamedTuple):
    """Spots of one sign."""

    sign: str
    width: float
    depth: float
    densities: np.ndarray
    """For each amplitude, in spots a pixel."""

    @classmethod
    def rare(cls, sign: str, width: float) -> "Prior":
        """For spots that the sample may have missed."""
        return cls(sign, width, 1.0, sparse.RARE)

    @classmethod
    def all_in(cls, numbers: Mapping[str, float]) -> Iterator["Prior"]:
        """The priors that a plan holds."""
        for sign in _SIGNS:
            width, depth, *rates = (numbers.get(name, 0.0) for name in _OWN if name.startswith(sign))
            if width and any(rates):
                yield cls(sign, min(width, 16.0), min(depth, 8.0) or 1.0, np.array(rates) / _PER_MILLION)
            elif numbers.get(RARE_WIDTH):
                yield cls.rare(sign, min(numbers[RARE_WIDTH], 16.0))

    def as_numbers(self) -> dict[str, float]:
        """The same for a plan, with densities in spots a million pixels."""
        values = [self.width, self.depth, *(float(f"{rate:.3g}") for rate in (self.densities * _PER_MILLION).round(4))]
        return dict(zip((name for name in _OWN if name.startswith(self.sign)), values, strict=True))

    def widths(self, grid: Grid) -> tuple[float, float, float]:
        """Along Z, Y and X, in pixels."""
        return self.width * self.depth * grid.z, self.width * grid.y, self.width * grid.x

    @property
    def reach(self) -> int:
        """The halo that drawing these spots needs."""
        return math.ceil((blobs.APART + 4) * self.width)


def were_seen(numbers: Mapping[str, float]) -> bool:
    """Whether a plan holds spots that the sample showed."""
    return any(numbers.get(f"{sign}_spot_width") for sign in _SIGNS)


def with_spots(
    noisy: np.ndarray, estimate: np.ndarray, priors: Sequence[Prior], spread: float, grid: Grid
) -> np.ndarray:
    """An estimate of (Z, Y, X) with its spots. ``spread`` is how widely it has spread those that it lost."""
    seen: dict[tuple[float, ...], tuple[np.ndarray, np.ndarray]] = {}
    for prior in priors:
        checkpoint()
        if not sparse.are_rare(prior.densities):
            spots = _missing(noisy, estimate, prior, grid)
            spots = _missing(noisy, _gathered(estimate, spots, prior, spread, grid), prior, grid)  # They stand higher.
        else:  # This runs on every image. Texture has bumps too, so they count only beside something that was lost.
            if (widths := prior.widths(grid)) not in seen:
                lost, bumps = _matched(noisy, estimate, widths)
                seen[widths] = lost, np.clip(bumps, -np.abs(lost), np.abs(lost))
            spots = sparse.missing_spots(*seen[widths], _SIGNS[prior.sign], prior.densities, widths)
        if spots.any():
            estimate = _gathered(estimate, spots, prior, spread, grid) + spots
    return estimate


def _gathered(estimate: np.ndarray, spots: np.ndarray, prior: Prior, spread: float, grid: Grid) -> np.ndarray:
    """The estimate less the light of the spots. It has lost none of that, only spread it."""
    return estimate - blur(spots, max(_SPREAD[0] * spread, _SPREAD[1] * prior.width), grid)


def _missing(noisy: np.ndarray, estimate: np.ndarray, prior: Prior, grid: Grid) -> np.ndarray:
    """What an estimate lacks of the spots."""
    widths = prior.widths(grid)
    return sparse.missing_spots(*_matched(noisy, estimate, widths), _SIGNS[prior.sign], prior.densities, widths)


def _matched(noisy: np.ndarray, estimate: np.ndarray, widths: Sequence[float]) -> Pair:
    """What an estimate has lost of a blob at each place, and what it has kept."""
    return blobs.lost(noisy, estimate, widths), sparse.bumps_in(blobs.matched(estimate, widths), widths)


@kernel
def _mark_peaks(t: np.ndarray, deep: int, peaks: np.ndarray) -> None:
    depth, height, width = t.shape
    for z in range(depth):
        for y in range(2, height - 2):
            for x in range(2, width - 2):
                value = t[z, y, x]
                highest = value > _LEAST_PEAK
                if highest:
                    for k in range(max(z - deep, 0), min(z + deep + 1, depth)):
                        for j in range(y - 2, y + 3):
                            for i in range(x - 2, x + 3):
                                highest = highest and t[k, j, i] <= value
                peaks[z, y, x] = highest


def _learned(peaks: np.ndarray, pixels: int, widths: Sequence[float]) -> tuple[float, np.ndarray, np.ndarray]:
    """From the heights of the peaks of ``t``: the log likelihood ratio for spots, their densities, each peak's odds."""
    from scipy.special import ndtr

    # The odds fall off around a peak as a Gaussian, whose sum over the pixels this is.
    sharpness = np.sqrt(4 * np.pi / (peaks[:, None] * AMPLITUDES))
    logs = sparse.log_ratios(peaks) + sum(np.log(np.maximum(width * sharpness, 1)) for width in widths)
    chances = pixels * ndtr((AMPLITUDES - _LEAST_PEAK + 0.3) / np.sqrt(1 + SCATTER))  # A peak is a little high.
    ratios, densities = np.exp(np.minimum(logs, 600)), np.full(len(AMPLITUDES), 1 / pixels)
    for _ in range(40):
        densities = (
            densities * np.einsum("pa,p->a", ratios, 1 / (1 + np.einsum("pa,a->p", ratios, densities))) / chances
        )
    odds = np.einsum("pa,a->p", ratios, densities)
    return float(np.log1p(odds).sum() - densities @ chances), densities, odds


class _Candidate(NamedTuple):
    prior: Prior
    evidence: float
    lost: float
    """The energy that the estimate lacks at the likely spots."""


def learn(pairs: Sequence[Pair], spread: float, grid: Grid, each: Map) -> list[Prior]:
    """The prior of each sign for which there is evidence. ``each`` maps a function, on as many threads as it has."""
    found, tried = [], _candidates(pairs, _SIGNS, (_PIXEL, *_WIDTHS[::2]), grid, each)
    for sign in _SIGNS:
        tails = max((c.evidence for c in tried if (c.prior.sign, c.prior.width) == (sign, _PIXEL)), default=0.0)
        own = [c for c in tried if c.prior.sign == sign and c.evidence > tails]
        # A curved ground is evidence for wide blobs too, but the estimate has lost nothing of it.
        if (rough := max(own, key=lambda c: c.lost, default=None)) is None:
            continue

        def on_its_ground(pair: Pair, prior: Prior = rough.prior) -> Pair:
            return pair[0], _gathered(pair[1], _missing(*pair, prior, grid), prior, spread, grid)

        sizes = (*_WIDTHS, _GROUND)[max(_WIDTHS.index(rough.prior.width) - 1, 0) :][:3]
        near = _candidates(each(on_its_ground, pairs), [sign], sizes, grid, each)
        prior = max(near, key=lambda c: c.evidence, default=rough).prior
        both = {c.prior.sign: c.evidence for c in tried if c.prior[1:3] == rough.prior[1:3]}
        if prior.width < _GROUND and both.pop(sign) > _MIRROR * sum(both.values()):
            found.append(prior)
    return found


def _candidates(
    pairs: Sequence[Pair], signs: Collection[str], sizes: Sequence[float], grid: Grid, each: Map
) -> list[_Candidate]:
    """The priors of these signs and widths for which there is evidence."""
    pixels = sum(noisy.size for noisy, _ in pairs)

    def of_shape(shape: tuple[float, float]) -> list[_Candidate]:
        checkpoint()
        widths, found = Prior("bright", *shape, AMPLITUDES).widths(grid), []
        matched = [_matched(*pair, widths) for pair in pairs]
        seen = np.concatenate([lost[..., ::2, ::2].ravel() for lost, _ in matched])
        low, middle, high = np.quantile(seen, [0.159, 0.5, 0.841])
        chance = math.sqrt(math.prod(max(2.5 * along, 1) for along in widths) / pixels)
        # Noise that is stronger at this scale than its model says must not pass for many faint spots. The side
        # on which they do not lie tells.
        for sign in signs:
            unit = max((middle - low if sign == "bright" else high - middle) - 3 * chance, 1.0)
            peaks = []
            for lost, bumps in matched:
                t = sparse.heights(lost, bumps, _SIGNS[sign]) / np.float32(unit)
                marks = np.zeros(lost.shape, bool)
                _mark_peaks(t, 2 * bool(grid.z), marks)
                marks &= t < STRONGEST
                peaks.append([t[marks], _SIGNS[sign] * lost[marks]])
            heights, lacking = np.concatenate(peaks, axis=1, dtype=float)
            evidence, densities, odds = _learned(heights, pixels, widths)
            prior = Prior(sign, *shape, np.maximum(densities, Prior.rare(sign, shape[0]).densities))
            found.append(_Candidate(prior, evidence, float(np.sum(lacking * abs(lacking) * odds / (1 + odds)))))
        return found

    tried = each(of_shape, list(itertools.product(sizes, _DEPTHS if grid.z else _DEPTHS[:1])))
    return [candidate for found in tried for candidate in found if candidate.evidence > _EVIDENCE]


def halo(noisy: np.ndarray, prior: Prior, grid: Grid) -> float:
    """The light around the spots of some slices, over their own. It is below 0 in phase contrast, and else about 0."""

    def detail(image: np.ndarray) -> np.ndarray:
        return (image - blur(image, _HALO[1] * prior.width, grid)).ravel()

    found = _missing(noisy, blur(noisy, _HALO[1] * prior.width, grid), prior, grid)
    # The middle term takes up any error in the spots' width.
    wider = (blur(found, times * prior.width, grid) for times in (0.8, _HALO[0]))
    terms = np.array([detail(image) for image in (found, *wider)], float)
    core, rim, around = np.linalg.lstsq(np.inner(terms, terms), np.inner(terms, detail(noisy)))[0]
    return float(around / (core + rim)) if core + rim > 0 else 0.0


def significance(result: np.ndarray, width: float, grid: Grid) -> np.ndarray:
    """The result's local contrast over what unit noise gives, at whichever of three sizes that is most."""
    found = np.zeros_like(result)
    for inner in (width, 2 * width, 4 * width):
        contrast = blur(result, inner, grid) - blur(result, 3 * inner, grid)
        contrast /= math.sqrt(between(inner, 3 * inner, grid, 32 if grid.z else 1).variance)
        found = np.where(np.abs(contrast) > np.abs(found), contrast, found)
    return found
