"""The largest images that are taken. They lie well above real data, and stop a wrong header early."""

import math
from collections.abc import Sequence

LONGEST_AXIS = 10**7
LARGEST_PLANE = 10**11
"""Pixels: ten slides of 100,000 x 100,000."""
MOST_PLANES = 10**8
MOST_CHANNELS = 2**14
MOST_PLANS = 500_000
LARGEST_TOTAL = 10**14
"""Pixels: twenty light-sheet stores of 10 TB."""
LARGEST_PIECE = 2**32
"""Bytes that can only be decoded at once: a strip, tile or chunk, a picture, a compressed MRC file."""


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise ValueError(f"it has {count:,} {what}, and the limit is {limit:,}")


def check_shape(shape: Sequence[int], axes: str) -> None:
    """Refuse a shape that is empty or past the limits."""

    def count(letters: str) -> int:
        return math.prod(int(n) for letter, n in zip(axes, shape, strict=True) if letter in letters)

    if min(shape) < 1:
        raise ValueError(f"it is empty or damaged: its shape is {tuple(shape)}")
    check_limit(count("YX"), LARGEST_PLANE, "pixels in a plane")
    check_limit(count("CS"), MOST_CHANNELS, "channels")
    check_limit(max(shape), LONGEST_AXIS, "pixels along one axis")
    check_limit(count(axes) // count("YXS"), MOST_PLANES, "planes")
    check_limit(count(axes), LARGEST_TOTAL, "pixels")


def check_piece(size: int) -> None:
    """Refuse a piece of so many bytes, if that is too much to decode at once."""
    check_limit(size, LARGEST_PIECE, "bytes in one piece that must be decoded whole")
