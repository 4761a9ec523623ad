"""The images of an HDF5 file. Unless it has a known layout, each dataset that is an image is a series."""

import json
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..image import NOTE, Calibration, Channel, Image, Series, natural_key, number_or
from ..planes import dispensable
from ..raw import guessed_axes
from ..roles import letter_of
from . import bdv, imaris
from .files import File, text

_WIDEST_TABLE = 4
"""An unlabelled dataset with fewer than two axes longer than this holds points or a matrix."""


def scan_hdf5(path: Path) -> list[Series]:
    """The images of a file."""
    with File(path) as file:
        if series := imaris.scan(file) or bdv.scan(file):
            return series
        found = dict(sorted(file.walk(), key=lambda entry: natural_key(entry[0])))
        refused = {name: found.pop(name) for name in list(found) if isinstance(found[name], Exception)}
        arrays = {name: one for name, one in found.items() if one.ndim > 1 and one.size and one.dtype.kind in "biuf"}
        names = [key for key, one in arrays.items() if "axistags" in one.attrs or sorted(one.shape)[-2] > _WIDEST_TABLE]
    if refused and not arrays:
        raise next(iter(refused.values()))
    for name, error in refused.items():
        warnings.warn(f"{name!r} of {path.name} is left out: {error}.", stacklevel=1)
    return [Series(partial(_load, path, name), name) for name in names or arrays]


def _load(path: Path, name: str) -> Image:
    with File(path) as file:
        dataset = file.get(name)
        axes, calibration = guessed_axes(dataset.shape), {}
        with dispensable(path, "axes"):
            axes = _axes(dataset)
        with dispensable(path, "pixel size"):
            calibration = _calibration(dataset.attrs)
        image = Image.of(file.pixels([name], axes), axes, calibration)
        with dispensable(path, "channel names and origin"):
            note = json.loads(text(dataset.attrs.get(NOTE)) or "{}")
            listed = note.get("channels") or [[text(one)] for one in np.ravel(dataset.attrs.get("channel_names", ()))]
            image = replace(image, channels=tuple(Channel.of(*one) for one in listed)).restored(note)
    return image


def _tags(attributes: Any) -> list[dict[str, Any]]:
    """ilastik's description of each axis."""
    return json.loads(text(attributes["axistags"]))["axes"] if "axistags" in attributes else []


def _axes(dataset: Any) -> str:
    """By ilastik's tags, HDF5's own labels, or an attribute such as "zyx". Else a voxel size says that there is a Z."""
    attributes = dataset.attrs
    names = [tag["key"] for tag in _tags(attributes)] or list(attributes.get("DIMENSION_LABELS", ()))
    if "axistags" in attributes and len(names) != dataset.ndim:
        raise ValueError(f"it names {len(names)} axes, but its array has {dataset.ndim}")
    letters = [letter_of(text(name)) for name in names or text(attributes.get("axes"))]
    if len(letters) == dataset.ndim and {"Y", "X"} <= set(letters):
        return "".join(letter if letter not in letters[n + 1 :] else "I" for n, letter in enumerate(letters))
    axes = guessed_axes(dataset.shape)
    return axes.replace("IYX", "ZYX") if np.size(attributes.get("element_size_um")) == 3 else axes


def _calibration(attributes: Any) -> Calibration:
    """Fiji's sizes are those of Z, Y and X in any order of axes. ilastik's come first if they have a unit."""
    sizes = np.ravel(attributes.get("element_size_um", ()))[::-1]
    found: Calibration = {c: (float(str(size)), "micrometer", 0.0) for c, size in zip("XYZ", sizes, strict=False)}
    units = json.loads(text(attributes.get("axis_units")) or "{}") if "axistags" in attributes else {}
    for tag in _tags(attributes):
        letter, size, unit = letter_of(tag["key"]), number_or(tag.get("resolution")), units.get(tag["key"])
        if letter in "TZYX" and size and (unit or letter not in found):
            found[letter] = size, unit, 0.0
    return found
