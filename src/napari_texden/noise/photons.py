"""The noise where photons are so rare that they come one by one.

The usual estimate picks calm blocks, sorts them by their mean, and leaves out hot pixels and clipped values. Each of
those steps throws photons away. Here the blind network says what is light and what is noise, and no pixel is left out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..numerics import networks
from ..numerics.blind import Blind
from ..numerics.filters import blur
from . import correlation, variance
from .blocks import SIDE, cut, filled, frequencies, pool
from .law import FEW_PHOTONS, Law, choose
from .reader import SMALLEST
from .variance import BlockStatistics, Curve

# Chosen on simulated images. The table of silent failures in benchmarks/invention.py checks them on other noise.
_MOST_PIXELS = 1 << 17
_WINDOW = 4.0
"""The width of the blur over which the noise's size is taken. Half of it stands in for the network."""
_SKEWNESS, _SKEWED_SHARE = 0.7, 0.1
"""Photons are rare if the noise has this skewness in this share of the blocks. Two photons a pixel have it."""
_TAKEN = 0.6
"""The share of a block's finest detail that the network must take for noise. Sharp spots are skewed too, and stay."""
_WIDEST = 1.2
"""The correlation length, in pixels, up to which photons count as single pixels."""


class _Split(NamedTuple):
    """Slices with NaN where there is no data, and their noise."""

    planes: np.ndarray
    noise: np.ndarray
    squares: np.ndarray
    """The expected square of the true noise: that of ``noise``, plus that of its error."""

    def blocks(self, side: int) -> list[np.ndarray]:
        """The blocks of each array in which the image has no holes and is not constant."""
        blocks = cut(self.planes, side)
        varied = blocks.max(axis=(1, 2)) > blocks.min(axis=(1, 2))
        return [cut(planes, side)[varied] for planes in self]

    def skewed_share(self) -> float:
        """The share of the blocks whose fine detail is mostly noise that stands out upwards."""
        blocks, noise, _ = self.blocks(SIDE)
        second, third = _moments(noise)
        skewed = (third > _SKEWNESS * second**1.5) & (_roughness(noise) > _TAKEN * _roughness(blocks))
        return float(skewed.sum() / max(len(blocks), 1))


