"""Slices of cryo-electron tomograms: a tilt series through a contrast transfer function, and its back-projection."""

import numpy as np
from scipy import fft

from .drawing import Random, between, frequencies, points
from .exposures import Exposure


def _directions(rng: Random, count: int) -> np.ndarray:
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _cell(rng: Random, side: int) -> np.ndarray:
    """Vesicles, tubes and particles, as points of equal mass at (Z, Y, X) about the origin."""

    def centres(fewest: int, most: int) -> np.ndarray:
        return rng.uniform(-0.5, 0.5, (round(between(rng, fewest, most)), 3)) * side * (0.5, 1, 1)

    parts = []
    for centre in centres(1, 6):
        radius = between(rng, 9, 28)
        parts.append(centre + radius * _directions(rng, round(5 * radius**2)) * rng.uniform(0.8, 1.2, 3))
    for centre in centres(1, 4)[1:]:
        axis, across = _directions(rng, 1) * (0.2, 1, 1), _directions(rng, 1500)
        across -= across @ axis.T * axis / np.sum(axis**2)
        wall = across / np.linalg.norm(across, axis=1, keepdims=True) * between(rng, 1, 8)
        parts.append(centre + wall + axis * rng.uniform(-side, side, (1500, 1)))
    size = between(rng, 1.2, 3.5)
    parts += [centre + rng.normal(0, size, (round(12 * size**1.5), 3)) for centre in centres(15, 400)]
    return np.concatenate(parts)


def tomogram(rng: Random, side: int, count: int) -> list[Exposure]:
    """So many slices of one tomogram. Most lie in the specimen's plane, and the others across the tilt axis."""
    width, atoms = side * 3 // 2, _cell(rng, side)
    limit = rng.choice([50, 60, 60, 90])
    angles = np.deg2rad(np.arange(-limit, limit, rng.choice([2, 3, 3, 4]) * limit / 60))
    z, y, x = atoms.T + np.array([[0], [width / 2], [0]])
    tilts = np.array([points(width, np.column_stack([y, x * np.cos(a) + z * np.sin(a) + width / 2])) for a in angles])

    radial, across = frequencies(width), fft.rfftfreq(width)
    phase = np.pi * (radial / between(rng, 0.25, 0.9)) ** 2 + between(rng, 0.07, 1.2)
    optics = -np.sin(phase) * np.exp(-((radial / rng.uniform(0.12, 0.35)) ** 2))
    ramp = np.minimum(across, between(rng, 0.05, 0.6)) + 0.002
    ramp = ramp / (1 + np.exp((across - rng.uniform(0.3, 0.55)) / 0.02))
    ramp = ramp * np.exp(-2 * (np.pi * radial * rng.uniform(0.2, 0.9) * rng.integers(2)) ** 2)
    signal = fft.irfft2(fft.rfft2(tilts.astype(np.float32)) * (optics * ramp).astype(np.float32), (width, width))
    noise = fft.irfft2(fft.rfft2(rng.standard_normal(tilts.shape, np.float32)) * ramp.astype(np.float32), (width,) * 2)

    def back_projected(images: np.ndarray, rows: np.ndarray, depth: np.ndarray | float) -> np.ndarray:
        total, columns = np.zeros((side, side)), np.arange(side) - side / 2
        for image, angle in zip(images, angles, strict=True):
            left, part = np.divmod(columns * np.cos(angle) + depth * np.sin(angle) + width / 2, 1)
            total += image[rows, left.astype(int)] * (1 - part) + image[rows, left.astype(int) + 1] * part
        return total

    slices, down = [], np.arange(side)[:, None]
    for _ in range(count):
        place = rng.uniform(-0.2, 0.2) * side
        in_plane = (down + (width - side) // 2, place)
        where = in_plane if rng.random() < 0.75 else (np.full((side, 1), round(place + width / 2)), down - side / 2)
        clean, grain = back_projected(signal, *where), back_projected(noise, *where)
        slices.append(Exposure(clean + grain * clean.std() / grain.std() / between(rng, 0.15, 3), clean, "tomogram"))
    return slices
