"""What the axes of a dataset are, by the attributes that ilastik, Fiji, xarray and scripts give it."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..image import NOTE, Calibration, number_or
from ..raw import guessed_axes
from ..roles import letter_of
from .files import text

_ATTRIBUTES = ("DIMENSION_LABELS", "axes", "dimension_names", "_ARRAY_DIMENSIONS", "dims", "dimensions", "axis_order")
_COLOURS = re.compile(r"s|samples?|rgba?|colou?rs?", re.IGNORECASE)


def _tags(attributes: Any) -> list[dict[str, Any]]:
    """ilastik's description of each axis."""
    return json.loads(text(attributes["axistags"]))["axes"] if "axistags" in attributes else []


def names_in(value: Any, count: int) -> list[str]:
    """The names in a list, or in one text such as "zyx", "time, y, x" or "y:x"."""
    if len(names := [text(one) for one in np.ravel(() if value is None else value)]) != 1:
        return names
    words = re.findall(r"[\w.]+", names[0])
    return list(words[0]) if len(words) == 1 and len(words[0]) == count else words


def _names(dataset: Any) -> list[str]:
    attributes = dataset.attrs
    listed = [[tag["key"] for tag in _tags(attributes)]]
    listed += [names_in(attributes.get(key), dataset.ndim) for key in _ATTRIBUTES]
    if "DIMENSION_LIST" in attributes:  # Dimension scales, as in netCDF.
        listed.append([axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in dataset.dims])
    listed = [names for names in listed if any(names)]
    fitting = [names for names in listed if len(names) == dataset.ndim]
    if listed and (not fitting or ("axistags" in attributes and fitting[0] is not listed[0])):
        raise ValueError(f"it names {len(listed[0])} axes, but its array has {dataset.ndim}")
    return fitting[0] if fitting else [""] * dataset.ndim


def lettered(names: Sequence[str], shape: tuple[int, ...], dtype: Any) -> str:
    """The letters that names stand for. Axes without a known name are guessed among themselves."""
    letters = [letter_of(name) for name in names]
    for n, name in enumerate(names):
        if _COLOURS.fullmatch(name):
            letters[n] = "S" if shape[n] == 3 or name.lower() == "rgba" else "C"
    letters = [letter if letter not in letters[n + 1 :] else "I" for n, letter in enumerate(letters)]
    if {"Y", "X"} <= set(letters):
        return "".join(letters)
    if len(lengths := [n for n, letter in enumerate(letters) if letter in "ZYX"]) == 2:  # A section along Z.
        free, guess = lengths, "YX"
    elif len(free := [n for n, letter in enumerate(letters) if letter in "IYX"]) > 1:
        guess = guessed_axes(tuple(shape[n] for n in free), dtype)
        guess = "YX".rjust(len(free), "I") if {"C", "S"} & set(letters) else guess
    else:  # A kymograph, say.
        return guessed_axes(shape, dtype)
    for n, letter in zip(free, guess, strict=True):
        letters[n] = letter
    return "".join(letters)


def axes_of(dataset: Any) -> str:
    """By their names. Without one for Z, a voxel's size says that there is one."""
    axes = lettered(_names(dataset), dataset.shape, dataset.dtype)
    deep = np.size(dataset.attrs.get("element_size_um")) == 3 and "Z" not in axes and "axistags" not in dataset.attrs
    return axes.replace("IYX", "ZYX") if deep else axes


def calibration_of(attributes: Any) -> Calibration:
    """Fiji's sizes are those of Z, Y and X in any order of axes. ilastik's come first if they have a unit."""
    sizes = np.ravel(attributes.get("element_size_um", ()))[::-1]
    found: Calibration = {c: (float(str(size)), "micrometer", 0.0) for c, size in zip("XYZ", sizes, strict=False)}
    units = json.loads(text(attributes.get("axis_units")) or "{}") if "axistags" in attributes else {}
    for tag in _tags(attributes):
        letter, size, unit = letter_of(tag["key"]), number_or(tag.get("resolution")), units.get(tag["key"])
        if letter in "TZYX" and size and (unit or letter not in found):
            found[letter] = size, unit, 0.0
        elif letter == "Z" and NOTE in attributes and found.get("Z", (0,))[0] == 1:  # Only there for Fiji's sake.
            del found["Z"]
    return found


def step_of(positions: Any) -> tuple[float, float]:
    """The mean step and the first value of a dataset that lists positions, or zeros."""
    if positions.ndim != 1 or positions.dtype.kind not in "iuf" or len(positions) < 2:
        return 0.0, 0.0
    first, last = float(positions[0]), float(positions[len(positions) - 1])
    return float(f"{abs(last - first) / (len(positions) - 1):.9g}"), first
