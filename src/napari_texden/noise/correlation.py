"""The noise's spectrum, from blocks of a sample in which its level is 1."""

import numpy as np
from scipy import fft

from ..numerics.significance import Z_CLEAR
from .blocks import SIDE, calmest, frequencies, power, smoothed, weighted
from .reader import rings

# Chosen, not fitted. benchmarks/kinds.py checks them on resampled, deconvolved, back-projected and JPEG noise.
FEWEST_BLOCKS = 48
_LEAST = 1e-3
"""Power under this share of the mean is leakage from the other frequencies."""
_SCENE = 6
"""In steps of a block's frequencies: below this, even the calmest blocks hold some signal."""
_MOST_SIGNAL = 0.6
"""The largest share of their power that is put down to it."""
_BELL = ((2.9, 4.5), (5.1, 7.0))
"""The two rings, in the same steps, through which a bell is drawn to the lowest frequencies."""
_BELL_SLACK = 1.25
"""A detector's spread has longer tails than a bell."""
_WEAK, _SHARPER = 0.3, 1.12
"""A sharp scene raises the power by the second factor, and by as much again where the noise has under the first share
of its mean. Uneven noise raises all alike, and JPEG only the weak frequencies."""
_Y, _X = frequencies(SIDE, SIDE)
# One axis is at high frequency. The axes themselves are left out, since straight edges put power there.
_OUTER = (np.maximum(_Y, _X) >= 0.37) & (np.minimum(_Y, _X) > 0)
_NEARLY_WHITE = 0.4
"""A spectrum whose finest ring has this share of the mean power is nearly white, and is fitted there."""
_TEXTURED = 1.15
"""Where ordinary blocks have this many times the calmest ones' power at high frequencies, texture reaches there;
unless they have hardly more at low ones, which is a level that drifts."""
_LEAST_SLOPE = 0.06
"""A smaller slope of the log spectrum, a correlation of 0.03 between neighbours, is not worth a filter."""
_DIP = 0.75
"""Power under this share of the fitted spectrum's is more than chance."""
_DIPPED = 0.04
"""The share of the frequencies that must dip so: a patch of them, and no single one."""
_CALM, _CALM_CUBES = 0.4, (0.3, 16)
"""The share of the blocks with the least scene that is averaged. For cubes, also their least count."""
_FEWEST_PURE = FEWEST_BLOCKS // 4
"""Blocks that suffice where none need be set aside, or each is a cube."""
_COARSE, _FINE = 0.2, 0.25
"""Cycles a pixel: cubes are chosen below the first and measured above the second, so choosing biases nothing."""
_INSEPARABLE = 1.7
"""The fall along Z differs by this factor between the directions in a slice only after back-projection."""
_ALONG_Z = 1.2
"""Slices are independent unless the power at slow and at fast frequencies along Z differs by this factor."""


def _steps(shape: tuple[int, ...]) -> np.ndarray:
    """Each coefficient's distance from frequency 0, in the steps of the last axis."""
    return np.linalg.norm(np.indices(shape).T * (shape[-1] / np.array(shape)), axis=-1).T


def _with_mean_filled(spectrum: np.ndarray) -> np.ndarray:
    """A block's mean is the scene's. The noise there is taken from the frequencies beside it."""
    plane = spectrum[(0,) * (spectrum.ndim - 2)]
    plane[0, 0] = (plane[0, 1] + plane[1, 0]) / 2
    return spectrum


