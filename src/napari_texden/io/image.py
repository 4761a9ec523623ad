"""An image with its calibration, and what the formats share."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from .units import convert, kind_of, unit_name

NOTE = "texden"
"""The name of the note by which :meth:`Image.restored` undoes :meth:`Image.arranged`."""
Calibration = dict[str, tuple[Any, Any, Any]]
"""The size, unit and origin of axes, by letter, as a file gives them."""
_KINDS = {"T": "time", "Z": "space", "Y": "space", "X": "space"}


def number_or(value: Any, default: Any = 0.0) -> Any:
    """A header's value as a finite number, or else the default."""
    try:
        return float(value) if math.isfinite(float(value)) else default
    except (TypeError, ValueError):
        return default


def size_or_none(value: Any) -> float | None:
    """A pixel size, or None for what headers hold when they do not know it."""
    return max(number_or(value), 0.0) or None


def one_line(text: Any) -> str:
    """A name from a file, without control characters."""
    return "".join(c if c.isprintable() else " " for c in str(text or "")).strip()


def natural_key(name: object) -> tuple[list[Any], str]:
    """Sorts names with their numbers taken as numbers."""
    parts = re.split(r"(\d+)", str(name).casefold())
    return [int(part) if n % 2 else part for n, part in enumerate(parts)], str(name)


class Channel(NamedTuple):
    """What a file says of one channel."""

    name: str | None = None
    colour: tuple[int, ...] | None = None
    """Red, green and blue of its brightest value, from 0 to 255."""

    @classmethod
    def of(cls, name: Any, colour: Any = None) -> "Channel":
        """From a file's values. The colour is three numbers, or text that ends in RRGGBB."""
        try:
            colour = bytes.fromhex(colour[-6:]) if isinstance(colour, str) else bytes(map(int, colour))
        except (TypeError, ValueError):
            colour = b""
        return cls(one_line(name) or None, tuple(colour) if len(colour) == 3 else None)


