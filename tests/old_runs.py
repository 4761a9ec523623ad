"""The runs whose recipes of format 3, and some of whose residuals, version 0.3.0 wrote to ``recipes``."""

import numpy as np
from helpers import add_noise, shapes
from scipy import ndimage
from skimage import data


def movie():
    return add_noise(np.stack([shapes()] * 16))


def striped_channels():
    curtains = 12 * np.random.default_rng(3).normal(size=shapes().shape[1])
    return add_noise(np.stack([shapes() + curtains, 2 * shapes()]))


def with_hot_pixels():
    image = add_noise(shapes())
    image[5::17, 7::19] += 900
    return image


RUNS = {
    "stripes": (striped_channels, {"method": "rof", "axes": "CYX", "stripes": True}),
    "bin": (with_hot_pixels, {"method": "gilboa", "bin": 2}),
    "halves": (movie, {"method": "rof", "axes": "TYX", "halves": True}),
    "twin": (lambda: add_noise(shapes()), {"method": "li", "twin": lambda: add_noise(shapes(), seed=5)}),
    "lag": (lambda: ndimage.uniform_filter1d(movie(), 3, axis=0), {"method": "rof", "temporal": True}),
    "volume": (lambda: movie()[:6], {"method": "mttv", "volumetric": True, "spacing": (2, 1, 1)}),
    "finest": (lambda: add_noise(data.brick()[:128, :128]), {"quality": "finest"}),
    "classical": (lambda: movie()[:2], {"learned": False, "per_slice": True}),
}


def sampled(residual):
    return residual.flat[np.linspace(0, residual.size - 1, 200).astype(int)]
