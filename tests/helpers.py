"""Small images and scores that several test files use."""

import numpy as np

from napari_texden.methods import METHODS

ALL = list(METHODS)
PAPERS = ["rof", "gilboa", "li", "grasmair", "casaca", "mttv"]
VOLUMETRIC = [name for name, method in METHODS.items() if method.volumetric]


def shapes(height=64, width=72):
    """A disc, a bar and a ramp, from 40 to 220."""
    y, x = np.indices((height, width)) / np.reshape([height, width], (2, 1, 1))
    return 40 + 30 * x + 120 * (np.hypot(y - 0.4, x - 0.4) < 0.25) + 60.0 * (abs(y - 0.82) < 0.06)


def add_noise(clean, sigma=15.0, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values), dtype=float))))


def psnr(result, clean):
    return 20 * np.log10(255 / rms(result - clean))
