"""OME-Zarr 0.4 and 0.5."""

from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.sources import as_dask
from .image import Image, Sink

_NOTE = "texden"
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def is_store(path: Path) -> bool:
    """Whether a folder is a Zarr store."""
    return any((path / marker).is_file() for marker in _MARKERS)


def read_zarr(path: Path) -> Image:
    """Open the finest level of the first image as a dask array."""
    import dask.array as da
    import zarr

    if not is_store(path):
        raise ValueError("it is no Zarr store: that is a folder with zarr.json or .zgroup in it")
    node: Any = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return Image.of(da.from_zarr(node), "YX".rjust(node.ndim, "I"))
    if "bioformats2raw.layout" in node.attrs.get("ome", node.attrs):
        node = node["0"]
    scales = node.attrs.get("ome", node.attrs).get("multiscales")
    if not scales:
        raise ValueError("it is a Zarr group with no OME-Zarr image. For a plate, open one field: plate.zarr/A/1/0")
    level = scales[0]["datasets"][0]
    if ".." in Path(level["path"]).parts or level["path"] not in node:
        raise ValueError(f"it is incomplete: the array {level['path']!r} that it lists is missing")
    array = node[level["path"]]
    entries = [{"name": axis} if isinstance(axis, str) else axis for axis in scales[0].get("axes", "tczyx")]
    if len(entries) != array.ndim:
        raise ValueError(f"it names {len(entries)} axes, but its array has {array.ndim}")

    scale, shift = np.ones(array.ndim), np.zeros(array.ndim)
    for step in level.get("coordinateTransformations", []) + scales[0].get("coordinateTransformations", []):
        scale, shift = scale * step.get("scale", 1), shift * step.get("scale", 1) + step.get("translation", 0)
    axes = _letters(entries)
    calibration = {
        # The scale is required, so 1 with no unit is how a writer says that it does not know.
        letter: (size if entry.get("unit") or size != 1 else None, entry.get("unit"), at)
        for letter, entry, size, at in zip(axes, entries, scale, shift, strict=True)
    }
    return Image.of(da.from_zarr(array), axes, calibration).restored(node.attrs.get(_NOTE))


def _letters(entries: list[dict[str, Any]]) -> str:
    """By name where the names are the usual ones, and else by type and order."""
    names = "".join(str(entry["name"]).upper() for entry in entries)
    if len(set(names)) == len(entries) == len(names) and {"Y", "X"} <= set(names) <= set(_TYPES):
        return names
    free = {"space": ["Z", "Y", "X"], "time": ["T"], "channel": ["C"]}
    letters = [(free.get(entry.get("type", "")) or ["I"]).pop() for entry in reversed(entries)]
    return "".join(reversed(letters)) if "Y" in letters else "YX".rjust(len(entries), "I")


def create_zarr(path: Path, image: Image, name: str, version: str = "0.5") -> Sink:
    """Start an OME-Zarr image with one level."""
    import zarr

    fitted = image.arranged("TCZYX", "TZC")
    if fitted is None:
        raise ValueError(f"OME-Zarr cannot hold the axes {image.axes}. Write TIFF or NumPy")
    stored, note = fitted
    data = as_dask(stored.data, tuple(1024 if letter in "YX" else 1 for letter in stored.axes))
    data = data.rechunk(data.chunksize)  # Each task then writes whole chunks, and needs no lock.
    axes = [
        {"name": letter.lower(), "type": _TYPES[letter], **({"unit": unit} if unit else {})}
        for letter, unit in zip(stored.axes, stored.units, strict=True)
    ]
    steps = [
        {"type": "scale", "scale": [size or 1.0 for size in stored.spacing]},
        {"type": "translation", "translation": list(stored.origin)},
    ]
    scales = {
        "name": Path(name).stem,
        "axes": axes,
        "datasets": [{"path": "0", "coordinateTransformations": steps}],
    }
    options: dict[str, Any]
    if version == "0.4":
        attributes: dict[str, Any] = {"multiscales": [{**scales, "version": version}]}
        options = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    else:
        attributes = {"ome": {"version": version, "multiscales": [scales]}}
        options = {"dimension_names": list(stored.axes.lower())}
    group = zarr.create_group(path, zarr_format=2 if version == "0.4" else 3, attributes={**attributes, _NOTE: note})
    return Sink(data, group.create_array("0", shape=data.shape, chunks=data.chunksize, dtype=data.dtype, **options))
