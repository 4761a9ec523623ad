"""Segmenting noisy nuclei: Otsu's threshold against a tuning on a quarter of each image."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import napari_texden as td

from .common import add_noise, files, load, table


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


TABLES = (nuclei,)
