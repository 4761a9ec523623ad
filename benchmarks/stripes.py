"""Curtains, shadows, scars and rings, beside pyvsnr and algotom where those are installed.

The stripes here are drawn in other ways than those that the network was trained on.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.transform import iradon, radon

import napari_texden as td
from napari_texden import simulate
from napari_texden.pipeline.inputs import prepare
from napari_texden.pipeline.options import Options

from .common import files, installed, lead, load, seconds, table

Case = tuple[np.ndarray, np.ndarray, Any]
"""Striped, the truth, and the angle or the centre."""


def curtains(scene: np.ndarray, rng: np.random.Generator, angle: float = 90.0) -> Case:
    field = simulate.streaks(scene.shape, angle, int(rng.integers(1 << 30)))
    return scene + 0.07 * field + rng.normal(0, 0.04, scene.shape), scene, angle


def slanted(scene: np.ndarray, rng: np.random.Generator) -> Case:
    return curtains(scene, rng, rng.uniform(55, 80))


def shadows(scene: np.ndarray, rng: np.random.Generator) -> Case:
    """On a camera with an offset of 100."""
    light, photons = np.exp(0.2 * simulate.streaks(scene.shape, 0, int(rng.integers(1 << 30)))), 15 + 200 * scene
    return 100.0 + rng.poisson(photons * light / light.mean()), 100 + photons, 0.0


def scars(scene: np.ndarray, rng: np.random.Generator) -> Case:
    ends, x = np.sort(rng.uniform(-0.2, 1.2, (2, len(scene), 1)), axis=0), np.linspace(0, 1, scene.shape[1])
    jumps = rng.laplace(0, 0.15, (len(scene), 1)) * (rng.random((len(scene), 1)) < 0.2) * (ends[0] < x) * (x < ends[1])
    return scene + jumps + rng.normal(0, 0.03, scene.shape), scene, 0.0


def rings(scene: np.ndarray, rng: np.random.Generator) -> Case:
    """Half a turn of a scan, on a detector whose pixels are a little off. The crop is not about the axis."""
    side, angles = len(scene), np.arange(0, 180, 0.5)
    clean = radon(scene * (np.hypot(*np.indices(scene.shape) - side // 2) < side // 2 - 1), angles)
    noisy = clean + rng.normal(0, 0.8, (side, 1)) + rng.normal(0, 0.6, clean.shape)
    top, left, size = side // 5, side // 6, 5 * side // 8
    striped, truth = (iradon(s, angles, filter_name="cosine")[top:, left:][:size, :size] for s in (noisy, clean))
    return striped, truth, (side // 2 - top, side // 2 - left)


def none(scene: np.ndarray, rng: np.random.Generator) -> Case:
    return scene + rng.normal(0, 0.04, scene.shape), scene, 90.0


KINDS = (curtains, slanted, shadows, scars, rings, none)


def _vsnr(image: np.ndarray, angle: float, level: float = 20, length: float = 60, width: float = 1) -> np.ndarray:
    gabor = {"name": "Gabor", "noise_level": level, "sigma": (width, length), "theta": 90 - angle}
    scaled = (image - image.min()) / np.ptp(image)
    return installed("pyvsnr").vsnr2d(scaled, [gabor], algo="numpy", norm=False) * np.ptp(image) + image.min()


def _by_vsnr(image: np.ndarray, angle: Any) -> Iterator[np.ndarray]:
    if installed("pyvsnr") and not isinstance(angle, tuple):
        for setting in itertools.product((1, 5, 25, 100), (30, 120), (0.3, 1.5)):
            yield _vsnr(image, angle, *setting)


def _by_algotom(image: np.ndarray, angle: Any) -> Iterator[np.ndarray]:
    """Wavelets and FFT. It takes only columns, and rings about the middle of a square."""
    if not (removal := installed("algotom.prep.removal")):
        return
    for level, size in itertools.product((3, 5, 6), (1, 3, 8, 20)):
        if isinstance(angle, tuple):
            half = 3 * max(*angle, *np.subtract(image.shape, angle)) // 2  # It blanks the corners.
            pads = [(half - at, half + 1 - n + at) for at, n in zip(angle, image.shape, strict=True)]
            whole = installed("algotom.post.postprocessing").remove_ring_based_wavelet_fft(
                np.pad(image, pads, "reflect"), level, size
            )
            yield whole[pads[0][0] :, pads[1][0] :][: len(image), : image.shape[1]]
        else:
            turns = int(angle < 45)
            yield np.rot90(removal.remove_stripe_based_wavelet_fft(np.rot90(image, turns), level, size), -turns)


def _leads(striped: np.ndarray, truth: np.ndarray, course: Any) -> list[float]:
    def error(result: np.ndarray) -> float:
        return float(np.var(result - truth))

    results = [td.denoise(striped, stripes=s).denoised for s in ("rings" if isinstance(course, tuple) else True, False)]
    for peer in (_by_vsnr, _by_algotom):
        best = min(peer(striped, course), key=lambda tried: error(ndimage.gaussian_filter(tried, 0.7)), default=None)
        results.append(np.nan * truth if best is None else td.denoise(best).denoised)
    return [lead(result, striped, error) for result in results]


def quality() -> None:
    paths = [*files("fluor/fmd/gt/*_2.png")[::3], *files("classic/set12/1[12]*")]
    scenes = [ndimage.gaussian_filter(load(path), 0.7)[100:356, 200:456] for path in paths]
    scenes = [(scene - scene.min()) / (np.percentile(scene, 99.8) - scene.min()) for scene in scenes]
    cases = ((k.__name__, [k(scene, np.random.default_rng(n)) for n, scene in enumerate(scenes)]) for k in KINDS)
    table(
        f"Lead over the best blur on {len(scenes)} scenes, dB. The peers are tuned on the truth, and auto follows",
        ["Kind", "stripes=True", "auto alone", "pyvsnr", "algotom"],
        ([name, *np.mean([_leads(*case) for case in own], axis=0)] for name, own in cases),
    )


def fibres(period: float, angle: float, shape: tuple[int, int] = (256, 256)) -> np.ndarray:
    """Parallel ones, so many degrees from the columns."""
    y, x = np.indices(shape)
    return 0.3 * np.cos(np.pi * (x * np.cos(np.radians(angle)) + y * np.sin(np.radians(angle))) / period) ** 4


def contrast_kept(result: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean(result * (truth - truth.mean())) / truth.var())


def parallel() -> None:
    def kept(period: int, angle: int) -> str:
        striped, truth, _ = curtains(fibres(period, angle), np.random.default_rng(0))
        return f"{contrast_kept(td.denoise(striped, stripes=True).denoised, truth):.0%}"

    periods = (6, 12, 24, 48)
    rows = ([f"{angle} degrees", *(kept(period, angle) for period in periods)] for angle in (3, 5, 10, 20))
    table("Contrast that parallel fibres keep", ["From the curtains", *(f"{p} pixels apart" for p in periods)], rows)


def speed() -> None:
    scene = np.tile(load("fluor/fmd/gt/Confocal_BPAE_G_1.png") / 255, (4, 4))

    def row(kind: Any) -> list[Any]:
        image, _, angle = kind(scene, np.random.default_rng(0))

        def removal() -> None:
            prepare(image, Options(stripes="auto")).image[np.s_[0:2048, 0:2048]]

        plain = none(scene, np.random.default_rng(0))[0]
        peer = [lambda: _vsnr(image, angle)] if installed("pyvsnr") else []
        ours, auto, *vsnr = seconds(removal, lambda: td.denoise(plain), *peer, repeats=2)
        return [kind.__name__, ours, ours / auto, vsnr[0] / ours if vsnr else np.nan]

    header = ["2048 x 2048", "Finding and removing, s", "Share of auto's time", "Times faster than pyvsnr"]
    table("Time", header, map(row, (curtains, slanted)))


TABLES = (quality, parallel, speed)
