"""What is asked about stripes, and what is known of them."""

import math
import numbers
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, model_serializer

from ..noise.model import STRICT
from .shared import Shared

Asked = Literal["off", "auto", "rings"] | float | tuple[float, float]
"""An angle, or the centre of rings. Words stand for False and True, which Python takes for the angles 0 and 1."""
ANGLES = {"horizontal": 0.0, "vertical": 90.0}
SMALLEST = 16
"""The least side of a slice that can show stripes."""


def asked_for(value: Any) -> Asked:
    """The argument ``stripes``, checked."""
    if value is None or isinstance(value, bool | np.bool_):
        return "auto" if value else "off"
    if isinstance(value, str) and value in ("off", "auto", "rings"):
        return value  # type: ignore[return-value]
    if isinstance(value, str) and value in ANGLES:
        return ANGLES[value]
    if _is_number(value) and abs(value) <= 360:
        return float(value) % 180
    if isinstance(value, tuple | list | np.ndarray) and np.size(value) == 2 and all(map(_is_number, value)):
        return float(value[0]), float(value[1])
    raise ValueError(
        "stripes must be True, 'vertical', 'horizontal', an angle from -360 to 360 degrees, 'rings', or the row and "
        f"the column of the rings' centre, not {value!r}."
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


class Stripes(BaseModel):
    """The stripes of one channel."""

    model_config = STRICT

    angle: float = Field(0.0, ge=0, le=180)
    """In degrees, anticlockwise from the rows."""
    centre: tuple[float, float] | None = None
    """The row and the column, if they are rings."""
    strength: float = Field(0.0, ge=0)
    """Their standard deviation in the sample. With 0 they were only seen, and stay."""
    dark: float | None = None
    """If they multiply, the intensity at which they vanish."""
    persistent: bool = False
    """Whether the slices of the stack share them."""
    shared: tuple[Shared, ...] = Field((), repr=False)
    """If so, their pattern in each colour. Format 3 did not record it, so it is found anew in each stack."""
    weights: Literal["stripes-1"] = "stripes-1"
    """Those of the network that separates them. Released weights never change."""

    @model_serializer(mode="wrap")
    def _without_an_empty_pattern(self, dump: Any) -> Any:
        return {name: value for name, value in dump(self).items() if name != "shared" or value}
