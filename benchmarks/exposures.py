"""Simulated ways in which an instrument, or a step of processing, leaves its noise.

Each takes a scene on 0..1 and a generator, and gives one exposure and what endlessly many would average to. Only the
noise is random, so that two calls give twins.
"""

import io
from collections.abc import Callable

import numpy as np
import PIL.Image
from scipy import ndimage
from skimage import restoration, transform

Pair = tuple[np.ndarray, np.ndarray]
Random = np.random.Generator
Exposure = Callable[[np.ndarray, Random], Pair]
Step = Callable[[np.ndarray], np.ndarray]
blur = ndimage.gaussian_filter


def _light(scene: np.ndarray) -> np.ndarray:
    return 2.5 + 18 * scene


def _counted(step: Step = np.asarray, light: Step = _light) -> Exposure:
    """Photons that go through ``step`` after they were counted."""
    return lambda scene, rng: (step(rng.poisson(light(scene)) * 1.0), step(light(scene)))


def _camera(fault: Callable[[tuple[int, ...], Random], np.ndarray], light: Step = _light) -> Exposure:
    """Photons, and what a camera adds to them."""
    return lambda scene, rng: (rng.poisson(light(scene)) + fault(scene.shape, rng), light(scene))


def _divided(by: Step) -> Exposure:
    """Light that was dimmed, and brought back up by a division."""

    def expose(scene: np.ndarray, rng: Random) -> Pair:
        counts = rng.poisson((12 + 45 * scene) * by(scene))
        return counts / by(scene), np.broadcast_to(12 + 45 * scene, counts.shape)

    return expose


def _pattern(shape: tuple[int, ...], seed: int = 99) -> np.ndarray:
    """Belongs to the specimen or the camera, so it is the same in each exposure."""
    return np.random.default_rng(seed).standard_normal(shape)


def _granular(scene: np.ndarray, rng: Random) -> Pair:
    grain = blur(_pattern(scene.shape), 1.25)
    clean = 45 * scene + 22 * grain / grain.std()
    return rng.normal(clean, 10), clean


def _aligned(frames: np.ndarray) -> np.ndarray:
    offsets = [(0, 0), (0.5, 0.2), (-0.3, 0.8), (0.45, -0.55)]
    return np.array([ndimage.shift(f, by, order=1, mode="mirror") for f, by in zip(frames, offsets, strict=True)])


def _deskewed(image: np.ndarray) -> np.ndarray:
    rows, columns = np.indices((200, 200))
    return ndimage.map_coordinates(image[::3], (rows / 2.5, columns + rows / 4), order=1)


def _deconvolved(image: np.ndarray) -> np.ndarray:
    spread = blur(np.pad([[1.0]], 5), 1.3)
    return restoration.richardson_lucy(np.pad(image, 16, "reflect"), spread, 8, clip=False)[16:-16, 16:-16]


def _scintillator(scene: np.ndarray, rng: Random) -> Pair:
    noisy, clean = _counted(lambda a: (2 * blur(a, 0.9) + blur(a, 2.5)) / 3, lambda s: 25 - 8 * s)(scene, rng)
    return rng.normal(noisy, 0.3), clean


def _back_projected(scene: np.ndarray, rng: Random) -> Pair:
    angles, margin = np.arange(240) * 0.75, len(scene) // 6
    clean = transform.radon(np.pad(scene[margin:-margin, margin:-margin], margin), angles)
    rays = (rng.normal(clean, 3), clean)
    noisy, clean = (transform.iradon(r, angles, filter_name="hann")[margin:-margin, margin:-margin] for r in rays)
    return noisy, clean


def _jpeg(scene: np.ndarray, rng: Random) -> Pair:
    clean, file = 50 + 130 * scene, io.BytesIO()
    PIL.Image.fromarray(rng.normal(clean, 14).clip(0, 255).round().astype("u1")).save(file, "JPEG", quality=55)
    return np.array(PIL.Image.open(file)), clean


