"""Simulated images with a known truth, for the samples, tests and benchmarks. All are seeded."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation


class Scene(NamedTuple):
    """A noisy image, the clean one, and a mask of its objects (of its texture, for the mosaic)."""

    noisy: np.ndarray
    clean: np.ndarray
    mask: np.ndarray


def _scene(clean: np.ndarray, mask: np.ndarray, sigma: float | np.ndarray, seed: int) -> Scene:
    noisy = clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)
    return Scene(noisy.astype(np.float32), clean.astype(np.float32), mask)


def mosaic(sigma: float = 20.0, size: int = 256, seed: int = 0) -> Scene:
    """Two flat squares, one of woven fabric and one of brushed metal."""
    y, x = np.indices((size, size))
    weave = 55 * np.sin(0.9 * x + 1.5 * np.sin(y / 17)) * np.sin(0.7 * y + np.sin(x / 23)) + 20 * np.sin(x + y)
    metal = ndimage.gaussian_filter(np.random.default_rng(1000).standard_normal((size, size)), (0.8, 2.0))
    top, left = y < size // 2, x < size // 2
    clean = np.where(top, np.where(left, 130 + weave, 190), np.where(left, 70, 120 + 40 * metal / metal.std()))
    return _scene(clean, top == left, sigma, seed)


def uneven_shapes(size: int = 256, seed: int = 0) -> Scene:
    """Ellipses and bars, under noise that grows from 10 at the top left to 100 at the bottom right."""
    y, x = np.indices((size, size)) / size
    clean = np.full((size, size), 40.0)
    ellipses = [(0.2, 0.3, 0.12, 0.2, 200), (0.7, 0.3, 0.18, 0.12, 160), (0.75, 0.72, 0.13, 0.18, 220)]
    dots = [(0.07 + 0.09 * i, 0.05, 0.012, 0.012, 120) for i in range(6)]
    for row, column, height, width, level in ellipses + dots:
        clean[np.hypot((y - row) / height, (x - column) / width) < 1] = level
    clean[(abs(y - 0.3) < 0.17) & (abs(x - 0.75) < 0.13)] = 130
    clean[(abs(y - 0.42) < 0.008) & (abs(x - 0.3) < 0.2)] = 140
    return _scene(clean, clean > 40, 10 + 45 * (x + y), seed)


def spiral(sigma: float = 150.0, size: int = 256, seed: int = 0) -> Scene:
    """A band of 255 that winds three and a half times on a ground of 0."""
    y, x = np.indices((size, size)) / size - 0.5
    radius = np.hypot(y, x)
    mask = ((7.5 * radius - np.arctan2(y, x) / (2 * np.pi)) % 1 < 0.5) & (radius < 0.47)
    return _scene(255.0 * mask, mask, sigma, seed)


def speckle(looks: float = 9.0, seed: int = 0) -> Scene:
    """scikit-image's coins, times Gamma noise with a mean of 1."""
    from skimage.data import coins

    clean = coins() + np.float32(10)
    noisy = clean * np.random.default_rng(seed).gamma(looks, 1 / looks, clean.shape)
    return Scene(noisy.astype(np.float32), clean, clean > 130)


def micrograph(
    snr: float = 0.1, size: int = 512, seed: int = 0, defocus: float = 15_000.0, pixel: float = 2.5
) -> Scene:
    """Projections of a barrel-shaped particle, through the contrast transfer function of a 300 kV microscope.

    ``snr`` is the signal's variance over the noise's. ``defocus`` and ``pixel`` are in ångströms.
    """
    rng = np.random.default_rng(seed + 1000)
    turns = 2 * np.pi * np.arange(7) / 7
    centres = [(z, 45 * np.cos(turn), 45 * np.sin(turn)) for z in (-48, -16, 16, 48) for turn in turns]
    atoms = (np.array(centres)[:, None] + rng.normal(0, 8, (40, 3))).reshape(-1, 3) / pixel
    density, pitch = np.zeros((size, size)), size / max(size * pixel // 230, 1)
    for cell in np.ndindex(*[round(size / pitch)] * 2):
        place = (np.array(cell) + 0.5 + rng.uniform(-0.15, 0.15, 2)) * pitch
        positions = Rotation.from_quat(rng.standard_normal(4)).apply(atoms)[:, :2] + place
        np.add.at(density, tuple(np.clip(positions.round().astype(int), 0, size - 1).T), 1)
    density = ndimage.gaussian_filter(density, 4 / pixel)

    wavelength, aberration, amplitude_contrast = 0.0197, 2.7e7, 0.1
    k2 = np.add.outer(*[np.fft.fftfreq(size, pixel) ** 2] * 2)
    phase = np.pi * wavelength * k2 * (defocus - 0.5 * aberration * wavelength**2 * k2)
    transfer = -np.sin(phase + np.arcsin(amplitude_contrast))
    clean = np.fft.ifft2(np.fft.fft2(density) * transfer).real
    clean /= clean.std()
    return _scene(clean, ndimage.gaussian_filter(density, 3) > 0.15 * density.max(), snr**-0.5, seed)


def cells(shape: tuple[int, int, int] = (24, 160, 160), photons: float = 6.0, seed: int = 0) -> Scene:
    """Mottled nuclei and thin fibres in a z-stack with slices two pixels apart, counted by a camera."""
    rng = np.random.default_rng(seed + 1000)
    extent = np.array(shape) * (2, 1, 1)
    position = np.indices(shape).T * (2, 1, 1)
    mask, fibres = np.zeros(shape, bool), np.zeros(shape)
    for centre in rng.uniform(0.15, 0.85, (9, 3)) * extent:
        mask |= (np.linalg.norm((position - centre) / rng.uniform(10, 17, 3), axis=-1) < 1).T
    for start in rng.uniform(0, 1, (14, 3)) * extent:
        heading = rng.standard_normal(3) + np.cumsum(rng.normal(0, 0.06, (400, 3)), axis=0)
        path = start + np.cumsum(0.5 * heading / np.linalg.norm(heading, axis=1, keepdims=True) * (0.3, 1, 1), 0)
        path = path[((path >= 0) & (path < extent)).all(axis=1)] // (2, 1, 1)
        np.add.at(fibres, tuple(path.astype(int).T), 7)
    mottle = ndimage.gaussian_filter(rng.standard_normal(shape), (1, 2, 2))
    light = ndimage.gaussian_filter(mask * np.exp(0.3 * mottle / mottle.std()) + fibres, (0.8, 1, 1))
    clean = photons * (light + 0.08)
    camera = np.random.default_rng(seed)
    noisy = 100 + 2 * camera.poisson(clean) + 1.5 * camera.standard_normal(shape)
    return Scene(noisy.round().astype(np.uint16), (100 + 2 * clean).astype(np.float32), light > 0.5)
