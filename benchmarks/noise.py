"""The noise model and the automatic strength, on noise that is known."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

import napari_texden as td
from napari_texden import simulate

from .common import OURS, add_noise, fmd, load, ours, psnr, set12, table


def estimation() -> None:
    rng = np.random.default_rng(0)
    images = [*set12(), *(ndimage.gaussian_filter(clean, 1) for _, clean in fmd()[::4])]

    def correlated(shape: tuple[int, ...]) -> np.ndarray:
        noise = ndimage.gaussian_filter(rng.standard_normal(shape), 0.7)
        return noise / noise.std()

    # Each case gives the noisy image of a clean one, and the true standard deviation at a clean intensity.
    cases: dict[str, tuple[Any, Any]] = {
        "Gaussian, σ 10": (lambda x: add_noise(x, 10), lambda x: 10),
        "Gaussian, σ 25, clipped to 0..255": (lambda x: add_noise(x, 25).clip(0, 255), lambda x: 25),
        "Gaussian, σ 25, hot pixels, padded": (
            lambda x: np.pad(np.where(rng.random(x.shape) < 0.002, 4000, add_noise(x, 25)), 90),
            lambda x: 25,
        ),
        "Gaussian, σ 25, correlated": (lambda x: x + 25 * correlated(x.shape), lambda x: 25),
        "Poisson, peak 2 photons": (lambda x: 128 * rng.poisson(x / 128), lambda x: np.sqrt(128 * x)),
        "Poisson, gain 4, read noise 5": (
            lambda x: add_noise(4 * rng.poisson(x / 4), 5),
            lambda x: np.sqrt(4 * x + 25),
        ),
        "Speckle, 9 looks": (lambda x: x.clip(0.5) * rng.gamma(9, 1 / 9, x.shape), lambda x: x / 3),
    }

    def row(name: str) -> list[str]:
        spoil, true = cases[name]
        levels = [np.quantile(clean, [0.05, 0.25, 0.5, 0.75, 0.95]) for clean in images]
        errors = [
            np.abs(td.estimate_noise(spoil(x)).std(at) / true(at) - 1).max()
            for x, at in zip(images, levels, strict=True)
        ]
        return [
            name,
            f"{np.median(errors):.1%}",
            f"{max(errors):.1%}",
            f"{np.count_nonzero(np.less(errors, 0.1))} of {len(errors)}",
        ]

    title = "Error of the estimated standard deviation, at its worst from the 5th to the 95th percentile of intensity"
    table(title, ["Noise", "Median image", "Worst image", "Within 10%"], map(row, cases))


def strength() -> None:
    rng, scene, cells = np.random.default_rng(0), simulate.micrograph(0.05), ndimage.gaussian_filter(fmd()[2][1], 1)
    cameraman, house, boat = (load(f"classic/set12/*{name}*") for name in ("cameraman", "house", "boat"))
    cases = [
        (add_noise(cameraman, 10), cameraman),
        (add_noise(house, 50), house),
        (add_noise(boat, 25), boat),
        (10.0 * rng.poisson(cells / 10), cells),
        (scene.noisy, scene.clean),
    ]
    counts = rng.poisson(np.where(np.arange(512) < 300, 0.5, 20.0), (512, 512))

    def rows() -> Iterator[list[Any]]:
        for method in OURS:
            losses = []
            for noisy, clean in cases:
                recipe = td.denoise(noisy, method).recipe
                scores = [
                    psnr(ours(method, recipe=recipe, strength=s)(noisy), clean)
                    for s in (1, 0.6, 0.75, 0.87, 1.15, 1.35, 1.7)
                ]
                losses.append(max(scores) - scores[0])
            untouched = [psnr(ours(method)(clean), clean) for clean in set12()[:7]]
            drift = ours(method)(counts)[:, :280].mean() / counts[:, :280].mean() - 1
            yield [f"`{method}`", *losses, min(untouched), f"{drift:+.2%}"]

    header = [
        "Method",
        "Cameraman, σ 10",
        "House, σ 50",
        "Boat, σ 25",
        "Cells, Poisson",
        "Cryo-EM, 0.05",
        "Clean in, least PSNR",
        "Mean at 0.5 photons",
    ]
    table("Decibels lost to the best strength, and what happens to clean and dim images", header, rows())


TABLES = (estimation, strength)
