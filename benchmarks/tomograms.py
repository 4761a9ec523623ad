"""One tomogram against its own halves, what is taken for a tomogram, and the views of faint particles."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from scipy import ndimage

import napari_texden as td
from napari_texden.pipeline.planning.planner import survey_noise

from .common import files, lead, ours, table
from .large import command
from .reconstructions import Pipeline, crowded, cytoplasm, foam

_SHAPE = (64, 96, 128)
_X_RAYS = {"tilt": 90, "step": 1, "first_zero": 0, "cutoff": 0.6, "order": (1, 0, 2)}
KINDS = {
    "Weighted back-projection": (cytoplasm, _SHAPE, Pipeline()),
    "The same at a fifth of the dose": (cytoplasm, _SHAPE, Pipeline(snr=0.05)),
    "Tilted about an axis 5 degrees off X": (cytoplasm, _SHAPE, Pipeline(turn=5, order=(0, 2, 1))),
    "A SIRT-like filter": (cytoplasm, _SHAPE, Pipeline(plateau=0.04, snr=0.7)),
    "Dose weighting, 120 e/Å² at 5 Å": (cytoplasm, _SHAPE, Pipeline(exposure=120, snr=0.4)),
    "Blurred tilt images": (cytoplasm, _SHAPE, Pipeline(detector=0.8, snr=0.7)),
    "Binned by 2 afterwards": (cytoplasm, (96, 160, 192), Pipeline(binning=2, snr=0.6, first_zero=0.3)),
    "Crowded with small particles": (crowded, _SHAPE, Pipeline(snr=0.5)),
    "X-rays, no wedge": (foam, (112, 64, 112), Pipeline(snr=1, **_X_RAYS)),
    "X-rays, a high dose and a scintillator": (foam, (112, 64, 112), Pipeline(snr=20, detector=0.4, **_X_RAYS)),
}


def against_halves() -> None:
    def row(name: str) -> list[Any]:
        specimen, shape, pipeline = KINDS[name]
        rng = np.random.default_rng(100 + list(KINDS).index(name))
        made = pipeline.halves(specimen(rng, shape), rng)
        runs = ours("auto")(made.whole), ours("auto", volumetric=True)(made.whole)
        runs += (ours("auto", volumetric=True, twin=made.odd)(made.even),)
        widths = (0, 0.7, 1, 1.4, 1.7, 2, 2.5, 3)
        return [name, *(lead(u, made.whole, lambda u: np.mean((u - made.clean) ** 2), widths) for u in runs)]

    header = ["Reconstruction", "Slice by slice", "Volumetric", "From its two halves"]
    table("Simulated tomograms: lead on the best 3D blur, in dB", header, map(row, KINDS))


def recognised() -> None:
    def rows() -> Iterator[list[Any]]:
        for folder in ("cryoem/tomogram", "cryoem/particles", "volume", "timelapse", "repeats"):
            images = [td.read(path) for path in files(f"{folder}/*")]
            stacks = [np.asarray(image.data) for image in images if image.data.ndim == 3 and "S" not in image.axes]
            found = [survey_noise(stack, volumetric=True)[0].tomogram is not None for stack in stacks]
            yield [folder, len(found), sum(found)]

    table("Public stacks, each given as a volume", ["Folder", "Stacks", "Taken for a tomogram"], rows())


def rods(rng: np.random.Generator, peak: float, side: int = 384) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Dark particles of one mass in unit noise, in turns on end and on their side: noisy, clean, and their places."""
    places = np.mgrid[20 : side - 12 : 28, 20 : side - 12 : 28].reshape(2, -1).T
    places = places + rng.integers(-4, 5, places.shape)
    y, x = np.indices((side, side))
    clean = np.zeros((side, side))
    for number, (row, column) in enumerate(places):
        turned, length = (y - row + 1j * (x - column)) * np.exp(2j * np.pi * rng.random()), (1.8, 5.0)[number % 2]
        clean -= peak * 1.8 / length * np.exp(-((turned.real / length) ** 2 + (turned.imag / 1.8) ** 2) / 2)
    clean -= 0.9 * ndimage.gaussian_filter(clean, 4)  # Phase contrast passes little of the low frequencies.
    return rng.normal(clean), clean, places


def side_views(result: np.ndarray, clean: np.ndarray, places: np.ndarray) -> float:
    """The contrast of the side views over that of the others, as a share of the true ratio."""
    depths = [(np.median(u) - ndimage.gaussian_filter(u, 1.5))[tuple(places.T)] for u in (result, clean)]
    ratios = [np.median(depth[1::2]) / np.median(depth[::2]) for depth in depths]
    return float(ratios[0] / ratios[1])


def views() -> None:
    def row(peak: float) -> list[Any]:
        noisy, clean, places = rods(np.random.default_rng(0), peak)
        results = [ours(method)(noisy) for method in ("auto", "network", "gaussian")]
        gain = lead(results[0], noisy, lambda u: np.mean((u - clean) ** 2))
        return [peak, *(side_views(result, clean, places) for result in results), gain]

    header = ["Peak on end, in σ", "`auto`", "`network`", "`gaussian`", "Lead of `auto`"]
    table("The contrast that side views keep, relative to end views", header, map(row, (1.2, 1.6, 2.0, 2.5)))


def large() -> None:
    """It takes 23 minutes of processor time. The volume repeats a small one."""
    rng = np.random.default_rng(0)
    part = Pipeline().halves(cytoplasm(rng, (128, 116, 192)), rng).whole
    with tempfile.TemporaryDirectory() as folder:
        td.write(Path(folder, "a.mrc"), da.tile(da.from_array(part), (2, 8, 5)), axes="ZYX")
        row = ["`auto`", *command("denoise a.mrc -o b.mrc --volumetric", folder)]
    table("A tomogram of 256 x 928 x 960, from file to file", ["Method", "Seconds", "Peak GB"], [row])


TABLES = (against_halves, recognised, views, large)
