"""NeXus. A group of the class NXdata names its signal, and the datasets that are that signal's axes."""

import posixpath
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..image import Calibration
from ..units import kind_of, unit_name
from .axes import lettered, names_in, step_of
from .files import File, text


class Signal(NamedTuple):
    """The dataset that an NXdata group plots."""

    dataset: Any
    group: str
    name: str
    default: bool
    """Whether the attributes ``default`` lead to it from the root."""


def signals(file: File) -> list[Signal]:
    """Those of the groups that the file's walk has found. A signal is often a link to a detector's data."""
    found = []
    for name, group in file.groups:
        if text(group.attrs.get("NX_class")) == "NXdata":
            with suppress(ValueError, OSError, KeyError, StopIteration):  # The walk has told of a broken link.
                old = (key for key in group if text(file.get(key, group).attrs.get("signal")) == "1")
                key = text(group.attrs.get("signal")) or next(old)
                found.append(Signal(file.get(key, group), name, key, _is_default(file, name)))
    return found


def _is_default(file: File, name: str) -> bool:
    """Whether some group above names it, and none names another."""
    parts = name.split("/")
    said = [text(file.get("/".join(parts[:n])).attrs.get("default")) for n in range(len(parts))]
    return any(said) and all(one in ("", part) for one, part in zip(said, parts, strict=True))


def described(file: File, group: str, key: str) -> tuple[str, Calibration] | None:
    """A signal's axes and their sizes, if its group names them. A dot stands for an axis without a name."""
    dataset = file.get(posixpath.join(group, key))
    names = names_in(file.get(group).attrs.get("axes", dataset.attrs.get("axes")), -1)
    if not names or len(names) > dataset.ndim:
        return None
    names += ["."] * (dataset.ndim - len(names))
    entries = [_positions(file, posixpath.join(group, name)) for name in names]
    names = ["time" if kind_of(unit) == "time" else name for name, (_, unit, _) in zip(names, entries, strict=True)]
    axes = lettered(names, dataset.shape, dataset.dtype)
    pairs = zip(axes, entries, strict=True)
    return axes, {c: entry for c, entry in pairs if c in "TZYX" and entry[1] and (kind_of(entry[1]) or c in "YX")}


def _positions(file: File, name: str) -> tuple[float, str | None, float]:
    """The step, unit and start of an axis, if its positions are evenly spaced."""
    with suppress(ValueError):
        positions = file.numbers(name)
        (step, first), unit = step_of(positions), unit_name(text(positions.attrs.get("units")))
        even = step and np.allclose(np.abs(np.diff(positions[:1000].astype(float))), step, rtol=0.05, atol=0)
        return (step, unit, first) if even else (0.0, unit, 0.0)
    return 0.0, None, 0.0
