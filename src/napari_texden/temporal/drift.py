"""The drift of a whole scene from frame to frame, in whole pixels, so that following it leaves the noise white."""

import numpy as np
from scipy import fft

from ..numerics.filters import blur
from ..numerics.threads import checkpoint

# Chosen, not fitted. benchmarks/repeats.py checks them on real and simulated movies.
SIDE = 384
"""Drift is measured in a square of this side in the middle of the frame."""
_SMALLEST, _BINNED_FROM = 24, 256
_LAGS = (1, 2, 4, 8, 16)
"""Frames that are far apart show a slow drift, and neighbours a jump."""
_Z_PEAK = 5.5
"""Standard deviations by which a peak of the correlation must stand above the noise."""
_FASTEST = 12
"""Pixels a frame."""
_GAIN = 0.02
"""Following the drift must raise the frames' agreement by this share. Less is not worth the rounding."""
_SMOOTHNESS = 0.05
"""The weight of a steady speed, beside 1 for a measured shift. It bridges frames that show nothing."""


def step_for(shape: tuple[int, ...]) -> int:
    """The binning at which frames of this shape are tracked. Large ones have pixels to spare."""
    return 2 if min(shape[-2:]) >= _BINNED_FROM else 1


def binned(frames: np.ndarray, step: int) -> np.ndarray:
    """(T, Z, Y, X) summed over Z and over squares of ``step`` pixels. The noise keeps its size."""
    plane, (height, width) = frames.sum(axis=1), (length // step * step for length in frames.shape[-2:])
    total = np.sum([plane[:, y:height:step, x:width:step] for y in range(step) for x in range(step)], axis=0)
    return total / np.float32(step * np.sqrt(frames.shape[1]))


def track(frames: np.ndarray, step: int = 1) -> np.ndarray:
    """Where the scene lies in each of (T, Y, X), binned by ``step``, as unbinned rows and columns.

    Zeros if it does not clearly move.
    """
    count, shape = len(frames), frames.shape[1:]
    still = np.zeros((count, 2), int)
    if count < 3 or min(shape) < _SMALLEST:
        return still
    spectra, steps = _weighted_spectra(frames, step), [fft.fftfreq(length, 1 / length) for length in shape]

    def measure(first: int, second: int) -> tuple[float, float, float, float]:
        """The shift, and the agreement with it and without it."""
        checkpoint()
        agreement = fft.irfft2(spectra[second] * spectra[first].conj(), shape)
        near = [np.flatnonzero(np.abs(s) <= min(_FASTEST * (second - first) / step, len(s) / 3)) for s in steps]
        within = agreement[np.ix_(*near)]
        y, x = (int(index[at]) for index, at in zip(near, np.unravel_index(within.argmax(), within.shape), strict=True))
        if agreement[y, x] <= _Z_PEAK * 1.48 * np.median(np.abs(agreement[::4, ::4])):
            return 0, 0, 0, 0
        down, across = steps[0][y] + _vertex(agreement[:, x], y), steps[1][x] + _vertex(agreement[y], x)
        return step * down, step * across, agreement[y, x], agreement[0, 0]

    # Far pairs gain most from following a drift. If a few of those gain nothing, the rest need not be looked at.
    far = min(max(_LAGS), count - 1)
    heights, unmoved = np.array([measure(t, t + far) for t in range(0, count - far, max(far // 4, 1))]).T[2:]
    if heights.all() and heights.sum() - unmoved.sum() < _GAIN * heights.sum():
        return still
    pairs = [(t, t + lag) for lag in _LAGS for t in range(count - lag)]
    found = np.array([measure(*pair) for pair in pairs])
    shifts, (heights, unmoved) = found[:, :2], found.T[2:]
    if np.count_nonzero(heights) < count / 2 or heights.sum() - unmoved.sum() < _GAIN * heights.sum():
        return still
    places = _places(np.array(pairs), shifts, heights > 0, count)
    phase = np.angle(np.exp(2j * np.pi * places).sum(axis=0)) / (2 * np.pi)  # The origin that leaves least to round.
    whole = np.rint(places - phase).astype(int)
    return whole - whole[count // 2]


def _weighted_spectra(frames: np.ndarray, step: int) -> np.ndarray:
    """Each frequency counts by what it says of a shift: nothing under noise, and no more once it is far above."""
    tapers = [
        np.sin(np.pi / 2 * np.minimum(8 * (0.5 - np.abs(np.linspace(-0.5, 0.5, n))), 1)) for n in frames.shape[1:]
    ]
    taper = np.outer(*tapers).astype(np.float32)
    spectra = fft.rfft2((frames - blur(frames, 8.0 / step)) * taper, norm="ortho")
    power = blur(np.square(np.abs(spectra)).mean(axis=0, keepdims=True), 1.5) / np.mean(taper**2)
    signal = np.maximum(power - 1, 0)
    # A pattern that is fixed on the camera is sharper than the scene, and would hold the peak at no shift.
    radius = np.hypot(fft.fftfreq(frames.shape[1])[:, None], fft.rfftfreq(frames.shape[2])) / step
    gain = np.sqrt(signal / (1 + 2 * signal + signal**2 / 100)) * np.exp(-((radius / 0.25) ** 2))
    return spectra * gain.astype(np.float32)


def _vertex(values: np.ndarray, at: int) -> float:
    before, here, after = values[at - 1], values[at], values[(at + 1) % len(values)]
    bend = before - 2 * here + after
    return float((before - after) / (2 * bend)) if bend < 0 else 0.0


def _places(pairs: np.ndarray, shifts: np.ndarray, sure: np.ndarray, count: int) -> np.ndarray:
    """The places that best explain the shifts. Those that are over a pixel off count for less and less."""
    from scipy import sparse  # Slow to import.

    each, weights = sparse.eye_array(count, format="csr"), sure.astype(float)
    moves, bend = each[pairs[:, 1]] - each[pairs[:, 0]], each[2:] - 2 * each[1:-1] + each[:-2]
    steady = _SMOOTHNESS * bend.T @ bend + 1e-6 * each
    for _ in range(5):
        weighted = moves.T * weights
        places = sparse.linalg.spsolve((steady + weighted @ moves).tocsc(), weighted @ shifts)
        weights = sure / (1 + np.sum((moves @ places - shifts) ** 2, axis=1))
    return places


def shifted(frames: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Move each of (T, Z, Y, X) by its rows and columns, in place. What leaves on one side comes back on the other."""
    for frame, place in zip(frames, places, strict=True):
        if place.any():
            frame[...] = np.roll(frame, tuple(place), (-2, -1))
    return frames
