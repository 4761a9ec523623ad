"""A pixel size that is given in place of a file's."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..io.image import Image
from ..io.units import kind_of, unit_name


def check_spacing(sizes: Sequence[float | None], unit: str | None) -> None:
    """Raise if these can be the sizes of no image's pixels."""
    if not all(size is None or 0 < size < math.inf for size in sizes):
        raise ValueError(f"The spacing must be positive and finite, not {', '.join(map(str, sizes))}.")
    if unit and kind_of(unit_name(unit)) != "space":
        raise ValueError(f"The spacing's unit must be a length, such as A, nm or um, not {unit!r}.")


def with_spacing(image: Image, sizes: Sequence[float | None], unit: str | None = None) -> Image:
    """The image with other sizes, in ``unit`` or else in its own. Those that are not given stay.

    They are one size for all of Z, Y and X; or those of Y and X; or of Z, Y and X; or one for each axis.
    """
    axes = image.axes
    if len(sizes) == len(axes) and ("Z" in axes or len(axes) > 3):
        given = dict(zip(axes, sizes, strict=True))
    elif len(sizes) <= 3:
        given = dict(zip("XYZ", list(sizes)[::-1] * (3 if len(sizes) == 1 else 1), strict=False))
    else:
        raise ValueError(f"The spacing has {len(sizes)} sizes, but the axes are {axes}. Give Y,X or Z,Y,X.")
    if len(sizes) == 3 and "Z" not in axes and axes.count("I") == 1:
        given["I"] = given["Z"]
    image = image.in_one_unit(unit := unit_name(unit) or image.along("X")[1])
    new = [given.get(letter) if letter in "IZYX" else None for letter in axes]
    return replace(
        image,
        spacing=tuple(size or old for size, old in zip(new, image.spacing, strict=True)),
        units=tuple(unit if size else old for size, old in zip(new, image.units, strict=True)),
    )
