"""Which axes are the plane, in files that give each axis only a name and a unit."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .image import Image, number_or, size_or_none
from .units import kind_of, unit_name

_NAMES = {
    "X": r"r?x|width|col(umn)?s?", "Y": r"r?y|height|rows?", "Z": r"z(slices?)?|depth|z?planes?",
    "T": r"t|time(point)?s?|frames?", "C": r"c|ch|channels?",
}  # fmt: skip
_SPECTRAL = re.compile(r"wave ?(length|number)|energy|lambda|λ", re.IGNORECASE)


class Axis(NamedTuple):
    """What a file says of one axis."""

    name: str = ""
    unit: Any = None
    size: Any = None
    origin: Any = 0.0


def letter_of(name: str) -> str:
    """The letter that an axis's name stands for, or I."""
    word = re.sub(r"axis|[\W_]", "", name.lower())
    return next((letter for letter, pattern in _NAMES.items() if re.fullmatch(pattern, word)), "I")


def _measure(axis: Axis) -> str | None:
    """What it measures: "space", "time", "reciprocal", "spectrum", "other", or None without a unit."""
    unit = unit_name(axis.unit)
    if _SPECTRAL.search(axis.name) or re.fullmatch(r"[mk]?eV", unit or ""):
        return "spectrum"
    return unit and (kind_of(unit) or ("reciprocal" if unit.startswith("1/") else "other"))


def _plane(axes: Sequence[Axis], fixed: bool) -> tuple[list[int], bool]:
    """The axes that are Y and X, and whether the file says so."""
    kinds, letters = list(map(_measure, axes)), [letter_of(axis.name) for axis in axes]
    free = [n for n, kind in enumerate(kinds) if kind != "spectrum"]
    free = free if len(free) > 1 else list(range(len(axes)))
    if fixed:
        return free[-2:], True
    # A 4D STEM scan is a stack of diffraction patterns.
    detector = [n for n in free if kinds[n] == "reciprocal" or re.fullmatch(r"[qk]_?[xy]", axes[n].name.lower())]
    named = [n for letter in "YX" for n in free if letters[n] == letter]
    rest = [n for n in free if letters[n] in "YXI" and kinds[n] != "time"]
    candidates = (detector, named, [n for n in rest if kinds[n] == "space"], rest, free)
    pair = next((found for found in candidates if len(found) == 2), None)
    return pair or (rest if len(rest) > 1 else free)[-2:], pair is not None


def by_roles(path: Path, data: Any, axes: Sequence[Axis], *, fixed: bool = False) -> Image:
    """An image with its plane last, but for colours. If the order is ``fixed``, only a spectrum can come after it."""
    plane, sure = _plane(axes, fixed)
    if not sure:
        names = " and ".join(f"{axes[n].name or 'unnamed'} ({data.shape[n]})" for n in plane)
        warnings.warn(f"{path.name} does not say which axes are the plane. As a guess, they are {names}.", stacklevel=1)
    order = [*(n for n in range(len(axes)) if n not in plane), *plane]
    ordered = [axes[n] for n in order] + [Axis()] * (data.ndim - len(axes))
    kinds = [_measure(axis) for axis in ordered]
    stack = [
        {"time": "T", "space": "Z", None: letter_of(axis.name) * (not fixed)}.get(kind, "").strip("YX") or "I"
        for axis, kind in zip(ordered[: len(axes) - 2], kinds, strict=False)
    ]
    letters = "".join(c if stack.count(c) == 1 else "I" for c in stack) + "YX" + "S" * (data.ndim - len(axes))
    entries = []
    for letter, axis, kind in zip(letters, ordered, kinds, strict=True):
        # Other formats would store a wavelength, an energy or an angle along a stack as a length.
        known = kind != "spectrum" and (kind != "other" or letter in "YX") and (kind or axis.size != 1)
        size = size_or_none(axis.size) if known else None
        entries.append((size, size and unit_name(axis.unit), number_or(axis.origin) + 0.0 if size else 0.0))
    data = data.transpose(*order, *range(len(axes), data.ndim))
    return Image(data, letters, *zip(*entries, strict=True)).in_one_unit()
