"""Simulated images with a known truth, for the samples, tests and benchmarks. All are seeded."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .optics.light import Optics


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


def streaks(shape: tuple[int, ...], angle: float = 90.0, seed: int = 0) -> np.ndarray:
    """Bright and dark streaks of many widths, each with a beginning and an end. Their variance is 1."""
    rng, side = np.random.default_rng(seed), 3 * max(shape) // 2
    field, x = np.zeros((side, side)), np.arange(side)
    for start, at in rng.uniform((-200, 0), side, (side * (side + 200) // 400, 2)):
        width, stop = 0.5 * 7 ** rng.random(), start + rng.uniform(60, 400)
        near, rows = abs(x - at) < 4 * width, slice(max(int(start), 0), max(int(stop), 0))
        field[rows, near] += rng.laplace() * np.exp(-0.5 * ((x[near] - at) / width) ** 2) / np.sqrt(width)
    field = ndimage.rotate(ndimage.gaussian_filter1d(field, 4, 0), angle - 90, reshape=False)
    field = field[(side - shape[0]) // 2 :, (side - shape[1]) // 2 :][: shape[0], : shape[1]]
    return (field - field.mean()) / field.std()


def curtained(size: int = 384, seed: int = 0) -> Scene:
    """A milled face of stained cells, with the curtains that the ion beam leaves."""
    shape, fine = (ndimage.gaussian_filter(np.random.default_rng(w).normal(size=(size, size)), w) for w in (11, 2))
    shape, fine = shape / shape.std(), fine / fine.std()
    clean = 150 - (shape > 0.4) * (25 + 30 * (fine > 0.9)) - 70 * np.exp(-(((shape - 0.4) / 0.1) ** 2))
    clean = ndimage.gaussian_filter(clean, 0.8)
    noisy = _scene(clean + 14 * streaks(clean.shape, seed=seed), shape > 0.4, 12, seed)
    return noisy._replace(clean=clean.astype(np.float32))


def _particle(rng: np.random.Generator) -> np.ndarray:
    """Points in ångströms: lobes of unequal sizes, each a folded chain, that stick to one another with no symmetry."""
    lobes, centre = [], np.zeros(3)
    for radius in rng.uniform(10, 24, 14):
        chain = ndimage.gaussian_filter1d(rng.standard_normal((round(radius**3 / 20), 3)), 3, axis=0)
        lobes.append(centre + chain * radius / 2 / chain.std())
        heading = rng.standard_normal(3)
        centre = 0.7 * centre + 36 * heading / np.linalg.norm(heading)
    points = np.concatenate(lobes)
    return points - points.mean(axis=0)


def micrograph(
    snr: float = 0.1, size: int = 512, seed: int = 0, defocus: float = 15_000.0, pixel: float = 2.5
) -> Scene:
    """Projections of an irregular particle, through the contrast transfer function of a 300 kV microscope.

    ``snr`` is the signal's variance over the noise's. ``defocus`` and ``pixel`` are in ångströms.
    """
    rng = np.random.default_rng(seed + 1000)
    atoms = _particle(np.random.default_rng(1000)) / pixel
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


WIDEFIELD = {"kind": "widefield", "na": 1.3, "wavelength": 0.52, "immersion": 1.515}
WIDEFIELD_VOXEL = (0.25, 0.09, 0.09)
"""The optics of :func:`widefield` and :func:`beads`, and their voxel in micrometres."""


def cytoskeleton(shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    """Filaments, vesicles and a nucleus with its envelope, unblurred, in a volume with the widefield's voxel."""
    rng, light = np.random.default_rng(seed + 2000), np.zeros(shape)
    for start in rng.uniform(0, shape, (shape[1] * shape[2] // 900 + 1, 3)):
        heading = (rng.standard_normal(3) + np.cumsum(rng.normal(0, 0.03, (600, 3)), axis=0)) * (0.08, 1, 1)
        path = start + np.cumsum(0.3 * heading / np.linalg.norm(heading, axis=1, keepdims=True), axis=0)
        np.add.at(light, tuple(path[((path >= 0) & (path < shape)).all(axis=1)].astype(int).T), 0.4)
    count = light.size // 8000 + 1
    np.add.at(light, tuple(rng.integers(0, shape, (count, 3)).T), rng.uniform(2, 6, count))
    offsets = (np.indices(shape).T - np.multiply(shape, (0.5, 0.55, 0.42))) * np.divide(
        WIDEFIELD_VOXEL, WIDEFIELD_VOXEL[2]
    )
    outside = np.linalg.norm(offsets, axis=-1).T - 0.2 * shape[1]
    light = light * (outside > 0) + 0.12 * (abs(outside) < 1.2) + 0.02 * (outside < 0)
    return ndimage.gaussian_filter(light, (0.5, 0.8, 0.8))


def through_lens(specimen: np.ndarray, psf: np.ndarray, photons: float, seed: int = 0) -> Scene:
    """What a camera with an offset of 100 counts of a specimen, of which it does not see the rim.

    The brightest places of the blurred image get so many ``photons``. The clean image is the specimen with no blur.
    """
    from scipy.signal import fftconvolve  # Slow to import.

    field, rng = np.s_[4:-4, 8:-8, 8:-8][-specimen.ndim :], np.random.default_rng(seed)
    blurred = np.maximum(fftconvolve(specimen, psf, "same"), 0)[field]
    gain, glow = photons / np.percentile(blurred, 99.9), 0.02 * photons
    noisy = rng.normal(100 + rng.poisson(gain * blurred + glow), 1.5)
    clean = (100 + gain * specimen[field] + glow).astype(np.float32)
    return Scene(noisy.round().astype(np.float32), clean, clean > 100 + photons)


def widefield(shape: tuple[int, int, int] = (28, 160, 160), photons: float = 150.0, seed: int = 0) -> Scene:
    """A hazy stack of filaments, vesicles and a nucleus, into which light also comes from beyond the field."""
    specimen = cytoskeleton(tuple(np.add(shape, (8, 16, 16))), seed)
    return through_lens(specimen, Optics.model_validate(WIDEFIELD).psf(WIDEFIELD_VOXEL), photons, seed)


def beads(shape: tuple[int, int, int] = (28, 160, 160), photons: float = 2000.0, seed: int = 0) -> np.ndarray:
    """A field of beads on a coverslip, through the same lens."""
    from scipy.signal import fftconvolve  # Slow to import.

    rng, light = np.random.default_rng(seed), np.zeros(shape)
    rows, columns = np.mgrid[28 : shape[1] - 20 : 52, 28 : shape[2] - 20 : 52].reshape(2, -1)
    light[shape[0] // 2, *(rng.integers(-5, 6, (2, len(rows))) + np.array([rows, columns]))] = rng.uniform(
        0.8, 1, len(rows)
    )
    psf = Optics.model_validate(WIDEFIELD).psf(WIDEFIELD_VOXEL)
    return (100 + rng.poisson(5 + photons / psf.max() * fftconvolve(light, psf, "same"))).astype(np.uint16)


def vesicles(shape: tuple[int, int, int] = (48, 128, 128), photons: float = 7.0, seed: int = 0) -> Scene:
    """A movie, in counted photons: vesicles that wander over a still, mottled cell, and flashes of one frame.

    The mask holds the vesicles and the flashes.
    """
    rng = np.random.default_rng(seed + 1000)
    frames, extent = shape[0], np.array(shape[1:])
    y, x = np.indices(shape[1:])
    mottle = ndimage.gaussian_filter(rng.standard_normal(shape[1:]), 2.5)
    cell = ndimage.gaussian_filter(1.0 * (np.hypot(y / extent[0] - 0.5, x / extent[1] - 0.5) < 0.45), 1.5)
    events = np.zeros(shape)
    for start in rng.uniform(0.25, 0.75, (extent.prod() // 1200 + 1, 2)) * extent:
        velocity = ndimage.gaussian_filter1d(rng.normal(0, 3, (frames, 2)), 4, axis=0)
        for frame, (row, column) in zip(events, start + velocity.cumsum(axis=0), strict=True):
            frame += 2 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * 1.8**2))
    for frame in events[3::6]:
        row, column = rng.uniform(0.25, 0.75, 2) * extent
        frame += 2 * np.exp(-((((y - row) ** 2 + (x - column) ** 2) / 5**2) ** 2))
    clean = photons * (0.2 + 0.8 * cell * np.exp(0.25 * mottle / mottle.std()) + events)
    return Scene(np.random.default_rng(seed).poisson(clean).astype(np.uint16), clean.astype(np.float32), events > 1)


def cell_masks(kind: str = "discs", radius: float = 7.5, size: int = 96) -> np.ndarray:
    """A mask for each cell of a field: of ``discs`` that lie apart, of ``pairs`` that overlap, or of ``dendrites``."""
    y, x = np.indices((size, size))
    if kind == "dendrites":
        rows = range(14, size - 8, 22)
        return np.array([(abs(y - row - 4 * np.sin(x / 12 + row)) < 1.3) & (abs(x - size / 2) < 35) for row in rows])
    steps = [(0.0, 0.0)] + [(0.7 * radius, radius)] * (kind == "pairs")
    pitch = (3.6 + 1.6 * (kind == "pairs")) * radius
    centres = np.arange(1.8 * radius, size - pitch + 2.2 * radius, pitch)
    return np.array([np.hypot(y - a - dy, x - b - dx) < radius for a in centres for b in centres for dy, dx in steps])


def active_cells(masks: np.ndarray, courses: np.ndarray, resting: float, ground: float, seed: int = 0) -> Scene:
    """A movie, in counted photons, of cells whose light changes by a share: ``courses`` is shaped (frames, cells)."""
    clean = ground + resting * np.tensordot(1 + courses, ndimage.gaussian_filter(1.0 * masks, (0, 1, 1)), 1)
    return Scene(np.random.default_rng(seed).poisson(clean).astype(np.uint16), clean.astype(np.float32), masks)


def half_tomograms(
    shape: tuple[int, int, int] = (64, 128, 128), snr: float = 0.15, tilt: float = 60.0, seed: int = 0
) -> tuple[Scene, Scene]:
    """Dark membranes and particles, from two halves of the dose of tilts about Y of up to ``tilt`` degrees.

    Neither the scene nor the noise has any of the frequencies in the missing wedge. ``snr`` is that of one half.
    """
    rng, extent = np.random.default_rng(seed + 1000), np.array(shape)
    position, density = np.moveaxis(np.indices(shape), 0, -1), np.zeros(shape)
    for quarter in np.ndindex(1, 2, 2):
        centre = (np.divide(quarter, 2) + np.array([0.5, 0.25, 0.25]) + rng.uniform(-0.08, 0.08, 3)) * extent
        radius = rng.uniform(0.15, 0.32) * extent.min()
        density += np.exp(-((np.linalg.norm(position - centre, axis=-1) - radius) ** 2) / 2)
    points, atoms = np.zeros(shape), _particle(rng) / 14
    for centre in rng.uniform((0.25, 0.05, 0.05), (0.75, 0.95, 0.95), (extent.prod() // 16_000, 3)) * extent:
        places = Rotation.from_quat(rng.standard_normal(4)).apply(atoms) + centre
        np.add.at(points, tuple(np.clip(places.round().astype(int), 0, extent - 1).T), 200 / len(atoms))
    density += ndimage.gaussian_filter(points, 0.8)

    kz, ky, kx = np.ix_(*map(np.fft.fftfreq, shape))
    seen = (np.abs(kz) <= np.tan(np.radians(tilt)) * np.abs(kx)) * np.exp(-6 * (kz**2 + ky**2 + kx**2))

    def filtered(volume: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        result = np.fft.ifftn(np.fft.fftn(volume) * transfer).real
        return ((result - result.mean()) / result.std()).astype(np.float32)

    # Tilts lie further apart at high frequencies, so the noise's power grows with the distance from their axis.
    clean, ramp, camera = filtered(-density, seen), (kz**2 + kx**2 + 1e-4) ** 0.25, np.random.default_rng(seed)
    first, second = (clean + snr**-0.5 * filtered(camera.standard_normal(shape), seen * ramp) for _ in range(2))
    return Scene(first, clean, density > 0.5), Scene(second, clean, density > 0.5)
