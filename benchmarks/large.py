"""Time and peak memory on large data. Each run is a process of its own, from file to file."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import h5py
import numpy as np

import napari_texden as td
from napari_texden import simulate

from .common import OURS, add_noise, once, table

# The peak of this program alone: what the system reports for a child includes the parent that forked it.
_REPORT = (
    "import atexit; atexit.register(lambda: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]))"
)


def _measure(code: str, folder: str) -> tuple[float, float]:
    """Seconds, and the peak resident memory in GB."""
    start = time.perf_counter()
    run = subprocess.run([sys.executable, "-c", f"{_REPORT}\n{code}"], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start, int(run.stdout.split()[-1]) * 1024 / 1e9


def command(line: str, folder: str) -> tuple[float, float]:
    return _measure(f"from napari_texden.cli import app; app({line.split()!r})", folder)


def _stack(path: Path, slices: int, side: int) -> None:
    plane = np.tile(simulate.micrograph().clean, (side // 512,) * 2)
    noise = da.random.default_rng(0).standard_normal((slices, side, side), chunks=(1, side, side), dtype=np.float32)
    td.write(path, plane + 3 * noise)
    os.sync()


def micrograph() -> None:
    with tempfile.TemporaryDirectory() as folder:
        td.write(Path(folder, "a.mrc"), add_noise(np.tile(simulate.micrograph().clean, (8, 12))[:4092, :5760], 3))
        runs = ((m, *command(f"denoise a.mrc -o b.mrc -m {m} --residual --maps --overwrite", folder)) for m in OURS)
        rows = ([f"`{method}`", time, memory] for method, time, memory in runs)
        table("A 5760 x 4092 micrograph, with residual and maps", ["Method", "Seconds", "Peak GB"], rows)


def striped_slice() -> None:
    with tempfile.TemporaryDirectory() as folder:
        td.write(Path(folder, "a.tif"), add_noise(np.tile(simulate.curtained(512).noisy, (16, 16)), 5).astype("f4"))
        row = ["`auto`", *command("denoise a.tif -o b.tif --stripes", folder)]
    table("An 8192 x 8192 slice, with `--stripes`", ["Method", "Seconds", "Peak GB"], [row])


def long_stack() -> None:
    def rows() -> Iterator[list[Any]]:
        found = []
        for slices in (48, 480):
            with tempfile.TemporaryDirectory() as folder:
                _stack(Path(folder, "a.mrc"), slices, 2048)
                found.append(command("denoise a.mrc -o b.mrc -m rof", folder))
            yield [f"{slices} slices, {slices * 2048**2 * 4 / 1e9:.1f} GB", *found[-1]]
        yield ["ratio", *np.divide(found[1], found[0])]

    table("A stack of 2048 x 2048 slices, with `rof`", ["Stack", "Seconds", "Peak GB"], rows())


def hdf5_stack() -> None:
    def row(chunks: Any) -> list[Any]:
        plane, rng = np.tile(simulate.micrograph().clean, (4, 4)).astype(np.float32), np.random.default_rng(0)
        with tempfile.TemporaryDirectory() as folder:
            with h5py.File(Path(folder, "a.h5"), "w") as file:
                stack = file.create_dataset("stack", (240, *plane.shape), np.float32, chunks=chunks)
                for start in range(0, len(stack), 16):
                    stack[start : start + 16] = plane + 3 * rng.standard_normal((16, *plane.shape), np.float32)
            return [" x ".join(map(str, chunks or ["none"])), *command("denoise a.h5 -o b.h5 -m rof", folder)]

    rows = map(row, (None, (16, 256, 256)))
    table("An HDF5 stack of 240 x 2048 x 2048, 4.0 GB, with `rof`", ["Chunks", "Seconds", "Peak GB"], rows)


def long_movie() -> None:
    def row(method: str, frames: int) -> list[Any]:
        light = np.tile(simulate.vesicles((50, 128, 128)).clean, (1, 4, 4))
        movie = da.random.default_rng(0).poisson(da.concatenate([light] * (frames // 50)), chunks=light.shape)
        with tempfile.TemporaryDirectory() as folder:
            td.write(Path(folder, "a.tif"), movie.astype(np.uint16))
            return [
                f"`{method}`",
                frames,
                *command(f"denoise a.tif -o b.tif -m {method} --axes TYX --temporal", folder),
            ]

    rows = map(row, ("auto", "auto"), (200, 2000))
    table("A movie of 512 x 512, with `--temporal`", ["Method", "Frames", "Seconds", "Peak GB"], rows)


def many_tiles() -> None:
    recipe = td.denoise(add_noise(simulate.micrograph().clean, 3), "rof").recipe

    def row(slices: int) -> list[Any]:
        stack = da.random.default_rng(0).standard_normal((slices, 5120, 5120), chunks=(1, -1, -1), dtype=np.float32)
        results: list[Any] = []
        building = once(lambda: results.append(td.denoise(stack, recipe=recipe).denoised))
        return [100 * slices, building, once(lambda: results[0][slices // 2].compute())]

    header = ["Tiles", "The graph (s)", "One slice (s)"]
    table("A lazy stack of 5120 x 5120 slices, from a recipe of `rof`", header, map(row, (2, 1000)))


def particles() -> None:
    plane = add_noise(np.tile(simulate.micrograph().clean, (13, 13))[:6400, :6400], 3).astype(np.float32)
    stack = plane.reshape(100, 64, 100, 64).swapaxes(1, 2).reshape(-1, 64, 64)

    def row(method: str) -> list[Any]:
        recipe = td.denoise(plane[:1024, :1024], method).recipe  # This also warms up.
        many, one = (once(lambda x=x: td.denoise(x, recipe=recipe)) for x in (stack, plane))
        return [f"`{method}`", many, one, many / one]

    header = ["Method", "Stack (s)", "One plane of as many pixels (s)", "Ratio"]
    table("10,000 particles of 64 x 64", header, map(row, ("rof", "mttv")))


def volume() -> None:
    def rows() -> Iterator[list[Any]]:
        with tempfile.TemporaryDirectory() as folder:
            clean = np.tile(simulate.cells((64, 128, 128)).clean, (4, 4, 4))
            np.save(Path(folder, "a.npy"), add_noise(clean, clean.std()).astype(np.float32))
            for method in ("auto", "mttv", "gilboa", "rof"):
                code = (
                    f"import numpy, napari_texden as td; td.denoise(numpy.load('a.npy'), {method!r}, volumetric=True)"
                )
                time, memory = _measure(code, folder)
                yield [f"`{method}`", time, memory]

    table(
        "A 256 x 512 x 512 volume, with input and all outputs in memory",
        ["Method", "Seconds", "Peak GB"],
        rows(),
    )


TABLES = (micrograph, striped_slice, long_stack, hdf5_stack, long_movie, many_tiles, particles, volume)
