"""The description of one channel's noise."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

Kind = Literal["gaussian", "poisson", "speckle"]
Grain = Literal["auto", "specimen", "noise"]
Doubt = Literal[
    "kept_texture",
    "removed_texture",
    "no_reader",
    "misfit",
    "stripes_left",
    "noise_left",
    "structure_removed",
    "wrapped_phase",
    "paths_differ",
]
Signature = tuple[float, float, float]
_Positive = Annotated[float, Field(gt=0)]
_Table = tuple[tuple[_Positive, ...], ...]
STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Unevenness(BaseModel):
    """The noise level changes from place to place by more than the intensity explains, and is measured locally."""

    model_config = STRICT

    window: float = Field(ge=1, le=64)
    """The width, in pixels, of the Gaussian window in which it is measured."""
    least: _Positive
    most: _Positive
    """The bounds of the local factor on the standard deviation."""


class Line(BaseModel):
    """Noise that runs along whole rows or columns: an offset for each, or a ripple with a phase for each."""

    model_config = STRICT

    along: Literal["rows", "columns"]
    frequency: float = Field(0.0, ge=0, le=0.5)
    """In cycles a pixel along the line. 0 is an offset."""
    spread: tuple[Annotated[float, Field(ge=0)], ...] = Field(min_length=1, max_length=8)
    """Its standard deviation in each octave across the lines, from the finest, in the image's units."""


class Defects(BaseModel):
    """What is taken out before denoising."""

    model_config = STRICT

    above: _Positive
    below: _Positive
    """How many noise levels a lone pixel must lie above or below its surroundings to be replaced."""
    share: float = Field(0.0, ge=0, le=1)
    """The share of the sample's pixels that did."""
    lines: tuple[Line, ...] = Field((), max_length=8)
    kept: tuple[Literal["pixels", "rows", "columns"], ...] = ()
    """What looks like defects and is the scene's. With ``pixels``, only those with no shoulders at all are replaced."""


class Slices(BaseModel):
    """How the slices of a stack are checked. One whose noise is not the usual one is planned alone."""

    model_config = STRICT

    usual: Signature | None = None
    """The signature of a usual slice. None if the slices differ so much that there is none."""
    kind: Kind | Literal["auto"] = "auto"
    """The kind of model to estimate for the others."""


class Tomogram(BaseModel):
    """The volume is a tomographic reconstruction, so no voxel of it is a camera's pixel."""

    model_config = STRICT

    axis: Literal["Z", "Y", "X"] | None = None
    """The axis of the array that lies nearest to the tilt axis. None if the noise has not the form that they give."""
    lean: float = Field(0.0, ge=0, le=90)
    """The angle between the two, in degrees."""
    wedge: bool = True
    """Whether a wedge of directions is missing."""


class NoiseModel(BaseModel):
    """How large the noise is at each intensity and place, how it is correlated, and what defects lie on it.

    Examples
    --------
    >>> camera = NoiseModel(kind="poisson", gain=2.0, offset=100.0, read_noise=3.0)
    >>> float(camera.std(108.0))
    5.0
    """

    model_config = STRICT

    kind: Kind = "gaussian"
    sigma: float = Field(0.0, ge=0)
    """The standard deviation, in the image's units. For the other kinds, its typical value."""
    gain: float = Field(0.0, ge=0)
    """poisson: intensity per detected photon. The variance is gain * (intensity - offset) + read_noise**2."""
    offset: float = 0.0
    """poisson: the intensity with no light."""
    read_noise: float = Field(0.0, ge=0)
    """poisson: the standard deviation with no light."""
    variation: float = Field(0.0, ge=0)
    """speckle: the standard deviation over the intensity, which is one over the root of the looks."""
    spectrum: _Table | None = None
    """Relative power: entry [j][k] of n by n is at j / 2n cycles a pixel in Y, k / 2n in X. None is white."""
    z_spectrum: tuple[_Positive, ...] | None = None
    """The same along Z, for a volume."""
    volume_spectrum: tuple[_Table, ...] | None = None
    """One such table for each frequency along Z. In a volume it stands in for the other two."""
    floor: float = Field(0.0, ge=0, le=100)
    """Whitening takes the power to fall no lower than this with frequency: little but artefacts is down there."""
    sparse: bool = False
    """poisson: whether there are places with so few photons that they come one by one."""
    shared: tuple[Annotated[float, Field(ge=-1, le=1)], ...] | None = None
    """The correlation with the noise of each colour sample, itself included."""
    uneven: Unevenness | None = None
    defects: Defects | None = None
    slices: Slices | None = None
    tomogram: Tomogram | None = None
    measured: bool = False
    """Whether it comes from marked background, twins or a tomogram's outer spectrum, where the scene is not."""
    next_slices: Literal["same_grain", "new_grain"] | None = None
    """What the neighbouring slices showed, where one alone left the grain in doubt or took it for noise."""
    bin: int = Field(1, ge=1)
    """By how much the image was binned whose noise this is."""
    doubt: Doubt | None = None
    """Why the estimate may be wrong."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "poisson" and self.gain == 0:
            raise ValueError("a poisson model needs a gain above 0")
        if self.sparse and self.kind != "poisson":
            raise ValueError("only a poisson model can be sparse")
        if self.uneven and self.uneven.least > self.uneven.most:
            raise ValueError("the least local level is above the most")
        if self.kind == "speckle" and self.variation == 0:
            raise ValueError("a speckle model needs a variation above 0")
        for table in (*(self.volume_spectrum or ()), *([] if self.spectrum is None else [self.spectrum])):
            if {len(row) for row in table} != {len(table)}:
                raise ValueError("the spectrum must be a square table")
        if self.volume_spectrum is not None and len({len(table) for table in self.volume_spectrum}) != 1:
            raise ValueError("volume_spectrum needs tables of one size")
        if self.z_spectrum == ():
            raise ValueError("z_spectrum must not be empty")
        return self

    @property
    def correlated(self) -> bool:
        """Whether neighbouring pixels or slices share some noise."""
        return bool(self.spectrum or self.z_spectrum or self.volume_spectrum)

    def std(self, intensity: float | np.ndarray) -> np.ndarray:
        """The noise's standard deviation where the clean image has this intensity."""
        level = np.asarray(intensity)
        if self.kind == "poisson":
            unit = 2.0 ** (math.frexp(self.gain)[1] // 2)  # The variance itself may be beyond float32.
            light = np.maximum(level - self.offset, 0.0)
            return unit * np.sqrt(self.gain / unit**2 * light + (self.read_noise / unit) ** 2)
        if self.kind == "speckle":
            return self.variation * np.maximum(level, 0)
        return np.full(level.shape, self.sigma)

    def __str__(self) -> str:
        if self.kind == "poisson":
            text = f"Shot noise, gain {self.gain:.3g}"
        elif self.kind == "speckle":
            text = f"Speckle, {self.variation:.0%} of the intensity"
        elif self.sigma == 0:
            return "No noise found"
        else:
            text = f"Gaussian noise, σ {self.sigma:.3g}"
        if self.kind != "gaussian" and self.sigma:
            text += f", σ about {self.sigma:.3g}"
        between = {"pixels": self.spectrum, "slices": self.z_spectrum or self.volume_spectrum, "colours": self.shared}
        if links := [name for name, found in between.items() if found]:
            text += f", correlated between {' and '.join(links)}"
        return text + ", uneven" * bool(self.uneven) + ", with line noise" * bool(self.defects and self.defects.lines)
