"""The series of a TIFF file, and what their samples and sizes mean."""

import json
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from ...arrays.stamps import Stamp
from ..image import NOTE, Calibration, Image, Series
from ..omexml import THUMBNAILS, Description
from ..planes import dispensable, mapped_over
from . import imagej, makers
from .damage import lost_parts
from .pages import Stack, opened, page_at
from .sets import FileSet, page_numbers
from .stacks import find_stacks, plain_stacks

_MICROMETRES = {RESUNIT.CENTIMETER: 1e4, RESUNIT.MILLIMETER: 1e3, RESUNIT.MICROMETER: 1.0}
"""In each unit of resolution. Inches are a printer's dots."""


def scan_tiff(path: Path) -> list[Series]:
    """The images of a TIFF file, or of the OME-TIFF set that it belongs to."""
    stamp = Stamp.of(path)
    lost: list[str] = []
    with opened(path, lost) as file:
        if not file.pages:
            raise ValueError("it is truncated or damaged: it holds no image")
        files = None
        with dispensable(path, "OME-XML"):
            files = FileSet.of(path, file.ome_metadata or "") if file.is_ome else None
        series, taken = _described(file, files) if files else ([], set())
        stacks = plain_stacks(file, stamp, taken) if series else find_stacks(file, stamp)
        ome = files.images[0] if files and files.images and not series else None
        lost[:0], bar = lost_parts(file), 0
        if not series and len(stacks) == 1 and not stacks[0].damage and not file.is_imagej:
            with dispensable(path, "data bar"):
                bar = makers.data_bar(page_at(file, stacks[0].planes[0].key))
    series += [Series(partial(_load, partial(replace, one), ome, bar), one.name, aside=one.aside) for one in stacks]
    if bar:
        series.append(Series(partial(_load, partial(replace, stacks[0]), ome), "whole", aside=True))
    return [one._replace(lost=lost[0]) for one in series] if lost else series


def _described(file: tifffile.TiffFile, files: FileSet) -> tuple[list[Series], set[int]]:
    """The images that the OME-XML places, and the pages of this file that they take."""
    series: list[Series] = []
    thumbnails: list[Series] = []
    taken: set[int] = set()
    for image in files.images:
        if entries := files.entries(image):
            pages = sorted(page_numbers(image, entries.get(files.path, []), file).values())
            taken.update(pages)
            reduced = pages and pages[0] < len(file.pages) and file.pages[pages[0]].aspage().is_reduced
            found = Series(partial(_load, partial(files.stack, image), image), image.name, tuple(entries))
            (thumbnails if reduced or image.name.lower() in THUMBNAILS else series).append(found)
    if file.is_mmstack and len(series) > 1 and all(found.files == (files.path,) for found in series):
        series[0] = series[0]._replace(load_all=partial(_load_positions, files))
    return series or thumbnails, taken


def _load_positions(files: FileSet) -> Image:
    """A Micro-Manager file with its positions along an axis."""
    with opened(files.path) as file:
        stack = find_stacks(file, Stamp.of(files.path))[0]
    image = _load(lambda: stack, files.images[0])
    return replace(image, origin=(0.0,) * len(image.axes), native={})


