"""The referee: a small network that compares the two paths to a result. ``training/referee.py`` fits it.

One path rests on the noise model, and the other is the blind network. They fail on different images, and how they
differ says much about which has failed. The referee sees summary figures of the image and of both residuals.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import expit

from ..noise.blocks import frequencies, pool
from ..noise.model import NoiseModel
from ..noise.spectrum import amplitude
from ..numerics import networks
from ..numerics.blind import Blind
from ..numerics.filters import blur

if TYPE_CHECKING:
    from .setup import Plan

WEIGHTS = "referee-1"
SHARES = (0.0, 0.5, 1.0)
"""The shares of the blind network between which it chooses."""
BEHIND, HARM = 1.5, 1.0
"""In dB: from how far behind the best blur a result has failed, and from what loss to the first path a share harms."""
BLURS = (0.0, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 4.0, 6.0, 8.0)
_RINGS = (0.035, 0.07, 0.12, 0.2, 0.32, 0.5)
"""Cycles a pixel: the borders between the rings of frequencies in which the paths are compared."""
_PRICES = (0.0, 0.3, 0.3)
"""The gain in dB that each share must promise. The blind network doubles the time, and it has seen the simulator's
noise, on which the referee judged it, but not the user's."""
_PHOTON_PRICES, _FEWEST_PHOTONS = (0.0, 0.0, 0.3), 0.5
"""Under so many photons a pixel, each path draws faint streaks of its own, so their mean is worth any gain at all."""
_MOST_HARM = 0.1
"""The greatest chance of harm at which the blind network gets a share."""
_DOUBT = 0.15
"""The chance of failure from which a run warns."""
_ALIKE, _COLLAPSED, _WHITE = 1.2, 4.0, 0.5
"""Factors on the power that the first path removes, and the share of its mean that a white residual has at the finest
frequencies. Beyond these, simulated textures were erased on the referee's word."""
_CELL = 16


class Verdict(NamedTuple):
    share: float
    """That of the blind network."""
    doubtful: bool


def judge(given: np.ndarray, model: NoiseModel, *, may_share: bool) -> Verdict:
    """Decide from the :func:`features`. If the blind network promises much but may not share, that is a doubt too."""
    gains, fails, harms = networks.run(WEIGHTS, given[None]).reshape(3, len(SHARES))
    harmless = (np.array(SHARES) == 0) | (expit(harms) < _MOST_HARM)
    prices = _PHOTON_PRICES if model.sparse and (model.sigma / model.gain) ** 2 < _FEWEST_PHOTONS else _PRICES
    wanted = int(np.argmax(np.where(harmless, gains - prices, -np.inf)))
    best = wanted if may_share else 0
    return Verdict(SHARES[best], bool(expit(fails[best]) > _DOUBT or (wanted != best and gains[wanted] > HARM)))


def erases_nothing(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the blind network's residual is hardly more than the first path's, or else is white noise that it missed.

    Anything else that it removes could be texture.
    """
    unit = float(np.abs(second).max()) or 1.0
    first, second = first / unit, second / unit
    before, after = (np.mean(np.square(residual), dtype=float) for residual in (first, second))
    finest = np.mean(np.diff(np.diff(second, 2, 1), 2, 2) ** 2, dtype=float) / 36  # White noise has its variance here.
    return bool(after < _ALIKE * before or (after > _COLLAPSED * before and finest > _WHITE * after))


def features(planes: np.ndarray, residual: np.ndarray, blind: Blind, valid: np.ndarray, plan: "Plan") -> np.ndarray:
    """Figures that depend on neither gain nor offset, for repaired slices and the first path's residual."""
    model = plan.noise[0]
    unit = np.sqrt(np.mean(np.square(blind.residual, dtype=float) + np.square(blind.error, dtype=float))) or 1.0
    image = ((planes - plan.levels[0]) / unit).astype(np.float32)
    first, second, error = ((values / unit * valid).astype(np.float32) for values in (residual, *blind))
    scene, apart = image - second, first - second
    size = (model.std(scene.astype(float) * unit + plan.levels[0]) / unit).astype(np.float32) * valid

    def log_power(values: np.ndarray) -> float:
        return float(np.log(np.mean(values * values, dtype=float) + 1e-6))

    # In each ring of frequencies: the image's power, the model's, and what each path takes from it.
    ring = np.digitize(np.hypot(*frequencies(*planes.shape[1:])), _RINGS).ravel()
    counts = np.maximum(np.bincount(ring, minlength=len(_RINGS) + 1), 1)

    def in_rings(values: np.ndarray) -> np.ndarray:
        return np.bincount(ring, values.reshape(-1, len(ring)).mean(axis=0), len(counts)) / counts

    y, a, b = (fft.dctn(part, axes=(1, 2), norm="ortho") for part in (image - blur(image, 8.0), first, second))
    power = in_rings(y * y) + 1e-6
    expected = in_rings(amplitude(model.spectrum, planes.shape[1:]) ** 2) if model.spectrum else 1.0
    powers = (in_rings(a * a), in_rings(b * b), in_rings((a - b) ** 2), expected * np.mean(size**2))
    found = [np.log(power), *(np.log(part / power + 1e-4) for part in powers)]
    found += [np.clip(in_rings(part * y) / power, -1, 2) for part in (a, b)]

    # If the blind network is right, any result's squared error is its distance from that one's, plus a constant.
    blurred = [np.mean(((blur(image, width) - scene) * valid) ** 2) for width in BLURS]
    found.append([np.log(min(blurred) + 1e-6), np.argmin(blurred), *map(log_power, (first, second, apart, error))])

    # If the model is right, the noise in its units is Gaussian, and equally strong everywhere.
    even = second / (size + np.float32(0.1) * size.mean() + np.float32(1e-6))
    for values in (first, apart, even):
        scaled = values / np.sqrt(np.mean(values * values, dtype=float) + 1e-12)
        squares = scaled * scaled
        cells = np.log(pool(squares, _CELL) + 0.01)
        found.append([np.arcsinh(np.mean(squares * scaled)), np.log(np.mean(squares * squares) + 1), cells.std()])

    repeated = [np.mean(np.diff(planes, axis=axis) == 0) for axis in (1, 2)]
    found.append([log_power(even), min(repeated), max(repeated), np.log(plan.numbers["blur_width"])])
    found.append([model.kind == "poisson", model.sparse, bool(model.uneven), bool(model.spectrum), model.floor])
    found.append([model.doubt == "kept_texture", model.doubt == "removed_texture", "lattice_0_gain" in plan.numbers])
    return np.concatenate(found, dtype=np.float32)
