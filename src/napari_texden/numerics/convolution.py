"""Convolution with one kernel, many times over, by FFT."""

from collections.abc import Sequence

import numpy as np
from scipy import fft


def padded_shape(field: Sequence[int], kernel: Sequence[int]) -> tuple[int, ...]:
    """The grid that holds a field and all that a kernel reaches from it, and is quick to transform."""
    return tuple(fft.next_fast_len(n + side - 1, real=True) for n, side in zip(field, kernel, strict=True))


class Convolution:
    """The operator from a scene to the field that sees it, and its adjoint.

    The scene is periodic. The field is its first corner, and the rest is what lies around the field. The kernel has odd
    sides. Lines that are all zero, or that nobody reads, are not transformed.
    """

    def __init__(self, kernel: np.ndarray, field: Sequence[int], workers: int = 1) -> None:
        self.field, self.shape, self._workers = tuple(field), padded_shape(field, kernel.shape), workers
        spread = np.zeros(self.shape, np.float32)
        spread[np.ix_(*(np.arange(side) - side // 2 for side in kernel.shape))] = kernel
        self._transfer = self._spectrum(spread)

    def extended(self, field: np.ndarray, mode: str) -> np.ndarray:
        """A scene that continues a field in one of the ways of :func:`numpy.pad`."""
        before = [(whole - n) // 2 for whole, n in zip(self.shape, self.field, strict=True)]
        pads = [(first, whole - n - first) for first, whole, n in zip(before, self.shape, self.field, strict=True)]
        padded = np.pad(field, pads, mode)  # type: ignore[call-overload]
        return np.roll(padded, [-first for first in before], tuple(range(field.ndim)))

    def forward(self, scene: np.ndarray) -> np.ndarray:
        """What the field shows of a scene."""
        spectrum = self._spectrum(scene)
        spectrum *= self._transfer
        return self._back(spectrum, self.field)

    def adjoint(self, field: np.ndarray) -> np.ndarray:
        """A field spread back over the scene."""
        spectrum = self._spectrum(field)
        np.conjugate(spectrum, out=spectrum)  # Twice in place costs less memory than a second transfer function.
        spectrum *= self._transfer
        return self._back(np.conjugate(spectrum, out=spectrum), self.shape)

    def _spectrum(self, array: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft(array, self.shape[-1], workers=self._workers)
        for axis in reversed(range(array.ndim - 1)):
            spectrum = fft.fft(spectrum, self.shape[axis], axis, overwrite_x=True, workers=self._workers)
        return spectrum

    def _back(self, spectrum: np.ndarray, kept: tuple[int, ...]) -> np.ndarray:
        for axis in range(spectrum.ndim - 1):
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=self._workers)
            spectrum = spectrum[(slice(None),) * axis + (slice(kept[axis]),)]
        return fft.irfft(spectrum, self.shape[-1], workers=self._workers)[..., : kept[-1]]
