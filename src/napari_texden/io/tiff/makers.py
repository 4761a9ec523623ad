"""What microscopes put in TIFF tags of their own: the pixel size, the channels, and an SEM's data bar."""

import re
from typing import Any

import numpy as np
import tifffile

from ..image import Calibration, Channel, number_or
from ..units import convert, kind_of, unit_name

_TESCAN, _THERMO_XML = 50431, 34683
_ZEISS_COLUMNS = 1024
"""The width to which the pixel size in a Zeiss SEM's tag refers, whatever the image's."""
_HIGHEST_BAR = 1 / 3
"""Of the image's height."""
_FLAT_SHARE = 0.9
"""A data bar is a ground and its ink, so at least this share of its pixels have one of two values."""
_BAR_MARGIN = 4
"""Pixels of specimen that may show beside and under the frame of a Zeiss SEM's bar."""


def _sizes(unit: Any, **sizes: Any) -> Calibration:
    """In micrometres, for those of the sizes that are known."""
    unit = unit_name(unit)
    known = {letter: abs(number_or(size)) for letter, size in sizes.items() if kind_of(unit) == "space"}
    scale = 1e6 if unit == "meter" else convert(1.0, unit, "micrometer")  # Most need not wait for pint.
    return {letter: (float(f"{size * scale:.9g}"), "micrometer", 0.0) for letter, size in known.items() if size}


def _found(page: Any, code: int, pattern: str) -> float:
    """A number in a tag of text."""
    if (tag := page.tags.get(code)) is None:
        return 0.0
    page.parent.filehandle.seek(tag.valueoffset)
    found = re.search(pattern, page.parent.filehandle.read(tag.valuebytecount).decode("latin-1"))
    return number_or(found and found[1])


def _fei(page: Any) -> dict[str, Any]:
    return page.tags.valueof(34682) or page.tags.valueof(34680) or {}


def calibration_of(file: tifffile.TiffFile, page: Any) -> Calibration:
    """The sizes that a maker's tags give. Those in TIFF's own are then a screen's, or a printer's."""
    if scan := _fei(page).get("Scan"):
        return _sizes("m", X=scan.get("PixelWidth"), Y=scan.get("PixelHeight", scan.get("PixelWidth")))
    if page.is_sem:
        return _zeiss_sem(page.tags.valueof(34118), page.imagewidth)
    if _TESCAN in page.tags:
        return _sizes("m", **{c: _found(page, _TESCAN, rf"PixelSize{c}=(\S+)") for c in "XY"})
    if _THERMO_XML in page.tags:
        return _sizes(
            "m", **{c: _found(page, _THERMO_XML, rf'(?s)<PixelSize>.*?<{c} unit="m"[^>]*>([^<]+)') for c in "XY"}
        )
    if file.is_lsm:
        return _lsm(file.lsm_metadata or {})
    if file.is_metaseries:
        plane = (file.metaseries_metadata or {}).get("PlaneInfo", {})
        sizes = {c: plane.get(f"spatial-calibration-{c.lower()}") for c in "XY"}
        return _sizes(plane.get("spatial-calibration-units"), **sizes) if plane.get("spatial-calibration-state") else {}
    return _stk(file.stk_metadata or {}) if file.is_stk else {}


def _zeiss_sem(found: dict[str, Any], width: int) -> Calibration:
    if "ap_image_pixel_size" in found:
        _, size, unit = found["ap_image_pixel_size"]
    elif "ap_pixel_size" in found:
        _, size, unit = found["ap_pixel_size"]
        size *= _ZEISS_COLUMNS / width
    else:
        size, unit = found[""][3] * _ZEISS_COLUMNS / width, "m"
    return _sizes(unit, X=size, Y=size)


def _lsm(found: dict[str, Any]) -> Calibration:
    calibration = _sizes("m", **{c: found.get(f"VoxelSize{c}") for c in "XYZ"})
    times = found.get("TimeStamps", ())
    step = _mean_step(times) if len(times) == found.get("DimensionTime") else 0.0
    return calibration | {"T": (step or found.get("TimeIntervall"), "second", 0.0)}


def _stk(found: dict[str, Any]) -> Calibration:
    calibration: Calibration = {}
    if found.get("SpatialCalibration"):
        depth = np.median(found.get("ZDistance", 0))
        calibration = _sizes(found.get("CalibrationUnits"), X=found["XCalibration"], Y=found["YCalibration"], Z=depth)
    if len(times := found.get("DatetimeCreated", ())):
        calibration["T"] = _mean_step((times - times[0]) / np.timedelta64(1, "s")), "second", 0.0
    return calibration


def _mean_step(times: Any) -> float:
    return float(f"{(times[-1] - times[0]) / (len(times) - 1):.9g}") if len(times) > 1 else 0.0


def channels_of(file: tifffile.TiffFile, count: int) -> tuple[Channel, ...]:
    """Names and colours, of an LSM file or a QPTIFF slide."""
    if file.is_lsm:
        found = (file.lsm_metadata or {}).get("ChannelColors") or {}
        listed = zip(found.get("ColorNames", ()), found.get("Colors", ()), strict=False)
        return tuple(Channel.of(name, colour[:3]) for name, colour in listed)
    channels = []
    for n in range(count if file.is_qpi and count <= len(file.pages) else 0):
        text = file.pages[n].aspage().description
        stain, name, colour = (re.search(f"<{tag}>([^<]+)<", text) for tag in ("Biomarker", "Name", "Color"))
        name = stain or name
        channels.append(Channel.of(name and name[1], colour and colour[1].split(",")))
    return tuple(channels)


def data_bar(page: Any) -> int:
    """How many rows at the bottom of an SEM's image are its data bar, with the scale bar and the settings."""
    rows = _found(page, _TESCAN, r"ImageStripSize=(\d+)")
    if (scanned := _fei(page).get("Image", {})).get("ResolutionX") == page.imagewidth:
        rows = page.imagelength - number_or(scanned.get("ResolutionY"), page.imagelength)
    elif page.is_sem and page.axes in ("YX", "YXS"):
        pixels = page.asarray()
        rows = _drawn_rows(pixels[..., 0] if pixels.ndim > 2 else pixels)
    return int(rows) if 0 < rows <= _HIGHEST_BAR * page.imagelength else 0


def _drawn_rows(pixels: np.ndarray) -> int:
    """Zeiss paints its bar over the scan, and does not say where: it is a ruled box of flat ground with ink on it."""
    height = int(_HIGHEST_BAR * len(pixels))
    low = pixels[len(pixels) - height :, _BAR_MARGIN:-_BAR_MARGIN]
    ruled = np.flatnonzero((low == low[:, :1]).all(axis=1))
    if not low.size or len(ruled) < 2 or ruled[-1] < height - 1 - _BAR_MARGIN:
        return 0
    for top in ruled[:-1].tolist():
        box = low[top : ruled[-1] + 1]
        values, counts = np.unique(box, return_counts=True)
        ground = values[counts.argmax()]
        inked = len(box) > np.count_nonzero(ruled >= top)
        # A specimen that saturates is flat too, but has no rules of another value around it.
        if inked and box[0, 0] == box[-1, 0] != ground and (box[1] == ground).mean() > 1 / 2:
            return height - top if np.sort(counts)[-2:].sum() >= _FLAT_SHARE * box.size else 0
    return 0
