"""Patches as a method is given them: in noise of variance 1 that is white, or as nearly so as whitening leaves it."""

from functools import cache

import numpy as np

from napari_texden.noise.model import NoiseModel
from napari_texden.noise.stabilise import stabilise
from napari_texden.noise.transform import Whitened

from .drawing import Random, between, filtered, frequencies, smooth_field, standard

Pair = tuple[np.ndarray, np.ndarray]
"""Noisy and clean."""
_MEANS = np.geomspace(1e-3, 100, 60)
_PULSES = (1e3, 1e3, 4.0, 2.0, 1.0)
"""The shape of the Gamma distribution of one photon's signal: from a counter, through photomultipliers, to an EMCCD."""


def exact(rng: Random, clean: np.ndarray) -> Pair:
    return clean + rng.standard_normal(clean.shape), clean


def inexact(rng: Random, clean: np.ndarray) -> Pair:
    """A level that is somewhat off or uneven, a little correlation or skew, or a few noisier pixels."""
    noise = rng.standard_normal(clean.shape)
    if rng.random() < 0.35:
        noise = rng.choice([1, 1, -1]) * standard(rng.gamma(between(rng, 2, 40), 1, clean.shape))
    if rng.random() < 0.15:
        noise = standard(noise * rng.lognormal(0, rng.uniform(0.1, 0.4), clean.shape))
    for axis in (0, 1) if rng.random() < 0.6 else ():
        noise = noise + rng.uniform(-0.05, 0.11) * (np.roll(noise, 1, axis) + np.roll(noise, -1, axis))
    if rng.random() < 0.3:
        noise = noise * np.exp(rng.uniform(0.03, 0.15) * smooth_field(rng, len(clean), 12))
    return clean + noise * rng.uniform(0.85, 1.25), clean


def band_limited(rng: Random, clean: np.ndarray) -> Pair:
    """Filtered noise is made white only as far out as it is strong. The scene went through the same filter."""
    radial = frequencies(len(clean), rng.integers(2) * np.pi / 2, between(rng, 1, 4) if rng.random() < 0.3 else 1)
    transfer = np.minimum(np.exp(1 - (radial / between(rng, 0.1, 0.45)) ** rng.uniform(1.2, 3)), 1)
    error = np.exp(
        np.interp(radial, [0, 0.05, 0.12, 0.25, 0.5], rng.normal([0.15, 0.07, 0, 0, 0], [0.15, 0.1, 0.08, 0.08, 0.08]))
    )
    clean = filtered(clean, transfer)
    noise = filtered(rng.standard_normal(clean.shape), np.hypot(transfer * error, between(rng, 0.02, 0.3)))
    return clean + noise, clean


@cache
def _quantiles(pulse: float) -> np.ndarray:
    """Of the signal at each of the means, in photons."""
    rng = np.random.default_rng(0)
    draws = np.sort(rng.gamma(pulse * rng.poisson(_MEANS[:, None], (len(_MEANS), 40_000)), 1 / pulse), axis=1)
    return draws.reshape(len(_MEANS), 200, -1).mean(axis=2)


def counted(rng: Random, clean: np.ndarray) -> Pair:
    """From a hundredth of a photon a pixel to many, through the product's own transform at roughly the right gain."""
    scene = (clean - clean.min()) / (np.ptp(clean) + 1e-9)
    light = (scene ** rng.uniform(1, 2) + between(rng, 0.003, 0.5)) * between(rng, 0.08, 60)
    pulse = rng.choice(_PULSES)
    gain = (1 + 1 / pulse) * rng.uniform(0.7, 1.1)
    model = NoiseModel(kind="poisson", gain=gain, sigma=1, sparse=bool(np.quantile(light, 0.1) < 1.5 * gain))
    expected = np.interp(light, _MEANS, stabilise(_quantiles(pulse), model, 1.0).mean(axis=1))
    found = Whitened.of(rng.gamma(pulse * rng.poisson(light), 1 / pulse)[None, None], [model], [1.0], False)
    target = found.white + found.whiten(expected - found.parts[0].stable[None])
    return found.softened(found.white)[0, 0], target[0, 0]


NOISES = {exact: 0.48, inexact: 0.22, band_limited: 0.13, counted: 0.17}
"""How often each is drawn."""
