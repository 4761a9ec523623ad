"""Imaris 5.5 and later: a dataset for each level, time and channel, padded to whole chunks."""

import re
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from ..image import Calibration, Channel, Image, Series, natural_key
from ..planes import dispensable
from .files import File, text, timeline


def _numbered(group: Any, word: str) -> list[str]:
    return sorted((key for key in group if re.fullmatch(rf"{word} ?\d*", text(key))), key=natural_key)


def scan(file: File) -> list[Series]:
    """The images of a file, if it has this layout."""
    groups = {name: file.get(name) for name in _numbered(file.root, "DataSet")}
    names = [name for name, group in groups.items() if hasattr(group, "keys") and _numbered(group, "ResolutionLevel")]
    return [Series(partial(_load, file.path, name)) for name in names]


def _load(path: Path, name: str) -> Image:
    with File(path) as file:
        info, (finest, *coarser) = name.replace("Set", "SetInfo"), _numbered(file.get(name), "ResolutionLevel")
        image, calibration, channels = _level(path, f"{name}/{finest}"), {}, []
        with dispensable(path, "pixel size"):
            calibration = _voxel(file.get(f"{info}/Image").attrs, image)
        if (steps := image.length("T") - 1) > 0:
            with dispensable(path, "time step"):
                times = file.get(f"{info}/TimeInfo").attrs
                first, last = (datetime.fromisoformat(text(times[f"TimePoint{n + 1}"])) for n in (0, steps))
                calibration["T"] = (last - first).total_seconds() / steps, "second", 0.0
        with dispensable(path, "channel names"):
            channels = [_channel(file.get(f"{info}/Channel {n}").attrs) for n in range(image.length("C"))]
    levels = tuple(partial(_level, path, f"{name}/{level}", image.axes) for level in coarser)
    return Image.of(image.data, image.axes, calibration, channels=tuple(channels), levels=levels)


def _level(path: Path, level: str, axes: str = "") -> Image:
    with File(path) as file:
        times = {int(name[9:] or 0): name for name in _numbered(file.get(level), "TimePoint")}
        start = f"{level}/{next(iter(times.values()))}"
        channels, first = _numbered(file.get(start), "Channel"), file.get(f"{start}/Channel 0").attrs
        if "ImageSizeX" in first:
            shape = [int(text(first[f"ImageSize{letter}"])) for letter in "ZYX"]
        else:  # Only the finest level's size is given a second time.
            whole = file.get(f"{level.split('/')[0].replace('Set', 'SetInfo')}/Image").attrs
            shape = [int(text(whole[letter])) for letter in "ZYX"]
        points = timeline(path, [set(times)])
        names = [[f"{level}/{times[t]}/{one}/Data" if t in times else "" for one in channels] for t in points]
        return file.hyperstack(names, axes, shape)


def _voxel(attributes: Any, image: Image) -> Calibration:
    """The file gives the outer edges of the first and the last voxel."""
    found: Calibration = {}
    for n, letter in enumerate("XYZ"):
        start, end = (float(text(attributes[f"Ext{side}{n}"])) for side in ("Min", "Max"))
        size = float(f"{(end - start) / image.length(letter):.12g}")
        found[letter] = abs(size), text(attributes.get("Unit")) or "micrometer", start + size / 2
    return found


def _channel(attributes: Any) -> Channel:
    """With its colour, or the last of its table of colours."""
    table = text(attributes.get("ColorMode")) == "TableColor"
    parts = text(attributes.get("ColorTable" if table else "Color")).split()[-3:]
    colour = [round(255 * float(part)) for part in parts]
    return Channel.of(text(attributes.get("Name")).removeprefix("(name not specified)"), colour)
