"""The pixel grid: how strongly each axis couples its neighbours."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Grid(NamedTuple):
    """One over the spacing of each axis, in units of the finest one. ``z = 0`` makes slices independent."""

    z: float = 0.0
    y: float = 1.0
    x: float = 1.0

    @classmethod
    def from_spacing(cls, spacing: Sequence[float]) -> "Grid":
        """The grid of a volume whose voxels measure ``spacing`` along Z, Y and X."""
        return cls(*(min(spacing) / step for step in spacing))

    @property
    def dimension(self) -> float:
        """The sum of the squared weights: 2 for slices, 3 for a volume of cubes."""
        return self.z**2 + self.y**2 + self.x**2

    def shrink(self, width: float) -> float:
        """The width of the Gaussian window that holds as many samples here as ``width`` does in a slice."""
        span = 2 * math.sqrt(math.pi)  # Samples that a Gaussian averages, for each pixel of its width.
        samples, weights = (span * width) ** 2, sorted(self, reverse=True)
        sides = [(samples / math.prod(weights[:n])) ** (1 / n) for n in (1, 2, 3) if weights[n - 1] > 0]
        return min(sides) / span


SLICES = Grid()


def corner_of(shape: Sequence[int]) -> tuple[slice, ...]:
    """The index that takes a padded array back to this shape."""
    return tuple(slice(0, length) for length in shape)
