"""From an image to unit white noise and back: repair, stabilise, level out, whiten, and part the colours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.filters import blur
from . import colours, field, lines, outliers, spectrum
from .model import NoiseModel
from .stabilise import SPARSE_WINDOW, stabilise, stabilise_locally

# Chosen, not fitted. benchmarks/kinds.py checks them on uneven noise and rare photons.
_BASE_WIDTH = 8.0
"""Only what is finer than this many pixels is divided by the local level, so that the level draws no pattern."""
_SPIKE = 1.5
"""In noise levels: how high a lone photon may stand when a method sees it."""


def reach(model: NoiseModel) -> int:
    """Pixels by which the transform widens a method's halo."""
    whitening = max(len(model.spectrum or ()) // 2, 8) * model.correlated
    local = round(2.5 * model.uneven.window) if model.uneven else 0
    return whitening + local + round(2 * SPARSE_WINDOW * spectrum.correlation_length(model.spectrum)) * model.sparse


def repair_reach(model: NoiseModel) -> int:
    """Pixels that :func:`repair` looks at, beyond those that it mends."""
    return 0 if model.defects is None else lines.REACH if model.defects.lines else outliers.REACH


def repair(planes: np.ndarray, model: NoiseModel, level: float) -> np.ndarray:
    """Take the model's defects out of contiguous slices, in place. Returns the replaced pixels' flat indices."""
    defects = model.defects
    if defects is None or model.sigma == 0:
        return np.empty(0, np.intp)
    if not defects.lines:
        return outliers.replace(planes, model, level, defects)
    # A hot pixel would pass for a piece of a line, and a line hides the lesser outliers.
    limits = {side: 2 * max(getattr(defects, side), outliers.USUAL_LIMIT) for side in ("above", "below")}
    gross = outliers.replace(planes, model, level, defects.model_copy(update=limits))
    lines.remove(planes, defects.lines)
    return np.union1d(gross, outliers.replace(planes, model, level, defects))


class Levelled(NamedTuple):
    """Slices of one colour, in units where the noise has variance 1 at every place."""

    even: np.ndarray
    stable: np.ndarray
    """Only stabilised, pixel by pixel."""
    local: np.ndarray | None
    """The noise's level in ``stable``, if that is not 1."""
    photons: np.ndarray | None
    """The local mean count of a sparse image."""

    @classmethod
    def of(cls, planes: np.ndarray, model: NoiseModel, level: float) -> "Levelled":
        """Transform slices that have no holes."""
        stable = stabilise(planes, model, level)
        sparse = stabilise_locally(stable, model, level)
        even, local = (sparse.even, sparse.level) if sparse else (stable, None)
        if (factor := field.local_level(even, model)) is not None:
            base = blur(even, _BASE_WIDTH * spectrum.correlation_length(model.spectrum))
            even, local = base + (even - base) / factor, factor if local is None else local * factor
        return cls(even, stable, local, sparse.photons if sparse else None)


@dataclass(frozen=True)
class Whitened:
    """A block shaped (colours, Z, Y, X) in units where its noise is white with variance 1."""

    white: np.ndarray
    parts: Sequence[Levelled]
    models: Sequence[NoiseModel]
    volume: bool

    @classmethod
    def of(cls, block: np.ndarray, models: Sequence[NoiseModel], levels: Sequence[float], volume: bool) -> "Whitened":
        """Transform a block that has no holes."""
        parts = [Levelled.of(*colour) for colour in zip(block, models, levels, strict=True)]
        return cls(_whiten([part.even for part in parts], models, volume), parts, models, volume)

    def softened(self, white: np.ndarray) -> np.ndarray:
        """What a method is given in place of ``white``: lone photons are spread, or it would keep them as spots."""
        if all(part.photons is None for part in self.parts):
            return white
        white = white.copy()
        for image, part, model in zip(white, self.parts, self.models, strict=True):
            if part.photons is not None:
                spread = blur(image, spectrum.correlation_length(model.spectrum))
                image += np.maximum(1 - _SPIKE * np.sqrt(part.photons), 0) * (spread - image)
        return white

    def whiten(self, change: np.ndarray) -> np.ndarray:
        """What a change to the stabilised block is in ``white``."""
        even = [i if part.local is None else i / part.local for i, part in zip(change, self.parts, strict=True)]
        return _whiten(even, self.models, self.volume)

    def colour(self, change: np.ndarray) -> np.ndarray:
        """What a change to ``white`` is in the stabilised block."""
        if matrices := colours.mixing(self.models):
            change = np.einsum("jk,k...->j...", matrices[1], change)
        if not any(model.correlated for model in self.models) and all(part.local is None for part in self.parts):
            return change
        images = (spectrum.colour(image, model, self.volume) for image, model in zip(change, self.models, strict=True))
        return np.stack([i if p.local is None else i * p.local for i, p in zip(images, self.parts, strict=True)])

    def stable_for(self, white: np.ndarray) -> np.ndarray:
        """The stabilised block that another white one stands for."""
        if any(part.local is not None for part in self.parts):
            return np.stack([part.stable for part in self.parts]) + self.colour(white - self.white)
        return self.colour(white)


def _whiten(images: Sequence[np.ndarray], models: Sequence[NoiseModel], volume: bool) -> np.ndarray:
    white = np.stack([spectrum.whiten(image, model, volume) for image, model in zip(images, models, strict=True)])
    matrices = colours.mixing(models)
    return white if matrices is None else np.einsum("jk,k...->j...", matrices[0], white)
