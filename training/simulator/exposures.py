"""Noise as it comes: what a detector adds to a scene, and what processing then makes of both."""

import io
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import PIL.Image
from scipy import fft, ndimage

from .drawing import Random, between, blur, filtered, frequencies, rotation, smooth_field

Step = Callable[[np.ndarray], np.ndarray]
MARGIN = 8
"""Pixels that an exposure loses on each side, where filters wrap around or mirror."""


class Exposure(NamedTuple):
    noisy: np.ndarray
    clean: np.ndarray
    """What endlessly many would average to."""
    process: str


def detected(rng: Random, scene: np.ndarray, contrast: float) -> tuple[np.ndarray, np.ndarray]:
    """Noisy and clean, with white noise. ``contrast`` is the scene's standard deviation over the noise's."""
    light = np.maximum(scene, 0) + between(rng, 0.01, 3)
    light *= np.clip((contrast / max(light.std(), 0.02)) ** 2 * light.mean(), 0.3 / light.mean(), 1e8)
    size = np.sqrt(light.mean())
    match rng.choice(6, p=(0.3, 0.3, 0.2, 0.06, 0.07, 0.07)):
        case 0:
            noisy = rng.normal(light, size)
        case 1:
            noisy = rng.poisson(light) * 1.0
        case 2:  # Read noise, which on an sCMOS camera differs from pixel to pixel.
            read = size * between(rng, 0.1, 1) * rng.lognormal(0, rng.choice([0, 0.5]), light.shape)
            noisy = rng.normal(rng.poisson(light), read)
        case 3:  # An EMCCD or a photomultiplier.
            noisy = rng.normal(rng.gamma(rng.poisson(2 * light), 0.5), 0.15)
        case 4:  # Speckle, and its logarithm as OCT shows it.
            looks = max(light.mean(), 1.0)
            speckle = rng.gamma(looks, 1 / looks, light.shape)
            noisy = (
                light * speckle if rng.random() < 0.5 else light + looks * (np.log(speckle) - np.log(speckle).mean())
            )
        case _:  # Flat-fielded.
            gain = np.exp(rng.uniform(0.2, 0.8) * smooth_field(rng, len(light), 30))
            noisy = rng.poisson(light * gain) / gain
    return noisy, light


def _transfer(transfer: np.ndarray) -> Step:
    return lambda image: filtered(image, transfer)


def smoothed(rng: Random, side: int) -> Step:
    width = between(rng, 0.45, 2.2)
    if rng.random() < 0.15:
        return lambda image: ndimage.uniform_filter(image, 2 + round(width))
    widths = tuple(width * rng.lognormal(0, rng.choice([0, 0, 0.4]), 2))
    return lambda image: blur(image, widths)


def scintillator(rng: Random, side: int) -> Step:
    """Each electron is spread over its neighbours, with long tails."""
    core, tail, share = between(rng, 0.45, 1.1), rng.uniform(2, 5), rng.uniform(0, 0.5)
    if rng.random() < 0.3:
        return _transfer((1 + (frequencies(side) * 5 * core) ** 2) ** -rng.uniform(0.7, 1.5))
    return lambda image: (1 - share) * blur(image, core) + share * blur(image, core * tail)


def scanned(rng: Random, side: int) -> Step:
    """An amplifier that is too slow for the scan."""
    taps = np.exp(-np.arange(15) / between(rng, 0.5, 3))
    axis, width = rng.integers(2), rng.uniform(0, 0.9)
    return lambda image: ndimage.gaussian_filter1d(ndimage.convolve1d(image, taps / taps.sum(), axis), width, axis)


def _resampled(rng: Random, side: int, matrix: np.ndarray) -> Step:
    order, offset = rng.choice([0, 1, 3], p=(0.06, 0.6, 0.34)), side / 2 - matrix @ np.full(2, side / 2) + rng.random(2)
    return lambda image: ndimage.affine_transform(image, matrix, offset, order=order, mode="mirror")


def enlarged(rng: Random, side: int) -> Step:
    return _resampled(rng, side, np.eye(2) / (between(rng, 1.2, 6) if rng.random() < 0.8 else rng.integers(2, 5)))


def registered(rng: Random, side: int) -> Step:
    return _resampled(rng, side, np.eye(2) if rng.random() < 0.6 else rotation(rng))


def deskewed(rng: Random, side: int) -> Step:
    """Coarse slices, stretched and sheared."""
    matrix = np.array([[1 / rng.uniform(1.5, 4.5), 0], [rng.uniform(-0.6, 0.6) * rng.integers(2), 1]])
    return _resampled(rng, side, matrix if rng.random() < 0.5 else matrix[::-1, ::-1])


def deconvolved(rng: Random, side: int) -> Step:
    """By Richardson and Lucy's iteration."""
    width, rounds = rng.uniform(0.9, 2.4), round(between(rng, 4, 30))
    spread = _transfer(np.exp(-2 * (np.pi * width * frequencies(side)) ** 2))

    def step(image: np.ndarray) -> np.ndarray:
        image = np.maximum(image, 0) + 1e-3
        guess = np.full(image.shape, image.mean())
        for _ in range(rounds):
            guess *= spread(image / np.maximum(spread(guess), 1e-6))
        return guess

    return step


def restored(rng: Random, side: int) -> Step:
    """A Wiener filter or structured illumination, which raise a band of frequencies and cut off the rest."""
    radial, cutoff = frequencies(side), rng.uniform(0.15, 0.55)
    passed = np.maximum(1 - radial / cutoff, 0) ** rng.uniform(1, 2.5)
    weak = between(rng, 0.003, 0.1)
    return _transfer((1 + weak) * passed / (passed**2 + weak) * passed ** rng.uniform(0, 0.6))


