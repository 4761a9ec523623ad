"""TIFF: plain, ImageJ hyperstacks, OME-TIFF and BigTIFF."""

import json
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..arrays.sources import as_dask
from ..numerics.once import once
from .image import SYMBOLS, Image, Sink, convert
from .raw import RawTarget, check_size

SUFFIXES = (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf", ".tf8")
_LARGEST_LOADED = 1 << 27
"""Bytes. A larger image is mapped, or decoded piece by piece."""
_CLASSIC_LIMIT = 2**32 - 2**25
_NOTE = "texden"
_DAMAGE = ("invalid page offset", "invalid offset", "corrupted", "failed to read", "missing")


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile logs damage and carries on with what it could read. This collects what it logs."""
    messages: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(record.getMessage())
        return record.thread != thread

    tifffile.logger().addFilter(collect)
    try:
        yield messages
    finally:
        tifffile.logger().removeFilter(collect)


@dataclass
class _Segments:
    """A compressed series that is decoded as it is sliced. Each process opens the file for itself."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @once
    def array(self) -> Any:
        import zarr

        return zarr.open_array(tifffile.imread(self.path, aszarr=True, series=0, level=0), mode="r")

    def __getitem__(self, region: Any) -> np.ndarray:
        return self.array[region]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Segments, (self.path, self.shape, self.dtype)


def read_tiff(path: Path) -> Image:
    """Read the first series of a TIFF file, at its full resolution."""
    with _complaints() as messages, tifffile.TiffFile(path) as file:
        if not file.series:
            raise ValueError("it is truncated or damaged: it holds no image")
        series = file.series[0]
        page = series.keyframe
        _check_whole(path, file, series, messages)
        data: Any
        if series.nbytes <= _LARGEST_LOADED:
            data = series.asarray()
        elif series.dataoffset is not None:
            data = np.memmap(path, file.byteorder + series.dtype.char, "r", series.dataoffset, series.shape)
        else:
            chunks = tuple(-1 if c == "S" else 2048 if c in "YX" else 1 for c in series.axes)
            data = as_dask(_Segments(path, series.shape, series.dtype), chunks)

        axes = _axes(series.axes, page)
        # ImageJ stores a lookup table as a palette, over values that are intensities.
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not (file.is_imagej or file.is_ome):
            colours = np.asarray(page.colormap).T
            colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
            data, axes = colours[np.asarray(data, np.intp)], axes + "S"
        calibration, note = _calibration(file, page)
    return Image.of(data, axes, calibration).restored(json.loads(note) if isinstance(note, str) else note)


def _check_whole(path: Path, file: tifffile.TiffFile, series: Any, messages: list[str]) -> None:
    if series.dataoffset is not None:
        check_size(path, series.dataoffset + series.nbytes)
    else:
        for page in series.pages:
            if page is None:
                raise ValueError(
                    "it is incomplete: planes that it lists are missing, or in files that are not beside it"
                )
            if page.parent is file:
                check_size(path, max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)), default=0))
            if page.keyframe.compression == tifffile.COMPRESSION.NONE and page.parent is file:
                check_size(path, page.keyframe.size * page.keyframe.bitspersample // 8)
    if damage := [message for message in messages if any(sign in message.lower() for sign in _DAMAGE)]:
        raise ValueError(f"it is truncated or damaged: {damage[0].split('> ', 1)[-1]}")


def _axes(axes: str, page: Any) -> str:
    """tifffile's axes in our letters. Samples that are not grey or RGB, with or without alpha, are channels."""
    rgb = page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
    extra = page.samplesperpixel - (3 if rgb else 1)
    unspecified = tuple(page.extrasamples) == (tifffile.EXTRASAMPLE.UNSPECIFIED,)
    if extra > 1 or (extra == 1 and unspecified and not rgb):
        axes = axes.replace("S", "I" if "C" in axes else "C")
    return "".join(c if c in "TZCYXS" and c not in axes[n + 1 :] else "I" for n, c in enumerate(axes))


def _calibration(file: tifffile.TiffFile, page: Any) -> tuple[dict[str, tuple[Any, Any, float]], Any]:
    """Each axis's size, unit and origin, and the note that our writer leaves."""
    root = ElementTree.fromstring(file.ome_metadata or "") if file.is_ome else None
    if root is not None and (pixels := root.find(".//{*}Pixels")) is not None:
        keys = {"T": "TimeIncrement", **{letter: f"PhysicalSize{letter}" for letter in "ZYX"}}
        found = {
            c: (pixels.get(key), pixels.get(f"{key}Unit", "s" if c == "T" else "µm"), 0.0) for c, key in keys.items()
        }
        text = root.findtext(".//{*}Description") or ""
        return found, text.removeprefix(f"{_NOTE}=") if text.startswith(f"{_NOTE}=") else None

    fractions = {"X": page.tags.valueof("XResolution"), "Y": page.tags.valueof("YResolution")}
    sizes = {letter: value[1] / value[0] for letter, value in fractions.items() if value and value[0]}
    imagej = file.imagej_metadata or {}
    calibration: dict[str, tuple[Any, Any, float]] = {}
    if unit := imagej.get("unit"):
        calibration = {c: (size, imagej.get(f"{c.lower()}unit", unit), 0.0) for c, size in sizes.items()}
        calibration["Z"] = imagej.get("spacing"), imagej.get("zunit", unit), 0.0
    elif page.tags.valueof("ResolutionUnit") == tifffile.RESUNIT.CENTIMETER:  # Inches are a printer's dots.
        calibration = {c: (convert(size, "centimeter", "micrometer"), "um", 0.0) for c, size in sizes.items()}
    calibration["T"] = imagej.get("finterval"), imagej.get("tunit", "s"), 0.0
    shaped = file.shaped_metadata[0] if file.shaped_metadata else {}
    return calibration, imagej.get(_NOTE) or shaped.get(_NOTE)


def create_tiff(path: Path, image: Image, name: str) -> Sink:
    """Start a TIFF file that Fiji opens: an ImageJ hyperstack unless the name or the data rule that out."""
    dtype = image.data.dtype
    if dtype.kind == "b" or dtype == np.float16:
        dtype = np.dtype("u1" if dtype.kind == "b" else "f4")
    samples = image.data.shape[image.axes.index("S")] if "S" in image.axes else 0
    ome, big = ".ome." in name.lower(), name.lower().endswith((".btf", ".tf8"))
    # ImageJ takes only 8-bit samples as colours. Others become its channels.
    rgb = dtype == np.uint8 and samples in ((3, 4) if ome else (3,))
    fitted = image.arranged("TZCYXS" if rgb else "TZCYX", "ZTC")
    if fitted is None and ome:
        raise ValueError(f"OME-TIFF cannot hold the axes {image.axes}. Write plain TIFF or NumPy")
    if fitted is None:  # A plain stack takes any axes, under any distinct letters.
        fitted = image.arranged("QRTZCYX", "ZTCRQ")
        rgb, big = False, True
    if fitted is None:
        raise ValueError(f"TIFF cannot hold the axes {image.axes}. Write NumPy")
    stored, note = fitted
    large = stored.data.size * dtype.itemsize > _CLASSIC_LIMIT
    options: dict[str, Any]
    if ome:
        options = {"ome": True, "bigtiff": large, "metadata": _ome_metadata(stored, note)}
    elif dtype.char in "BHhf" and not big:
        options = {"imagej": True, "bigtiff": False, **_imagej_options(stored, note)}
    else:
        options = {"ome": False, "bigtiff": large or big, "metadata": {"axes": stored.axes, _NOTE: note}}
    options |= {"shape": stored.data.shape, "dtype": dtype, "photometric": "rgb" if rgb else "minisblack"}
    with warnings.catch_warnings():
        # Beyond 4 GB only the first slice gets a directory. That is how ImageJ itself writes such stacks.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        offset, _ = tifffile.imwrite(path, returnoffset=True, **options)  # type: ignore[misc]
    return Sink(stored.data, RawTarget(path, offset, stored.data.shape, dtype))


def _ome_metadata(image: Image, note: dict[str, Any]) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": image.axes, "Description": f"{_NOTE}={json.dumps(note)}"}
    for letter in "TZYX":
        size, unit, _ = image.along(letter)
        if size and unit in SYMBOLS and (letter == "T") == (unit in ("millisecond", "second", "minute", "hour")):
            key = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
            metadata |= {key: size, f"{key}Unit": SYMBOLS[unit]}
    return metadata


def _imagej_options(image: Image, note: dict[str, Any]) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": image.axes, _NOTE: json.dumps(note)}
    options: dict[str, Any] = {"metadata": metadata}
    if "S" in note["axes"] and "S" not in image.axes:
        metadata["mode"] = "composite"
    (x, unit, _), (y, _, _), (z, _, _), (t, time_unit, _) = map(image.along, "XYZT")
    if x and y and 1e-6 < min(x, y) <= max(x, y) < 1e6:  # The tags are 32-bit fractions.
        options["resolution"] = (1 / x, 1 / y)
        metadata["unit"] = _ascii(unit)
        if z:
            metadata["spacing"] = z
    if t:
        metadata |= {"finterval": t, "tunit": _ascii(time_unit)}
    return options


def _ascii(unit: str | None) -> str:
    """A unit as ImageJ spells it in a header."""
    symbol = {"micrometer": "micron", "second": "sec", "angstrom": "\\u00C5"}.get(unit or "") or SYMBOLS.get(unit or "")
    return symbol or "".join(c for c in unit or "pixel" if c.isascii() and c.isalnum())
