"""The search itself: it scores settings on each part of a painting, and chooses from any subset of the parts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .. import objects
from ..segmentation import USUAL_NECK, Segmenter
from .painting import PARTS, Painting

_FOLDS = 4
_LEVELS = 32
"""Thresholds are tried at so many quantiles of the objects and of the background, and as many steps between."""
_PLATEAU = 0.05
"""Thresholds whose error is within this share of the least count as equal. The middle one is the safest."""
_LEAST_SIZES = (0.1, 0.03, 0.25, 0)
"""Shares of a typical object's size."""
_SPLITS = ((0.0, 0.55), (USUAL_NECK, 0), (0.0, 0.4), (0.0, 0.7), (0.0, 0.3), (0.0, 0.22), (0.8, 0), (0.0, 0))
"""A neck, or a share of a typical object's radius for splitting by brightness. A disc responds most at 0.7, and crowded
ones at less. On a tie the earlier wins: a painting with no touching objects still shows that it does no harm."""
_SURE = 2.0
"""Standard errors by which a rival must lead. Of a dozen that are no better, some would lead by one."""
_SLACK, _FLATTEN_SLACK = 0.002, 0.015
"""The Dice that may be given up for a better count of objects, by a least size and by another flattening."""
_HEAD_START = 0.25
"""The overlap that a rival must gain on an earlier choice. A further match brings more, and a shifted outline less."""
_SHIFTS = (-4, 4, -8, 8, -16, 16, -32)
"""Steps by which the threshold may move once a clean-up takes care of specks and holes."""


class Setting(NamedTuple):
    """One way to get a mask."""

    run: int
    """Which denoised image. The first is the default."""
    flatten: float | None
    dark_objects: bool
    level: int = 0
    """Which of that grey image's thresholds."""
    min_size: int = 0
    fill_holes: bool = False


_Choice = tuple[Setting, float, float | None]
"""A mask, and the neck and the scale at which its objects are split."""


def dice_of(counts: np.ndarray) -> np.ndarray:
    """From counts whose last axis is the pixels shared, and the sum of both masks' pixels."""
    return 2 * counts[..., 0] / np.maximum(counts[..., 1], 1)


