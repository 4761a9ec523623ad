"""The stripes that the slices of a stack share, in a form that is small enough for a recipe."""

import base64
import math
from typing import Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from ..noise.model import STRICT

_STEP, _MOST_ROWS = 8, 64
"""Stripes change slowly along their course. So many rows of the straightened slice are averaged, or more."""
_LEVELS = 127


class Shared(BaseModel):
    """A pattern on the grid of a straightened slice. The stack itself gets it only as it is stored here."""

    model_config = STRICT

    shape: tuple[int, int]
    """Of the slices that it was found in."""
    rows: int = Field(ge=1, le=_MOST_ROWS)
    largest: float = Field(ge=0)
    values: str = Field(repr=False)
    """Signed bytes in base 64, row by row. Their squares are the values, so that faint stripes get finer steps."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (count := len(base64.b64decode(self.values, validate=True))) or count % self.rows:
            raise ValueError(f"values does not hold {self.rows} whole rows")
        return self

    @classmethod
    def of(cls, pattern: np.ndarray, shape: tuple[int, ...]) -> Self:
        """From the pattern of slices with this shape."""
        bands = np.array_split(np.nan_to_num(pattern), min(math.ceil(len(pattern) / _STEP), _MOST_ROWS))
        means = np.array([band.mean(axis=0, dtype=float) for band in bands])
        largest = float(np.abs(means).max())
        levels = np.rint(_LEVELS * np.sign(means) * np.sqrt(np.abs(means) / (largest or 1))).astype(np.int8)
        values = base64.b64encode(levels.tobytes()).decode()
        return cls(shape=(shape[0], shape[1]), rows=len(bands), largest=largest, values=values)

    def pattern(self, rows: int) -> np.ndarray:
        """The pattern again, on a grid with so many rows."""
        roots = np.frombuffer(base64.b64decode(self.values), np.int8).reshape(self.rows, -1) / _LEVELS
        means = self.largest * roots * np.abs(roots)
        middles = [band.mean() for band in np.array_split(np.arange(rows), min(self.rows, rows))]
        place = np.interp(np.arange(rows), middles, np.arange(len(middles)))
        before, share = place.astype(int), (place % 1)[:, None]
        return ((1 - share) * means[before] + share * means[np.minimum(before + 1, self.rows - 1)]).astype(np.float32)