class Photons(NamedTuple):
    """The law of rare photons, the curve and the blocks that it fits, and their spectrum with a mean of 1."""

    law: Law
    curve: Curve
    blocks: BlockStatistics
    spectrum: np.ndarray | None
    spread: bool
    """Whether each covers several pixels. They then look just like small spots or thin lines of a specimen."""

    @classmethod
    def of(cls, planes: np.ndarray, origin: float) -> "Photons | None":
        """From slices on 0..1. None unless the noise is skewed as by single photons, and its law says they are rare."""
        if min(planes.shape[1:]) < SIDE or (split := _split(planes)) is None:
            return None
        if (skewed := split.skewed_share()) <= _SKEWED_SHARE or _spikes_lie_on_a_scene(split):
            return None
        blocks, noise, squares = split.blocks(variance.SIDE)
        scene, powers = blocks - noise, squares.mean(axis=(1, 2))
        measured = BlockStatistics(blocks.mean(axis=(1, 2)), powers, scene.var(axis=(1, 2)), powers)
        law = choose(curve := Curve.of(measured, scene.mean(axis=(1, 2))), measured, "auto", origin)
        if law.kind == "gaussian" and skewed > 0.5:
            # Even light shows no slope. But the third moment of shot noise is its gain times its variance.
            second, third = _moments(noise)
            gain, mean = float(third.sum() / second.sum()), float(measured.mean.mean())
            law = Law("poisson", gain, mean - float(powers.mean()) / gain, mean) if gain > 0 else law
        if law.kind != "poisson" or law.darkest - law.zero > 2 * FEW_PHOTONS * law.scale:
            return None

        table, samples = _spectrum(split)
        spectrum, coarse = correlation.of_photons(table, samples), pool(table[None], SIDE // 4)
        spread = bool(np.mean(coarse**2) > (_WIDEST * coarse.mean()) ** 2)
        # The fit leans to the low side, so its scale is set again. But whatever specimen the network has taken for
        # noise, the noise is no more than the finest frequencies show.
        y, x = frequencies(SIDE, SIDE)
        passed = np.mean((4 * np.sin(np.pi * y) * np.sin(np.pi * x)) ** 2 * (1 if spectrum is None else spectrum))
        total = min(powers.sum(), _roughness(blocks).sum() / passed)
        law = replace(law, scale=float(law.scale * total / law.variance(measured.mean).sum()))
        return cls(law, curve, measured, spectrum, spread)


def _split(planes: np.ndarray) -> _Split | None:
    """Some of the slices, with their noise. None if the darkest third of their blocks is not skewed."""
    whole = filled(planes)
    smooth = blur(whole, _WINDOW / 2)
    # Slices of every brightness, and always the brightest, so that the noise is seen over the whole range.
    order = np.argsort(-smooth.max(axis=(1, 2)), kind="stable")
    count = min(max(_MOST_PIXELS // whole[0].size, 1), len(whole))
    chosen = np.sort(order[np.arange(count) * len(order) // count])
    noise = whole[chosen] - smooth[chosen]
    rough = _Split(planes[chosen], noise, noise**2)
    blocks = rough.blocks(SIDE)[0]
    second, third = _moments(blocks[np.argsort(blocks.mean(axis=(1, 2)), kind="stable")[: len(blocks) // 3 + 1]])
    # Sharp, bright edges give skewed residuals too. Rare photons show in the dark, and need no network for that.
    if not len(blocks) or np.mean(third > 0.9 * _SKEWNESS * second**1.5) <= 2 * _SKEWED_SHARE:
        return None
    if min(planes.shape[1:]) < SMALLEST or not networks.available():
        return rough
    noise, error = Blind.of(whole[chosen])
    return _Split(planes[chosen], noise, noise**2 + error**2)


def _moments(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's variance and third central moment."""
    centred = (blocks - blocks.mean(axis=(1, 2), keepdims=True)).astype(float)
    squares = centred * centred
    return squares.mean(axis=(1, 2)), (squares * centred).mean(axis=(1, 2))


def _roughness(blocks: np.ndarray) -> np.ndarray:
    """Each block's power at the finest frequencies."""
    return np.square(np.diff(np.diff(blocks, axis=1), axis=2)).mean(axis=(1, 2))


def _spikes_lie_on_a_scene(split: _Split) -> bool:
    """Whether the pixels between lone spikes show a scene. Between lone photons there is none, so those are hot."""
    blocks, noise, _ = split.blocks(SIDE)
    second, third = _moments(noise)
    if len(blocks := blocks[third > 3 * second**1.5]) < SIDE:  # Under a tenth of their pixels are spikes.
        return False
    low, middle, high = np.quantile(blocks, [0.25, 0.5, 0.75], axis=(1, 2))
    return bool(np.ptp(np.quantile(middle, [0.25, 0.75])) > np.median(high - low))


def _spectrum(split: _Split) -> tuple[np.ndarray, float]:
    """The noise's spectrum as a table, and the effective number of pixels that it rests on.

    Whole slices are transformed, since a photon on the edge of a small block would look like a wide one. Bright
    places are weighted down, so that they do not rule.
    """
    even = split.noise * np.isfinite(split.planes) / np.sqrt(blur(split.squares, _WINDOW) + split.squares.mean())
    table = np.sum(np.square(fft.dctn(even, axes=(1, 2))), axis=0, dtype=float)
    for axis, length in enumerate(table.shape):
        edges = np.maximum(np.ceil((np.arange(SIDE) - 0.5) * length / SIDE), 0).astype(int)
        table = np.add.reduceat(table, edges, axis) / np.expand_dims(np.diff(edges, append=length), 1 - axis)
    squares = np.square(even, dtype=float)
    return table, float(squares.sum() ** 2 / np.sum(squares**2))
