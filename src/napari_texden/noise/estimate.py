"""Estimation of one channel's noise model from a sample: lines, rough spectrum, law, spectrum, field, outliers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..numerics.filters import blur
from . import lines, outliers
from .blocks import blank_pixels, filled, rounded, without_hot_pixels, without_huge_values
from .field import Cells
from .grain import Verdict, are_copies, judge
from .law import CALM, Law, choose, usable
from .lines import Along
from .model import Defects, Grain, Line, NoiseModel
from .phase import is_wrapped
from .photons import Photons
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
"""Filtered photons that are rare enough for this skewness stand alone, and look just like spots. They stay, and
less rare ones go with a doubt."""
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

    lines: tuple[Line, ...] = ()
    kept: tuple[Along, ...] = ()

    def __init__(self, crops: np.ndarray, known: np.ndarray) -> None:
        self.lowest, self.span = float(known.min()), float(np.ptp(known))
        self.raw = self.scaled(crops - self.lowest)
        self.planes = without_hot_pixels(self.raw)

    def scaled(self, crops: np.ndarray) -> np.ndarray:
        return (crops / self.span).astype(np.float32).reshape(-1, *crops.shape[-2:])

    def take_out_lines(self, twin: np.ndarray | None) -> None:
        """Find the line noise, and remove it here. Lines in the difference of twins are noise, whatever their look."""
        chosen = blank_pixels(self.planes).mean(axis=(1, 2)) < _MOSTLY_BLANK
        self.lines, self.kept = lines.find(filled(self.planes[chosen]))
        if self.kept and twin is not None:
            shown = lines.find(filled(self.scaled(twin)[chosen]), only_noise=True)[0]
            self.lines += tuple(line for line in shown if line.along in self.kept)
            self.kept = tuple(along for along in self.kept if along not in {line.along for line in shown})
        change = self._line_noise(self.planes)
        self.planes, self.raw = self.planes - change, self.raw - change

    def _line_noise(self, planes: np.ndarray) -> Any:
        if not self.lines:
            return np.float32(0)
        whole = filled(planes)
        lines.remove(mended := whole.copy(), self.lines)
        return whole - mended

    def prepared(self, crops: np.ndarray | None, lowest: float) -> Any:
        """Other crops, treated as ``planes`` were."""
        planes = None if crops is None else without_hot_pixels(self.scaled(crops - lowest))
        return None if planes is None else planes - self._line_noise(planes)

    def with_lines(self, defects: Defects) -> Defects:
        """The defects with these lines, in the image's units."""
        scaled = [one.model_copy(update={"spread": rounded(np.multiply(one.spread, self.span))}) for one in self.lines]
        return defects.model_copy(update={"lines": tuple(scaled), "kept": (*defects.kept, *self.kept)})


class _Fit(NamedTuple):
    """A law, the curve and the blocks that it fits, the pixels left out, and the grain that it assumes."""

    law: Law
    curve: Curve
    blocks: BlockStatistics
    unusable: np.ndarray
    verdict: Verdict
    of_photons: bool = False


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
    crops = without_huge_values(crops)
    known = crops[np.isfinite(crops)]
    if kind == "speckle" and known.size and known.min() <= 0:
        raise ValueError("The speckle model needs a positive image. Add an offset, or choose another model.")
    if not known.size or known.min() == known.max():
        return _NOTHING
    sample, plain = _Sample(crops, known), kind == "white"
    if not plain:
        sample.take_out_lines(evidence.noise if evidence.exact else None)
    noise, background = sample.prepared(evidence.noise, 0.0), sample.prepared(evidence.background, sample.lowest)
    if noise is not None and not evidence.exact and are_copies(sample.planes, sample.planes - 2**0.5 * noise):
        noise = None
    shown = background if background is not None else noise if noise is not None else sample.planes
    certain, beside = evidence.exact or background is not None, evidence.neighbours
    if volume and crops.shape[1] > 1:
        beside = partial(np.take, crops, np.abs(np.arange(crops.shape[1]) - 1), 1)
    neighbours = (lambda: sample.prepared(beside(), sample.lowest)) if beside and noise is None else None
    grain = "noise" if certain and grain == "auto" else grain
    verdict = Verdict() if plain else judge(shown, grain, evidence.fresh or noise is not None, neighbours)
    alone = verdict.spectrum is not None and grain == "auto" and noise is None and not verdict.next_slices
    if (fit := _fit_photons(sample, verdict, kind, alone) or _fit(sample, verdict, kind, noise, alone)) is None:
        return _NOTHING
    light = background if background is not None else np.where(fit.unusable, np.float32(np.nan), sample.planes)
    depth, calmest = crops.shape[1] if volume and background is None else 0, fit.blocks.calm(*CALM)
    plateau = calmest.coarse.mean() < calmest.fine.mean()
    shape = Shape(light, shown, fit.verdict, certain, depth, plateau, settled=fit.of_photons)
    scale, fields = (1.0, {}) if plain else _other_parts(sample, fit, shape, noise, evidence)
    law, curve, span = replace(fit.law, scale=fit.law.scale * scale), fit.curve, sample.span
    model = law.model(fit.blocks.mean, sample.planes, sample.lowest, span).model_copy(update=fields)
    intensity, variance = curve.intensity.astype(float), curve.variance.astype(float)
    return Estimate(model, intensity * span + sample.lowest, variance * scale * span**2)


