"""Wave atoms: a tight frame whose atoms' wavelength goes as the square of their size.

The construction is that of Demanet and Ying (2007), for mirror-extended images. The spectrum of the
extended image is the cosine transform of the image, so any size works. Smooth windows cut it into rings,
each four times further out than the last, and each ring into boxes, twice as wide as in the last ring. The
squares of all the windows add up to 1. The Fourier transform of a windowed box gives the coefficients of
one wave vector, and of its mirror image, on a lattice of positions. They are complex, so their size does
not depend on the wave's phase, and there are four real numbers a pixel.

Frequencies are in cycles a pixel, so an atom does not depend on the size of the image. If that size is a
multiple of the largest atoms' spacing, neither does the lattice, and tiles agree with the whole.

Volumes are shrunk here, band by band. Slices take the quicker way of ``atomrings.py``, with the same result.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from .atomrings import Boxes, Ring
from .atomrings import Rule as Rule
from .compiler import kernel
from .once import once
from .threads import checkpoint


def _fall(position: np.ndarray) -> np.ndarray:
    """Falls from 1 at 0 to 0 at 1, with ``fall(t)**2 + fall(1 - t)**2 = 1``."""
    t = np.clip(position, 0, 1)
    return np.where(t < 1, np.cos(np.pi / 4 * (t + t * t * (3 - 2 * t))), 0)


def _boxes(length: int, spacing: int, top: float) -> Boxes:
    """The boxes of atoms ``spacing`` pixels apart, up to the frequency ``top``."""
    width = length / spacing
    size = 2 * math.ceil(width)
    centres = np.arange(min(math.ceil(top * 2 * spacing), spacing) + 1) * width
    k = np.floor(centres - width + 1e-9).astype(int)[:, None] + 1 + np.arange(size)
    window = _fall(np.abs(k - centres[:, None]) / width)
    # The spectrum is even about 0 and odd about its far end. The boxes there see each coefficient twice.
    on_mirror = np.isclose(centres, 0) | np.isclose(centres, length)
    window[on_mirror] *= np.where(k[on_mirror] == 0, 1, math.sqrt(0.5))
    window *= np.sign(length - k)
    index = np.clip(np.where(k > length, 2 * length - k, np.abs(k)), 0, length - 1)
    return Boxes(index.astype(np.uintp), window.astype(np.float32))


@kernel
def _cut(spectrum: np.ndarray, ring: np.ndarray, z: Boxes, y: Boxes, x: Boxes, boxes: np.ndarray, back: bool) -> None:
    """Window a spectrum into ``boxes``, shaped (Z, Y, box, X); or ``back``, add the adjoint of that."""
    for i in range(boxes.shape[0]):
        for j in range(boxes.shape[1]):
            row, window = spectrum[z.source[0, i], y.source[0, j]], ring[y.source[0, j]]
            outer = z.weight[0, i] * y.weight[0, j]
            for b in range(boxes.shape[2]):
                index, weight, box = x.source[b], x.weight[b], boxes[i, j, b]
                if back:
                    for k in range(len(box)):
                        row[index[k]] += box[k] * (window[index[k]] * weight[k] * outer)
                else:
                    for k in range(len(box)):
                        box[k] = row[index[k]] * (window[index[k]] * weight[k] * outer)


@kernel
def _apply_gain(values: np.ndarray, guide: np.ndarray, limits: np.ndarray, rule: int, gains: np.ndarray) -> None:
    """Both are shaped (rows, box, 2 X), with real and imaginary parts in turn. A limit of 0 spares a box."""
    one, count = np.float32(1), values.shape[2] // 2
    for row in range(values.shape[0]):
        for b in range(values.shape[1]):
            limit, line, seen = limits[b], values[row, b], guide[row, b]
            if limit == 0:
                continue
            for k in range(count):
                power = seen[2 * k] ** 2 + seen[2 * k + 1] ** 2
                if rule == Rule.WIENER.value:
                    gains[k] = power / (power + limit)
                elif rule == Rule.GARROTE.value:
                    gains[k] = one - (limit / max(power, limit)) ** 2
                else:
                    gains[k] = power >= limit
            for k in range(count):
                line[2 * k] *= gains[k]
                line[2 * k + 1] *= gains[k]


@dataclass(frozen=True)
class _Band:
    """One row of a ring's boxes, which is small enough for the cache. Coefficients are (Z, Y, box, X)."""

    ring: np.ndarray
    z: Boxes
    y: Boxes
    x: Boxes
    axes: tuple[int, ...]
    holds_mean: bool

    def _windowed(self, spectrum: np.ndarray, z: Boxes) -> np.ndarray:
        boxes = np.empty((z.source.size, self.y.source.size, *self.x.source.shape), spectrum.dtype)
        _cut(spectrum, self.ring, z, self.y, self.x, boxes, False)
        return boxes

    def analyse(self, spectrum: np.ndarray) -> np.ndarray:
        checkpoint()
        return fft.rfftn(self._windowed(spectrum, self.z), axes=self.axes, norm="ortho")

    def synthesise(self, coefficients: np.ndarray, spectrum: np.ndarray) -> None:
        checkpoint()
        # In two steps, because irfftn copies its input first.
        coefficients = fft.ifftn(coefficients, axes=self.axes[:-1], norm="ortho", overwrite_x=True)
        _cut(spectrum, self.ring, self.z, self.y, self.x, fft.irfft(coefficients, norm="ortho"), True)

    @once
    def variance(self) -> np.ndarray:
        """The variance of each box's coefficients under unit white noise."""
        columns = np.square(self.y.weight.T * self.ring[self.y.source[0]]).mean(axis=0)
        energy = (columns[self.x.source] * np.square(self.x.weight)).mean(axis=1)
        return energy * np.square(self.z.weight).mean() + 1e-20

    def limits(self, limit: float) -> np.ndarray:
        """A limit in noise variances as a power for each box. It is 0 for the box that holds the mean."""
        limits = self.variance * limit
        limits[0] *= not self.holds_mean
        return limits


