"""Estimation of one channel's noise model from a sample: lines, rough spectrum, law, spectrum, field, outliers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..numerics.filters import blur
from . import lines, outliers
from .blocks import blank_pixels, filled, rounded, without_hot_pixels
from .field import Cells
from .grain import Verdict, judge
from .law import CALM, Law, choose, usable
from .model import Defects, Doubt, Grain, Line, NoiseModel
from .shape import Shape
from .stabilise import stabilise
from .transform import Levelled
from .variance import BlockStatistics, Curve

# Chosen, not fitted. benchmarks/kinds.py counts the doubts that they raise.
_RESOLUTION = 1e-6
"""Variation below this fraction of the sample's range is rounding, not noise."""
_MOSTLY_BLANK = 0.5
"""A crop with this share of padding has too few whole rows to show line noise."""
_SPOT_SKEWNESS = 1.2
"""Filtered photons that are rare enough for this skewness stand alone, and look just like spots."""
_MISFIT, _MOST_MISFITS = 2.0, 0.25
"""The model does not fit if the variance is off by the first factor in the second share of the pure cells."""


@dataclass(frozen=True)
class Estimate:
    """A model, and the measured variance against intensity that it was fitted to."""

    model: NoiseModel
    intensity: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """What shows the noise more directly than a slice alone does."""

    noise: np.ndarray | None = None
    """Shaped like the crops: a difference of two exposures, scaled to the crops' own noise."""
    exact: bool = False
    """Whether that holds no signal at all. A difference of frames holds what moved."""
    background: np.ndarray | None = None
    """Other crops, with NaN wherever the user has not marked them as empty."""
    neighbours: Callable[[], np.ndarray] | None = None
    """Reads the same places of the next slices."""
    fresh: bool = False
    """Whether the stack that the slice is from has a new grain in each slice."""


_NOTHING = Estimate(NoiseModel(), np.empty(0), np.empty(0))
_NO_EVIDENCE = Evidence()


class _Sample:
    """Crops as slices on 0..1, where float32 is enough and no result depends on the offset or the gain."""

    def __init__(self, crops: np.ndarray, known: np.ndarray) -> None:
        self.shape, self.lowest, self.span = crops.shape, float(known.min()), float(np.ptp(known))
        self.raw = self.scaled(crops - self.lowest)
        self.planes = without_hot_pixels(self.raw)

    def scaled(self, crops: np.ndarray) -> np.ndarray:
        return (crops / self.span).astype(np.float32).reshape(-1, *crops.shape[-2:])

    def take_out_lines(self, twin: np.ndarray | None) -> tuple[tuple[Line, ...], tuple[lines.Along, ...]]:
        """Find the line noise, and remove it here. Lines in the difference of twins are noise, whatever their look."""
        chosen = blank_pixels(self.planes).mean(axis=(1, 2)) < _MOSTLY_BLANK
        found, kept = lines.find(filled(self.planes[chosen]))
        if kept and twin is not None:
            shown = lines.find(filled(self.scaled(twin)[chosen]), only_noise=True)[0]
            found += tuple(line for line in shown if line.along in kept)
            kept = tuple(along for along in kept if along not in {line.along for line in shown})
        change = _line_noise(self.planes, found)
        self.planes, self.raw = self.planes - change, self.raw - change
        return found, kept

    def with_lines(self, defects: Defects, found: tuple[Line, ...], kept: tuple[lines.Along, ...]) -> Defects:
        """The defects with these lines, in the image's units."""
        scaled = [line.model_copy(update={"spread": rounded(np.multiply(line.spread, self.span))}) for line in found]
        return defects.model_copy(update={"lines": tuple(scaled), "kept": (*defects.kept, *kept)})