def low_passed(rng: Random, side: int) -> Step:
    """Dose weighting, or a cut at a resolution."""
    return _transfer(np.exp(-((frequencies(side) / between(rng, 0.1, 0.5)) ** between(rng, 1.3, 12))))


def demosaiced(rng: Random, side: int) -> Step:
    """One colour of a Bayer mosaic, or their mixture."""
    y, x = np.indices((side, side)) % 2
    tent, cross = np.outer([1, 2, 1], [1, 2, 1]) / 4, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    colours = ((y + x == 0, tent), (y + x == 1, cross), (y + x == 2, tent))
    shares = rng.dirichlet([0.3] * 3)
    return lambda image: sum(
        share * ndimage.convolve(image * sites, taps, mode="mirror")
        for share, (sites, taps) in zip(shares, colours, strict=True)
    )


def subsampled(rng: Random, side: int) -> Step:
    """One channel of a colour camera, which keeps the colours at about half the resolution of the brightness."""
    coarse = np.exp(-((frequencies(side) / rng.uniform(0.18, 0.32)) ** rng.uniform(2, 5)))
    brightness = rng.uniform(0.05, 0.25)
    return _transfer(np.hypot(coarse, brightness) / np.hypot(1, brightness))


def sharpened(rng: Random, side: int) -> Step:
    width, amount = rng.uniform(0.7, 3), rng.uniform(0.3, 2)
    return lambda image: image + amount * (image - blur(image, width))


def back_projected(rng: Random, side: int) -> tuple[Step, Step]:
    """The steps for the scene and for the noise, whose power the ramp filter tilts. Tilts may leave a wedge."""
    y, x = np.abs(fft.fftfreq(side)[:, None]), fft.rfftfreq(side)
    y, x = (y, x) if rng.random() < 0.5 else (x, y)
    radial = np.hypot(y, x)
    window = np.cos(np.pi / 2 * np.minimum(radial / rng.uniform(0.25, 0.9), 1)) ** rng.uniform(0.7, 3)
    view = rng.integers(3)  # A full circle, across the tilt axis, or along it.
    if view == 1:
        window = window / (1 + np.exp((np.arctan2(y, x) - rng.uniform(0.8, 1.2)) * 25))
    ramp = ((x + 0.03 if view == 2 else radial) / 0.2) ** rng.uniform(0.2, 0.6)
    return _transfer(window), _transfer(window * ramp)


def _jpeg(rng: Random, noisy: np.ndarray, clean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    gain, file = rng.uniform(120, 255) / np.ptp(noisy), io.BytesIO()
    grey = ((noisy - noisy.min()) * gain).round().astype(np.uint8)
    PIL.Image.fromarray(grey).save(file, "JPEG", quality=int(rng.uniform(30, 92)))
    return np.asarray(PIL.Image.open(file)) / gain + noisy.min(), clean


PROCESSES: dict[str, tuple[Callable[[Random, int], Step | tuple[Step, Step]] | None, float]] = {
    "raw": (None, 18),
    "jpeg": (None, 1.5),
    **{make.__name__: (make, 2) for make in (smoothed, scintillator, enlarged, back_projected)},
    **{
        make.__name__: (make, 1.3)
        for make in (registered, deskewed, deconvolved, restored, demosaiced, subsampled, low_passed)
    },
    "scanned": (scanned, 0.8),
    "sharpened": (sharpened, 0.4),
}
"""What may have been done to an exposure, and how often."""


def expose(rng: Random, scene: np.ndarray, process: str | None = None, contrast: float | None = None) -> Exposure:
    """One exposure of a scene, smaller by :data:`MARGIN`. What is not given is drawn."""
    odds = np.array([odds for _, odds in PROCESSES.values()])
    process = process or str(rng.choice(list(PROCESSES), p=odds / odds.sum()))
    if contrast is None:  # Filtering takes away more noise than scene.
        contrast = between(rng, 0.2, 60) if process == "raw" or rng.random() < 0.3 else between(rng, 0.08, 4)
    noisy, clean = detected(rng, scene, contrast)
    if process == "jpeg":
        noisy, clean = _jpeg(rng, noisy, clean)
    elif make := PROCESSES[process][0]:
        step = make(rng, len(scene))
        if isinstance(step, tuple):
            noisy, clean = step[0](clean) + step[1](noisy - clean), step[0](clean)
        elif make in (smoothed, scintillator) and rng.random() < 0.2:  # A scene that is sharper than its noise.
            noisy = clean + step(noisy - clean)
        else:
            noisy, clean = step(noisy), step(clean)
        if make in (scintillator, scanned, demosaiced) and rng.random() < 0.7:  # Read noise comes after the spread.
            noisy = rng.normal(noisy, between(rng, 0.04, 0.33) * np.std(noisy - clean))
    if rng.random() < 0.1:
        lines = rng.normal(0, between(rng, 0.03, 0.2) * np.std(noisy - clean), (len(noisy), 1))
        noisy = noisy + (lines if rng.random() < 0.7 else lines.T)
    if rng.random() < 0.35:  # Stored as whole numbers, maybe with the ends cut off.
        ends = np.quantile(noisy, rng.choice([0, 0, 0.01], 2) * (1, -1) + (0, 1))
        level = np.ptp(ends) / between(rng, 80, 800) + 1e-12
        noisy, clean = (noisy.clip(*ends) / level).round() * level, clean.clip(*ends)
    inside = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    return Exposure(noisy[inside], clean[inside], process)
