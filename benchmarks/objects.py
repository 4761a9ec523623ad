"""What can be counted afterwards: faint spots, and nuclei by Otsu's threshold or a tuning."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.feature import peak_local_max

import napari_texden as td

from .common import add_noise, files, load, table

_SPOT_WIDTH = 1.3


def _scores(clean: np.ndarray, truth: np.ndarray, seed: int) -> list[list[float]]:
    """Dice where nothing was painted, F1, the held-out Dice and the seconds, for each way to segment."""
    noisy = add_noise(clean, clean[truth > 0].mean() - clean[truth == 0].mean(), seed).astype(np.float32)
    painted = np.zeros(clean.shape, bool)
    painted[:, np.arange(clean.shape[1]) // 48 % 4 == 1] = True
    start = time.perf_counter()
    denoised = td.denoise(noisy).denoised
    between = time.perf_counter()
    tuning = td.tune(noisy, truth * painted, painted)
    plain = [np.nan, between - start]
    ways = [
        (td.segment(denoised), plain),
        (td.segment(denoised, split=True), plain),
        (tuning.segmentation, [tuning.held_out_dice, time.perf_counter() - between]),
    ]
    return [[td.dice(found.mask, truth, ~painted), found.match(truth).f1, *more] for found, more in ways]


def nuclei() -> None:
    pairs = [(load(path), load(path.parent.with_name("masks") / path.name)) for path in files("seg/dsb2018/images/*")]
    _scores(*pairs[0], 0)  # Compiles.
    means = np.mean([_scores(*pair, seed) for seed, pair in enumerate(pairs, 100)], axis=0)

    def rows() -> Iterator[list[Any]]:
        for name, row in zip(("`auto` and Otsu", "the same, split", "`tune`"), means, strict=True):
            yield [name, *("" if np.isnan(score) else f"{score:.3f}" for score in row[:3]), row[3] / means[0, 3]]

    table("Noisy nuclei", ["", "Dice where unpainted", "F1", "Held-out Dice that it reports", "Time"], rows())


def _spot_scores(peak: float, ground: np.ndarray, seed: int) -> list[float]:
    """The share of the spots that are among the highest peaks, of ours and of a blur, and the share of their light."""
    rng, points = np.random.default_rng(seed), np.zeros(ground.shape)
    places = np.indices((8, 8)).reshape(2, -1) * 32 + rng.integers(11, 22, (2, 64))
    points[tuple(places)] = 2 * np.pi * _SPOT_WIDTH**2 * peak
    clean, close = ndimage.gaussian_filter(points, _SPOT_WIDTH), ndimage.maximum_filter(points, 7) > 0
    noisy = rng.poisson(ground + clean)
    result, matched = td.denoise(noisy).denoised - ground, ndimage.gaussian_filter(noisy - ground, _SPOT_WIDTH)
    peaks = (peak_local_max(image, 3, num_peaks=64, exclude_border=False) for image in (result, matched))
    light = (result[close].mean() - result[~close].mean()) / clean[close].mean()
    return [*(close[tuple(found.T)].sum() / 64 for found in peaks), light]


def spots() -> None:
    cells = ndimage.gaussian_filter(load("fluor/fmd/gt/Confocal_BPAE_B_1.png"), 2)[128:384, 128:384]
    grounds = {"flat, 20 photons": np.full(cells.shape, 20.0), "cells, 10 to 30": 10 + 20 * cells / cells.max()}
    rows = (
        [name, peak, *(f"{s:.0%}" for s in np.mean([_spot_scores(peak, ground, seed) for seed in range(3)], axis=0))]
        for name, ground in grounds.items()
        for peak in (7, 10, 14, 20)
    )
    table("Faint spots", ["Ground", "Peak", "Found", "Found by a matched blur", "Light kept"], rows)


TABLES = (spots, nuclei)