def _slices(depth: int) -> Boxes:
    return Boxes(np.arange(depth, dtype=np.uintp)[None], np.ones((1, depth), np.float32))


class WaveAtoms:
    """The float32 transform for arrays shaped (Z, Y, X).

    The finest atoms are ``spacing`` pixels apart and about three times as wide. Each further one of the
    ``rings`` doubles that. With ``spacing_z = 0`` slices are transformed one by one.
    """

    def __init__(self, shape: tuple[int, ...], spacing: int, rings: int, spacing_z: int = 0) -> None:
        self._axes = (0, 1, 2) if spacing_z else (1, 2)
        self._bands: list[_Band] = []
        self._rings: list[Ring] = []
        layers = _boxes(shape[0], spacing_z, 0.5).each() if spacing_z else [_slices(shape[0])]
        outer, top = np.ones(shape[1:]), 0.5
        for ring in range(rings):
            y, x = (_boxes(length, spacing << ring, top) for length in shape[1:])
            inner = np.zeros(shape[1:])
            if ring < rings - 1:
                cut = 0.5 / 4 ** (ring + 1)
                width = min(0.5 / (spacing << ring), cut)
                lows = (_fall((np.arange(n) / (2 * n) - cut + width) / (2 * width)) ** 2 for n in shape[1:])
                inner, top = np.outer(*lows) * outer, cut + width
            window = np.sqrt(outer - inner)[: y.source.max() + 1, : x.source.max() + 1].astype(np.float32)
            for (i, z), (j, row) in itertools.product(enumerate(layers), enumerate(y.each())):
                holds_mean = ring == rings - 1 and i == j == 0
                self._bands.append(_Band(window, z, row, x, (0, 1, 3) if spacing_z else (1, 3), holds_mean))
            if not spacing_z:
                variances = np.array([band.limits(1.0) for band in self._bands[-len(y.source) :]])
                self._rings.append(Ring(window, y, x, variances))
            outer = inner

    def spectrum(self, image: np.ndarray) -> np.ndarray:
        """The cosine transform, which all transforms with the same axes share."""
        return fft.dctn(image.astype(np.float32, copy=False), axes=self._axes, norm="ortho")

    def image(self, spectrum: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`spectrum`."""
        return fft.idctn(spectrum, axes=self._axes, norm="ortho")

    def shrink(self, spectrum: np.ndarray, rule: Rule, limit: float, guide: np.ndarray | None = None) -> np.ndarray:
        """Multiply each coefficient by its gain; from a spectrum to a spectrum.

        The power is that of the guide's coefficient, or without a guide its own. The box that holds the
        local mean is left alone.
        """
        result = np.zeros(spectrum.shape, np.float32)
        if self._rings:
            spectra = [np.require(one, np.float32, ["C", "W"]) for one in (spectrum, guide) if one is not None]
            for ring in self._rings:
                ring.add_shrunk(spectra, rule, limit, result)
            return result
        gains = np.empty(spectrum.shape[-1] + 2, np.float32)
        for band in self._bands:
            coefficients = band.analyse(spectrum)
            pair = coefficients, coefficients if guide is None else band.analyse(guide)
            values, seen = (array.reshape(-1, *array.shape[2:]).view(np.float32) for array in pair)
            _apply_gain(values, seen, band.limits(limit), rule.value, gains)
            band.synthesise(coefficients, result)
        return result


wave_atoms = lru_cache(maxsize=24)(WaveAtoms)
"""The transform, built once for each shape."""


def pad_to_lattice(image: np.ndarray, multiples: Sequence[int]) -> np.ndarray:
    """Mirror the far borders of the last axes out to a multiple each, so that atoms lie on whole pixels."""
    multiples = (1,) * (image.ndim - len(multiples)) + tuple(multiples)
    widths = [(0, -length % max(multiple, 1)) for length, multiple in zip(image.shape, multiples, strict=True)]
    return np.pad(image, widths, "symmetric") if np.any(widths) else image
