"""How well an image can be segmented at all: its Dice at every threshold."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays.layout import Layout
from . import objects
from .metrics import marked
from .segmentation import Segmenter, without_colours

_POINTS = 200


@dataclass(frozen=True, eq=False)
class Sweep:
    """An image at the threshold that suits a truth best. With several channels, each has its own."""

    dice: float
    threshold: float
    """NaN with several channels."""
    mask: np.ndarray = field(repr=False)
    matches: objects.Matches
    curve: np.ndarray = field(repr=False)
    """Two rows: thresholds that all channels share, and the Dice at each."""

    @classmethod
    def of(cls, image: np.ndarray, truth: np.ndarray, axes: str, dark_objects: bool) -> "Sweep":
        """Every threshold is tried, so no rule can do better."""
        layout, sign = Layout(axes, image.shape), -1 if dark_objects else 1
        flat = without_colours(layout)
        grey = np.empty(flat.shape)
        flat.put_block(sign * Segmenter().grey(layout.to_block(image)), grey)
        wanted, count = marked(truth), math.prod(flat.plan_shape)
        channels = [flat.slice_at(dict.fromkeys(flat.planned, n)) for n in range(count)]
        cuts = [_cuts(grey[part], wanted[part]) for part in channels]
        dice, total = 0.0, np.count_nonzero(wanted)
        while True:  # Dinkelbach's iteration, which maximises a ratio of sums one term at a time.
            best = [cut[:, np.argmax(2 * cut[2] - dice * cut[1])] for cut in cuts]
            _, found, shared = np.sum(best, axis=0)
            before, dice = dice, 2 * shared / (found + total) if found + total else 1.0
            if dice <= before:
                break
        mask = np.zeros(flat.shape, bool)
        for part, cut in zip(channels, best, strict=True):
            mask[part] = grey[part] > cut[0]
        levels, found, shared = cuts[0] if count == 1 else _cuts(grey, wanted)
        ends = levels[np.searchsorted(found, found[-1] * np.array([1e-3, 0.99])).clip(max=len(found) - 1)]
        shown = np.unique(np.searchsorted(-levels, -np.linspace(ends[0], ends[1], _POINTS)).clip(max=len(found) - 1))
        curve = np.stack([sign * levels[shown], 2 * shared[shown] / np.maximum(found[shown] + total, 1)])
        matches = objects.match(objects.numbered(mask, flat.axes), truth, flat.axes)
        return cls(float(dice), float(sign * best[0][0]) if count == 1 else math.nan, mask, matches, curve)


def _cuts(grey: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Three rows: falling thresholds between the values, the pixels above each, and how many of those are wanted."""
    known = ~np.isnan(grey)
    if not known.any():
        return np.zeros((3, 1))
    values, codes = np.unique(-grey[known], return_inverse=True)
    step = np.ptp(values) / len(values) or 1.0
    levels = -np.r_[values[0] - step, (values[1:] + values[:-1]) / 2, values[-1] + step]
    return np.stack([levels, *(np.r_[0, np.bincount(codes, weights).cumsum()] for weights in (None, wanted[known]))])


def plot_sweeps(sweeps: Mapping[str, Sweep], figure: Any) -> None:
    """Draw Dice against threshold into a matplotlib figure, with a dot at each best one."""
    axes, lines = figure.subplots(), []
    for sweep in sweeps.values():
        lines += axes.plot(*sweep.curve, linewidth=1.1)
        axes.plot(sweep.threshold, sweep.dice, "o", markersize=3, color=lines[-1].get_color())
    # A noisy image's thresholds reach much further than any that matter.
    good = [
        s.curve[0][s.curve[1] >= max(other.curve[1].max() for other in sweeps.values()) / 2] for s in sweeps.values()
    ]
    if good and (span := np.concatenate(good)).size and np.ptp(span):
        axes.set_xlim(span.min(), span.max())
    axes.set(xlabel="threshold", ylabel="Dice", ylim=(0, 1))
    key = figure.legend(lines, [name[:24] for name in sweeps], loc="outside upper center", ncols=3)
    for text in key.get_texts():
        text.set_parse_math(False)
