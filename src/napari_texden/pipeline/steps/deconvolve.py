"""The step ``deconvolve``: the microscope's blur is taken out of the denoised image."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field

from ...arrays.layout import Layout, Region
from ...noise.model import STRICT, NoiseModel
from ...notes import Note, labelled
from ...numerics.holes import fill_holes
from ...optics.shapes import Pixel, widths_of
from ..planning.sample import Source, as_crops
from ..progress import Progress
from ..setup import Setup, layout_of
from .base import Inputs, LastStep, Outputs, Piecewise, Trial

_LEAST_LIGHT = 0.02
"""In noise levels. The iterations need data above 0."""
_TRIAL = {2: (192, 192), 3: (32, 64, 64)}
_MISFIT = (0.25, 0.05)
"""What the PSF leaves unexplained must pass the first share of the noise's variance, and the second of the contrast."""
_MOAT = (4.0, 0.02)
"""There is a moat if the result lies so many noise levels below its ground in this share of the trial."""
_HALO = 1.25
"""In half-widths of the PSF. The scene is solved for beyond a tile as well, so this need not hold all of its reach."""
_NYQUIST = 1.7
"""Pixels to the PSF's width, below which a note is due. Two are needed in theory."""


class Found(BaseModel):
    """The numbers for one colour of one channel."""

    model_config = STRICT

    offset: float
    """The intensity with no light, below which the result does not go."""
    noise: float = Field(gt=0)
    """The typical noise level, which is the unit of the iterations."""
    iterations: int = Field(ge=1, le=1000)
    unexplained: float | None = Field(None, ge=0)
    """If the PSF could not explain the sample: what it left besides the noise, in noise levels."""
    moat: bool = False
    """Whether the sample's result has dark rings around its objects."""