@dataclass(frozen=True, eq=False)
class Image:
    """What :func:`napari_texden.read` returns. ``spacing``, ``units`` and ``origin`` have one entry for each axis."""

    data: Any
    """NumPy, memory-mapped, or dask."""
    axes: str
    spacing: tuple[float | None, ...]
    """The size of a pixel, or None where it is unknown. Lengths share one unit."""
    units: tuple[str | None, ...]
    origin: tuple[float, ...]
    """The position of the first pixel, in the same units."""
    channels: tuple[Channel, ...] = ()
    """One for each index of C, or one in all without that axis. Empty if the file says nothing of them."""
    name: str = ""
    """The series' name in the file, if it has one."""
    series: int = 0
    series_count: int = 1
    black: float | None = None
    """Where the file shows zero as white, the value that it shows as black."""
    intensities: bool = field(default=True, repr=False)
    """False for a map, residual or mask, of which the file's display range and value calibration are not true."""
    method: str = field(default="", repr=False)
    """What made the data, for the output to name."""
    native: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The rest of the file's metadata, by dialect. Only that dialect's writer looks at it."""
    levels: tuple[Callable[[], "Image"], ...] = field(default=(), repr=False)
    """What opens each further level of the file's pyramid."""
    as_read: "Image | None" = field(default=None, repr=False)
    """The image that ``native`` is true of."""

    @classmethod
    def of(cls, data: Any, axes: str, calibration: Calibration | None = None, **more: Any) -> "Image":
        """An image whose axes are calibrated by letter."""
        return cls(data, axes, (), (), (), **more).calibrated(calibration or {})

    def coarser(self) -> list["Image"]:
        """The further levels."""
        return [load() for load in self.levels]

    def calibrated(self, calibration: Calibration) -> "Image":
        """The image with these sizes, units and origins, and no others."""
        entries = [calibration.get(letter, (None, None, 0.0)) for letter in self.axes]
        spacing = tuple(size_or_none(size) for size, _, _ in entries)
        units = tuple(unit_name(entry[1]) if size else None for entry, size in zip(entries, spacing, strict=True))
        return replace(self, spacing=spacing, units=units, origin=tuple(number_or(e[2]) for e in entries)).in_one_unit()

    def in_one_unit(self, unit: str | None = None) -> "Image":
        """The image with all lengths in ``unit``, by default that of X."""
        unit = unit or self.units[self.axes.index("X")]
        units = tuple(unit if old == unit or kind_of(old) == "space" == kind_of(unit) else old for old in self.units)
        pairs = list(zip(self.units, units, strict=True))
        return replace(
            self,
            spacing=tuple(size and convert(size, *pair) for size, pair in zip(self.spacing, pairs, strict=True)),
            origin=tuple(convert(at, *pair) for at, pair in zip(self.origin, pairs, strict=True)),
            units=units,
        )

    def transposed(self, order: tuple[int, ...], axes: str) -> "Image":
        """The image with its axes in another order, and named ``axes``."""
        fields: Any = {name: tuple(getattr(self, name)[i] for i in order) for name in ("spacing", "units", "origin")}
        return replace(self, data=self.data.transpose(order), axes=axes, **fields)

    def along(self, letter: str) -> tuple[float | None, str | None, float]:
        """The size, unit and origin of one axis, which may be absent."""
        axis = self.axes.find(letter)
        return (None, None, 0.0) if axis < 0 else (self.spacing[axis], self.units[axis], self.origin[axis])

    def length(self, letter: str) -> int:
        """The number of pixels along one axis, which may be absent."""
        return self.data.shape[self.axes.index(letter)] if letter in self.axes else 1

    def checked(self) -> "Image":
        """The image without the channels' names and colours, if they are not those of its C axis or say nothing."""
        fits = len(self.channels) == self.length("C") and any(map(any, self.channels))
        return self if fits else replace(self, channels=())

    def reduced(self, frames: int | None, factor: int, letters: str) -> "Image":
        """The calibration once the axis ``frames`` is summed, and those of ``letters`` are binned. The data stays."""
        kept = [axis for axis in range(len(self.axes)) if axis != frames]
        steps = [factor if letter in letters else 1 for letter in self.axes]
        return replace(
            self,
            axes="".join(self.axes[axis] for axis in kept),
            spacing=tuple(size and size * steps[axis] for axis, size in enumerate(self.spacing) if axis in kept),
            units=tuple(self.units[axis] for axis in kept),
            origin=tuple(self.origin[axis] + (self.spacing[axis] or 0) * (steps[axis] - 1) / 2 for axis in kept),
            intensities=self.intensities and frames is None,
        )

    def derived(self, data: Any, method: str, *, intensities: bool) -> "Image":
        """Other data on the same axes, with the metadata that is still true of it."""
        black = self.black if intensities else None
        return replace(self, data=data, method=method, intensities=self.intensities and intensities, black=black)

    def has_same(self, *aspects: str) -> bool:
        """Whether the image is as it was read in its "shape", its "planes", or any of its fields."""

        def aspect(image: Image, name: str) -> Any:
            if name == "planes":
                return [n for c, n in zip(image.axes, image.data.shape, strict=True) if c not in "YXS" and n > 1]
            return getattr(image.data if name == "shape" else image, name)

        return self.as_read is not None and all(aspect(self, name) == aspect(self.as_read, name) for name in aspects)

    @property
    def creator(self) -> str:
        """The program, its version and the method, for an output's header."""
        return f"napari-texden {__version__}" + f", {self.method}" * bool(self.method)

    def arranged(self, order: str, spare: str = "ZTC") -> tuple["Image", dict[str, Any]] | None:
        """The image with its axes in a format's ``order``, and a note that :meth:`restored` undoes it by.

        Axes that the format lacks take unused letters: C for colours and T for a time if they can, else from
        ``spare``. None if there are too few. A size in a unit that its letter cannot have is only in the note.
        """
        letters = list(self.axes)
        for axis in reversed(range(len(letters))):
            if letters[axis] not in order:
                best = "C" if letters[axis] == "S" else "T" if kind_of(self.units[axis]) == "time" else ""
                free = [c for c in best + spare if c not in letters]
                if not free:
                    return None
                letters[axis] = free[0]
        stored = "".join(sorted(letters, key=order.index))
        note = {"axes": self.axes, "stored_as": "".join(letters), "spacing": self.spacing, "units": self.units,
                "origin": self.origin, "creator": self.creator}  # fmt: skip
        image = self.transposed(tuple(letters.index(letter) for letter in stored), stored)
        fitting = [c for c, kind in _KINDS.items() if kind_of(image.along(c)[1]) in (None, kind)]
        return image.calibrated({letter: image.along(letter) for letter in fitting}), note

    def restored(self, note: Any) -> "Image":
        """The image as it was before :meth:`arranged`, unless another program has changed its axes since."""
        letters = note.get("stored_as") if isinstance(note, dict) else None
        if not isinstance(letters, str) or not set(self.axes) <= set(letters) or len(note["axes"]) != len(letters):
            return self
        # Formats drop axes of length 1, and some calibration. What the file itself says comes first.
        missing = "".join(letter for letter in letters if letter not in self.axes)
        data, held = self.data[(None,) * len(missing)], missing + self.axes
        noted = zip(letters, note["spacing"], note["units"], note["origin"], strict=True)
        spacing, units, origin = zip(*(_merged(self.along(letter), *rest) for letter, *rest in noted), strict=True)
        data, method = data.transpose([held.index(letter) for letter in letters]), method_in(note.get("creator"))
        return replace(
            self, data=data, axes=str(note["axes"]), spacing=spacing, units=units, origin=origin, method=method
        )


def method_in(creator: Any) -> str:
    """The method that :attr:`Image.creator` names, or nothing for any other text."""
    found = re.fullmatch(r"napari-texden \S+, (.+)", one_line(creator))
    return found[1] if found else ""


def _merged(found: tuple[Any, Any, float], size: Any, unit: Any, at: float) -> tuple[Any, Any, float]:
    """One axis's calibration, from the file and from the note."""
    own_size, own_unit, own_at = found
    if not own_size or (own_size, own_unit, size) == (1, None, None):  # A bare 1 may stand for "unknown".
        return size, unit, at or own_at
    if not own_unit and not kind_of(unit) and size and math.isclose(own_size, size, rel_tol=1e-6):
        own_unit = unit  # One that the format cannot name, such as 1/nm.
    if kind_of(own_unit) and kind_of(own_unit) == kind_of(unit):
        own_size, own_at, own_unit = convert(own_size, own_unit, unit), convert(own_at, own_unit, unit), unit
    return own_size, own_unit, at if not own_at or math.isclose(own_at, at, rel_tol=1e-6) else own_at


class Series(NamedTuple):
    """One of the images that a file offers."""

    load: Callable[[], Image]
    name: str = ""
    files: tuple[Path, ...] = ()
    """In a multi-file set, where its pixels are."""
    load_all: Callable[[], Image] | None = None
    """Where a file's series also make one array, that array."""
    lost: str = ""
    """What of the file could not be read. It is a warning if the pixels turn out to be whole."""
    aside: bool = False
    """Whether it is taken only when asked for: flyback frames, or an image with its data bar. Such ones come last."""
    main: bool = False
    """Whether it is the one to take by default, in place of the first."""


class Sink(NamedTuple):
    """A file that is being written: ``target[region] = values`` for all of ``data``, then ``finish()``."""

    data: Any
    target: Any
    finish: Callable[[], None] = lambda: None