def estimate(
    crops: np.ndarray,
    kind: str = "auto",
    *,
    volume: bool = False,
    grain: Grain = "auto",
    evidence: Evidence = _NO_EVIDENCE,
) -> Estimate:
    """Estimate the noise of crops shaped (count, Z, Y, X), with NaN where there is no data.

    ``kind`` is ``auto``, a kind of model, or ``white`` for even Gaussian noise with no correlation or defects.
    """
    known = crops[np.isfinite(crops)]
    if kind == "speckle" and known.size and known.min() <= 0:
        raise ValueError("The speckle model needs a positive image. Add an offset, or choose another model.")
    if not known.size or known.min() == known.max():
        return _NOTHING
    sample, plain = _Sample(crops, known), kind == "white"
    found_lines, kept = ((), ()) if plain else sample.take_out_lines(evidence.noise if evidence.exact else None)

    def prepared(other: np.ndarray | None) -> Any:
        planes = None if other is None else without_hot_pixels(sample.scaled(other))
        return None if planes is None else planes - _line_noise(planes, found_lines)

    noise, background = (
        prepared(evidence.noise),
        prepared(None if evidence.background is None else evidence.background - sample.lowest),
    )
    shown = background if background is not None else noise if noise is not None else sample.planes
    certain = evidence.exact or background is not None
    beside = evidence.neighbours
    if volume and crops.shape[1] > 1:
        beside = partial(np.take, crops, np.abs(np.arange(crops.shape[1]) - 1), 1)
    neighbours = (lambda: prepared(beside() - sample.lowest)) if beside and noise is None else None
    grain = "noise" if certain and grain == "auto" else grain
    verdict = Verdict() if plain else judge(shown, grain, evidence.fresh or noise is not None, neighbours)
    law, curve, blocks, unusable = _law(sample, verdict, kind, noise)
    alone = verdict.spectrum is not None and grain == "auto" and noise is None and not verdict.next_slices
    if alone and law and law.is_sparse(blocks.mean, sample.planes, _SPOT_SKEWNESS):
        law, curve, blocks, unusable = _law(sample, verdict := verdict.kept(), kind, noise)
    if law is None:
        return _NOTHING

    fields: dict[str, Any] = {}
    scale = 1.0
    if not plain:
        light = background if background is not None else np.where(unusable, np.float32(np.nan), sample.planes)
        depth, calmest = sample.shape[1] if volume and background is None else 0, blocks.calm(*CALM)
        shape = Shape(light, shown, verdict, certain, depth, calmest.coarse.mean() < calmest.fine.mean())
        scale, fields = shape.measure(law)
        level = float(np.median(blocks.mean))
        model = replace(law, scale=law.scale * scale).model(blocks.mean, sample.planes).model_copy(update=fields)
        cells = _cells(sample.planes, noise, unusable, model, level, evidence.exact)
        # The fine texture of a scene that is sharper than its noise would pass for more of that noise, and any
        # texture for a little more of filtered noise.
        sharper = verdict.spectrum is not None and not model.floor and noise is None
        if (uneven := None if sharper else cells.unevenness(model.spectrum, verdict.spectrum is None)) is not None:
            model = model.model_copy(update={"uneven": uneven})
            if background is None:  # The calmest blocks were those with the least noise, not the least signal.
                fields = shape.measure(law, Levelled.of(filled(sample.planes), model, level).local)[1]
            cells = _cells(sample.planes, None, unusable, model, level)
        calm = cells if noise is None else _cells(sample.planes, None, unusable, model, level)
        calm = calm._replace(pure=calm.pure & (blur(calm.middle, 1.0) < _MISFIT))
        defects = outliers.find(filled(sample.raw), model, level, calm.pure_pixels(unusable.shape), verdict.sharp)
        defects = sample.with_lines(defects, found_lines, kept)
        doubt = verdict.doubt or _misfit(cells)
        fields |= {
            "uneven": uneven,
            "defects": defects,
            "measured": certain,
            "next_slices": verdict.next_slices,
            "doubt": doubt,
        }
    model = replace(law, scale=law.scale * scale).model(blocks.mean, sample.planes, sample.lowest, sample.span)
    variance = curve.variance.astype(float) * scale * sample.span**2
    return Estimate(
        model.model_copy(update=fields), curve.intensity.astype(float) * sample.span + sample.lowest, variance
    )


def _law(
    sample: _Sample, verdict: Verdict, kind: str, noise: np.ndarray | None
) -> tuple[Law | None, Any, BlockStatistics, np.ndarray]:
    """The law, or None if there is no noise; the curve and the blocks that it fits; and the pixels left out."""
    blocks, unusable = usable(sample.planes, rounded(verdict.spectrum), noise)
    curve, law = Curve.of(blocks) if len(blocks) else None, None
    if curve is not None and len(curve.variance) and curve.variance.max() >= _RESOLUTION**2:
        law = choose(curve, blocks, kind, origin=-sample.lowest / sample.span)
        if kind == "auto" and law.kind == "speckle" and verdict.sharp:  # A specimen's contrast grows like speckle.
            law = choose(curve, blocks, "poisson", origin=-sample.lowest / sample.span)
    return law if law and law.scale else None, curve, blocks, unusable


def with_defects(crops: np.ndarray, model: NoiseModel) -> NoiseModel:
    """A model that was given, with the defects that the crops show."""
    found = model if model.defects or model.sigma == 0 else estimate(crops).model
    if found is model or found.defects is None:
        return model
    # They are told from the noise that is there, so that a level that was set low makes no defects of it.
    levels = np.nanquantile(crops, [0.1, 0.5, 0.99])
    factor = max(np.max(found.std(levels) / (model.std(levels) + 1e-3 * model.sigma)), 1.0)
    factor *= max(found.uneven.most, 1.0) if found.uneven and not model.uneven else 1
    limits = {side: round(float(getattr(found.defects, side) * factor), 1) for side in ("above", "below")}
    return model.model_copy(update={"defects": found.defects.model_copy(update=limits)})


def _line_noise(planes: np.ndarray, found: tuple[Line, ...]) -> Any:
    if not found:
        return np.float32(0)
    whole = filled(planes)
    lines.remove(mended := whole.copy(), found)
    return whole - mended


def _cells(
    planes: np.ndarray,
    noise: np.ndarray | None,
    unusable: np.ndarray,
    model: NoiseModel,
    level: float,
    twins: bool = False,
) -> Cells:
    planes = filled(planes)
    levelled = Levelled.of(planes, model, level)
    even = levelled.even
    if noise is not None:
        noise = np.nan_to_num(noise)
        # The two exposures themselves: twins lie on either side of their mean, and a frame is one of its pair.
        first, apart = (planes + noise, 2.0) if twins else (planes, 2**0.5)
        even = (stabilise(first, model, level) - stabilise(first - apart * noise, model, level)) / apart
        even = even if levelled.local is None else even / levelled.local
    if levelled.photons is not None:  # A cell with a few photons says nothing.
        unusable = unusable | (levelled.photons < 1)
    return Cells.of(even, unusable, model.spectrum)


def _misfit(cells: Cells) -> Doubt | None:
    wrong = cells.show_noise and np.mean(np.abs(np.log(cells.levels())) > np.log(_MISFIT)) > _MOST_MISFITS
    return "misfit" if wrong else None
