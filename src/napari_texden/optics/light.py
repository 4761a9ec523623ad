"""The PSF of a light microscope, from scalar diffraction at a circular pupil with no aberration."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, Field, model_validator

from ..noise.model import STRICT
from .shapes import Pixel, trimmed, width_of

Kind = Literal["widefield", "confocal", "two-photon", "light-sheet"]
_SPELLINGS = {"widefield": "widefield", "twophoton": "two-photon", "multiphoton": "two-photon", "2p": "two-photon",
              "lightsheet": "light-sheet", "confocal": "confocal"}  # fmt: skip
MEANINGS = {
    "kind": "the kind of microscope",
    "na": "the numerical aperture",
    "wavelength": "the emission wavelength",
    "immersion": "the refractive index of the immersion",
    "excitation": "the excitation wavelength",
    "pinhole": "the pinhole's diameter in Airy units",
    "sheet": "the light sheet's thickness",
}
_NEEDS = {
    "widefield": ("wavelength",),
    "confocal": ("wavelength", "excitation", "pinhole"),
    "two-photon": ("excitation",),
    "light-sheet": ("wavelength", "sheet"),
}
_PER_CHANNEL = ("wavelength", "excitation", "pinhole")
_LIGHT = (0.2, 2.5)
_INFRARED = 0.68
"""Micrometres. From here on, the wavelength of a two-photon microscope can only be its laser's."""
_USUAL = (13, 26, 26)
_NEAREST, _FURTHEST = (2.5, 7.0, 7.0), (20.0, 45.0, 45.0)
"""Along Z, Y and X, a PSF ends so many pixels from its centre, but within these multiples of its width.

A widefield PSF has no end. This bounds the work, and haze from further away stays as a smooth background.
"""
_SAMPLES = 8
"""To a width, in the grid from which pixels are averaged."""
_LONGEST = 400
"""Pixels from the centre."""


def _kind(name: Any) -> Any:
    return _SPELLINGS.get(re.sub(r"[-_ ]", "", name.lower()), name) if isinstance(name, str) else name


