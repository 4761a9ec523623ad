"""The grain classifier: a small network that says how much of a patch is noise. ``training/reader.py`` fits it."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..numerics import networks
from ..numerics.filters import blur
from .blocks import SIDE, blank_pixels, cut, frequencies, power

WEIGHTS = ("reader-plain", "reader-cautious")
"""Two fits, whose log odds are averaged. They differ on what one image cannot decide, which makes that a close call."""
PATCH, SMALLEST = 64, 28
"""The side of the patches that it reads, and of the smallest slices."""
_MOST_PIXELS = 32 * PATCH**2
_PLAIN = 2.5
"""Log odds against filtered noise, and for noise in the finest ring, that leave no doubt."""
_RINGS = (0.07, 0.12, 0.2, 0.32, 0.5)
"""Cycles a pixel: the borders between the rings of frequencies, for each of which it gives the noise's share."""
_BLURS = (0.6, 1.2, 2.4, 4.8)
"""It sees the differences of these blurs."""
_ABOVE_WHITE, _WORTH_REMOVING = 2.5, 0.35
"""Noise counts as filtered if it has the first factor on the finest ring's power, and the second share of all there is,
in one of the three coarsest rings."""


@lru_cache(maxsize=4)
def rings(side: int) -> np.ndarray:
    """For each ring, weights that take the mean over its coefficients in a block's cosine transform."""
    ring = np.digitize(np.hypot(*frequencies(side, side)), _RINGS)
    ring[0, 0] = -1
    members = ring == np.arange(len(_RINGS) + 1)[:, None, None]
    return (members / members.sum(axis=(1, 2), keepdims=True)).astype(np.float32)


def in_rings(patches: np.ndarray, side: int = SIDE) -> np.ndarray:
    """Each patch's power in each ring, as its blocks of this side show it."""
    squares = power(cut(patches, side, overlap=1)).reshape(len(patches), -1, side, side).mean(axis=1)
    return np.einsum("nyx,ryx->nr", squares, rings(side)) + 1e-30


def in_corner(patches: np.ndarray) -> np.ndarray:
    """Each patch's power in the finest ring, as a column. A taper keeps that of a steep spectrum from leaking there."""
    taper = np.outer(*[np.hanning(patches.shape[1] + 2)[1:-1]] * 2).astype(np.float32)
    squares = power((patches - patches.mean(axis=(1, 2), keepdims=True)) * taper) / np.mean(taper**2)
    return np.einsum("nyx,yx->n", squares, rings(len(taper))[-1])[:, None]


def odds_for(shares: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The log odds that noise with these shares of these powers counts as filtered. The network is fitted to them."""
    margins = np.minimum(shares * powers / powers[:, -1:] / _ABOVE_WHITE, shares / _WORTH_REMOVING)
    return 6 * np.log(margins[:, :3].max(axis=1) + 1e-9)


def features(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the network is given: each patch as bands of unit variance, and the logs of their relative sizes."""
    patches = patches - patches.mean(axis=(1, 2), keepdims=True)
    patches = (patches / (np.abs(patches).max(axis=(1, 2), keepdims=True) + 1e-30)).astype(np.float32)
    blurs = [image[:, 4:-4, 4:-4] for image in (patches, *(blur(patches, width) for width in _BLURS))]
    corner = np.diff(np.diff(patches[:, 3:-3, 3:-3], 2, axis=1), 2, axis=2)
    bands = np.stack([corner, *(fine - coarse for fine, coarse in itertools.pairwise(blurs)), blurs[-1]], axis=1)
    sizes = np.sqrt(np.einsum("nbyx,nbyx->nb", bands, bands) / bands[0, 0].size)
    sizes += 1e-5 * sizes.max(axis=1, keepdims=True) + 1e-30
    return bands / sizes[..., None, None], np.log(sizes / sizes[:, 2:3])


class Reading(NamedTuple):
    """What the network says of some patches of a sample's slices."""

    corners: np.ndarray
    """Each patch's slice, top row and left column."""
    side: int
    shares: np.ndarray
    """The noise's share of its power in each ring."""
    odds: np.ndarray
    """The log odds that its noise is filtered."""

    @classmethod
    def of(cls, planes: np.ndarray) -> "Reading | None":
        """Read slices that have no holes. None if they are too small, or blank."""
        if (side := min(PATCH, *planes.shape[1:])) < SMALLEST:
            return None
        starts = [np.linspace(0, n - side, -(-(n - side) // (side // 2)) + 1, dtype=int) for n in planes.shape[1:]]
        corners = np.stack(np.meshgrid(np.arange(len(planes)), *starts, indexing="ij"), axis=-1).reshape(-1, 3)
        # Steps of the golden ratio visit them evenly. Those with least padding and saturation are read.
        order = np.argsort(np.arange(len(corners)) * 0.618034 % 1)[: 2 * (most := _MOST_PIXELS // side**2)]
        patches = cls(corners[order], side, *np.empty((2, 0))).patches(planes)
        blank = blank_pixels(patches).mean(axis=(1, 2))
        chosen = np.flatnonzero((blank <= max(np.quantile(blank, 0.25), 0.02)) & (blank < 1))[:most]
        if not len(chosen):
            return None
        said = np.empty((0, len(_RINGS) + 2), np.float32)
        for part in filter(len, np.split(chosen, [most // 4])):  # A quarter settles plain white noise.
            given = features(patches[part])
            said = np.vstack([said, np.mean([networks.run(name, *given) for name in WEIGHTS], axis=0)])
            if np.median(said[:, -1]) < -_PLAIN and said[:, -1].max() < 0 and np.median(said[:, -2]) > _PLAIN:
                break
        return cls(corners[order[chosen[: len(said)]]], side, expit(said[:, :-1]), said[:, -1])

    def patches(self, planes: np.ndarray) -> np.ndarray:
        """The same places of any slices of that shape."""
        return np.stack([planes[z, y : y + self.side, x : x + self.side] for z, y, x in self.corners])
