"""The description of one channel's noise."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

Kind = Literal["gaussian", "poisson", "speckle"]
_Positive = Annotated[float, Field(gt=0)]


class NoiseModel(BaseModel):
    """How large the noise is at each intensity, and how it is correlated between pixels.

    Examples
    --------
    >>> camera = NoiseModel(kind="poisson", gain=2.0, offset=100.0, read_noise=3.0)
    >>> float(camera.std(108.0))
    5.0
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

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
    spectrum: tuple[tuple[_Positive, ...], ...] | None = None
    """Relative power: entry [j][k] of n by n is at j / 2n cycles a pixel in Y, k / 2n in X. None is white."""
    z_spectrum: tuple[_Positive, ...] | None = None
    """The same along Z, for a volume."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "poisson" and self.gain == 0:
            raise ValueError("a poisson model needs a gain above 0")
        if self.kind == "speckle" and self.variation == 0:
            raise ValueError("a speckle model needs a variation above 0")
        if self.spectrum is not None and {len(row) for row in self.spectrum} != {len(self.spectrum)}:
            raise ValueError("the spectrum must be a square table")
        if self.z_spectrum == ():
            raise ValueError("z_spectrum must not be empty")
        return self

    def std(self, intensity: float | np.ndarray) -> np.ndarray:
        """The noise's standard deviation where the clean image has this intensity."""
        level = np.asarray(intensity)
        if self.kind == "poisson":
            return np.sqrt(np.maximum(self.gain * (level - self.offset) + self.read_noise**2, 0))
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
        links = [name for name, power in (("pixels", self.spectrum), ("slices", self.z_spectrum)) if power]
        return f"{text}, correlated between {' and '.join(links)}" if links else text