class Search:
    """``runs`` holds the boxes of each denoised image, and ``backgrounds`` what each flattening takes from them."""

    def __init__(
        self,
        painting: Painting,
        runs: Sequence[Sequence[np.ndarray]],
        backgrounds: Mapping[float | None, Sequence[np.ndarray | float]],
        polarities: Sequence[bool],
        volumetric: bool,
    ) -> None:
        self._painting, self._runs, self._backgrounds, self._polarities = painting, runs, backgrounds, polarities
        self._letters = "ZYX" if volumetric else "YX"
        self._sizes = list(dict.fromkeys(round(share * painting.typical_size(volumetric)) for share in _LEAST_SIZES))
        self._class = 2 * painting.part + painting.is_object
        self._painted = np.bincount(painting.part, painting.is_object, PARTS)
        self._cleaned: dict[Setting, np.ndarray] = {}
        self._curves = {(run, width): self._curve(run, width) for run in range(len(runs)) for width in backgrounds}

    def _grey(self, run: int, flatten: float | None) -> list[np.ndarray]:
        return [box - ground for box, ground in zip(self._runs[run], self._backgrounds[flatten], strict=True)]

    def _as_counts(self, found: np.ndarray) -> np.ndarray:
        """From the pixels found, shaped (..., parts, background or object)."""
        return np.stack([found[..., 1], found.sum(axis=-1) + self._painted], axis=-1)

    def _curve(self, run: int, flatten: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Thresholds, and the counts at each for bright and for dark objects: one histogram gives them all."""
        values, is_object = self._painting.pixels(self._grey(run, flatten)), self._painting.is_object
        known, shares = ~np.isnan(values), (np.arange(_LEVELS) + 0.5) / _LEVELS
        groups = [values[known & chosen] for chosen in (is_object, ~is_object)]
        if not all(group.size for group in groups):
            raise ValueError("The image is NaN on all the painted objects, or on all the background around them.")
        tops, grounds = (np.quantile(group[:: len(group) // 4096 + 1], shares) for group in groups)
        between = np.interp(shares, (0, 1), (np.median(grounds), np.median(tops)))
        levels = np.sort(np.concatenate([tops, grounds, between]))
        bins = np.searchsorted(levels, values[known]) * (2 * PARTS) + self._class[known]
        below = np.bincount(bins, minlength=(len(levels) + 1) * 2 * PARTS).reshape(-1, PARTS, 2).cumsum(axis=0)
        found = np.stack([below[-1] - below[:-1], below[:-1]])
        if flatten:
            # Flattening leaves an empty field at 0. A threshold on its wrong side may suit crowded paint, but it
            # would turn all empty places into objects. Such thresholds find nothing here.
            found[np.stack([levels <= 0, levels >= 0])] = 0
        return levels, self._as_counts(found)

    def threshold(self, setting: Setting) -> float:
        """The setting's threshold, in the image's units."""
        return float(self._curves[setting.run, setting.flatten][0][setting.level])

    def masks(self, setting: Setting) -> list[np.ndarray]:
        """The setting's mask in each box."""
        steps, axes = Segmenter(setting.dark_objects), self._painting.layout.axes
        masks = (steps.mask(grey, self.threshold(setting)) for grey in self._grey(setting.run, setting.flatten))
        return [objects.cleaned(mask, axes, self._letters, setting.min_size, setting.fill_holes) for mask in masks]

    def counts(self, setting: Setting) -> np.ndarray:
        """What :func:`dice_of` takes, for each part."""
        if not (setting.min_size or setting.fill_holes):
            return self._curves[setting.run, setting.flatten][1][int(setting.dark_objects), setting.level]
        if setting not in self._cleaned:
            found = self._class[self._painting.pixels(self.masks(setting))]
            self._cleaned[setting] = self._as_counts(np.bincount(found, minlength=2 * PARTS).reshape(PARTS, 2))
        return self._cleaned[setting]

    def dice(self, setting: Setting, parts: np.ndarray | slice = slice(None)) -> float:
        """The setting's Dice on some parts."""
        return float(dice_of(self.counts(setting)[parts].sum(axis=0)))

    def levelled(self, setting: Setting, parts: np.ndarray | slice = slice(None)) -> Setting:
        """The setting with the threshold in the middle of the best ones, before any clean-up."""
        levels, counts = self._curves[setting.run, setting.flatten]
        error = 1 - dice_of(counts[int(setting.dark_objects)][:, parts].sum(axis=1))
        good = np.flatnonzero(error <= error.min() * (1 + _PLATEAU))
        middle = (levels[good[0]] + levels[good[-1]]) / 2
        return setting._replace(level=int(good[np.abs(levels[good] - middle).argmin()]))

    def _surely_best(self, usual: Setting, others: Iterable[Setting], parts: np.ndarray) -> Setting:
        """The setting whose lead on the usual one is greatest, less its uncertainty by the jackknife."""

        def sure_lead(setting: Setting) -> float:
            counts = np.stack([self.counts(usual)[parts], self.counts(setting)[parts]])
            without_one = np.diff(dice_of(counts.sum(axis=1, keepdims=True) - counts), axis=0)
            error = without_one.std() * math.sqrt(len(parts) - 1)
            return self.dice(setting, parts) - self.dice(usual, parts) - _SURE * error

        return max([usual, *others], key=sure_lead)

    def best(self, parts: np.ndarray) -> Setting:
        """The choice that these parts lead to. Each step has few rivals, so that chance seldom decides it."""
        kinds = [
            [self.levelled(Setting(run, flatten, dark), parts) for run in range(len(self._runs))]
            for dark in self._polarities
            for flatten in self._backgrounds
        ]
        # The background is the same under every denoiser, so they all vote on it.
        usual, *others = max(kinds, key=lambda kind: sum(self.dice(setting, parts) for setting in kind))
        plain = self._surely_best(usual, others, parts)
        cleanings = (
            plain._replace(min_size=size, fill_holes=fill) for fill in (False, True) for size in sorted(self._sizes)
        )
        clean = max(cleanings, key=lambda setting: self.dice(setting, parts))
        if clean == plain:
            return plain
        levels = [plain.level + shift for shift in _SHIFTS if 0 <= plain.level + shift < 3 * _LEVELS]
        moved = (clean._replace(level=level) for level in levels if self.dice(plain._replace(level=level), parts))
        return self._surely_best(clean, moved, parts)

    def held_out(self) -> float:
        """The Dice of each fold under the choice that the others lead to, pooled. NaN if too little was painted."""
        parts = np.arange(PARTS)
        if np.count_nonzero(self._painted) < _FOLDS:
            return math.nan
        folds = [parts % _FOLDS == fold for fold in range(_FOLDS)]
        return float(dice_of(np.sum([self.counts(self.best(parts[~f]))[f].sum(axis=0) for f in folds], axis=0)))

    def for_objects(self, setting: Setting, sizes: Sequence[float] | None) -> tuple[Setting, float, float | None]:
        """The setting with its final least size and flattening, and its neck and scale.

        Dice hardly sees specks or the bridges between objects, and no splits.
        """
        axes, sign = self._painting.layout.axes, -1 if setting.dark_objects else 1

        @cache
        def tally(rival: Setting, neck: float, scale: float | None) -> tuple[float, int]:
            """The matches' overlap, and the objects found and painted. Their ratio is half an F1 weighted by IoU."""
            greys = self._grey(rival.run, rival.flatten)
            found = [
                objects.match(objects.numbered(mask, axes, neck, sizes, scale, sign * grey), box.truth, axes, box.where)
                for mask, grey, box in zip(self.masks(rival), greys, self._painting.boxes, strict=True)
                if box.where.any()
            ]
            return sum(m.overlap for m in found), sum(2 * m.matched + m.missed + m.invented for m in found)

        def best_of(choices: Sequence[_Choice], head_start: float = _HEAD_START) -> _Choice:
            """Each takes the place of the best before it, if it leads by more than that one's head start."""
            best, *rivals = choices
            for rival in rivals:
                (overlap, count), (own_overlap, own_count) = tally(*best), tally(*rival)
                best = rival if own_overlap / own_count > (overlap + head_start) / count else best
            return best

        least, radius = self.dice(setting), self._painting.diameter / 2
        rivals = (setting._replace(min_size=size) for size in self._sizes)
        best = best_of([(s, 0.0, None) for s in rivals if self.dice(s) >= least - _SLACK], 0.0)[0]
        usual = best_of([(best, neck, round(share * radius, 1) or None) for neck, share in _SPLITS])
        rivals = (self.levelled(best._replace(flatten=width)) for width in self._backgrounds if width != best.flatten)
        return best_of([usual, *((s, *usual[1:]) for s in rivals if self.dice(s) >= least - _FLATTEN_SLACK)])
