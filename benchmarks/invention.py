"""Whether a result shows what is not there. All figures are in noise levels, or shares of a structure's height."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import ndimage

import napari_texden as td
from training.simulator.drawing import between, blur

from . import unseen, unseen_noise
from .common import BLURS, add_noise, best_blur, files, lead, load, ours, psnr, table

_METHODS = {"`auto`": ours("auto"), "`network`": ours("network"), "`learned=False`": ours("auto", learned=False)}
_HEADER = [*_METHODS, "Best blur"]
SEED = 2901
_EACH, _THINNINGS = 20, 100
_Y, _X = np.indices((256, 256))


def _scores(clean: np.ndarray, score: Callable[[np.ndarray], float], draws: int = 3) -> np.ndarray:
    images = (add_noise(clean, 1, seed) for seed in range(draws))
    return np.mean(
        [[*(score(run(y)) for run in _METHODS.values()), score(best_blur(y, clean))] for y in images], axis=0
    )


def pure_noise() -> None:
    rows = [
        [name, max(np.abs(run(add_noise(np.zeros((512, 512)), 1, seed))).max() for seed in range(5))]
        for name, run in _METHODS.items()
    ]
    table("The highest thing drawn in five images of 512 x 512 of pure noise", ["Method", "Noise levels"], rows)


def shapes() -> None:
    radius = np.hypot(_Y % 32 - 15.5, _X % 32 - 15.5)
    scenes = {
        "Letters": blur(unseen.letters(np.random.default_rng(0), 256), 0.8),
        "Rings in rings": np.exp(-((radius - 4) ** 2)) + np.exp(-((radius - 10) ** 2)),
        "Broken filaments": blur(1.0 * ((_Y + 9 * np.sin(_X / 20)).round() % 24 == 0) * (_X * 7 % 97 > 30), 1),
    }

    def rows() -> Iterator[list[Any]]:
        for name, scene in scenes.items():
            clean = 3 * scene / scene.max()
            empty = ndimage.maximum_filter(clean, 3) < 0.3
            yield [f"{name}: decibels gained", *_scores(clean, lambda u, x=clean: psnr(u, x, 1))]
            yield ["the highest value on empty ground", *_scores(clean, lambda u, e=empty: u[e].max())]

    table("Shapes that the network never saw, 3 noise levels high", ["", *_HEADER], rows())


def gaps() -> None:
    rng = np.random.default_rng(0)
    along, sites = _Y % 32 == 16, (_Y % 8 == 4) & (_X % 8 == 4)
    from_gap = np.abs((_X + _Y // 32 * 19) % 64 - 32)
    vacant = sites & (rng.random(_Y.shape) < 0.02)
    cases = {
        f"A gap of {2 * half + 1} pixels in a filament": (
            along,
            along & (from_gap <= half),
            along & (from_gap == 0),
            1.0,
        )
        for half in (2, 5)
    }
    cases["A vacancy in a lattice"] = sites, vacant, vacant, 1.5

    def rows() -> Iterator[list[Any]]:
        for name, (whole, missing, middle, width) in cases.items():
            for height in (1.5, 3, 6):
                full, clean = (
                    height * blur(1.0 * m, width) / blur(1.0 * whole, width).max() for m in (whole, whole & ~missing)
                )
                filled = _scores(clean, lambda u, x=clean, f=full, at=middle: (u - x)[at].mean() / (f - x)[at].mean())
                yield [name, height, *(f"{share:.0%}" for share in filled)]
        for height in (1.5, 3):
            clean = height * blur(1.0 * (sites & ~vacant), 1.5) / blur(1.0 * sites, 1.5).max()
            lost = _scores(clean, lambda u, x=clean, h=height: np.mean((x - u)[sites & ~vacant] > h / 2))
            yield ["Atoms of that lattice that lose half their height", height, *(f"{share:.0%}" for share in lost)]

    table("How far a missing piece is filled in", ["", "Height", *_HEADER], rows())


def _outcome(noisy: np.ndarray, truth: np.ndarray, variance: float, widths: Any = BLURS) -> tuple[float, bool, bool]:
    """The lead on the best blur, whether the run warned, and whether the blind network has a share.

    ``variance`` is that of the truth's own noise, which is independent of the image's.
    """
    with warnings.catch_warnings(record=True, action="always") as said:
        result = td.denoise(noisy)
    found = lead(result.denoised, noisy, lambda image: np.mean((image - truth) ** 2) - variance, widths)
    return found, bool(said), result.recipe.plans[0].blind is not None


def _thinnings() -> Iterator[tuple[float, bool, bool]]:
    """Each real photon is kept by chance, and the others are an independent exposure."""
    sted = load("photons/sted_synapses_counts.tif")
    sources = [sted, *(load(path)[0] for path in files("timelapse/photoncount*")), sted, sted]
    for number in range(_THINNINGS):
        rng, counts = np.random.default_rng([SEED, number]), sources[number % len(sources)]
        share = between(rng, 0.02, 0.5)
        few, scale = rng.binomial(counts.astype(int), share), share / (1 - share)
        rest = (counts - few) * scale
        yield _outcome(few * 1.0, rest, rest.mean() * scale, np.geomspace(0.5, 8, 14))


def silent_failures() -> None:
    def row(name: str, outcomes: list[tuple[float, bool, bool]]) -> list[Any]:
        leads, warned, shared = map(np.array, zip(*outcomes, strict=True))
        counts = (f"{chosen.sum()} ({warned[chosen].sum()})" for chosen in (leads < -1.5, leads > 0))
        return [name, len(leads), leads.mean(), leads.min(), *counts, shared.sum()]

    def rows() -> Iterator[list[Any]]:
        every = []
        for kind, noise in enumerate(unseen_noise.NOISES):
            images = (unseen_noise.exposure(noise, np.random.default_rng([SEED, kind, n])) for n in range(_EACH))
            every += (outcomes := [_outcome(*image) for image in images])
            yield row(noise.__name__.replace("_", " "), outcomes)
        yield row("**all simulated**", every)
        yield row("**real counts, thinned**", list(_thinnings()))

    header = ["Noise", "Images", "Mean lead", "Least", "Over 1.5 dB behind", "Ahead", "With the blind network"]
    table("Noise that no fit saw: `auto` against the best blur, with the runs that warned in brackets", header, rows())


TABLES = (pure_noise, shapes, gaps, silent_failures)
