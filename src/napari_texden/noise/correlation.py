"""The noise's spectrum, from the calmest blocks of a sample.

Noise and structure both raise the low frequencies. Two things tell them apart: noise is the same
everywhere, and a correlation between neighbours also shapes the high frequencies, where a band-limited
signal has nothing. A correlation that shows in neither way is taken for signal.
"""

import numpy as np
from scipy import fft

from .blocks import calmest, frequencies, power

SIDE = 16
_FEWEST_BLOCKS = 48
_Y, _X = frequencies(SIDE, SIDE)
_RADIUS = np.hypot(_Y, _X)
_HALF = np.indices((SIDE, SIDE)).sum(axis=0) % 2 == 0


def _ring(low: float, high: float) -> np.ndarray:
    return (low <= _RADIUS) & (high > _RADIUS)


_CORNER, _HIGH, _MIDDLE, _TEXTURE = _ring(0.5, 1), _ring(0.33, 0.42), _ring(0.17, 0.3), _ring(0.05, 0.36)
# One axis is at high frequency. The axes themselves are left out, since straight edges put power there.
_OUTER = (np.maximum(_Y, _X) >= 0.37) & (np.minimum(_Y, _X) > 0)


def plane_spectrum(blocks: np.ndarray) -> np.ndarray | None:
    """The noise power at each cosine frequency, or None if the noise is white as far as can be told."""
    if blocks.shape[1:] != (SIDE, SIDE) or len(blocks) < _FEWEST_BLOCKS:
        return None
    squares = power(blocks)
    squares[:, 0, 0] = 0
    # Low frequencies see structure first, so they count a little more than their share.
    activity = squares / np.sqrt(np.median(squares[:: len(squares) // 128 + 1], axis=0) + np.finfo(squares.dtype).tiny)
    calm, ordinary = _calm_spectra(squares, activity)
    calm[0, 0] = (calm[0, 1] + calm[1, 0]) / 2
    if not calm.all():
        return None
    growth, doubt = ordinary / calm, 1 / np.sqrt(len(blocks))

    # Texture under white noise ends in a plateau. Correlated noise falls all the way, or to next to nothing.
    corner = calm[_CORNER].mean()
    if calm[_HIGH].mean() > 1.8 * corner or corner < 0.03 * calm.mean():
        calmest_blocks = squares[calmest(activity.sum(axis=(1, 2)), 1 / 8, _FEWEST_BLOCKS)]
        if growth[_MIDDLE].mean() > 1.5 + doubt or _has_peak(calm) or _changes_shape(calmest_blocks):
            return None
        return _without_signal(_smoothed(calm))
    return _separable(calm) if growth[_OUTER].mean() < 1.15 + doubt else None


def _calm_spectra(squares: np.ndarray, activity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean spectra of the calmest blocks and of the next calmest.

    Each half of the coefficients is averaged over blocks that the other half chose, which is unbiased.
    """
    calm, ordinary = np.empty((2, SIDE, SIDE))
    for half in (_HALF, ~_HALF):
        order = calmest(np.einsum("nyx,yx->n", activity, (~half).astype(activity.dtype)), 0.4, _FEWEST_BLOCKS)
        count = max(len(order) * 2 // 5, _FEWEST_BLOCKS // 2)
        calm[half], ordinary[half] = (squares[part].mean(0)[half] for part in np.split(order, [count]))
    return calm, ordinary


def _has_peak(spectrum: np.ndarray) -> bool:
    """Whether the power rises with the frequency somewhere, as that of a periodic texture does."""
    log = np.log(_smoothed(_smoothed(spectrum)))
    falling = np.minimum.accumulate(np.minimum.accumulate(log, axis=0), axis=1)
    return bool(np.quantile((log - falling)[_TEXTURE], 0.9) > 0.25)


def _changes_shape(squares: np.ndarray) -> bool:
    """Whether neighbouring frequencies rise and fall together from block to block.

    Those of noise do not. Those of a texture do, because its direction and period wander.
    """
    relative = squares / (squares.mean(axis=0) + np.finfo(squares.dtype).tiny)
    size = np.sqrt(relative / relative[:, _TEXTURE].mean(axis=1)[:, None, None])
    size = (size - size.mean(axis=0)) * _TEXTURE
    products, pairs = 0.0, 0
    for y, x in ((0, 1), (1, 0), (1, 1)):
        products += np.sum(size[:, y:, x:] * size[:, : SIDE - y, : SIDE - x])
        pairs += np.sum(_TEXTURE[y:, x:] & _TEXTURE[: SIDE - y, : SIDE - x])
    correlation = products / pairs / (np.sum(size**2) / _TEXTURE.sum())
    return bool(correlation > 0.005 + 1 / np.sqrt(pairs * len(squares)))


def _smoothed(spectrum: np.ndarray) -> np.ndarray:
    log = np.pad(np.log(spectrum), 1, "edge")
    log = (log[:-2] + 4 * log[1:-1] + log[2:]) / 6
    smooth = np.exp((log[:, :-2] + 4 * log[:, 1:-1] + log[:, 2:]) / 6)
    return np.maximum(smooth, 1e-3 * smooth.mean())


def _without_signal(spectrum: np.ndarray) -> np.ndarray:
    """Cap the lowest frequencies at what a short correlation would reach, going by the next ones."""
    rings = _ring(0.09, 0.14), _ring(0.16, 0.22)
    (inner, outer), (near, far) = ([values[r].mean() for r in rings] for values in (np.log(spectrum), _RADIUS**2))
    cap = 1.25 * np.exp(inner + max(inner - outer, 0) * (near - _RADIUS**2) / (far - near))
    # A direction in which the noise is stronger stays so all the way down.
    excess = max(np.quantile(spectrum[rings[0]] / cap[rings[0]], 0.9), 1.0)
    return np.where(_RADIUS < 0.09, np.minimum(spectrum, cap * excess), spectrum)


def _separable(spectrum: np.ndarray) -> np.ndarray | None:
    """A product of one gentle slope for each axis, fitted only where the other axis is at high frequency."""
    basis = np.stack([np.ones_like(_Y), np.cos(2 * np.pi * _Y), np.cos(2 * np.pi * _X)], axis=-1)
    values = np.log(spectrum[_OUTER])
    slopes = np.linalg.lstsq(basis[_OUTER], values)[0]
    errors = np.std(values - basis[_OUTER] @ slopes) * np.sqrt(np.diag(np.linalg.inv(basis[_OUTER].T @ basis[_OUTER])))
    used = np.abs(slopes) > np.maximum(4 * errors, 0.06)
    used[0] = True
    if not used[1:].any():
        return None
    slopes = np.linalg.lstsq(basis[_OUTER][:, used], values)[0]
    result = np.exp(basis[..., used] @ slopes)
    return result * spectrum[_OUTER].mean() / result[_OUTER].mean()


def depth_spectrum(columns: np.ndarray) -> np.ndarray | None:
    """The relative noise power along Z, or None if slices are independent.

    ``columns`` is shaped (count, Z, rows, columns). Only the finer frequencies of each slice are used.
    """
    if min(columns.shape[1:]) < 4 or len(columns) < 16:
        return None
    radius = np.hypot(*frequencies(*columns.shape[2:]))
    squares = np.square(fft.dctn(columns, axes=(1, 2, 3), norm="ortho"))
    calm = calmest(squares[:, :, (radius > 0) & (radius < 0.2)].sum(axis=(1, 2)), 0.3, 16)
    spectrum = squares[calm][:, :, radius >= 0.25].mean(axis=(0, 2))
    spectrum[0] = min(spectrum[0], 1.2 * spectrum[1])  # What never changes along Z is structure.
    half = len(spectrum) // 2
    ratio = spectrum[:half].mean() / (spectrum[half:].mean() or np.inf)
    if ratio == 0 or 1 / 1.2 < ratio < 1.2:
        return None
    return np.maximum(spectrum / spectrum.mean(), 1e-2)
