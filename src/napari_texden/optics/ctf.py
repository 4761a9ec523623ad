"""The contrast transfer function of an electron microscope, and the Wiener filter that undoes it."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, field_validator

from ..noise.model import STRICT
from .shapes import Pixel

_BACKGROUND = 200.0
"""Angstroms. What a Gaussian of this width leaves is the ice's thickness, not phase contrast, and is kept."""
_NOISE = 0.007
_FALLOFF = 110.0
"""The filter takes the ratio of noise to signal power to be ``_NOISE * exp(_FALLOFF * frequency)``, in angstroms."""
_LONGEST = {2: 384, 3: 40}
"""Pixels from a kernel's centre, by its number of axes."""
_COLUMNS = {"voltage": "rlnVoltage", "cs": "rlnSphericalAberration", "amplitude_contrast": "rlnAmplitudeContrast",
            "angle": "rlnDefocusAngle", "phase_shift": "rlnPhaseShift"}  # fmt: skip
MEANINGS = {
    "defocus": "the defocus",
    "voltage": "the voltage",
    "cs": "the spherical aberration",
    "amplitude_contrast": "the share of amplitude contrast",
}
"""What a CTF cannot do without."""


class CTF(BaseModel):
    """An electron microscope's contrast transfer function. The spacing that goes with it is in angstroms.

    Examples
    --------
    >>> str(CTF(defocus=3.5, voltage=300, cs=2.7, amplitude_contrast=0.07))
    'defocus 3.5 µm, 300 kV'
    """

    model_config = STRICT

    kind: Literal["ctf"] = "ctf"
    defocus: float
    """In micrometres, positive for underfocus. With astigmatism, the mean of the two."""
    voltage: float = Field(ge=10, le=3000)
    """In kilovolts."""
    cs: float = Field(ge=0, le=20)
    """The spherical aberration, in millimetres."""
    amplitude_contrast: float = Field(ge=0, le=1)
    astigmatism: float = 0.0
    """The defocus along ``angle`` less that across it, in micrometres: RELION's U less V. A volume ignores it."""
    angle: float = 0.0
    """In degrees, from the X axis towards the Y axis, as in RELION and CTFFIND."""
    phase_shift: float = 0.0
    """Of a phase plate, in degrees."""
    phase_flipped: bool = False
    """Whether the phases have been corrected already, as they are in many tomograms."""

    @field_validator("defocus", "astigmatism")
    @classmethod
    def _in_micrometres(cls, value: float) -> float:
        if abs(value) > 50:
            raise ValueError(f"it is in micrometres, such as 3.5 for 35,000 Å, so it cannot be {value:g}")
        return value

    def transfer(self, frequencies: list[np.ndarray]) -> np.ndarray:
        """The CTF at these frequencies along (Z,) Y and X, in 1/Å. It is positive at low ones, so dark stays dark."""
        volts = 1000 * self.voltage
        wavelength = 12.2643 / math.sqrt(volts * (1 + 0.97848e-6 * volts))
        squared = reduce(np.add, (k**2 for k in frequencies))
        defocus: Any = self.defocus
        if len(frequencies) == 2:
            defocus += self.astigmatism / 2 * np.cos(2 * (np.arctan2(*frequencies) - math.radians(self.angle)))
        phase = np.pi * wavelength * squared * (1e4 * defocus - 0.5e7 * self.cs * wavelength**2 * squared)
        values = np.sin(phase + math.radians(self.phase_shift) + math.asin(self.amplitude_contrast))
        return abs(values) if self.phase_flipped else values

    def kernels(self, spacing: Pixel, strength: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The blur, and its Wiener filter as in Tegunov and Cramer (2019), as kernels whose sums are 1."""
        from scipy import fft, signal  # Slow to import.

        displaced = 0.02e4 * math.sqrt(300 / self.voltage) * abs(self.defocus) / (2 * min(spacing))
        halves = [min(math.ceil(max(3 * _BACKGROUND, displaced) / size), _LONGEST[len(spacing)]) for size in spacing]
        background = min(_BACKGROUND, *(half * size / 2 for half, size in zip(halves, spacing, strict=True)))
        sides = [fft.next_fast_len(3 * half + 1, real=True) for half in halves]
        lines = [fft.fftfreq(side, size) for side, size in zip(sides, spacing, strict=True)]
        frequencies = list(np.meshgrid(*lines[:-1], lines[-1][: sides[-1] // 2 + 1], indexing="ij", sparse=True))
        radius = np.sqrt(reduce(np.add, (k**2 for k in frequencies)))
        wide = np.exp(-2 * (np.pi * background * radius) ** 2)
        ctf, noise = self.transfer(frequencies), _NOISE * strength**2 * np.exp(np.minimum(_FALLOFF * radius, 50))
        blur = (ctf + 1e-9 * wide) / (wide * (abs(ctf) + 1e-9) + 1 - wide)
        window = reduce(np.multiply.outer, (signal.windows.tukey(2 * half + 3)[1:-1] for half in halves))

        def as_kernel(spectrum: np.ndarray) -> np.ndarray:
            kernel = fft.irfftn(spectrum, sides)[np.ix_(*(np.arange(-half, half + 1) for half in halves))] * window
            return (kernel + (1 - kernel.sum()) * window / window.sum()).astype(np.float32)

        return as_kernel(blur), as_kernel(wide + (1 - wide) * ctf / (ctf**2 + noise))

    def __str__(self) -> str:
        return f"defocus {self.defocus:.3g} µm, {self.voltage:g} kV"


def fields_in(row: Mapping[str, Any]) -> dict[str, float]:
    """What a STAR file's row, joined with its optics group, says of the CTF."""

    def number(column: str) -> float:
        try:
            return float(row[column])
        except ValueError:
            raise ValueError(f"Its {column} is {row[column]!r}, which is no number.") from None

    fields = {name: number(column) for name, column in _COLUMNS.items() if column in row}
    if "rlnDefocusU" in row:
        u, v = number("rlnDefocusU"), number("rlnDefocusV" if "rlnDefocusV" in row else "rlnDefocusU")
        fields |= {"defocus": (u + v) / 2e4, "astigmatism": (u - v) / 1e4}
    return fields
