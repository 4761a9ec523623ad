"""Deconvolution beside Richardson-Lucy, Warp's filter and psfmodels. The peers are used where they are installed."""

import itertools
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from scipy import fft, ndimage
from skimage.restoration import richardson_lucy

import napari_texden as td
from napari_texden import simulate
from napari_texden.numerics.convolution import Convolution
from napari_texden.numerics.threads import available_cores
from napari_texden.optics.shapes import widths_of
from napari_texden.pipeline.api import apply
from napari_texden.pipeline.applying.finishing import Finishing
from napari_texden.pipeline.recipe import layout_for

from .common import files, installed, load, once, table
from .large import command

VOXEL, OFFSET = simulate.WIDEFIELD_VOXEL, 100
WIDEFIELD = td.Optics(**simulate.WIDEFIELD)
_OIL: dict[str, Any] = {"na": 1.4, "immersion": 1.515}
MICROSCOPES = {
    "widefield, NA 1.3": (WIDEFIELD, VOXEL),
    "widefield, NA 0.75, air": (td.Optics(kind="widefield", na=0.75, wavelength=0.6, immersion=1), (0.6, 0.16, 0.16)),
    "confocal": (td.Optics(kind="confocal", wavelength=0.52, excitation=0.488, pinhole=1, **_OIL), (0.15, 0.05, 0.05)),
    "two-photon": (td.Optics(kind="two-photon", na=1.0, excitation=0.92, immersion=1.33), (0.4, 0.13, 0.13)),
    "light sheet": (td.Optics(kind="light-sheet", na=0.8, wavelength=0.52, immersion=1.33, sheet=2), (0.4, 0.14, 0.14)),
    "widefield, one slice": (WIDEFIELD, (0.05, 0.05)),
}


def _plain(image: np.ndarray, psf: np.ndarray) -> Iterator[np.ndarray]:
    """The iterates of Richardson-Lucy, told the camera's offset, on a scene that is larger than the field."""
    blur, light = Convolution(psf, image.shape), np.maximum(image - OFFSET, 0)
    weight = np.maximum(blur.adjoint(np.ones_like(light)), 1e-3)
    scene = np.full(blur.shape, light.mean())
    while True:
        scene *= np.maximum(blur.adjoint(light / np.maximum(blur.forward(scene), 1e-3)), 0) / weight
        yield scene[*map(slice, image.shape)] + OFFSET


def _specimen(name: str, ndim: int) -> np.ndarray:
    if name == "simulated":
        return simulate.cytoskeleton((32, 96, 96), 1) if ndim == 3 else simulate.cytoskeleton((16, 256, 256), 1).sum(0)
    if ndim == 2:
        return ndimage.gaussian_filter(load(files("fluor/fmd/gt/TwoPhoton_BPAE_R*")[0])[::2, ::2], 0.8)
    volume = ndimage.gaussian_filter(load("volume/xyz_calibrated_16bit__golgi_bfa.tif")[:, 20:116, 25:121], 0.7)
    return np.maximum(volume - np.percentile(volume, 10), 0)


def _lion(light: np.ndarray, psf: np.ndarray, count: int) -> np.ndarray | None:
    lion = installed("RedLionfishDeconv") if light.ndim == 3 else None
    return lion and lion.doRLDeconvolutionFromNpArrays(light, psf, niter=count, method="cpu")


def quality() -> None:
    def row(name: str, specimen: str, photons: int) -> list[Any]:
        optics, voxel = MICROSCOPES[name]
        psf = optics.psf(voxel)
        scene = simulate.through_lens(_specimen(specimen, psf.ndim), psf, photons)
        light = np.maximum(scene.noisy - OFFSET, 0)

        def error(result: np.ndarray) -> float:
            return float(np.mean((result - scene.clean) ** 2))

        errors = list(map(error, itertools.islice(_plain(scene.noisy, psf), 300)))
        result = td.deconvolve(scene.noisy, optics, spacing=voxel)
        theirs = [richardson_lucy(light, psf, 50, clip=False), _lion(light, psf, 10)]
        results = [result.denoised, *(None if one is None else one + OFFSET for one in theirs)]
        leads = ["" if one is None else 10 * np.log10(min(errors) / error(one)) for one in results]
        count = result.recipe.model_dump()["steps"][-1]["found"][0][0]["iterations"]
        return [name, specimen, photons, int(np.argmin(errors)) + 1, count, *leads]

    header = ["Microscope", "Specimen", "Photons", "Its best count", "Our count", "Ours", "scikit-image", "RedLionfish"]
    rows = itertools.starmap(row, itertools.product(MICROSCOPES, ("simulated", "real"), (30, 500)))
    table("Lead in dB over Richardson-Lucy at its best of 300 iterations; the peers at their own counts", header, rows)


