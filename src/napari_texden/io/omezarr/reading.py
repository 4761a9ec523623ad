"""The images of a Zarr store: one, a plate's or a well's fields, or the series that bioformats2raw writes."""

import itertools
import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import zarr

from ...arrays.limits import check_piece, check_shape
from ...arrays.sources import as_dask
from ..image import NOTE, Channel, Image, Series, natural_key
from ..omexml import THUMBNAILS, Description, descriptions
from ..planes import grouped
from . import is_store

TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_LEAST_CHUNK_SIDE = 128
"""Smaller chunks are read several at a time, so that their number stays within what dask can list."""


def _node(folder: Path, name: str = "") -> Any:
    if Path(name).is_absolute() or ".." in Path(name).parts or not is_store(folder / name):
        raise ValueError(f"it is incomplete: the part {name!r} that it lists is missing")
    return zarr.open(folder / name, mode="r")


def _ome(node: Any) -> Any:
    return node.attrs.get("ome", node.attrs)


def scan_zarr(path: Path) -> list[Series]:
    """The images of a store."""
    if not is_store(path):
        raise ValueError("it is no Zarr store: that is a folder with zarr.json or .zgroup in it")
    root = _node(path)
    if hasattr(root, "shape"):
        axes = "YX".rjust(root.ndim, "I")
        return [Series(lambda: Image.of(_lazy(root, axes), axes))]
    if scales := _ome(root).get("multiscales"):
        return [Series(partial(_load, path, "", n), str(scale.get("name") or "")) for n, scale in enumerate(scales)]
    if "plate" in _ome(root) or "well" in _ome(root):
        wells = [well["path"] for well in _ome(root).get("plate", {}).get("wells", [{"path": ""}])]
        return [found for well in wells for found in _fields(path, well)]
    if "scene" in _ome(root):  # Version 0.6 places several images in one space.
        parts = sorted((one.name for one in path.iterdir() if is_store(one)), key=natural_key)
        return [Series(partial(_load, path, n, 0), n) for n in parts if _ome(_node(path, n)).get("multiscales")]
    if "bioformats2raw.layout" not in _ome(root):
        raise ValueError("it is a Zarr group with no OME-Zarr image, plate or well")

    xml = path / "OME" / "METADATA.ome.xml"
    described = descriptions(ElementTree.parse(xml).getroot()) if xml.is_file() else []
    names = _ome(_node(path, "OME")).get("series") if is_store(path / "OME") else None
    numbered = [folder for folder in path.iterdir() if folder.name.isdecimal()]
    names = names or [str(n) for n in range(max(len(numbered), len(described)))]
    series = [
        Series(partial(_load, path, name, 0, ome), ome.name if ome else "")
        for name, ome in zip(names, itertools.chain(described, itertools.repeat(None)), strict=False)
    ]
    return [found for found in series if found.name.lower() not in THUMBNAILS] or series


def _fields(path: Path, well: str) -> list[Series]:
    """A well's images. One that is missing is a series that fails, and does not stop the others."""
    if ".." in Path(well).parts or not is_store(path / well):
        return [Series(partial(_load, path, well, 0), well)]
    names = [Path(well, image["path"]).as_posix() for image in _ome(_node(path, well))["well"]["images"]]
    return [Series(partial(_load, path, name, 0), name) for name in names]


def _lazy(array: Any, axes: str) -> Any:
    if array.ndim < 2:
        raise ValueError(f"it holds a {array.ndim}D array, and an image needs at least 2 dimensions")
    check_shape(array.shape, axes)
    check_piece(math.prod(array.chunks) * array.dtype.itemsize)
    return as_dask(array, grouped(array.shape, array.chunks, _LEAST_CHUNK_SIDE))


def _load(path: Path, name: str, index: int, ome: Description | None = None, number: int = 0) -> Image:
    """One level of one image, by default the finest, as a dask array."""
    node = _node(path, name)
    scales = _ome(node)["multiscales"][index]
    level = scales["datasets"][number]
    array = _node(path / name, level["path"])
    listed, steps = _system(scales, level)
    entries = [{"name": axis} if isinstance(axis, str) else axis for axis in listed]
    if len(entries) != array.ndim:
        raise ValueError(f"it names {len(entries)} axes, but its array has {array.ndim}")

    scale, shift = np.ones(array.ndim), np.zeros(array.ndim)
    for step in steps:
        scale, shift = scale * step.get("scale", 1), shift * step.get("scale", 1) + step.get("translation", 0)
    axes = _letters(entries)
    # The scale is required, so 1 with no unit is how a writer says that it does not know. Among other
    # lengths with no unit it is one side of a ratio.
    space = [n for n, letter in enumerate(axes) if letter in "ZYX"]
    ratio = any(scale[space] != 1) and not any(entries[n].get("unit") for n in space)
    calibration = {
        letter: (size if entry.get("unit") or size != 1 or (ratio and letter in "ZYX") else None, entry.get("unit"), at)
        for letter, entry, size, at in zip(axes, entries, scale, shift, strict=True)
    }
    omero = _ome(node).get("omero") or {}
    listed = omero.get("channels") or []
    channels = tuple(Channel.of(channel.get("label"), channel.get("color")) for channel in listed)
    black = None
    if listed and all(channel.get("inverted") for channel in listed):
        black = float(np.iinfo(array.dtype).max) if array.dtype.kind == "u" else 0.0
    image = Image.of(
        _lazy(array, axes), axes, calibration, channels=channels or (ome.channels() if ome else ()), black=black,
        native={"omero": omero} | ({"ome": ome} if ome else {}),
        levels=tuple(partial(_load, path, name, index, None, n) for n in range(1, len(scales["datasets"]))),
    )  # fmt: skip
    return image.restored(node.attrs.get(NOTE))


def _system(scales: dict[str, Any], level: dict[str, Any]) -> tuple[Any, list[dict[str, Any]]]:
    """A level's axes, and the scales and translations from its pixels to them.

    Since version 0.6 the levels lead to one of several coordinate systems. What leads on from there is a registration.
    """
    steps = level.get("coordinateTransformations", [])
    if "coordinateSystems" not in scales:
        return scales.get("axes", "tczyx"), steps + scales.get("coordinateTransformations", [])
    output = steps[0].get("output") if steps else None
    name = output.get("name") if isinstance(output, dict) else output
    system = next((one for one in scales["coordinateSystems"] if name in (one["name"], None)), None)
    if system is None:
        raise ValueError(f"it is incomplete: its coordinate system {name!r} is not described")
    steps = [inner for step in steps for inner in step.get("transformations", [step])]
    if other := [
        step["type"] for step in steps if not {"scale", "translation"} & set(step) and step["type"] != "identity"
    ]:
        warnings.warn(
            f"The image's transformation of type {other[0]!r} is not applied to its pixel size.", stacklevel=1
        )
    return system["axes"], steps


def _letters(entries: list[dict[str, Any]]) -> str:
    """By name where the names are the usual ones, and else by type and order."""
    names = "".join(str(entry["name"]).upper() for entry in entries)
    if len(set(names)) == len(entries) == len(names) and {"Y", "X"} <= set(names) <= set(TYPES):
        return names
    free = {"space": ["Z", "Y", "X"], "time": ["T"], "channel": ["C"]}
    letters = [(free.get(entry.get("type", "")) or ["I"]).pop() for entry in reversed(entries)]
    return "".join(reversed(letters)) if "Y" in letters else "YX".rjust(len(entries), "I")
