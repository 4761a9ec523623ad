"""Data, scoring and printing that the benchmarks share."""

import importlib
import os
import platform
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import napari_texden as td
from napari_texden.analysis import metrics
from napari_texden.numerics.threads import available_cores

PAPERS = ("rof", "gilboa", "li", "grasmair", "casaca", "mttv")
OURS = ("auto", *PAPERS)
BLURS = (0, 0.5, 0.7, 1, 1.4, 2, 3, 4, 6, 8)
Denoise = Callable[[np.ndarray], np.ndarray]


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    return f"{name}, {available_cores()} cores, Python {platform.python_version()}"


def files(pattern: str) -> list[Path]:
    if not os.environ.get("TEXDEN_DATA"):
        raise SystemExit(
            "Set TEXDEN_DATA to the folder of public data. Only preview, large and most of speed run without."
        )
    return sorted(Path(os.environ["TEXDEN_DATA"]).glob(pattern))


def load(path: Path | str) -> np.ndarray:
    return np.asarray(td.read(path if isinstance(path, Path) else files(path)[0]).data, float)


def set12() -> list[np.ndarray]:
    return [load(path) for path in files("classic/set12/*")]


def fmd() -> list[tuple[np.ndarray, np.ndarray]]:
    return [(load(path), load(path.parent.with_name("gt") / path.name)) for path in files("fluor/fmd/noisy/*")]


def add_noise(clean: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def psnr(result: np.ndarray, clean: np.ndarray, peak: float = 255) -> float:
    return metrics.psnr(result, clean, peak)


def ours(method: str, **options: Any) -> Denoise:
    return lambda image: td.denoise(image, method, **options).denoised


def best_blur(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """The blur that is closest to the reference. No user can run it."""
    blurs = (ndimage.gaussian_filter(noisy, width) for width in (0.7, 1, 1.4, 2, 3, 4))
    return max(blurs, key=lambda result: psnr(result, clean))


def lead(
    result: np.ndarray, noisy: np.ndarray, error: Callable[[np.ndarray], Any], widths: Iterable[Any] = BLURS
) -> float:
    """Decibels by which ``result`` has less error than the best blur."""
    return float(10 * np.log10(min(error(ndimage.gaussian_filter(noisy, w)) for w in widths) / error(result)))


def installed(name: str) -> Any:
    """A peer's module, or None. Peers are never asked for: bm3d, for one, is for non-commercial use only."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def once(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def seconds(*works: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The median warm time of each piece of work. They take turns, so a busy moment hits them all."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats + 1):
        for work, record in zip(works, times, strict=True):
            record.append(once(work))
    return [statistics.median(record[1:]) for record in times]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, row by row as they are computed."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float | np.floating) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
