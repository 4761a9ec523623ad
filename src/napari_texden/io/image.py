"""An image with its calibration, and what the formats share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

_METRES = {
    "angstrom": 1e-10,
    "nanometer": 1e-9,
    "micrometer": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 1e-2,
    "meter": 1.0,
}
SYMBOLS = {
    "angstrom": "Å", "nanometer": "nm", "micrometer": "µm", "millimeter": "mm", "centimeter": "cm", "meter": "m",
    "millisecond": "ms", "second": "s", "minute": "min", "hour": "h",
}  # fmt: skip
_ALIASES = {symbol.casefold(): name for name, symbol in SYMBOLS.items()} | {
    "um": "micrometer", "micron": "micrometer", "\\u00b5m": "micrometer", "a": "angstrom", "\\u00c5": "angstrom",
    "ångström": "angstrom", "sec": "second", "msec": "millisecond", "hr": "hour",
}  # fmt: skip


def unit_name(unit: Any) -> str | None:
    """A unit's name as OME-Zarr spells it. Pixels are no unit."""
    text = str(unit or "").strip()
    folded = text.casefold().replace("metre", "meter")
    for form in (folded, folded.removesuffix("s")):
        if form in SYMBOLS or form in _ALIASES:
            return _ALIASES.get(form, form)
    return None if folded in ("", "pixel", "pixels", "dimensionless") else text


def convert(length: float | None, unit: str | None, target: str | None) -> float | None:
    """A length in another unit. If either is not a known length, the number stays."""
    if length is None or unit == target or unit not in _METRES or target not in _METRES:
        return length
    return length * (_METRES[unit] / _METRES[target])


def size_or_none(value: Any) -> float | None:
    """A pixel size, or None for what headers hold when they do not know it."""
    try:
        size = float(value)
    except (TypeError, ValueError):
        return None
    return size if 0 < size < np.inf else None


@dataclass(frozen=True, eq=False)
class Image:
    """What :func:`napari_texden.read` returns. The tuples have one entry for each axis."""

    data: Any
    """NumPy, memory-mapped, or dask."""
    axes: str
    spacing: tuple[float | None, ...]
    """The size of a pixel, or None where it is unknown. Lengths share one unit."""
    units: tuple[str | None, ...]
    origin: tuple[float, ...]
    """The position of the first pixel, in the same units."""

    @classmethod
    def of(cls, data: Any, axes: str, calibration: dict[str, tuple[Any, Any, float]] | None = None) -> "Image":
        """An image whose axes are calibrated by letter, with (size, unit, origin)."""
        entries = [(calibration or {}).get(letter, (None, None, 0.0)) for letter in axes]
        spacing = tuple(size_or_none(size) for size, _, _ in entries)
        units = tuple(unit_name(entry[1]) if size else None for entry, size in zip(entries, spacing, strict=True))
        return cls(data, axes, spacing, units, tuple(float(entry[2]) for entry in entries)).in_one_unit()

    def in_one_unit(self, unit: str | None = None) -> "Image":
        """The image with all lengths in ``unit``, by default that of X."""
        unit = unit or self.units[self.axes.index("X")]
        return replace(
            self,
            spacing=tuple(convert(size, old, unit) for size, old in zip(self.spacing, self.units, strict=True)),
            origin=tuple(convert(at, old, unit) or 0.0 for at, old in zip(self.origin, self.units, strict=True)),
            units=tuple(unit if old in _METRES and unit in _METRES else old for old in self.units),
        )

    def transposed(self, order: tuple[int, ...], axes: str) -> "Image":
        """The image with its axes in another order, and named ``axes``."""
        spacing, units, origin = (tuple(field[i] for i in order) for field in (self.spacing, self.units, self.origin))
        return Image(self.data.transpose(order), axes, spacing, units, origin)  # type: ignore[arg-type]

    def along(self, letter: str) -> tuple[float | None, str | None, float]:
        """The size, unit and origin of one axis, which may be absent."""
        axis = self.axes.find(letter)
        return (None, None, 0.0) if axis < 0 else (self.spacing[axis], self.units[axis], self.origin[axis])

    def arranged(self, order: str, spare: str) -> tuple["Image", dict[str, Any]] | None:
        """The image with its axes in a format's ``order``, and a note that :meth:`restored` undoes it by.

        Axes that the format lacks take unused letters: C for colours if it can, else from ``spare``. None
        if there are too few.
        """
        letters = list(self.axes)
        for axis in reversed(range(len(letters))):
            if letters[axis] not in order:
                free = [c for c in ("C" if letters[axis] == "S" else "") + spare if c not in letters]
                if not free:
                    return None
                letters[axis] = free[0]
        stored = "".join(sorted(letters, key=order.index))
        note = {"axes": self.axes, "stored_as": "".join(letters), "spacing": self.spacing, "units": self.units,
                "origin": self.origin}  # fmt: skip
        return self.transposed(tuple(letters.index(letter) for letter in stored), stored), note

    def restored(self, note: Any) -> "Image":
        """The image as it was before :meth:`arranged`, unless another program has changed its axes since."""
        letters = note.get("stored_as") if isinstance(note, dict) else None
        if not isinstance(letters, str) or not set(self.axes) <= set(letters) or len(note["axes"]) != len(letters):
            return self
        # Formats drop axes of length 1, and some calibration. What the file itself says comes first.
        missing = "".join(letter for letter in letters if letter not in self.axes)
        data, held = self.data[(None,) * len(missing)], missing + self.axes
        fields = [
            self.along(letter) if self.along(letter)[0] else (size, unit, at)
            for letter, size, unit, at in zip(letters, note["spacing"], note["units"], note["origin"], strict=True)
        ]
        spacing, units, origin = zip(*fields, strict=True)
        origin = tuple(at or noted for at, noted in zip(origin, note["origin"], strict=True))
        data = data.transpose([held.index(letter) for letter in letters])
        return Image(data, str(note["axes"]), spacing, units, origin)


class Sink(NamedTuple):
    """A file that is being written: ``target[region] = values`` for all of ``data``, then ``finish()``."""

    data: Any
    target: Any
    finish: Callable[[], None] = lambda: None