class Deconvolve(LastStep):
    step: Literal["deconvolve"] = "deconvolve"
    found: tuple[tuple[Found, ...], ...] = ()
    """By channel and colour. A CTF needs none."""
    stride: int = Field(1, ge=1)
    """How many plans lie between one channel and the next. It is above 1 only if slices are planned alone."""
    option = "psf"

    @classmethod
    def fit(cls, inputs: Inputs, setup: Setup) -> Self:
        layout = layout_of(setup, inputs.axes, inputs.image.shape)
        _Sharpener.of(cls(), setup, layout)  # It refuses before any long work.
        channels = layout.axes.find("C")
        return cls(stride=math.prod(layout.shape[axis] for axis in layout.planned if 0 <= channels < axis))

    def of_plan(self, plan: int, setup: Setup) -> tuple[Self, tuple[Any, ...]]:
        """The step and the blur of the channel that one of the plans is for."""
        found, psf = ((each[plan // self.stride % len(each)],) if each else () for each in (self.found, setup.psf))
        return self.model_copy(update={"found": found, "stride": 1}), psf

    def completed(self, setup: Setup, source: Source, trial: Trial) -> Self:
        if setup.psf[0].kind == "ctf":
            return self
        sharpener = _Sharpener.of(self, setup, source.layout)
        source = Source(source.image, sharpener.layout)
        found = [_planned(sharpener, source, n, trial) for n in range(math.prod(source.layout.plan_shape))]
        if self.found:
            found = [
                tuple(
                    old.model_copy(update=new.model_dump(include={"unexplained", "moat"}))
                    for old, new in zip(*pair, strict=False)
                )
                for pair in zip(itertools.cycle(self.found), found)
            ]
        return self.model_copy(update={"found": tuple(found)})

    def piecewise(self, setup: Setup, layout: Layout) -> Piecewise:
        if not self.found and setup.psf[0].kind != "ctf":
            raise ValueError("The recipe has no numbers for its deconvolution.")
        sharpener = _Sharpener.of(self, setup, layout)
        sides = np.max([sharpener.kernel(index).shape for index in range(len(setup.psf))], axis=0) // 2
        if setup.psf[0].kind == "ctf":
            return Piecewise(sharpener.layout, sides.tolist(), sides.tolist(), sharpener)
        return Piecewise(sharpener.layout, np.ceil(_HALO * sides).astype(int).tolist(), sides.tolist(), sharpener)

    def kernel(self, setup: Setup, index: int) -> np.ndarray:
        """One of the PSFs, on the result's pixels. Where Z is only one slice deep, its middle slice is used."""
        blur = setup.psf[index if len(setup.psf) > 1 else 0]
        deep = (
            len(blur.shape) == 3 if blur.kind == "measured" else "Z" in setup.axes and _sizes(setup, 3)[0] is not None
        )
        return _kernels(blur, _pixel(setup, blur, 2 + deep), setup.strength)[0].copy()

    def notes(self, setup: Setup, notes: list[Note]) -> list[Note]:
        blurs = setup.psf
        if blurs[0].kind == "ctf":
            which = f"({blurs[0]})" if len(blurs) == 1 else "of each slice"
            return [*notes, Note("deconvolved", f"The CTF {which} was undone.")]
        said = []
        for index, colours in enumerate(self.found):
            blur, label = blurs[index % len(blurs)], f"Channel {index + 1}: " * (len(self.found) > 1)
            ndim = self.kernel(setup, index % len(blurs)).ndim
            text = f"Deconvolved in {ndim}D ({blur}), with {_count(colours[0], setup)} iterations "
            own = [
                Note("deconvolved", f"{text}and an offset of {_rounded(colours[0]):.6g}."),
                *self._on_sampling(setup, index % len(blurs)),
            ]
            if worst := max(found.unexplained or 0 for found in colours):
                text = f"The PSF cannot explain the image: the residual holds specimen of {worst:.1f} noise levels."
                remedy = "Check the PSF or the optics, and the pixel size: it is too wide, or the image is not raw."
                own.append(Note("psf_misfit", text, remedy, doubt=True))
            elif any(found.moat for found in colours):
                text = "Bright objects have a dark moat. A faint rim beyond it may be ringing, and not specimen."
                remedy = "Compare with the raw image. A measured PSF or a higher strength may lessen it."
                own.append(Note("ringing", text, remedy, doubt=True))
            said += [labelled(label, note) for note in own]
        return notes + said

    def _on_sampling(self, setup: Setup, index: int) -> list[Note]:
        blur, kernel = setup.psf[index], self.kernel(setup, index)
        pixel = _pixel(setup, blur, kernel.ndim)
        spans = widths_of(kernel) if blur.kind == "measured" else np.divide(blur.widths(kernel.ndim), pixel)
        parts = []
        for name, axes in (("slices", [0] * (kernel.ndim == 3)), ("pixels", [-2, -1])):
            if coarse := [axis for axis in axes if spans[axis] < _NYQUIST]:
                size, needed = pixel[coarse[0]], pixel[coarse[0]] * spans[coarse[0]] / 2
                figures = f" ({size:.3g} µm apart, where {needed:.2g} µm is needed)" * (blur.kind != "measured")
                parts.append(f"the {name}{figures}")
        text = (
            f"The sampling is too coarse for the PSF in {' and '.join(parts)}. Haze goes, but little detail is gained."
        )
        return [Note("undersampled", text)] * bool(parts)


def _rounded(found: Found) -> float:
    """The offset, to about a tenth of the noise."""
    return round(found.offset, 1 - math.floor(math.log10(found.noise))) + 0.0


def _count(found: Found, setup: Setup) -> int:
    return max(round(found.iterations / math.sqrt(max(setup.strength, 0.25))), 1)


def _sizes(setup: Setup, ndim: int) -> tuple[float | None, ...]:
    return (setup.pixel or (None,) * 3)[-ndim:]


def _pixel(setup: Setup, blur: Any, ndim: int) -> Pixel:
    """The size of the result's pixels: in the spacing's unit, or for a measured PSF in its own pixels."""
    sizes, factors = _sizes(setup, ndim), (setup.bin if setup.volumetric else 1, setup.bin, setup.bin)[-ndim:]
    unit = "angstroms" if blur.kind == "ctf" else "micrometres"
    if blur.kind == "measured":
        own = (blur.spacing or (None,) * 3)[-ndim:]
        sizes = tuple(
            1.0 if theirs is None else size and size / theirs for size, theirs in zip(sizes, own, strict=True)
        )
    if missing := [letter for letter, size in zip("ZYX"[-ndim:], sizes, strict=True) if size is None]:
        raise ValueError(
            f"The image's pixel size along {', '.join(missing)} is not known. Give its spacing, in {unit}."
        )
    return tuple((size or 0) * factor for size, factor in zip(sizes, factors, strict=True))


@lru_cache(maxsize=16)
def _psf(blur: Any, pixel: Pixel) -> np.ndarray:
    if blur.kind == "measured" and len(blur.shape) > len(pixel):
        volume = blur.psf((1.0, *pixel))
        return volume[len(volume) // 2] / volume[len(volume) // 2].sum()
    return blur.psf(pixel)


@lru_cache(maxsize=8)
def _filters(blur: Any, pixel: Pixel, strength: float) -> tuple[np.ndarray, ...]:
    return blur.kernels(pixel, strength)


def _kernels(blur: Any, pixel: Pixel, strength: float) -> tuple[np.ndarray, ...]:
    """The blur, and for a CTF also the filter that undoes it."""
    return _filters(blur, pixel, strength) if blur.kind == "ctf" else (_psf(blur, pixel),)


@dataclass(frozen=True)
class _Sharpener:
    """The step's work on arrays of one layout: a pure function of a piece."""

    step: Deconvolve
    setup: Setup
    layout: Layout
    """It is volumetric if there is a Z axis, whether the prior is or not."""
    varying: tuple[int, ...]
    """The axes along which the blur changes."""

    @classmethod
    def of(cls, step: Deconvolve, setup: Setup, layout: Layout) -> "_Sharpener":
        axes, shape, blurs = layout.axes, layout.shape, setup.psf
        layout = Layout(axes, shape, volumetric="Z" in axes and shape[axes.index("Z")] > 1)
        choices = [(), layout.planned, layout.colours, layout.stacked * (blurs[0].kind == "ctf")]
        fitting = [along for along in choices if math.prod(shape[axis] for axis in along) == len(blurs)]
        if not fitting:
            raise ValueError(
                f"There are PSFs for {len(blurs)} channels, but the image (axes {axes}) has "
                f"{math.prod(layout.plan_shape)}. Give one for all, or one for each."
            )
        for ndim in {len(blur.shape) for blur in blurs if blur.kind == "measured"}:
            if ndim == 2 and layout.volumetric:
                raise ValueError(
                    f"The PSF has 2 axes, but the image (axes {axes}) is a volume. Give a 3D PSF, or name the axis I "
                    "in place of Z to deconvolve each slice alone."
                )
            if ndim == 3 and "Z" not in axes:
                raise ValueError(
                    f"The PSF has 3 axes, but the image (axes {axes}) has no Z. Name its Z axis, or give a 2D PSF."
                )
        sharpener = cls(step, setup, layout, fitting[0])
        sharpener.kernel(0)
        return sharpener

    def _kernels(self, index: int) -> tuple[np.ndarray, ...]:
        blur = self.setup.psf[index]
        return _kernels(blur, _pixel(self.setup, blur, len(self.layout.spatial)), self.setup.strength)

    def kernel(self, index: int) -> np.ndarray:
        return self._kernels(index)[0]

    def blur_at(self, region: Region) -> int:
        lengths = [self.layout.shape[axis] for axis in self.varying]
        return int(np.ravel_multi_index([region[axis].start for axis in self.varying], lengths)) if lengths else 0

    def __call__(
        self, piece: np.ndarray, region: Region, workers: int, tick: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """One colour of a (Z,) Y, X piece of the denoised image: sharpened, and that blurred again."""
        kernels = self._kernels(self.blur_at(region))
        if len(kernels) == 2:
            return _around_holes(_filtered, piece, kernels, workers)
        channel = self.step.found[self.layout.plan_index(region) % len(self.step.found)]
        found = channel[sum(region[axis].start for axis in self.layout.colours) % len(channel)]
        return _around_holes(_iterated, piece, kernels[0], found, _count(found, self.setup), workers, tick)


def _filled(piece: np.ndarray, known: np.ndarray) -> np.ndarray:
    filled = piece.copy()
    if not known.all():
        fill_holes(filled.reshape(1, -1, *piece.shape[-2:]), ~known.reshape(1, -1, *piece.shape[-2:]), [0.0])
    return filled


def _light(piece: np.ndarray, offset: float, noise: float) -> np.ndarray:
    return np.maximum((piece - offset) / noise, _LEAST_LIGHT, dtype=np.float32)


def _around_holes(work: Any, piece: np.ndarray, *arguments: Any) -> tuple[np.ndarray, np.ndarray]:
    """Call ``work`` on a piece with no NaN and the mask of what is known, and put the NaN back."""
    known = np.isfinite(piece)
    if known.all() or not known.any():
        return work(piece, None, *arguments) if known.any() else (piece, piece)
    sharp, blurred = work(_filled(piece, known), known, *arguments)
    return np.where(known, sharp, np.nan), np.where(known, blurred, np.nan)


def _iterated(
    piece: np.ndarray, seen: Any, psf: np.ndarray, found: Found, count: int, workers: int, tick: Progress
) -> tuple[np.ndarray, np.ndarray]:
    from ...numerics import lucy  # Slow to import.
    from ...numerics.convolution import Convolution

    light = _light(piece, found.offset, found.noise)
    blur = Convolution(psf, piece.shape, workers)
    scene = lucy.deconvolved(light, seen, blur, count, tick)
    # As changes to the piece, so that what lies below the offset is kept as it is.
    sharp, blurred = (piece + (a - light) * found.noise for a in (scene[*map(slice, piece.shape)], blur.forward(scene)))
    return sharp, blurred


def _filtered(
    piece: np.ndarray, _: Any, kernels: tuple[np.ndarray, ...], workers: int
) -> tuple[np.ndarray, np.ndarray]:
    from ...numerics.convolution import Convolution  # Slow to import.

    blur, inverse = (Convolution(kernel, piece.shape, workers) for kernel in kernels)
    level = piece.flat[0]  # Taking it off keeps float32 precise.
    sharp = inverse.forward(inverse.extended(piece - level, "symmetric"))
    return sharp + level, blur.forward(blur.extended(sharp, "symmetric")) + level


def _planned(sharpener: _Sharpener, source: Source, channel: int, trial: Trial) -> tuple[Found, ...]:
    """The numbers for each colour, from a sample and from a trial on the place in it that has most to show."""
    from scipy.ndimage import uniform_filter  # Slow to import.

    layout = sharpener.layout
    regions = source.places(channel, _TRIAL[len(layout.spatial)])
    crops = as_crops(source.read(source.image, regions))
    smooth = np.ma.masked_invalid(uniform_filter(crops, (1, 1, 3 if layout.volumetric else 1, 5, 5)))
    region = regions[int(smooth.reshape(len(crops), -1).std(axis=1).argmax())]
    outputs, models = trial(region)
    blocks: Outputs = {name: layout.to_block(outputs[name]) for name in ("denoised", "residual")}
    numbers = []
    for colour, model in enumerate(models):
        denoised, removed = (block[colour] if layout.volumetric else block[colour, 0] for block in blocks.values())
        at = tuple(slice(colour, colour + 1) if axis in layout.colours else part for axis, part in enumerate(region))
        psf, levels = sharpener.kernel(sharpener.blur_at(at)), smooth[:, colour].compressed()
        numbers.append(_fitted(psf, model, levels if levels.size else np.zeros(1), denoised, removed))
    return tuple(numbers)


def _fitted(psf: np.ndarray, model: NoiseModel, levels: np.ndarray, denoised: np.ndarray, removed: np.ndarray) -> Found:
    from ...numerics import lucy  # Slow to import.
    from ...numerics.convolution import Convolution

    known = np.isfinite(denoised)
    low, middle, high = np.quantile(levels, (0.01, 0.5, 1)).tolist()
    noise = max(model.sigma, 1e-4 * (high - low), 1e-6 * abs(middle)) or 1.0
    # Shot noise vanishes at the camera's offset. Other noise does not show it, and too low a guess harms least.
    offset = min(model.offset, low) if model.kind != "gaussian" else low - max(noise, middle - low)
    if not known.any() or not (contrast := float(np.std(denoised[known], dtype=float)) / noise):
        return Found(offset=offset, noise=noise, iterations=1)
    filled = _filled(denoised, known)
    light, spread = _light(filled, offset, noise), np.maximum(model.std(filled) / noise, 0.25)
    blur = Convolution(psf, light.shape)
    count, scene = lucy.settled(light, None if known.all() else known, blur, spread)
    blurred, sharp = blur.forward(scene), scene[*map(slice, light.shape)]
    before, after = (np.mean((r / spread)[known] ** 2) for r in (removed / noise, removed / noise + light - blurred))
    excess = after - max(before, 1.0)
    misfits = excess > max(_MISFIT[0], (_MISFIT[1] * contrast) ** 2)
    # The places that were darkest should stay so. Whatever falls far below them has rung.
    darkest = known & (light <= np.quantile(light[known], 0.05))
    ground = np.median(sharp[darkest]) - _MOAT[0] * np.median(spread[darkest])
    moat = bool(np.mean(sharp[known] < ground) > _MOAT[1])
    unexplained = math.sqrt(excess) if misfits else None
    return Found(offset=offset, noise=noise, iterations=count, unexplained=unexplained, moat=moat)