def widths() -> None:
    def row(na: float, index: float) -> list[Any]:
        textbook = np.array([0.886 * 0.52 / (index - np.sqrt(index**2 - na**2)), 0.514 * 0.52 / na])
        step, pixel = textbook / 8
        psf = td.Optics(kind="widefield", na=na, wavelength=0.52, immersion=index).psf((step, pixel, pixel))
        ours, theirs = np.array(widths_of(psf)[:2]) * (step, pixel), ["", "", ""]
        if models := installed("psfmodels"):
            media = {"ni": index, "ni0": index, "ns": index}
            other = models.make_psf(33, 33, dxy=pixel, dz=step, NA=na, wvl=0.52, model="scalar", **media)
            core = psf[*(slice(n // 2 - 16, n // 2 + 17) for n in psf.shape)]
            difference = abs(core / core.max() - other / other.max()).max()
            theirs = [*(ours / (np.array(widths_of(other)[:2]) * (step, pixel))), f"{difference:.1%}"]
        return [na, index, *(ours / textbook), *theirs]

    header = ["NA", "Index", "Z, closed form", "XY, closed form", "Z, psfmodels", "XY, psfmodels", "Largest difference"]
    rows = itertools.starmap(row, ((0.3, 1.0), (0.75, 1.0), (1.2, 1.333), (1.3, 1.515), (1.45, 1.515)))
    table("The widefield PSF's width at half maximum, over that of others", header, rows)


def ctf() -> None:
    def row(defocus: float) -> list[Any]:
        optics, pixel = td.CTF(defocus=defocus, voltage=300, cs=2.7, amplitude_contrast=0.07), 10.0
        density = -simulate.half_tomograms((48, 96, 96))[0].clean
        lines = list(np.meshgrid(*(fft.fftfreq(n, pixel) for n in density.shape), indexing="ij", sparse=True))
        transfer, nyquists = optics.transfer(lines), 2 * pixel * np.sqrt(sum(k**2 for k in lines))
        clean = -fft.ifftn(fft.fftn(density) * transfer).real
        noisy = np.random.default_rng(0).normal(clean, 2 * clean.std())
        # Warp's default ratio of signal to noise, as Tegunov and Cramer (2019) give it.
        ratio = 1000 * np.exp(-100 * nyquists / pixel) * (1 - np.cos(np.pi * np.minimum(nyquists / 0.02, 1))) + 1e-9
        denoised = td.denoise(noisy, volumetric=True).denoised
        warped = (fft.ifftn(fft.fftn(a) * transfer / (transfer**2 + 1 / ratio)).real for a in (noisy, denoised))
        results = [denoised, *warped, td.deconvolve(noisy, optics, spacing=pixel).denoised]
        return [defocus, *(np.corrcoef(-one.ravel(), density.ravel())[0, 1] for one in results)]

    header = ["Defocus, µm", "`auto` alone", "Warp's filter", "`auto`, then Warp's filter", "Ours"]
    table("Correlation of a simulated tomogram with its density", header, map(row, (1.5, 3.5, 6.0)))


def _stack(shape: tuple[int, int, int]) -> np.ndarray:
    """A bright stack, which gets the most iterations that are ever planned."""
    return np.tile(simulate.widefield((shape[0], 128, 128), 3000).noisy, (1, shape[1] // 128, shape[2] // 128))


def speed(shape: tuple[int, int, int] = (64, 512, 512)) -> None:
    image, psf = _stack(shape), WIDEFIELD.psf(VOXEL)
    recipe = td.deconvolve(image[:, :128, :128], WIDEFIELD, spacing=VOXEL).recipe
    step: Any = recipe.steps[-1]
    layout, light = layout_for(recipe, shape), np.maximum(image - OFFSET, 0)
    last = Finishing.of(step.piecewise(recipe, layout))
    works = {
        "scikit-image, 50 iterations": lambda: richardson_lucy(light, psf, 50, clip=False),
        f"Our {step.found[0][0].iterations} iterations": lambda: last.run(
            image, layout.whole, layout.whole, available_cores()
        ),
        "The same on one thread": lambda: last.run(image, layout.whole, layout.whole),
        "Ours with `auto` before them": lambda: apply(image, recipe),
    }
    if installed("RedLionfishDeconv"):
        works["RedLionfish on the processor, 50 iterations"] = lambda: _lion(light, psf, 50)
    times = {name: once(work) for name, work in works.items()}
    rows = ([name, time, time / times["scikit-image, 50 iterations"]] for name, time in times.items())
    table(f"A stack of {' x '.join(map(str, shape))}", ["", "Seconds", "Over scikit-image"], rows)


def memory(shape: tuple[int, int, int] = (64, 2048, 2048)) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        tile = da.from_array(simulate.widefield((shape[0], 256, 256), 60).noisy.astype(np.uint16))
        stack = da.tile(tile, (1, shape[1] // 256, shape[2] // 256))
        td.write(Path(folder, "a.tif"), stack, axes="ZYX", spacing=VOXEL, units="um")
        flags = " ".join(f"--{name} {value}" for name, value in simulate.WIDEFIELD.items())
        row = ["`auto`", *command(f"deconvolve a.tif -o b.tif {flags}", folder)]
    table(f"A stack of {' x '.join(map(str, shape))}, from file to file", ["Prior", "Seconds", "Peak GB"], [row])


TABLES = (quality, widths, ctf, speed, memory)
