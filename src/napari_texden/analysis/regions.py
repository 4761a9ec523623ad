"""The size and shape of all the objects in one slice or volume.

The definitions are those of scikit-image's ``regionprops``, which visits objects one by one. Here each is a sum over
all the labelled pixels at once, and the perimeter allows for pixels that are not square.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .metrics import marked


@dataclass(frozen=True, eq=False)
class Regions:
    """Objects under numbers that run from 0, whatever their labels are."""

    shape: tuple[int, ...]
    labels: np.ndarray
    """Each object's own, in rising order."""
    places: np.ndarray
    """The flat index of each labelled pixel."""
    owners: np.ndarray
    """The object that each of those belongs to."""

    @classmethod
    def of(cls, labels: np.ndarray) -> "Regions":
        """Those of a label image, in which 0 and NaN are background."""
        places = np.flatnonzero(marked(labels))
        values, owners = np.unique(labels.ravel()[places], return_inverse=True)
        return cls(labels.shape, values, places, owners)

    def sums(self, values: np.ndarray | None = None) -> np.ndarray:
        """Each object's sum of a value for each labelled pixel, or else its count of pixels."""
        return np.bincount(self.owners, values, len(self.labels))

    def image(self) -> np.ndarray:
        """The objects numbered from 1."""
        numbered = np.zeros(self.shape, np.int32)
        numbered.ravel()[self.places] = self.owners + 1
        return numbered

    def centres(self) -> np.ndarray:
        """A row for each object, in pixels."""
        sums = [self.sums(along) for along in np.unravel_index(self.places, self.shape)]
        return np.stack(sums, axis=-1) / self.sums()[:, None]


def shapes_of(regions: Regions, sizes: Sequence[float]) -> dict[str, Any]:
    """The columns on shape, with lengths in the unit of the pixel's ``sizes``."""
    ndim, pixels, centres = len(sizes), regions.sums(), regions.centres()
    indices = np.unravel_index(regions.places, regions.shape)
    offsets = [(indices[axis] - centres[regions.owners, axis]) * sizes[axis] for axis in range(ndim)]
    covariance = np.empty((len(pixels), ndim, ndim))
    for a, b in itertools.combinations_with_replacement(range(ndim), 2):
        covariance[:, a, b] = covariance[:, b, a] = regions.sums(offsets[a] * offsets[b]) / pixels
    # Along an axis of a solid ellipsoid, the variance is the squared half-length over ndim + 2.
    lengths = 2 * np.sqrt((ndim + 2) * np.linalg.eigvalsh(covariance).clip(0))
    size, minor, major = pixels * math.prod(sizes), lengths[:, 0], lengths[:, -1]
    found = {"diameter": (2 * ndim * size / math.pi) ** (1 / ndim), "major_axis": major, "minor_axis": minor}
    if ndim == 2:
        perimeter = _perimeters(regions, *sizes)
        ratio = np.divide(minor, major, out=np.ones_like(major), where=major > 0)
        found |= {"eccentricity": np.sqrt(1 - ratio**2), "perimeter": perimeter}
        found |= {"circularity": np.minimum(4 * math.pi * size / perimeter**2, 1)}
    at_edge = np.zeros(len(regions.places), bool)
    for axis, (along, length) in enumerate(zip(indices, regions.shape, strict=True)):
        if length > 1 or axis >= ndim - 2:  # A volume of one slice is a slice.
            at_edge |= (along == 0) | (along == length - 1)
    return found | {"touches_border": regions.sums(at_edge) > 0}


def _perimeters(regions: Regions, height: float, width: float) -> np.ndarray:
    """Crofton's formula: the crossings of lines in four directions, weighted by their spacing and their angle."""
    padded, (y, x) = np.pad(regions.image(), 1), np.unravel_index(regions.places, regions.shape)
    slant, total = math.atan2(height, width), np.zeros(len(regions.labels))
    angles = {(0, 1): slant, (1, 0): math.pi / 2 - slant, (1, 1): math.pi / 4, (1, -1): math.pi / 4}
    for (down, right), angle in angles.items():
        exits = regions.sums(padded[y + 1 + down, x + 1 + right] != regions.owners + 1)
        total += exits * angle * height * width / math.hypot(down * height, right * width)
    return total