def _load(find: Callable[[], Stack], ome: Description | None, bar: int = 0) -> Image:
    """An image, without the last ``bar`` rows."""
    stack = find()
    if stack.damage:
        raise stack.damage
    with opened(path := stack.planes[0].stamp.path) as file:
        page = page_at(file, stack.planes[0].key)
        found = dict(file.imagej_metadata or {}) if ome or page is file.pages.first else {}
        data, axes, described = stack.pixels(page), _axes(stack, page), bool(ome or found)
        if stack.warning:
            warnings.warn(f"{path.name}: {stack.warning}", stacklevel=1)
        if bar:  # With no name in it, a stack of such files warns once.
            warnings.warn(
                f"The data bar, {bar} rows, is no specimen and is left out. The series 'whole' has it.", stacklevel=1
            )
            data = data[tuple(slice(-bar if letter == "Y" else None) for letter in axes)]
        # For these programs a palette is a lookup table over intensities.
        if page.colormap is not None and (described or file.is_lsm or file.is_stk or file.is_metaseries):
            found.setdefault("LUTs", _bytes(page.colormap[:, :: max(page.colormap.shape[1] // 256, 1)]))
        elif page.photometric == PHOTOMETRIC.PALETTE:
            data = _through_palette(data, _in_use(page.colormap, data) if page.is_sem else page.colormap)
            axes += "S" * (data.ndim - len(axes))
        if imagej.is_shifted(found, data.dtype):
            data = mapped_over(data, _signed)
            found = {key: value for key, value in found.items() if key not in imagej.VALUE_KEYS}
        calibration = {}
        with dispensable(path, "pixel size"):
            calibration = ome.calibration() if ome else _calibration(page, found)
            if not described:
                calibration |= stack.calibration or makers.calibration_of(file, page)
        if "Y" not in axes:  # A line was scanned again and again, or at one depth after another.
            rows = axes[axes.index("X") - 1]
            axes, calibration["Y"] = axes.replace(rows + "X", "YX"), calibration.get(rows.strip("T"), (None, None, 0))
        image = Image.of(data, axes, calibration, native={"imagej": found} | ({"ome": ome} if ome else {}))
        channels = imagej.channels_of(found, image.length("C"))
        with dispensable(path, "channel names"):
            channels = stack.channels or makers.channels_of(file, image.length("C")) or channels
    if ome and len(named := ome.channels()) == len(channels):
        channels = tuple(a._replace(colour=a.colour or b.colour) for a, b in zip(named, channels, strict=True))
    black = 2.0**page.bitspersample - 1 if data.dtype.kind in "bu" else 0.0
    image = replace(image, channels=channels, black=black if page.photometric == PHOTOMETRIC.MINISWHITE else None)
    with dispensable(path, "order of axes"):
        note = ome.note() if ome else json.loads(found[NOTE]) if NOTE in found else stack.script.get(NOTE)
        image = image.restored(note)
    return image


def _signed(values: np.ndarray) -> np.ndarray:
    return (values.astype(np.uint16) ^ np.uint16(0x8000)).view(np.int16)


def _bytes(colours: np.ndarray) -> np.ndarray:
    """A palette in 8 bits. It should have 16, but some programs write 8."""
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def _in_use(palette: np.ndarray, data: Any) -> np.ndarray:
    """A palette that is grey where the image does not use it. A Zeiss SEM keeps some of its greys for coloured ink."""
    used = np.isin(np.arange(palette.shape[1]), np.asarray(np.unique(data)))
    return np.where(used, palette, palette[0])


def _through_palette(data: Any, palette: np.ndarray) -> Any:
    """The colours that indices stand for, or the greys. Deep data under a rising grey ramp is left as it is."""
    if (palette != palette[0]).any():
        table = _bytes(palette).T
    elif data.dtype.itemsize == 1:
        table = _bytes(palette[0])
    elif (np.diff(palette[0].astype(int)) >= 0).all():
        return data
    else:
        table = palette[0]
    return mapped_over(data, partial(np.take, table, axis=0))


def _is_colour(stack: Stack, page: Any) -> bool:
    """Whether a page's samples are grey or RGB, with or without alpha. Alpha is never denoised, so it needs proof."""
    rgb = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    extra, meaning = page.samplesperpixel - (3 if rgb else 1), next(iter(page.extrasamples), None)
    if extra != 1 or meaning == EXTRASAMPLE.UNSPECIFIED:
        return extra < 1
    if not rgb:
        return meaning is not None
    # tifffile marks any array with a 4 in the right place as RGBA, unless it is told otherwise.
    guessed = page.axes[0] == "S" or (bool(stack.script) and page.bitspersample != 8)
    return meaning == EXTRASAMPLE.ASSOCALPHA or "S" in stack.script.get("axes", "") or not guessed


def _axes(stack: Stack, page: Any) -> str:
    """tifffile's axes in our letters. Samples that are no colours are channels, or a script's slices."""
    axes = stack.axes
    if NOTE in stack.script:  # It names them.
        return axes
    if not _is_colour(stack, page):
        slices = stack.script and page.axes[0] == "S" and page.photometric == PHOTOMETRIC.RGB
        axes = axes.replace("S", "I" if slices or "C" in axes else "C")
    return "".join(c if c in "TZCYXS" and c not in axes[n + 1 :] else "I" for n, c in enumerate(axes))


def _calibration(page: Any, found: dict[str, Any]) -> Calibration:
    fractions = {"X": page.tags.valueof("XResolution"), "Y": page.tags.valueof("YResolution")}
    sizes = {letter: value[1] / value[0] for letter, value in fractions.items() if value and value[0]}
    unit = page.tags.valueof("ResolutionUnit")
    calibration = imagej.calibration_of(found, sizes if found.get("unit") or unit == RESUNIT.NONE else {})
    if not found.get("unit") and unit in _MICROMETRES:
        return {"T": calibration["T"]} | {c: (size * _MICROMETRES[unit], "um", 0.0) for c, size in sizes.items()}
    if found:
        return calibration
    return {c: calibration[c] for c in "YX"} if len(set(sizes.values())) > 1 else {}  # Only a ratio says something.