def _calm_spectra(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean spectra of the calmest blocks and of the next calmest.

    Each half of the coefficients is averaged over blocks that the other half chose, which is unbiased.
    """
    squares = power(blocks)
    squares.reshape(len(squares), -1)[:, 0] = 0
    # Low frequencies see structure first, so they count a little more than their share.
    weights = 1 / np.sqrt(np.median(squares[:: len(squares) // 128 + 1], axis=0) + 1e-12)
    first = np.indices(blocks.shape[1:]).sum(axis=0) % 2 == 0
    spectra = np.empty((2, *blocks.shape[1:]))
    for half in (first, ~first):
        order = calmest(weighted(squares, weights * ~half), _CALM, FEWEST_BLOCKS)
        count = max(len(order) * 2 // 5, min(FEWEST_BLOCKS, len(order)) // 2)
        spectra[:, half] = [squares[part].mean(axis=0)[half] for part in np.split(order, [count])]
    return _with_mean_filled(spectra[0]), _with_mean_filled(spectra[1])


def _tidied(spectrum: np.ndarray) -> np.ndarray:
    smooth = smoothed(spectrum)
    return np.maximum(smooth * (spectrum.mean() / smooth.mean()), _LEAST * spectrum.mean())


def of_pure_noise(blocks: np.ndarray) -> np.ndarray | None:
    """The spectrum of blocks that hold no signal. None if it is white, as far as so many blocks can tell."""
    if not len(blocks) or min(blocks.shape[-2:]) < SIDE or not blocks.any():
        return None
    spectrum = _tidied(_with_mean_filled(power(blocks).mean(axis=0, dtype=float)))
    chance = 2 / np.sqrt(len(blocks))  # Of one smoothed entry, in blocks that overlap.
    return spectrum if np.log(smoothed(spectrum)).std() > np.hypot(_LEAST_SLOPE, chance) else None


def of_filtered_noise(blocks: np.ndarray) -> np.ndarray | None:
    """The spectrum as it is measured, less the signal that even the calmest blocks hold."""
    if len(blocks) < _FEWEST_PURE:
        return None
    calm, ordinary = _calm_spectra(blocks)
    if not (calm.all() and ordinary.all()):
        return None
    spectrum, ring = _tidied(calm), np.rint(_steps(calm.shape)).astype(int)
    # The calmest blocks hold about as much signal as the next calmest hold more.
    more, less = (np.bincount(ring.ravel(), (part / spectrum).ravel()) + 1e-9 for part in (ordinary, calm))
    growth = np.convolve(np.pad(more / less, 1, "edge"), [0.25, 0.5, 0.25], "valid")[ring]
    usual = max(float(np.average(growth, weights=spectrum * (ring >= _SCENE))), 1.0)
    return _under_a_bell(spectrum * (1 - np.clip(growth / usual - 1, 0, _MOST_SIGNAL) * (ring < _SCENE)))


def scene_is_sharper(blocks: np.ndarray, spectrum: np.ndarray) -> bool:
    """Whether the blocks have power where the noise has next to none: then the scene did not pass its filter."""
    excess, weak = power(blocks).mean(axis=0) / spectrum, spectrum < _WEAK * spectrum.mean()
    strong = np.median(excess[spectrum >= spectrum.mean()])
    return bool(weak.any() and strong > _SHARPER and np.median(excess[weak]) > _SHARPER * strong)


def _under_a_bell(spectrum: np.ndarray) -> np.ndarray:
    """Cap the lowest frequencies at what a bell would reach that goes through the next ones."""
    radius = _steps(spectrum.shape)
    circles = [(radius >= low) & (radius < high) for low, high in _BELL]
    (inner, outer), (near, far) = ([values[r].mean() for r in circles] for values in (np.log(spectrum), radius**2))
    cap = _BELL_SLACK * np.exp(inner + max(inner - outer, 0) * (near - radius**2) / (far - near))
    # A direction in which the noise is stronger stays so all the way down.
    excess = max(np.quantile(spectrum[circles[0]] / cap[circles[0]], 0.9), 1.0)
    return np.where(radius < _BELL[0][0], np.minimum(spectrum, cap * excess), spectrum)


def of_nearly_white_noise(blocks: np.ndarray) -> np.ndarray | None:
    """The spectrum from what the highest frequencies show, where a signal has nothing. None is white."""
    if blocks.shape[1:] != (SIDE, SIDE) or len(blocks) < FEWEST_BLOCKS:
        return None
    spectrum, ordinary = _calm_spectra(blocks)
    if not spectrum.all():
        return None
    chance = 1 / np.sqrt(len(blocks))
    outer, inner = ((ordinary / spectrum)[part].mean() for part in (_OUTER, ~_OUTER))
    found = _slopes(spectrum) if min(outer, inner / outer) < _TEXTURED + chance else None
    # The noise is never more than all there is. After sharpening or a ramp filter, it is less at low frequencies.
    fitted = np.full(spectrum.shape, spectrum[_OUTER].mean()) if found is None else found
    bound = np.where(_OUTER, fitted, smoothed(smoothed(spectrum)))
    return np.minimum(fitted, bound) if np.quantile(bound / fitted, _DIPPED) < _DIP - 2 * chance else found


def of_photons(table: np.ndarray, samples: float) -> np.ndarray | None:
    """The spectrum, with a mean of 1, from the noise's power as measured on so many pixels. None is white."""
    table = _with_mean_filled(table)
    table = np.maximum(table, _LEAST * table.mean())
    found = _tidied(table) if is_filtered(table) else _slopes(table, 2 / samples**0.5)
    return None if found is None else found / found.mean()


def is_filtered(spectrum: np.ndarray | None) -> bool:
    """Whether a spectrum falls too far to be fitted at its finest frequencies."""
    if spectrum is None or len(spectrum) != SIDE:
        return spectrum is not None
    return bool(np.vdot(spectrum, rings(SIDE)[-1]) <= _NEARLY_WHITE * spectrum.mean())


def _slopes(spectrum: np.ndarray, chance: float = 0.0) -> np.ndarray | None:
    """A product of one gentle slope for each axis, fitted only where the other axis is at high frequency.

    ``chance`` is the least standard error of a slope.
    """
    basis = np.stack([np.ones_like(_Y), np.cos(2 * np.pi * _Y), np.cos(2 * np.pi * _X)], axis=-1)
    values = np.log(spectrum[_OUTER])
    slopes = np.linalg.lstsq(basis[_OUTER], values)[0]
    errors = np.std(values - basis[_OUTER] @ slopes) * np.sqrt(np.diag(np.linalg.inv(basis[_OUTER].T @ basis[_OUTER])))
    used = np.abs(slopes) > np.maximum(Z_CLEAR * np.maximum(errors, chance), _LEAST_SLOPE)
    used[0] = True
    if not used[1:].any():
        return None
    slopes = np.linalg.lstsq(basis[_OUTER][:, used], values)[0]
    result = np.exp(basis[..., used] @ slopes)
    return result * spectrum[_OUTER].mean() / result[_OUTER].mean()


def along_depth(columns: np.ndarray) -> tuple[np.ndarray | None, bool]:
    """The relative noise power along Z, or None if slices are independent; and whether it is the same everywhere.

    ``columns`` is shaped (count, Z, rows, columns). Only the finer frequencies of each slice are used. After
    back-projection the power along Z depends on the frequency within the slice, and on its direction.
    """
    if min(columns.shape[1:]) < 4 or len(columns) < _FEWEST_PURE:
        return None, True
    y, x = frequencies(*columns.shape[2:])
    radius, squares = np.hypot(y, x), np.square(fft.dctn(columns, axes=(1, 2, 3), norm="ortho"))
    activity = squares[:, :, (radius > 0) & (radius < _COARSE)].sum(axis=(1, 2))
    calm = squares[calmest(activity, *_CALM_CUBES)].mean(axis=0)
    sectors = [calm[:, (radius >= _FINE) & part].mean(axis=1) for part in (y > 2 * x, x > 2 * y, radius > 0)]
    for sector in sectors:
        sector[0] = min(sector[0], _ALONG_Z * sector[1])  # What never changes along Z is structure.
    if not np.all(sectors):
        return None, True
    tilts = [np.log(sector[: len(sector) // 2].mean() / sector[len(sector) // 2 :].mean()) for sector in sectors]
    separable = bool(abs(tilts[0] - tilts[1]) < np.log(_INSEPARABLE))
    if separable and abs(tilts[2]) < np.log(_ALONG_Z):
        return None, True
    return np.maximum(sectors[2] / sectors[2].mean(), 10 * _LEAST), separable