def _listed(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


_Each = Annotated[float | tuple[float, ...] | None, BeforeValidator(_listed)]


def halves_for(widths: Sequence[float]) -> list[int]:
    """How many pixels a PSF reaches from its centre, for its widths in pixels."""
    limits = zip(widths[::-1], _USUAL[::-1], _NEAREST[::-1], _FURTHEST[::-1], strict=False)
    return [round(min(max(usual, near * width), far * width)) for width, usual, near, far in limits][::-1]


def needed_by(kind: str | None, deep: bool) -> tuple[str, ...]:
    """The fields that a kind of microscope needs for a volume, if ``deep``, or else for a slice."""
    names = ("kind", "na", *_NEEDS.get(_kind(kind), ("wavelength",)), "immersion")
    return tuple(name for name in names if deep or name not in ("immersion", "sheet"))


def missing_from(fields: Mapping[str, Any], deep: bool) -> list[str]:
    """Those of the needed fields that have no value."""
    known = {**fields, "excitation": _laser_of(fields)}
    return [name for name in needed_by(fields.get("kind"), deep) if known.get(name) is None]


def used_among(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields without those that their kind of microscope has no use for."""
    used = {**fields, "excitation": _laser_of(fields)}
    return {name: used.get(name) for name in (*needed_by(fields.get("kind"), True), "reach")}


def _laser_of(fields: Mapping[str, Any]) -> Any:
    colour = fields.get("wavelength")
    stands_in = _kind(fields.get("kind")) == "two-photon" and colour and np.min(colour) >= _INFRARED
    return fields.get("excitation") or (colour if stands_in else None)


class Optics(BaseModel):
    """A light microscope, from which the PSF is computed. Lengths are in micrometres, as the spacing is then.

    ``wavelength``, ``excitation`` and ``pinhole`` may each be a list, with one value for each channel.

    Examples
    --------
    >>> lens = Optics(kind="widefield", na=1.3, wavelength=0.52, immersion=1.515)
    >>> lens.psf((0.25, 0.09, 0.09)).ndim
    3
    """

    model_config = STRICT

    kind: Annotated[Kind, BeforeValidator(_kind)]
    na: float = Field(ge=0.01, le=1.8)
    """The numerical aperture of the objective that collects the light."""
    wavelength: _Each = None
    """Of the emission."""
    immersion: float | None = Field(None, ge=1, le=2)
    """The refractive index: 1 for air, 1.33 for water, 1.515 for oil. Only a volume needs it."""
    excitation: _Each = None
    """The laser's wavelength, for a confocal or a two-photon microscope."""
    pinhole: _Each = None
    """Its diameter in Airy units, for a confocal microscope."""
    sheet: float | None = Field(None, gt=0)
    """A light sheet's thickness, as its full width at half maximum. Only a volume needs it."""
    reach: float | None = Field(None, gt=0)
    """How far above and below its focus a volume's PSF goes: by default 13 slices. More removes more haze from a thick
    specimen, and takes longer."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        values = {name: np.ravel(getattr(self, name)) for name in _PER_CHANNEL if getattr(self, name) is not None}
        for name, each in values.items():
            if name == "pinhole" and not all((each >= 0) & (each <= 50)):
                raise ValueError(f"pinhole must be from 0 to 50 Airy units, not {self.pinhole}")
            if name != "pinhole" and not all((each >= _LIGHT[0]) & (each <= _LIGHT[1])):
                raise ValueError(
                    f"{name} is in micrometres, such as 0.52 for 520 nm, so it cannot be {getattr(self, name)}"
                )
        if len(lengths := {len(each) for each in values.values()} - {1}) > 1 or 0 in lengths:
            raise ValueError(f"{' and '.join(values)} each need one value, or one for each channel")
        if self.immersion and self.na >= self.immersion:
            raise ValueError(f"na must be below the refractive index of the immersion, {self.immersion}, not {self.na}")
        self._require(deep=False)
        return self

    def _require(self, deep: bool) -> None:
        if missing := [f"{name} ({MEANINGS[name]})" for name in missing_from(dict(self), deep)]:
            raise ValueError(f"The PSF of a {self.kind} {'volume' if deep else 'image'} needs {' and '.join(missing)}.")

    @property
    def _laser(self) -> Any:
        return _laser_of(dict(self))

    def channels(self) -> tuple["Optics", ...]:
        """The optics of each channel, or just these if they are the same for all."""
        lists = {name: each for name in _PER_CHANNEL if isinstance(each := getattr(self, name), tuple)}
        rows = zip(*lists.values(), strict=True)
        return tuple(self.model_copy(update=dict(zip(lists, row, strict=True))) for row in rows) or (self,)

    def psf(self, spacing: Pixel) -> np.ndarray:
        """The PSF for pixels of this size along (Z,) Y and X, averaged over each pixel's area. Its sum is 1."""
        from scipy import sparse  # Slow to import.

        widths = self.widths(len(spacing))
        halves = halves_for(np.divide(widths, spacing).tolist())
        if self.reach and len(spacing) == 3:
            index: Any = self.immersion
            across = self.reach * min(self.na / math.sqrt(index**2 - self.na**2), 1)
            sides = [max(round(across / size), half) for size, half in zip(spacing[1:], halves[1:], strict=True)]
            halves = [round(self.reach / spacing[0]), *sides]
        if max(halves) > _LONGEST:
            raise ValueError(
                f"With pixels of {min(spacing):g} µm, the PSF would be {2 * max(halves) + 1:,} pixels wide. "
                "Check that the spacing is in micrometres, and bin the image or shorten any reach."
            )
        step = widths[-1] / (4 * _SAMPLES)
        lines = []
        for half, size in zip(halves[-2:], spacing[-2:], strict=True):
            size = min(size, 2 * _FURTHEST[-1] * widths[-1])
            count = math.ceil(_SAMPLES * size / widths[-1])
            lines.append((np.arange((2 * half + 1) * count) + 0.5) * size / count - (half + 0.5) * size)
        sides = [2 * half + 1 for half in halves]
        rings = np.rint(np.hypot(lines[0][:, None], lines[1]) / step).astype(int)
        rows, columns = (np.arange(len(line)) * side // len(line) for line, side in zip(lines, sides[-2:], strict=True))
        pixels = rows[:, None] * sides[-1] + columns
        counts = sparse.csr_array((np.ones(rings.size), (pixels.ravel(), rings.ravel())))
        depths = np.arange(-halves[0], halves[0] + 1) * spacing[0] if len(spacing) == 3 else np.zeros(1)
        return trimmed((counts @ self._intensity(depths, step, rings.max() + 1).T).T.reshape(sides))

    def widths(self, ndim: int) -> tuple[float, ...]:
        """The PSF's full width at half maximum along (Z,) Y and X, in micrometres."""
        if len(self.channels()) > 1:
            raise ValueError("These optics have several channels. Take one of optics.channels().")
        self._require(deep=ndim == 3)
        colour: Any = self._laser if self.kind == "two-photon" else self.wavelength
        step = colour / self.na / 40
        radial = self._intensity(np.zeros(1), step, 40)[0]
        across = step * width_of(np.r_[radial[:0:-1], radial])
        if ndim == 2:
            return across, across
        index: Any = self.immersion
        first_zero = min(colour / (index - math.sqrt(index**2 - self.na**2)), self.sheet or math.inf)
        depths = np.linspace(-first_zero, first_zero, 81)
        return width_of(self._intensity(depths, step, 1)[:, 0]) * first_zero / 40, across, across

    def _intensity(self, depths: np.ndarray, step: float, count: int) -> np.ndarray:
        """The PSF at each depth and at ``count`` distances from the axis, ``step`` apart."""
        radii = np.arange(count) * step
        if self.kind == "two-photon":
            return self._focus(self._laser, depths, radii) ** 2
        if self.kind == "confocal":
            return self._focus(self._laser, depths, radii) * self._through_pinhole(depths, radii)
        emitted = self._focus(self.wavelength, depths, radii)
        if self.kind == "light-sheet" and self.sheet:
            emitted *= 0.5 ** ((2 * depths[:, None] / self.sheet) ** 2)
        return emitted

    def _focus(self, colour: Any, depths: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The intensity near the focus: the squared Hankel transform of the defocused pupil."""
        from scipy.special import j0  # Slow to import.

        nodes, weights = np.polynomial.legendre.leggauss(64 + int(8 * radii.max() * self.na / colour))
        across = (nodes + 1) / 2 * self.na / colour
        along = np.sqrt(((self.immersion or 2.0) / colour) ** 2 - across**2)
        pupil = np.exp(2j * np.pi * depths[:, None] * along) * across * weights
        return abs(pupil @ j0(2 * np.pi * across[:, None] * radii)) ** 2

    def _through_pinhole(self, depths: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The emitted light that passes the pinhole, for a source at each distance from its centre."""
        colour: Any = self.wavelength
        pinhole: Any = self.pinhole
        step = colour / self.na / 80
        hole = max(0.61 * pinhole * colour / self.na, step)
        rings = (np.arange(math.ceil((radii.max() + hole) / step)) + 0.5) * step
        # The arc of each ring around the source that lies inside the hole, by the law of cosines.
        cosine = (rings[:, None] ** 2 + radii**2 - hole**2) / np.maximum(2 * rings[:, None] * radii, 1e-12)
        return self._focus(colour, depths, rings) @ (rings[:, None] * np.arccos(cosine.clip(-1, 1)))

    def __str__(self) -> str:
        colours = np.ravel(self._laser if self.kind == "two-photon" else self.wavelength or ())
        return f"{self.kind}, NA {self.na:g}, {', '.join(f'{1000 * colour:.0f}' for colour in colours)} nm"
