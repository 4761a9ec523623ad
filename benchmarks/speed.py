"""Speed as ratios to a peer in the same run. Noise estimation and planning are always included."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_texden as td
from napari_texden.numerics import tv
from napari_texden.numerics.compiler import kernel
from napari_texden.numerics.simd import aligned_zeros, load, splat, store
from napari_texden.numerics.threads import parallel_map

from .common import OURS, PAPERS, add_noise, installed, once, seconds, table
from .common import load as load_image

_RATIO_HEADER = ["Work", "Peer", "Ours (s)", "Peer (s)", "Times faster"]


def photograph(side: int) -> np.ndarray:
    """float32 on 0..1 with sigma 0.1: where scikit-image is fastest, and its default weight is right."""
    clean = np.pad(data.camera() / 255, (0, max(side - 512, 0)), "symmetric")[:side, :side]
    return add_noise(clean, 0.1).astype(np.float32)


def _equal_accuracy(image: np.ndarray) -> list[Any]:
    """scikit-image is given as many iterations as it needs to come as close to the solution as we do."""
    crop = image[128:384, 128:384]
    exact = td.denoise(crop, "rof", weight=0.1, iterations=5000).denoised
    distance = np.std(td.denoise(crop, "rof", weight=0.1).denoised - exact)
    low, high = 8, 2048
    while high > 1.05 * low + 1:
        middle = round(np.sqrt(low * high))
        closer = np.std(denoise_tv_chambolle(crop, 0.1, eps=0, max_num_iter=middle) - exact) <= distance
        low, high = (low, middle) if closer else (middle, high)
    (mine,) = seconds(lambda: td.denoise(image, "rof", weight=0.1))
    peer = once(lambda: denoise_tv_chambolle(image, 0.1, eps=0, max_num_iter=low))  # It takes minutes.
    return [
        f"`rof`, given weight, {distance / 0.1:.2%} of σ from converged",
        f"scikit-image, {low} iterations",
        mine,
        peer,
        peer / mine,
    ]


def equal_accuracy() -> None:
    table("A stated problem on 2048 x 2048", _RATIO_HEADER, [_equal_accuracy(photograph(2048))])


def ratios() -> None:
    image = photograph(2048)
    peer, *mine = seconds(partial(denoise_tv_chambolle, image), *(partial(td.denoise, image, m) for m in PAPERS))
    rows = ([f"`{m}`", "scikit-image TV, defaults", t, peer, peer / t] for m, t in zip(PAPERS, mine, strict=True))
    table("Speed on 2048 x 2048", _RATIO_HEADER, rows)


def auto() -> None:
    fast = partial(td.denoise, quality="fast")
    barbara = load_image("classic/set12/*barbara*") / 255
    small, large = (add_noise(np.tile(barbara, (n, n)), 25 / 255).astype(np.float32) for n in (1, 4))
    micrograph = np.tile(load_image("cryoem/micrograph/apoferritin*"), (3, 3)).astype(np.float32)

    def rows() -> Iterator[list[Any]]:
        if bm3d := installed("bm3d"):
            works = (partial(bm3d.bm3d, small, 25 / 255), partial(td.denoise, small), partial(fast, small))
            peer, time, quick = seconds(*works, repeats=3)
            yield ["Barbara, σ 25, 512 x 512", "bm3d", time, peer, peer / time]
            yield ['the same, `quality="fast"`', "bm3d", quick, peer, peer / quick]
        works = (partial(denoise_tv_chambolle, large), partial(td.denoise, large), partial(fast, large))
        peer, time, quick, cryo = seconds(*works, partial(td.denoise, micrograph), repeats=3)
        yield ["Barbara, tiled to 2048 x 2048", "scikit-image TV, defaults", time, peer, peer / time]
        yield ['the same, `quality="fast"`', "the same", quick, peer, peer / quick]
        cryo *= large.size / micrograph.size
        yield ["apoferritin tiled 3 x 3, for as many pixels", "the same", cryo, peer, peer / cryo]
        for name in ("Confocal_FISH_1", "TwoPhoton_BPAE_G_1", "WideField_BPAE_R_1"):
            frame = np.tile(load_image(f"fluor/fmd/noisy/{name}.png"), (4, 4)).astype(np.float32)
            time, plain = seconds(partial(td.denoise, frame), partial(td.denoise, frame, learned=False), repeats=2)
            yield [f"{name}, tiled to 2048 x 2048", "`learned=False`", time, plain, plain / time]

    table("`auto`", _RATIO_HEADER, rows())


def two_workers() -> None:
    image, large, values = photograph(2048), photograph(4096), [aligned_zeros(16) for _ in range(2)]
    arithmetic = [partial(parallel_map, lambda own: _multiply_add(own, 3 * 10**7), values, n) for n in (1, 2)]

    def row(method: str) -> list[Any]:
        runs = [partial(td.denoise, x, method, workers=n) for x in (image, large) for n in (1, 2)]
        one, two, alone, together = seconds(*runs[:2], *arithmetic, repeats=5)
        return [f"`{method}`", one / two, np.divide(*seconds(*runs[2:], repeats=3)), alone / together]

    header = ["Method", "2048 x 2048", "4096 x 4096", "Bare arithmetic, in the same turns"]
    table("Two workers: times faster than one", header, map(row, OURS))


def sizes() -> None:
    images = [photograph(side) for side in (1024, 2048, 5000)]

    def row(method: str) -> list[str]:
        recipe = td.denoise(images[1], method).recipe
        times = ([once(partial(td.denoise, x, method, recipe=r)) / x.size for x in images] for r in (None, recipe))
        return [f"`{method}`", *(" / ".join(f"{1e9 * time:.0f}" for time in each) for each in times)]

    header = ["Method", "With planning", "From a recipe"]
    table("Nanoseconds a pixel at 1 / 4 / 25 megapixels", header, map(row, OURS))


def _timed(code: str, setup: str = "", **environment: str) -> float:
    script = f"import time\n{setup}\nstart = time.perf_counter()\n{code}\nprint(time.perf_counter() - start)"
    run = subprocess.run([sys.executable, "-c", script], env=os.environ | environment, check=True, capture_output=True)
    return float(run.stdout.split()[-1])


def start_up() -> None:
    def rows() -> Iterator[list[Any]]:
        time = float(np.median([_timed("import napari_texden") for _ in range(5)]))
        yield ["`import napari_texden`", f"{time:.3f}"]
        command = [shutil.which("texden", path=Path(sys.executable).parent) or "texden", "--help"]
        (time,) = seconds(lambda: subprocess.run(command, check=True, capture_output=True))
        yield ["`texden --help`", time]
        setup = "import numpy as np, napari_texden as td; image = np.random.default_rng(0).normal(size=(128, 128))"
        for method in OURS:
            with tempfile.TemporaryDirectory() as cache:
                first, later = (
                    _timed(f"td.denoise(image, {method!r})", setup, NUMBA_CACHE_DIR=cache) for _ in range(2)
                )
            yield [
                f"first `{method}` after installing / in a later process",
                f"{first:.1f} / {later:.1f}",
            ]

    table("Start-up", ["Step", "Seconds"], rows())


_ONE_LINER = (
    "import tifffile; from skimage.restoration import denoise_tv_chambolle as tv; "
    "tifffile.imwrite('out.tif', tv(tifffile.imread('in.tif')))"
)
_UNAVOIDABLE = "import numba, onnxruntime, pydantic, scipy.fft, tifffile, typer"


def one_frame() -> None:
    """Whole processes, with the kernels in the cache, and the byte code that installing leaves."""
    compileall.compile_dir(Path(td.__file__).parent, quiet=1)
    peers = {"a scikit-image TV script": _ONE_LINER, "only importing its libraries": _UNAVOIDABLE}
    lines = [["-m", "napari_texden", "denoise", "in.tif", "-o", "out.tif", "--overwrite"]]
    lines += [["-c", code] for code in peers.values()]
    with tempfile.TemporaryDirectory() as folder:
        td.write(Path(folder, "in.tif"), photograph(512))
        environment = os.environ | {"ORT_DISABLE_TELEMETRY": "1"}
        run = partial(subprocess.run, cwd=folder, env=environment, check=True, capture_output=True)
        mine, *others = seconds(*(partial(run, [sys.executable, *line]) for line in lines), repeats=5)
    rows = (["`texden denoise`", name, mine, peer, peer / mine] for name, peer in zip(peers, others, strict=True))
    table("One 512 x 512 frame from the shell", _RATIO_HEADER, rows)


@kernel
def _multiply_add(values: np.ndarray, rounds: int) -> None:
    x = load(values, 0)
    a, b, c, d, e, f, g, h = x, x + 1.0, x + 2.0, x + 3.0, x + 4.0, x + 5.0, x + 6.0, x + 7.0
    y = splat(0.5)
    for _ in range(rounds):
        a, b, c, d, e, f, g, h = a * y + x, b * y + x, c * y + x, d * y + x, e * y + x, f * y + x, g * y + x, h * y + x
    store(values, 0, a + b + c + d + e + f + g + h)


def tv_kernel() -> None:
    """One iteration does 27 operations on a pixel, and reads 5 arrays and writes 4 of them back."""
    block = photograph(576)[None] * 10
    solver, values = tv.TotalVariation(block), aligned_zeros(16)
    large, cached = np.ones((2, 1 << 27), np.float32), np.ones((2, 1 << 15), np.float32)
    sweep, arithmetic, memory, cache = seconds(
        partial(solver.solve, 400, 0.8),
        partial(_multiply_add, values, 10**7),
        partial(np.copyto, *large),
        lambda: [np.copyto(*cached) for _ in range(4096)],
    )
    pixel = sweep / 400 / block.size
    # A kernel from the cache has no assembly to show.
    fresh = type(tv._sweep)(tv._sweep.py_func, targetoptions=tv._sweep.targetoptions)
    fresh.compile(tv._sweep.signatures[0])
    assembly = next(iter(fresh.inspect_asm().values()))
    packed, scalar = (
        sum(assembly.count(f"{op}{kind}") for op in ("vmul", "vadd", "vsub", "231", "213")) for kind in ("ps", "ss")
    )
    rows = [
        ["Time for one pixel and iteration", f"{pixel * 1e9:.2f} ns", "", ""],
        ["Packed / scalar float32 instructions", f"{packed} / {scalar}", "", ""],
    ]
    for name, used, limit, unit in (
        ("Arithmetic", 27 / pixel, 8 * 32 * 10**7 / arithmetic, "GFLOP/s"),
        ("Traffic, against main memory", 36 / pixel, 2**30 / memory, "GB/s"),
        ("Traffic, against the L2 cache", 36 / pixel, 2**30 / cache, "GB/s"),
    ):
        rows.append([name, f"{used / 1e9:.0f} {unit}", f"{limit / 1e9:.0f} {unit}", f"{used / limit:.0%}"])
    table("The total variation kernel on one core", ["", "Kernel", "Machine", "Share"], rows)


TABLES = (equal_accuracy, ratios, auto, two_workers, sizes, start_up, one_frame, tv_kernel)
