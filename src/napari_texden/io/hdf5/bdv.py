"""BigDataViewer: a dataset for each time, setup and level. The XML file beside it says what the setups are."""

import math
import re
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from ..image import Calibration, Channel, Image, Series, natural_key
from ..planes import dispensable
from ..units import unit_name
from .files import File, text, timeline


class _Setup(NamedTuple):
    view: str
    """Its angle, tile and so on. Setups that differ only in their channel are one image."""
    channel: Channel = Channel()
    voxel: tuple[Any, ...] = ()
    size: str = ""


def scan(file: File) -> list[Series]:
    """The views of a file, if it has this layout."""
    times: dict[str, dict[int, str]] = defaultdict(dict)
    for time in (key for key in file.root if re.fullmatch(r"t\d{5,}", text(key))):
        for setup in getattr(file.get(time), "keys", list)():
            if re.fullmatch(r"s\d{2,}", text(setup)):
                times[setup][int(time[1:])] = time
    if not times:
        return []
    described: dict[int, _Setup] = {}
    points = {point for own in times.values() for point in own}
    first = min(points)
    step = math.gcd(*(point - first for point in points)) or 1  # An export may take every tenth.
    with dispensable(file.path, "XML file, with the pixel size and channels,"):
        root = ElementTree.parse(file.path.with_suffix(".xml")).getroot()
        described = _setups(root)
        step = math.gcd(step, _planned_step(root.find("SequenceDescription/Timepoints")))
    views: dict[Any, dict[str, _Setup]] = defaultdict(dict)
    for name in sorted(times, key=natural_key):
        setup = described.get(int(name[1:]), _Setup(name))
        views[setup.view, min(times[name]), max(times[name]), setup.voxel, setup.size][name] = setup
    return [Series(partial(_view, file.path, times, step, setups), key[0]) for key, setups in views.items()]


def _planned_step(listed: Any) -> int:
    """Between the time points that the XML lists: as a range, or in a pattern such as "0,5,10" or "0-90:10"."""
    if listed is None or listed.get("type") == "range":
        return int(listed is not None)
    parts = re.findall(r"(\d+)(-\d+)?(?::(\d+))?", listed.findtext("integerpattern", ""))
    return math.gcd(*(n for at, end, by in parts for n in (int(at) - int(parts[0][0]), int(by or bool(end)))))


def _setups(root: Any) -> dict[int, _Setup]:
    listed = root.find("SequenceDescription/ViewSetups")
    kinds = listed.iterfind("Attributes")
    names = {(kind.get("name"), one.findtext("id")): one.findtext("name") for kind in kinds for one in kind}
    values = {(entry.tag, entry.text) for entry in listed.iterfind("ViewSetup/attributes/*")}
    varying = {kind for kind, count in Counter(kind for kind, _ in values).items() if count > 1} - {"channel"}
    found = {}
    for setup in listed.iterfind("ViewSetup"):
        own = {entry.tag: names.get((entry.tag, entry.text)) or entry.text for entry in setup.iterfind("attributes/*")}
        view = " ".join(f"{kind} {name}" for kind, name in own.items() if kind in varying)
        named = own.get("channel") != setup.findtext("attributes/channel")  # Its name may only repeat its number.
        title = setup.findtext("name", "")
        channel = Channel.of(own["channel"] if named else None if title.isdecimal() else title)
        voxel = (setup.findtext("voxelSize/unit"), *setup.findtext("voxelSize/size", "").split())
        number = int(setup.findtext("id"))
        view = view or f"s{number:02}" * ("channel" not in own)
        found[number] = _Setup(view, channel, voxel, setup.findtext("size"))
    return found


def _view(path: Path, times: dict[str, dict[int, str]], step: int, setups: dict[str, _Setup]) -> Image:
    points = timeline(path, [set(times[setup]) for setup in setups], step)
    return _load(path, [[(t := times[s].get(point, "")) and f"{t}/{s}" for s in setups] for point in points], setups)


def _load(path: Path, groups: list[list[str]], setups: dict[str, _Setup], level: str = "0", axes: str = "") -> Image:
    name, (unit, *sizes) = next(iter(setups)), next(iter(setups.values())).voxel or [None]
    with File(path) as file:
        names = [[group and f"{group}/{level}/cells" for group in row] for row in groups]
        coarser = sorted(file.get(groups[0][0]), key=natural_key)[1:]
        # Unsigned 16 bits are stored as signed ones, unless the setup names its type.
        signed = name in file.root and text(file.get(name).attrs.get("dataType")) == "int16"
        dtype = "u2" if file.get(names[0][0]).dtype.name == "int16" and not signed else None
        image = file.hyperstack(names, axes, dtype=dtype)
    known = unit_name(unit) or len(set(sizes)) > 1
    calibration: Calibration = {c: (size, unit, 0.0) for c, size in zip("XYZ", sizes, strict=False) if known}
    levels = tuple(partial(_load, path, groups, setups, level, image.axes) for level in coarser)
    channels = tuple(setup.channel for setup in setups.values())
    return Image.of(image.data, image.axes, calibration, channels=channels, levels=levels)
