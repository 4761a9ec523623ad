"""Tomograms as pipelines make them: a specimen, its noisy tilt series, filters, and a back-projection."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse

Random = np.random.Generator
Shape = tuple[int, int, int]


def cytoplasm(rng: Random, shape: Shape) -> np.ndarray:
    """Vesicles, tubes along the tilt axis, and particles of several sizes."""
    place, extent = np.moveaxis(np.indices(shape, np.float32), 0, -1), np.array(shape)
    density = np.zeros(shape)
    for centre in rng.uniform((0.35, 0, 0), (0.65, 1, 1), (max(extent.prod() // 200_000, 1), 3)) * extent:
        radius = rng.uniform(0.15, 0.35) * min(shape)
        density += np.exp(-((np.linalg.norm(place - centre, axis=-1) - radius) ** 2) / 5)
    for z, x in rng.uniform(0.2, 0.8, (2, 2)) * extent[::2]:
        across = np.hypot(place[..., 0] - z, place[..., 2] - x - rng.normal(0, 0.05) * place[..., 1])
        density += np.exp(-((across - 6) ** 2) / 3)
    for width in (1.3, 2.2):
        points = np.zeros(shape)
        points[tuple(rng.integers(0.15 * extent, 0.85 * extent, (extent.prod() // 15_000, 3)).T)] = 22 * width**3
        density += ndimage.gaussian_filter(points, width)
    return density


def crowded(rng: Random, shape: Shape) -> np.ndarray:
    """Small particles that fill the volume, so that no place shows the noise alone."""
    return ndimage.gaussian_filter(35.0 * (rng.random(shape) < 0.006), 1.3)


def foam(rng: Random, shape: Shape) -> np.ndarray:
    """Pores with sharp walls, in a rod along the axis of rotation."""
    z, _, x = np.indices(shape, sparse=True)
    rod = np.hypot(z - shape[0] / 2, x - shape[2] / 2) < 0.45 * min(shape[::2])
    solid = ndimage.gaussian_filter(rng.standard_normal(shape), 3.5) > -0.008
    return ndimage.gaussian_filter(1.0 * solid * rod, 0.6)


class Halves(NamedTuple):
    even: np.ndarray
    odd: np.ndarray
    clean: np.ndarray

    @property
    def whole(self) -> np.ndarray:
        return (self.even + self.odd) / 2


@dataclass(frozen=True)
class Pipeline:
    """Frequencies are in cycles a pixel, and angles in degrees. The tilt axis is Y until the last step."""

    snr: float = 0.25
    """The variance of the noiseless tomogram over that of the whole one's noise."""
    tilt: float = 60
    step: float = 3
    first_zero: float = 0.4
    """Of the contrast transfer function. 0 is absorption contrast, as of X-rays."""
    plateau: float = 0.5
    """The ramp filter levels off here, which is how a few iterations of SIRT act."""
    cutoff: float = 0.4
    detector: float = 0.0
    """The width of a blur of each tilt image, noise included."""
    exposure: float = 0.0
    """The total dose in electrons per square angstrom, by which pixels of 5 angstroms are weighted."""
    binning: int = 1
    """The finished tomogram is averaged over cubes of this side."""
    turn: float = 0.0
    """It is then turned about Z."""
    order: tuple[int, int, int] = (0, 1, 2)

    def halves(self, density: np.ndarray, rng: Random) -> Halves:
        """Two tomograms from half the dose each, and the one with no noise."""
        depth, rows, width = density.shape
        angles = np.radians(np.arange(-self.tilt, self.tilt + self.step / 2 * (self.tilt < 90), self.step))
        side = fft.next_fast_len(round(np.hypot(depth, width)) + 4)
        rays = _rays(depth, width, angles, side)
        series = (rays @ density.swapaxes(1, 2).reshape(-1, rows)).reshape(len(angles), side, rows)
        across = np.abs(fft.fftfreq(side))[:, None]
        radius = np.hypot(across, fft.rfftfreq(rows))
        optics = -np.sin(np.pi * (radius / self.first_zero) ** 2 + 0.1) if self.first_zero else 1.0

        ramp = np.minimum(across + 0.3 / side, self.plateau) / (1 + np.exp((across - self.cutoff) / 0.02))
        ramp = ramp * np.exp(-2 * (np.pi * self.detector * radius) ** 2)
        # The low tilts are recorded first. The critical exposure is that of Grant and Grigorieff, 2015.
        before = self.exposure * np.abs(angles)[:, None, None] / angles.max()
        ramp = ramp * np.exp(-before / 2 / (0.245 * np.maximum(radius / 5, 1e-6) ** -1.665 + 2.81))

        def back_projected(images: np.ndarray, transfer: np.ndarray | float = 1.0) -> np.ndarray:
            weighted = fft.irfft2(fft.rfft2(images) * ramp * transfer, (side, rows))
            return self._finished((rays.T @ weighted.reshape(-1, rows)).reshape(depth, width, rows).swapaxes(1, 2))

        clean = back_projected(series, optics)
        thickness = np.exp(0.3 / np.cos(angles))[:, None, None] if self.tilt < 90 else 1.0
        noises = [back_projected(rng.standard_normal(series.shape) * thickness) for _ in range(2)]
        scale = np.sqrt(2 / self.snr) / noises[0].std()
        clean /= clean.std()
        return Halves(*(np.ascontiguousarray(clean + scale * noise, np.float32) for noise in (*noises, 0)))

    def _finished(self, volume: np.ndarray) -> np.ndarray:
        n = self.binning
        volume = volume.reshape(volume.shape[0] // n, n, volume.shape[1] // n, n, -1, n).mean(axis=(1, 3, 5))
        if self.turn:
            rim = round(max(volume.shape[1:]) * np.sin(np.radians(abs(self.turn))) / 2) + 1
            turned = [ndimage.rotate(plane, self.turn, reshape=False, order=5) for plane in volume]
            volume = np.array(turned)[:, rim:-rim, rim:-rim]
        return volume.transpose(self.order)


def _rays(depth: int, width: int, angles: np.ndarray, side: int) -> sparse.csr_array:
    """The projection of a slice across the tilt axis onto a row of each image, with linear interpolation."""
    z, x = (np.indices((depth, width)).reshape(2, 1, -1).T - (depth / 2, width / 2)).T
    hit = x * np.cos(angles)[:, None] + z * np.sin(angles)[:, None] + side * (np.arange(len(angles))[:, None] + 0.5)
    left, voxels = np.floor(hit).astype(int), np.broadcast_to(np.arange(depth * width), hit.shape)
    places = np.append(left, left + 1), np.append(voxels, voxels)
    return sparse.csr_array((np.append(left + 1 - hit, hit - left), places), (side * len(angles), depth * width))
