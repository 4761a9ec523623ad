"""Wave atoms: a tight frame whose atoms' wavelength goes as the square of their size.

The construction is that of Demanet and Ying (2007), for mirror-extended images. The spectrum of the
extended image is the cosine transform of the image, so any size works. Smooth windows cut it into rings,
each four times further out than the last, and each ring into boxes, twice as wide as in the last ring. The
squares of all the windows add up to 1. The Fourier transform of a windowed box gives the coefficients of
one wave vector, and of its mirror image, on a lattice of positions. They are complex, so their size does
not depend on the wave's phase, and there are four real numbers a pixel.

Frequencies are in cycles a pixel, so an atom does not depend on the size of the image. If that size is a
multiple of the largest atoms' spacing, neither does the lattice, and tiles agree with the whole.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from .threads import checkpoint


def _fall(position: np.ndarray) -> np.ndarray:
    """Falls from 1 at 0 to 0 at 1, with ``fall(t)**2 + fall(1 - t)**2 = 1``."""
    t = np.clip(position, 0, 1)
    return np.where(t < 1, np.cos(np.pi / 4 * (t + t * t * (3 - 2 * t))), 0)


@lru_cache(maxsize=64)
def _boxes(length: int, spacing: int, top: float, dtype: np.dtype) -> tuple[sparse.csr_array, int]:
    """The matrix that cuts a cosine spectrum into windowed boxes up to the frequency ``top``, and their size."""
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
    entries = window.ravel().astype(dtype), (np.arange(k.size), index.ravel())
    return sparse.csr_array(entries, shape=(k.size, index.max() + 1)), size


class _Box(NamedTuple):
    """One box along one axis: the part of the spectrum that it covers, and its window as a matrix."""

    span: slice
    matrix: sparse.csr_array


def _each_box(matrix: sparse.csr_array, size: int) -> list[_Box]:
    boxes = [matrix[start : start + size] for start in range(0, matrix.shape[0], size)]
    spans = [slice(box.indices.min(), box.indices.max() + 1) for box in boxes]
    return [_Box(span, box[:, span]) for span, box in zip(spans, boxes, strict=True)]


def _along_first(matrix: sparse.sparray, array: np.ndarray) -> np.ndarray:
    return (matrix @ array.reshape(len(array), -1)).reshape(-1, *array.shape[1:])


@dataclass(frozen=True)
class _Band:
    """One row of a ring's boxes, which is small enough for the cache. Coefficients are (box, X, Z, Y)."""

    window: np.ndarray
    z: _Box | None
    y: _Box
    x: sparse.csr_array
    x_size: int
    holds_mean: bool

    @property
    def _axes(self) -> tuple[int, ...]:
        return (1, 3) if self.z is None else (1, 2, 3)

    @property
    def _region(self) -> tuple[slice, ...]:
        return self.z.span if self.z else slice(None), self.y.span, slice(0, self.x.shape[1])

    def _cut(self, part: np.ndarray, y: sparse.sparray, x: sparse.sparray) -> np.ndarray:
        boxes = _along_first(x, _along_first(y, part.transpose(1, 0, 2)).transpose(2, 1, 0))
        return boxes.reshape(-1, self.x_size, *boxes.shape[1:])

    def analyse(self, spectrum: np.ndarray) -> np.ndarray:
        checkpoint()
        part = spectrum[self._region] * self.window
        if self.z:
            part = _along_first(self.z.matrix, part)
        return fft.rfftn(self._cut(part, self.y.matrix, self.x), axes=self._axes, norm="ortho")

    def synthesise(self, coefficients: np.ndarray, spectrum: np.ndarray) -> None:
        checkpoint()
        boxes = fft.irfftn(coefficients, axes=self._axes, norm="ortho", overwrite_x=True)
        part = _along_first(self.x.T, boxes.reshape(-1, *boxes.shape[2:]))
        part = _along_first(self.y.matrix.T, part.transpose(2, 1, 0)).transpose(1, 0, 2)
        if self.z:
            part = _along_first(self.z.matrix.T, part)
        spectrum[self._region] += part * self.window

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of the coefficients of unit white noise."""
        energy = self._cut(self.window[None] ** 2, self.y.matrix.power(2), self.x.power(2))
        depth = float(self.z.matrix.power(2).sum()) / self.z.matrix.shape[0] if self.z else 1.0
        return energy.mean(axis=(1, 3), keepdims=True) * depth + 1e-20

    def multiplicity(self, dtype: np.dtype) -> np.ndarray:
        """Half of the coefficients are left out, being conjugates. This gives the others their energy."""
        return np.sqrt([1, *[2] * (self.y.matrix.shape[0] // 2 - 1), 1], dtype=dtype)


class WaveAtoms:
    """The transform for arrays shaped (Z, Y, X).

    The finest atoms are ``spacing`` pixels apart and about three times as wide. Each further one of the
    ``rings`` doubles that. With ``spacing_z = 0`` slices are transformed one by one.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        spacing: int = 8,
        rings: int = 2,
        spacing_z: int = 0,
        dtype: type = np.float32,
    ) -> None:
        self._shape, self._dtype = shape, np.dtype(dtype)
        self._axes = (0, 1, 2) if spacing_z else (1, 2)
        self._bands: list[_Band] = []
        layers = _each_box(*_boxes(shape[0], spacing_z, 0.5, self._dtype)) if spacing_z else [None]
        outer, top = np.ones(shape[1:]), 0.5
        for ring in range(rings):
            y, x = (_boxes(length, spacing << ring, top, self._dtype) for length in shape[1:])
            inner = np.zeros(shape[1:])
            if ring < rings - 1:
                cut = 0.5 / 4 ** (ring + 1)
                width = min(0.5 / (spacing << ring), cut)
                lows = (_fall((np.arange(n) / (2 * n) - cut + width) / (2 * width)) ** 2 for n in shape[1:])
                inner, top = np.outer(*lows) * outer, cut + width
            window: np.ndarray = np.sqrt((outer - inner)[:, : x[0].shape[1]]).astype(dtype)
            for (i, z), (j, row) in itertools.product(enumerate(layers), enumerate(_each_box(*y))):
                self._bands.append(_Band(window[row.span], z, row, *x, ring == rings - 1 and i == j == 0))
            outer = inner

    def spectrum(self, image: np.ndarray) -> np.ndarray:
        """The cosine transform, which all transforms with the same axes share."""
        return fft.dctn(image.astype(self._dtype, copy=False), axes=self._axes, norm="ortho")

    def image(self, spectrum: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`spectrum`."""
        return fft.idctn(spectrum, axes=self._axes, norm="ortho")

    def forward(self, image: np.ndarray) -> list[np.ndarray]:
        """Each band's coefficients, from the finest ring inwards. Together they have the image's energy."""
        spectrum = self.spectrum(image)
        return [band.analyse(spectrum) * band.multiplicity(self._dtype) for band in self._bands]

    def inverse(self, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        """The adjoint of :meth:`forward`, which is also its inverse."""
        spectrum = np.zeros(self._shape, self._dtype)
        for band, values in zip(self._bands, coefficients, strict=True):
            band.synthesise(values / band.multiplicity(self._dtype), spectrum)
        return self.image(spectrum)

    def shrink(
        self, spectrum: np.ndarray, gain: Callable[[np.ndarray], np.ndarray], guide: np.ndarray | None = None
    ) -> np.ndarray:
        """Multiply each coefficient by ``gain(power)``; from a spectrum to a spectrum.

        ``power`` is the squared size of the guide's coefficient, or without a guide its own, over that of
        unit white noise. The box that holds the local mean is left alone.
        """
        result = np.zeros_like(spectrum)
        for band in self._bands:
            coefficients = band.analyse(spectrum)
            power = np.abs(coefficients if guide is None else band.analyse(guide))
            power *= power
            power /= band.variance
            factor = gain(power)
            if band.holds_mean:
                factor[0] = 1
            coefficients *= factor
            band.synthesise(coefficients, result)
        return result


@lru_cache(maxsize=24)
def wave_atoms(shape: tuple[int, ...], spacing: int, rings: int, spacing_z: int = 0) -> WaveAtoms:
    """The float32 transform, built once for each shape."""
    return WaveAtoms(shape, spacing, rings, spacing_z)


def pad_to_lattice(image: np.ndarray, multiples: Sequence[int]) -> np.ndarray:
    """Mirror the far borders of the last axes out to a multiple each, so that atoms lie on whole pixels."""
    multiples = (1,) * (image.ndim - len(multiples)) + tuple(multiples)
    widths = [(0, -length % max(multiple, 1)) for length, multiple in zip(image.shape, multiples, strict=True)]
    return np.pad(image, widths, "symmetric") if np.any(widths) else image


def garrote(power: np.ndarray, limit: float) -> np.ndarray:
    """A continuous threshold: no gain up to a power of ``limit``, then quickly towards 1."""
    ratio = limit / np.maximum(power, limit)
    return 1 - ratio * ratio
