"""What ImageJ keeps in a TIFF file: calibration, lookup tables, labels and overlays."""

import json
import re
from typing import Any

import numpy as np

from ..image import NOTE, Calibration, Channel, Image, number_or
from ..units import kind_of, symbol_of

VALUE_KEYS = ("min", "max", "Ranges", "cf", "c0", "c1", "c2", "c3", "c4", "vunit", "zeroclip")
"""The display range, and the function from stored to calibrated values."""
_SPELLINGS = {"micrometer": "micron", "second": "sec", None: "pixel"}
_WHITE = (255, 255, 255)
_FRACTIONS = (1e-4, 1e4)
"""Pixel sizes that the resolution tags, which are 32-bit fractions, hold to six digits."""


def calibration_of(found: dict[str, Any], sizes: dict[str, float]) -> Calibration:
    """The calibration, given the sizes in the resolution tags. ImageJ leaves out a step of 1, and we an unknown one."""
    unit, steps = found.get("unit"), {**sizes, "Z": number_or(found.get("spacing", 0 if NOTE in found else 1))}
    known = unit or any(step not in (0, 1) for step in steps.values())
    calibration: Calibration = {"T": (found.get("finterval"), found.get("tunit", "s"), 0.0)}
    for letter in "ZYX":
        step, key = abs(steps.get(letter, 1.0)), letter.lower()
        at = 0.0 - number_or(found.get(f"{key}origin")) * (step or 1)  # ImageJ names the pixel that lies at 0.
        calibration[letter] = step if known else None, found.get(f"{key}unit", unit), at
    return calibration


def is_shifted(found: dict[str, Any], dtype: np.dtype) -> bool:
    """Whether the pixels are signed 16-bit values, which ImageJ stores with 32768 added."""
    return dtype.char == "H" and [found.get(key) for key in ("cf", "c0", "c1")] == [0, -32768, 1]


def _listed(value: Any) -> list[Any]:
    """tifffile gives a list of one as its item."""
    return [] if value is None else value if isinstance(value, list) else [value]


def channels_of(found: dict[str, Any], count: int) -> tuple[Channel, ...]:
    """Colours from the lookup tables, and names where all of a channel's planes have the same label."""
    labels, tables = _listed(found.get("Labels")), _listed(found.get("LUTs"))
    channels = []
    for n in range(count):
        names = {label.partition("\n")[0] for label in labels[n::count]}
        name = names.pop() if len(names) == 1 else ""
        colour = tables[n][:, -1] if len(tables) == count else None
        channels.append(Channel.of(None if re.match(r"[czt]:\d+/", name) else name, colour))
    return tuple(channels)


def _escaped(text: Any) -> Any:
    """Text as ImageJ spells it in the description, which is lines of ASCII."""
    return re.sub(r"[^ -~]", lambda c: f"\\u{ord(c[0]):04X}", text) if isinstance(text, str) else text


def _geometry(image: Image) -> dict[str, Any]:
    """The resolution, and the description's entries for sizes and origins."""
    entries: dict[str, Any] = {}
    if image.along("X")[0] and kind_of(image.along("X")[1]) == "space":
        choices = (image.in_one_unit(unit) for unit in (None, "micrometer", "angstrom", "meter"))
        image = next((c for c in choices if _FRACTIONS[0] < (c.along("X")[0] or 0) < _FRACTIONS[1]), image)
    (x, unit, _), (y, _, _), (z, z_unit, _), (t, time_unit, _) = map(image.along, "XYZT")

    def spelled(name: str | None) -> str:
        return _escaped(_SPELLINGS.get(name) or symbol_of(name or ""))

    if x and y and 1e-9 < min(x, y) <= max(x, y) < 1e9:
        entries |= {"resolution": (1 / x, 1 / y), "unit": spelled(unit)}
        entries |= {"spacing": z} if z else {}
        entries |= {"zunit": spelled(z_unit)} if z and z_unit != unit else {}
    for letter in "XYZ":
        size, _, at = image.along(letter)
        if at and (not size or "unit" in entries):
            entries[f"{letter.lower()}origin"] = -at / (size or 1)
    return entries | ({"finterval": t, "tunit": spelled(time_unit)} if t else {})


def _tables(image: Image, count: int) -> list[np.ndarray]:
    """A lookup table for each channel: the source's, or a ramp to the channel's colour. Empty if none is known."""
    kept = _listed(image.native.get("imagej", {}).get("LUTs"))
    if len(kept) == count and image.has_same("channels"):
        return kept
    if len(image.channels) != count or not any(channel.colour for channel in image.channels):
        return []
    return [np.outer(c.colour or _WHITE, np.linspace(0, 1, 256)).round().astype("u1") for c in image.channels]


def options_for(image: Image, stored: Image, note: dict[str, Any]) -> dict[str, Any]:
    """tifffile's arguments for writing a hyperstack."""
    source, count = image.native.get("imagej", {}), stored.length("C")
    keys = ["mode", "loop", "fps", "Info", "Properties"]
    keys += VALUE_KEYS * image.intensities + ("ROI", "Overlays") * image.has_same("shape")
    keys += ["Labels"] * image.has_same("planes", "channels")
    metadata = {key: source[key] if key[0].isupper() else _escaped(source[key]) for key in keys if key in source}
    planes = count * stored.length("Z") * stored.length("T")
    if len(metadata.get("Ranges", ())) != 2 * count:
        metadata.pop("Ranges", None)
    if len(_listed(metadata.get("Labels"))) != planes:
        metadata.pop("Labels", None)
        if len(image.channels) == count and any(channel.name for channel in image.channels):
            metadata["Labels"] = [channel.name or "" for channel in image.channels] * (planes // count)

    options: dict[str, Any] = {}
    tables = [] if "S" in stored.axes else _tables(image, count)
    if count > 1 and (tables or "S" in image.axes):
        metadata = {"mode": "composite", **metadata, **({"LUTs": tables} if tables else {})}
    elif tables and image.intensities and image.black is None and (tables[0] != np.arange(256)).any():
        options["colormap"] = tables[0].astype("u2") * 257  # For one channel ImageJ looks only here.
    metadata |= _geometry(stored) | {"axes": stored.axes.removesuffix("S") + "S", NOTE: json.dumps(note)}
    return {**options, "resolution": metadata.pop("resolution", None), "metadata": metadata}