def _shuttered(scene: np.ndarray, rng: Random) -> Pair:
    light = np.multiply.outer([0, 0, 0, 1, 1, 0, 0, 0], _light(scene[:176, :176]))
    return rng.normal(200 + 3 * rng.poisson(light), 1.2).round(), 200 + 3 * light


def _dose_weighted(tilts: np.ndarray) -> np.ndarray:
    return np.array([blur(tilt, width) for tilt, width in zip(tilts, (1.6, 1.0, 0.3, 0.9, 1.5), strict=True)])


def _over_baseline(scene: np.ndarray, rng: Random) -> Pair:
    rise = 0.4 * blur(1.0 * (scene > 0.4), 1.5)
    return rng.poisson(2 * _light(scene) * (1 + rise)) / (2 * _light(scene)) - 1, rise


def _emccd(scene: np.ndarray, rng: Random) -> Pair:
    light = 0.08 + 1.8 * scene
    return rng.normal(rng.gamma(rng.poisson(light), 40), 10), 40 * light


def _clipped(scene: np.ndarray, rng: Random) -> Pair:
    def expose() -> np.ndarray:
        return np.maximum(rng.poisson(25 + 35 * scene) - 32, 0)

    return expose(), sum(expose() for _ in range(150)) / 150


def _vignette(scene: np.ndarray) -> np.ndarray:
    return 1 / (1 + 8 * np.hypot(*(np.indices(scene.shape) / len(scene) - 0.45)) ** 2) ** 1.3


CONTROLS: dict[str, Exposure] = {
    "raw photon counts": _counted(),
    "a grating": _counted(light=lambda s: 14 + 9 * s + 5 * np.cos(0.9 * np.arange(len(s)))),
    "a grainy specimen": _granular,
    "sharp spots": _counted(light=lambda s: _light(s) + blur(280.0 * (_pattern(s.shape) > 3.1), 0.7)),
}
"""Plain noise, on a signal that could be taken for one of the kinds below."""
KINDS: dict[str, Exposure] = {
    "enlarged 2.3 times": _counted(lambda a: transform.rescale(a[40:190, 40:190], 2.3, order=1)),
    "registered frames": _counted(_aligned, lambda s: np.tile(_light(s), (4, 1, 1))),
    "deskewed": _counted(_deskewed),
    "deconvolved": _counted(_deconvolved, lambda s: 4 + _light(s)),
    "scintillator": _scintillator,
    "back-projected": _back_projected,
    "JPEG": _jpeg,
    "grey stored as RGB": _counted(lambda a: np.dstack([a] * 3)),
    "bleach-corrected": _divided(lambda s: 0.55 ** np.arange(5).reshape(-1, 1, 1)),
    "mostly dark frames": _shuttered,
    "interleaved channels": _counted(
        lambda a: a * np.reshape([30, 1, 30, 1], (-1, 1, 1)),
        lambda s: np.array([0.2 + 2.5 * s, 80 + 1500 * s[::-1]] * 2),
    ),
    "dose-weighted tilts": _counted(
        _dose_weighted, lambda s: np.multiply.outer([4, 8, 11, 8, 4], 1 - 0.4 * s.clip(0, 1))
    ),
    "flat-fielded": _divided(_vignette),
    "ratio to a baseline": _over_baseline,
    "sCMOS read noise": _camera(
        lambda shape, rng: rng.normal(0, 1.1 * np.exp(0.55 * _pattern(shape))), lambda s: 0.6 + 7 * s
    ),
    "hot pixels": _camera(lambda shape, rng: 60 * _pattern(shape, 98) ** 2 * (_pattern(shape) > 3)),
    "row offsets": _camera(lambda shape, rng: rng.normal(0, 1.3, (shape[0], 1))),
    "ripple": _camera(lambda shape, rng: 2.5 * np.cos(1.1 * np.arange(shape[1]) + 7 * rng.random((shape[0], 1)))),
    "0.05 photons a pixel": _counted(light=lambda s: 0.05 * (s + 0.04) / (s + 0.04).mean()),
    "EMCCD": _emccd,
    "clipped at zero": _clipped,
}