def _fit_photons(sample: _Sample, verdict: Verdict, kind: str, alone: bool) -> _Fit | None:
    """None unless photons are rare. Spread ones could be spots, so they need more evidence than one image gives."""
    photons = Photons.of(sample.raw, -sample.lowest / sample.span) if kind in ("auto", "poisson") else None
    if photons is None or (photons.spread and (alone or verdict.spectrum is None)):
        return None
    sample.planes = sample.raw  # What looked like hot pixels were photons.
    verdict = Verdict(photons.spectrum, doubt=verdict.doubt if verdict.doubt == "no_reader" else None)
    return _Fit(photons.law, photons.curve, photons.blocks, np.isnan(sample.raw), verdict, True)


def _fit(sample: _Sample, verdict: Verdict, kind: str, noise: np.ndarray | None, alone: bool) -> _Fit | None:
    """None if there is no noise. ``alone`` says that only one image speaks for a filtered grain."""
    blocks, unusable = usable(sample.planes, rounded(verdict.spectrum), noise)
    if not len(blocks) or (curve := Curve.of(blocks)).variance.max(initial=0) < _RESOLUTION**2:
        return None
    law = choose(curve, blocks, kind, origin := -sample.lowest / sample.span)
    if kind == "auto" and law.kind == "speckle" and verdict.sharp:  # A specimen's contrast grows like speckle.
        law = choose(curve, blocks, "poisson", origin)
    if alone and law.scale and law.is_sparse(blocks.mean, sample.planes, _SPOT_SKEWNESS):
        return _fit(sample, verdict.kept(), kind, noise, False)
    if alone and law.scale and law.is_sparse(blocks.mean, sample.planes):
        verdict = replace(verdict, doubt="removed_texture")
    return _Fit(law, curve, blocks, unusable, verdict) if law.scale else None


def _other_parts(sample: _Sample, fit: _Fit, shape: Shape, noise: Any, evidence: Evidence) -> tuple[float, dict]:
    """The factor on the law's variance, and a model's fields for the spectrum, the local level and the defects."""
    (law, _, blocks, unusable, verdict, _), planes = fit, filled(sample.planes)
    (scale, fields), level = shape.measure(law), float(np.median(blocks.mean))
    model = replace(law, scale=law.scale * scale).model(blocks.mean, sample.planes).model_copy(update=fields)
    cells = _cells(planes, unusable, model, level, noise, evidence.exact)
    # The fine texture of a scene that is sharper than its noise would pass for more of that noise, and any
    # texture for a little more of filtered noise.
    sharper = verdict.spectrum is not None and not model.floor and noise is None
    if uneven := None if sharper else cells.unevenness(model.spectrum, verdict.spectrum is None):
        model = model.model_copy(update={"uneven": uneven})
        if evidence.background is None:  # The calmest blocks were those with the least noise, not the least signal.
            fields = shape.measure(law, Levelled.of(planes, model, level).local)[1]
        cells = _cells(planes, unusable, model, level)
    calm = cells if noise is None or uneven else _cells(planes, unusable, model, level)
    calm = calm._replace(pure=calm.pure & (blur(calm.middle, 1.0) < _MISFIT))
    defects = outliers.find(filled(sample.raw), model, level, calm.pure_pixels(unusable.shape), verdict.sharp)
    wrong = cells.show_noise and np.mean(np.abs(np.log(cells.levels())) > np.log(_MISFIT)) > _MOST_MISFITS
    doubt = "wrapped_phase" if is_wrapped(sample.raw) else verdict.doubt or ("misfit" if wrong else None)
    fields |= {"uneven": uneven, "defects": sample.with_lines(defects), "measured": shape.certain}
    return scale, fields | {"next_slices": verdict.next_slices, "doubt": doubt}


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


def _cells(
    planes: np.ndarray, unusable: np.ndarray, model: NoiseModel, level: float, noise: Any = None, twins: bool = False
) -> Cells:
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
