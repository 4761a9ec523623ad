"""The local background of objects, from a ring of unlabelled pixels around each."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..numerics.threads import checkpoint
from .regions import Regions

_GAP, _REACH = 2, 6
"""Pixels from the outline. The gap leaves out most of the light that a well-sampled image blurs past it."""
_FEWEST = 8
"""Pixels. An object with fewer in its ring is enclosed, and takes the background of the nearest that is not."""
_CLIP = 4.0
"""Standard deviations from the ring's median, beyond which a pixel is something else than background."""


@dataclass(frozen=True, eq=False)
class Rings:
    """The ring of each object. It lies in the object's own slices, since the others hold its defocused light."""

    rings: Regions
    donors: np.ndarray
    """For each object, the one whose ring it takes."""

    @classmethod
    def around(cls, regions: Regions) -> "Rings":
        """Each pixel goes to the nearest object, and keeps the gap from all."""
        planes = regions.image().reshape(-1, *regions.shape[-2:])
        for plane in planes:
            checkpoint()
            if plane.any():
                distance, nearest = ndimage.distance_transform_edt(plane == 0, return_indices=True)
                plane[...] = np.where((distance > _GAP) & (distance <= _REACH), plane[tuple(nearest)], 0)
        places = np.flatnonzero(planes)
        rings = Regions(regions.shape, regions.labels, places, planes.ravel()[places] - 1)
        donors, free = np.arange(len(regions.labels)), rings.sums() >= _FEWEST
        if free.any() and not free.all():
            centres = regions.centres()
            donors[~free] = np.flatnonzero(free)[KDTree(centres[free]).query(centres[~free])[1]]
        return cls(rings, donors)

    def levels(self, image: np.ndarray) -> np.ndarray:
        """Each ring's mean without its outliers, or NaN. A median would be biased where photons are few."""
        values, count = image.ravel()[self.rings.places].astype(float), len(self.donors)
        known = np.isfinite(values)
        values, owners, places = values[known], self.rings.owners[known], self.rings.places[known]
        if not values.size:
            return np.full(count, np.nan)
        sizes, ordered = np.bincount(owners, minlength=count), values[np.lexsort((values, owners))]
        low, median, high = (ordered.take(sizes.cumsum() - sizes + sizes * n // 4, mode="clip") for n in (1, 2, 3))
        # The quartiles of sparse counts coincide, but the steps between neighbours still show their noise.
        beside = (np.diff(places) == 1) & (np.diff(owners) == 0)
        steps = np.bincount(owners[1:][beside], np.diff(values)[beside] ** 2, count) / np.maximum(2 * sizes, 1)
        typical = np.mean(np.sort(steps[sizes > 0])[: max(np.count_nonzero(sizes) * 9 // 10, 1)])
        spread = np.maximum((high - low) / 1.35, np.sqrt(np.maximum(steps, typical)))
        kept = np.abs(values - median[owners]) <= _CLIP * spread[owners]
        with np.errstate(invalid="ignore"):
            means = np.bincount(owners[kept], values[kept], count) / np.bincount(owners[kept], minlength=count)
        return means[self.donors]
