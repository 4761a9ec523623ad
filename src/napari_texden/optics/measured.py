"""A measured PSF, as a recipe stores it."""

import base64
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from ..noise.model import STRICT
from .shapes import Pixel, trimmed

_PEAK = 2.0**15
"""With this as its peak, float16 holds a PSF's faintest tails to three digits."""
_SAME = 0.005
"""Pixel sizes that differ by a smaller share are the same."""
_MOST_VOXELS = 1 << 26


class Measured(BaseModel):
    """A PSF that has been centred, and cleaned of its background and noise."""

    model_config = STRICT

    kind: Literal["measured"] = "measured"
    shape: tuple[Annotated[int, Field(ge=1)], ...] = Field(min_length=2, max_length=3)
    spacing: tuple[Annotated[float, Field(gt=0)] | None, ...] | None = None
    """The size of its pixels, in the unit of the image's. Where it is None, they are the image's own."""
    beads: int = Field(1, ge=1)
    """How many were averaged."""
    values: str = Field(repr=False)
    """Little-endian float16 in C order, as Base64."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.spacing is not None and len(self.spacing) != len(self.shape):
            raise ValueError(f"a PSF of {len(self.shape)} axes needs as many pixel sizes, not {self.spacing}")
        values = self._array()
        if not all(side % 2 for side in self.shape) or not 0 <= values.min() <= values.max() == _PEAK:
            raise ValueError("the values of the PSF are damaged")
        return self

    @classmethod
    def of(cls, image: Any, spacing: Any = None) -> "Measured":
        """From an image of one or more beads, or from a computed PSF."""
        from .beads import distilled  # Slow to import.

        image = np.asarray(image)
        if image.dtype.kind not in "biuf":
            raise TypeError(f"psf must be an array of real numbers, a file, an Optics or a CTF, not {image!r:.60}.")
        if image.ndim not in (2, 3) or not image.size:
            raise ValueError(
                f"The PSF has {image.ndim} axes and the shape {image.shape}, but it needs Y and X, or Z, Y and X. "
                "For several channels, give a list with one PSF for each."
            )
        if bad := np.count_nonzero(~np.isfinite(image)):
            raise ValueError(f"The PSF has NaN or infinite values in {bad:,} of its pixels.")
        if spacing is not None and (len(spacing) != image.ndim or any(s is not None and not s > 0 for s in spacing)):
            raise ValueError(
                f"The PSF's spacing needs a size above 0 for each of its {image.ndim} axes, not {spacing}."
            )
        if image.ndim == 3 and len(image) == 1:
            image, spacing = image[0], None if spacing is None else spacing[1:]
        psf, beads = distilled(image)
        values = base64.b64encode((psf / psf.max() * _PEAK).astype("<f2").tobytes()).decode()
        known = spacing is not None and any(spacing)
        return cls(shape=psf.shape, spacing=tuple(spacing) if known else None, beads=beads, values=values)

    def _array(self) -> np.ndarray:
        return np.frombuffer(base64.b64decode(self.values), "<f2").reshape(self.shape).astype(float)

    def psf(self, steps: Pixel) -> np.ndarray:
        """The PSF on pixels that are so many times the size of its own. Its sum is 1."""
        from scipy.interpolate import make_interp_spline  # Slow to import.

        psf = self._array()
        if psf.size / math.prod(steps) > _MOST_VOXELS:
            raise ValueError(f"The PSF's pixels are {1 / min(steps):.3g} times the image's. Are both in the same unit?")
        for axis, step in enumerate(steps):
            side = psf.shape[axis]
            if abs(step - 1) < _SAME or side == 1:
                continue
            half = int(side // 2 / step)
            if axis < psf.ndim - 2:  # A slice is taken at one depth, whereas a pixel collects light over its area.
                at, known, values = np.arange(-half, half + 1) * step, np.arange(side) - side // 2, psf
                psf = make_interp_spline(known, values, min(3, side - 1), axis=axis)(at)
            else:
                edges, known = (np.arange(-half, half + 2) - 0.5) * step, np.arange(side + 1) - side / 2
                sums = make_interp_spline(known, np.insert(psf.cumsum(axis), 0, 0, axis), 3, axis=axis)
                psf = np.diff(sums(edges.clip(known[0], known[-1])), axis=axis)
        return trimmed(np.maximum(psf, 0))

    def __str__(self) -> str:
        return "a given PSF" if self.beads == 1 else f"the mean of {self.beads} beads"
