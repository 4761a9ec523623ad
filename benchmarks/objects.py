"""What can be counted afterwards: faint spots, nuclei by Otsu's threshold or a tuning, and whole folders."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.feature import peak_local_max
from skimage.measure import regionprops_table

import napari_texden as td

from .common import add_noise, files, load, psnr, seconds, table
from .large import command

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


def _well(across: int, side: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Two channels of counts, and the labels of ``across`` squared discs that lie ``side`` pixels apart."""
    y, x = np.indices((across * side,) * 2)
    labels = (y // side) * across + x // side + 1
    labels *= np.hypot(y % side - side / 2, x % side - side / 2) < rng.uniform(0.2, 0.35, across**2 + 1)[labels] * side
    return rng.poisson(5 + np.multiply.outer([30, 15], labels > 0)).astype(np.uint16), labels


def measuring(across: int = 317) -> None:
    image, labels = _well(across, 12, np.random.default_rng(0))
    alike = ("label", "centroid", "area", "bbox", "equivalent_diameter_area", "axis_major_length", "axis_minor_length")
    alike += ("eccentricity", "perimeter_crofton", "intensity_mean")

    def peer(properties: tuple[str, ...]) -> Any:
        return lambda: regionprops_table(labels, np.moveaxis(image, 0, -1), properties)

    works = {
        "`measure`, with totals and the local background": lambda: td.measure(labels, image, axes="CYX"),
        "`regionprops_table`, with the same shapes and the means": peer(alike),
        "`regionprops_table`, with only centre, area and means": peer(("label", "centroid", "area", "intensity_mean")),
    }
    times = seconds(*works.values(), repeats=1)
    rows = ([name, time, time / times[0]] for name, time in zip(works, times, strict=True))
    table(f"Measuring {across**2:,} objects in two channels", ["", "Seconds", "Over `measure`"], rows)


def folder(fewer: int = 100) -> None:
    rng, runs = np.random.default_rng(0), {}
    for count in (1, fewer, 10 * fewer):  # The first compiles.
        with tempfile.TemporaryDirectory() as place:
            Path(place, "in").mkdir()
            for n in range(count):
                td.write(Path(place, "in", f"{n}.tif"), _well(4, 24, rng)[0], axes="CYX")
            run = command("segment in -o out --denoise rof --pool --channel 0 --min-size 20 --table --quiet", place)
            runs[count] = (*run, Path(place, "out", "report.html").stat().st_size / 1e6)
    rows = ([count, *run, run[0] / runs[fewer][0]] for count, run in runs.items() if count > 1)
    header = ["Files", "Seconds", "Peak GB", "Report, MB", "Time over the first row's"]
    table("A folder of 96 x 96 files in two channels, to one table and a report", header, rows)


def _plates() -> Iterator[tuple[str, list[tuple[np.ndarray, np.ndarray]]]]:
    """Noisy and clean images that were taken with the same settings."""
    for name in ("Confocal_BPAE_G_1", "TwoPhoton_BPAE_G_1", "WideField_BPAE_G_1"):
        whole = [load(f"fluor/fmd/{kind}/{name}.png") for kind in ("noisy", "gt")]
        tiles = [image.reshape(4, 128, 4, 128).swapaxes(1, 2).reshape(16, 128, 128) for image in whole]
        yield f"{name}, in 16 tiles", list(zip(*tiles, strict=True))
    rng, scene = np.random.default_rng(0), load("fluor/fmd/gt/Confocal_BPAE_R_1.png")
    fields = scene.reshape(2, 256, 2, 256).swapaxes(1, 2).reshape(4, 256, 256) / scene.mean()
    for times in (2, 10):
        lights = [5 * brighter * field for brighter in (1, times) for field in fields]
        pairs = [(rng.normal(100 + 2 * rng.poisson(light), 2), 100 + 2 * light) for light in lights]
        yield f"4 controls, and 4 that are {times} times as bright", pairs


def pooling() -> None:
    def row(name: str, pairs: list[tuple[np.ndarray, np.ndarray]], method: str) -> list[Any]:
        with tempfile.TemporaryDirectory() as place:
            Path(place, "in").mkdir()
            for n, (noisy, _) in enumerate(pairs):
                td.write(Path(place, "in", f"{n}.tif"), noisy.astype(np.float32))
            scores = []
            for out, flag in (("each", ""), ("pooled", "--pool")):
                command(f"denoise in -o {out} --method {method} --quiet {flag}", place)
                results = (load(Path(place, out, f"{n}_denoised.tif")) for n in range(len(pairs)))
                scores.append([psnr(result, clean) for result, (_, clean) in zip(results, pairs, strict=True)])
        lead = np.subtract(scores[1], scores[0])
        return [name, f"`{method}`", *np.mean(scores, axis=1), lead.min(), lead.max()]

    rows = (row(name, pairs, method) for name, pairs in _plates() for method in ("auto", "rof"))
    header = ["Files", "Method", "Each planned alone, dB", "`--pool`, dB", "Its worst lead", "Its best lead"]
    table("One recipe for a folder", header, rows)


TABLES = (spots, nuclei, measuring, folder, pooling)
