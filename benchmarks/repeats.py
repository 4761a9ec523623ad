"""Real noise, movies and twins. With no truth at hand, an independent exposure of the same scene scores a result.

The mean squared distance to that exposure is the result's error plus the exposure's own noise, which is taken off.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import ndimage, signal

import napari_texden as td
from napari_texden import simulate
from napari_texden.methods.auto import motion
from napari_texden.temporal import events, fusion

from .common import BLURS, files, lead, load, once, ours, seconds, table

Error = Callable[[np.ndarray], float]
_MOVING = (
    "volume/C2-MAX_mitosis.tif",
    "volume/cancer_cell_migration_crop.tif",
    "timelapse/brightfield_colloids_50f.tif",
)


def _against(reference: np.ndarray, its_noise: float = 0.0) -> Error:
    return lambda result: float(np.var(result - reference) - its_noise)


def frames() -> None:
    def rows() -> Iterator[list[Any]]:
        for path in files("repeats/*"):
            stack = load(path)[:20, :512, :512]
            middle, others = len(stack) // 2, len(stack) - 1
            error = _against((stack.sum(axis=0) - stack[middle]) / others, np.diff(stack, axis=0).var() / 2 / others)
            yield [path.stem, lead(ours("auto")(stack[middle]), stack[middle], error)]
        micrograph = load("cryoem/micrograph/apoferritin*")
        even, odd = (micrograph[first::2, first::2] for first in (0, 1))
        yield [
            "apoferritin, on diagonal neighbours",
            lead(ours("auto")(even), even, _against(odd, np.var(even - odd) / 2)),
        ]

    table("One real frame, scored on its repeats", ["Data", "Lead on the best blur, in dB"], rows())


def long_exposures() -> None:
    """They have another gain and offset, so the error is what a straight line leaves unexplained."""

    def leads(noisy: np.ndarray, reference: np.ndarray) -> list[float]:
        def error(result: np.ndarray) -> float:
            return 1 - np.corrcoef(result[8:-8, 8:-8].ravel(), reference[8:-8, 8:-8].ravel())[0, 1] ** 2

        results = (ours("auto", learned=learned)(noisy) for learned in (True, False))
        return [lead(result, noisy, error, np.geomspace(0.4, 8, 14)) for result in results]

    found = {p.stem: leads(load(p), load(p.parent.with_name("gt") / p.name)) for p in files("pairs/noisy/*")}
    found["mean"] = list(np.mean(list(found.values()), axis=0))
    header = ["Data", "`auto`", "`learned=False`"]
    table("Lead on the best blur, scored on a long exposure", header, ([name, *own] for name, own in found.items()))


def _movies() -> Iterator[tuple[str, np.ndarray, Error]]:
    for path in files("timelapse/photoncount*"):
        counts = load(path)[:32, 64:192, 64:192].astype(int)
        half = np.random.default_rng(0).binomial(counts, 0.5)
        yield f"{path.stem}, half its photons", half * 1.0, _against(counts - half, np.var(counts - 2 * half) / 2)
    for name in ("volume/calcium_imaging.tif", "timelapse/fura2_ccd_128f.tif"):
        stack = load(name)[:384]
        even, between = stack[2:-1:2], (stack[1:-2:2] + stack[3::2]) / 2
        yield f"{name.split('/')[1][:-4]}, every other frame", even, _against(between, np.var(even - between) / 3)
    scenes = {name.split("/")[1][:-4]: load(name)[:32, :128, :128] for name in _MOVING}
    still = load("fluor/fmd/gt/Confocal_BPAE_G_1.png")
    scenes["drift of a pixel a frame"] = np.array([still[200:328, 150 + n : 278 + n] for n in range(32)])
    for name, scene in scenes.items():
        light = ndimage.gaussian_filter(scene - scene.min(), 0.7, axes=(1, 2))
        light = 0.5 + light * 8 / np.quantile(light, 0.99)
        yield f"{name}, dimmed", np.random.default_rng(0).poisson(light) * 1.0, _against(light)


def movies() -> None:
    widths = [(time, space, space) for time, space in product((0, 0.5, 1, 2, 4, 8, 16), (0.4, *BLURS[:6]))]

    def row(name: str, noisy: np.ndarray, error: Error) -> list[Any]:
        result = ours("auto", axes="TYX", temporal=True)(noisy)
        return [name, 10 * np.log10(error(ours("auto")(noisy)) / error(result)), lead(result, noisy, error, widths)]

    header = ["Movie", "Lead on slice by slice", "Lead on the best blur in space and time"]
    table("`temporal=True`, in dB", header, (row(*movie) for movie in _movies()))


def flash() -> None:
    light = np.full((24, 96, 96), 7.0)
    light[12, 44:52, 44:52] += 12

    def row(method: str) -> list[str]:
        runs = (np.random.default_rng(seed).poisson(light) for seed in range(4))
        trace = np.mean([ours(method, axes="TYX", temporal=True)(x)[:, 44:52, 44:52] for x in runs], axis=(0, 2, 3))
        return [f"`{method}`", *(f"{(trace[frame] - 7) / 12:.0%}" for frame in (11, 12, 13))]

    header = ["Method", "The frame before", "Its frame", "The frame after"]
    table("The share of a flash's height", header, map(row, ("auto", "rof", "gilboa", "mttv")))


def _active(kind: str = "discs", radius: float = 7.5, height: float = 6.5, decay: float = 0, rate: float = 0.06) -> Any:
    """Spikes of so many standard errors of a raw trace; or, with a ``decay``, dim cells that double their light."""
    masks = simulate.cell_masks(kind, radius, 128)
    fired = 1.0 * (np.random.default_rng(0).random((64, len(masks))) < rate)
    if decay:
        return simulate.active_cells(masks, signal.lfilter([1], [1, -np.exp(-1 / decay)], fired, axis=0), 2, 0.5)
    inside = ndimage.gaussian_filter(1.0 * masks[0], 1)[masks[0]].mean() * 30
    return simulate.active_cells(masks, fired * height * np.sqrt((6 + inside) / masks[0].sum()) / inside, 30, 6)


def traces() -> None:
    scenes = {
        "Spikes, in cells of radius 7.5": _active(),
        "of radius 4": _active(radius=4),
        "of radius 13": _active(radius=13),
        "that overlap": _active("pairs"),
        "in dendrites": _active("dendrites"),
        "Dips": _active(height=-6.5),
        "Spikes of 4 standard errors": _active(height=4),
        "Spikes in a fifth of the frames": _active(rate=0.2),
        "Transients that decay over 6 frames": _active(decay=6, rate=0.04),
        "over 12 frames": _active(decay=12, rate=0.04),
        "over 6 frames, in dendrites": _active("dendrites", decay=6, rate=0.04),
    }

    def cells(scene: simulate.Scene, method: str) -> list[Any]:
        movies = scene.clean, scene.noisy, ours(method, axes="TYX", temporal=True)(scene.noisy)
        means = np.array([[movie[:, mask].mean(axis=1) for mask in scene.mask] for movie in movies])
        true, raw, result = means - means.mean(axis=2, keepdims=True)
        return [f"{np.vdot(true, result) / np.vdot(true, raw):.0%}", np.std(result - true) / np.std(raw - true)]

    rows = ([name, *cells(scene, "auto"), *cells(scene, "mttv")] for name, scene in scenes.items())
    table(
        "Traces: height and error, over those of the raw ones", ["Events", "`auto`", "Error", "`mttv`", "Error"], rows
    )


def shared_noise() -> None:
    clean = simulate.active_cells(masks := simulate.cell_masks(size=128), np.zeros((1, len(masks))), 8, 2).clean
    counts = np.random.default_rng(0).poisson(clean, (64, 128, 128)) * 1.0
    movies = {f"A sliding average of {n}": ndimage.uniform_filter1d(counts, n, axis=0)[16:48] for n in (2, 4, 8)}
    movies["A recursive filter that keeps 0.6"] = signal.lfilter([0.4], [1, -0.6], counts, axis=0)[32:]
    movies["Interpolated to twice the rate"] = ndimage.zoom(counts[:17], (33 / 17, 1, 1), order=1)

    def row(name: str, movie: np.ndarray) -> list[Any]:
        alone, together = (td.denoise(movie, axes="TYX", temporal=temporal) for temporal in (False, True))
        errors = [np.mean((result.denoised - clean) ** 2) for result in (alone, together)]
        return [name, together.recipe.lag, 10 * np.log10(errors[0] / errors[1])]

    header = ["Frames", "`lag`", "Lead on slice by slice, in dB"]
    table("Frames that share their noise", header, (row(*movie) for movie in movies.items()))


def stages() -> None:
    def without_irregular(*arguments: Any, fuse: Any = fusion.fuse) -> Any:
        (found := fuse(*arguments))[0].irregular[...] = 0
        return found

    points = np.zeros((40, 96, 96))
    points[:, 16::32, 16::32] = np.random.default_rng(0).random((40, 3, 3)) < 0.1
    light = 10 + 150 * ndimage.gaussian_filter(points, (0, 1.3, 1.3))
    movies = {name.split(",")[0]: (noisy, error) for name, noisy, error in _movies()}
    movies["spikes"] = (scene := _active(radius=4)).noisy, _against(scene.clean)
    movies["blinking spots"] = np.random.default_rng(0).poisson(light), _against(light)
    cases = [
        ("Steadying", "fura2_ccd_128f", patch.object(fusion, "steadied", lambda result, *_: result)),
        ("What is new in every frame", "brightfield_colloids_50f", patch.object(fusion, "fuse", without_irregular)),
        ("Waves and patches", "cancer_cell_migration_crop", patch.object(motion, "follow")),
        ("Events along shapes", "spikes", patch.object(events, "_covered", lambda _, sums, *__: 0 * sums[0])),
        ("Spots", "blinking spots", patch.object(events, "draw_spots")),
    ]

    def row(stage: str, name: str, switched_off: Any) -> list[Any]:
        noisy, error = movies[name]
        result = td.denoise(noisy, axes="TYX", temporal=True)
        with switched_off:
            without = td.denoise(noisy, recipe=result.recipe).denoised
        return [stage, name, 10 * np.log10(error(without) / error(result.denoised))]

    table("What each stage after the method gains", ["Stage", "Movie", "dB"], (row(*case) for case in cases))


def movie_time() -> None:
    short, long = simulate.vesicles((64, 256, 256)).noisy, simulate.vesicles((160, 512, 512)).noisy

    def row(method: str) -> list[Any]:
        runs = [partial(td.denoise, method=method, axes="TYX", temporal=temporal) for temporal in (False, True)]
        alone, together = seconds(*(partial(run, short) for run in runs), repeats=3)
        times = [once(partial(run, long)) for run in runs]
        return [f"`{method}`", together, together / alone, times[1], times[1] / times[0]]

    header = ["Method", "64 x 256 x 256 (s)", "Over slice by slice", "160 x 512 x 512 (s)", "Over slice by slice"]
    table("The time for a movie", header, map(row, ("auto", "rof", "gilboa", "mttv")))


TABLES = (frames, long_exposures, movies, flash, traces, shared_noise, stages, movie_time)
