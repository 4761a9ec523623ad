"""Exposures with so few photons that they come one by one: counted, or as the pulses of a photomultiplier."""

import numpy as np
from scipy import ndimage

from .drawing import Random, between
from .exposures import MARGIN, Exposure, registered


def _light(rng: Random, scene: np.ndarray) -> np.ndarray:
    """Photons a pixel, down to a thousandth. A quarter of the scenes lie on a ground with no light at all."""
    scene = np.maximum(scene - rng.uniform(0, 0.5) * (rng.random() < 0.3), 0) ** rng.uniform(1, 1.8)
    ground = between(rng, 0.001, 0.8) * (rng.random() > 0.25)
    return ground + scene / max(scene.max(), 1e-6) * between(rng, 0.1, 60)


def _pulses(rng: Random, counts: np.ndarray, light: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each photon has a height of its own. The amplifier may trail or undershoot along the row, and adds noise."""
    shape = between(rng, 0.7, 8)
    noisy = rng.gamma(shape * counts, 1 / shape)
    if rng.random() < 0.6:
        tail = rng.uniform(-0.15, 0.6) * rng.uniform(0, 0.6) ** np.arange(4)
        taps, axis = np.concatenate([np.zeros(4), [1], tail]), rng.integers(2)
        noisy, light = (ndimage.convolve1d(image, taps, axis) for image in (noisy, light))
    read = between(rng, 0.01, 0.5)
    noisy = rng.normal(noisy, read)
    if rng.random() < 0.25:  # Electronic pickup: a ripple whose phase is new in each row.
        phase = np.arange(len(light)) * rng.uniform(0.5, 3.1) + rng.uniform(0, 7, (len(light), 1))
        noisy += read * between(rng, 0.3, 2) * np.sin(phase)
    if rng.random() < 0.15:  # The digitiser cuts off what lies below its zero, which raises the mean.
        lifted = np.maximum(noisy, 0)
        dark = np.exp(-light)
        noisy, light = lifted, light + dark * np.sum(lifted - noisy) / max(dark.sum(), 1e-9)
    return noisy, light


def expose_faintly(rng: Random, scene: np.ndarray) -> Exposure:
    """One exposure of a scene, smaller by the usual margin."""
    light = _light(rng, scene)
    counts, counted = rng.poisson(light) * 1.0, rng.random() < 0.5
    noisy, clean = (counts, light) if counted else _pulses(rng, counts, light)
    if rng.random() < 0.06:
        step = registered(rng, len(scene))
        noisy, clean = step(noisy), step(clean)
    inside = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    return Exposure(noisy[inside], clean[inside], "counts" if counted else "pulses")
