"""Hot and dead pixels, cosmic rays and the tails of read noise: what is sharper than any optics could make it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..numerics.compiler import kernel
from . import field
from .model import Defects, NoiseModel
from .stabilise import restore, stabilise, stabilise_locally

# Chosen, not fitted. benchmarks/kinds.py checks them on hot pixels, sCMOS read noise and sharp spots.
REACH = 24
"""A thin track that is longer than this is a line in the scene."""
USUAL_LIMIT = 6.0
"""In noise levels. Chance passes it once in a billion pixels."""
_TAIL_LIMIT = 3.2
"""For read noise with heavy tails: beyond this, most pixels are noisy ones."""
_TAIL = (4.0, 5.0, 6.25)
"""The edges of the two bins in which tails are counted."""
_SHOULDER = 0.15
"""A spot's neighbours have more than this share of its height, unless it is under half a pixel wide."""
_NO_SHOULDER = 1.7
"""In noise levels: with its four neighbours no further out on average, a pixel has no shoulders at all."""
_SLACK = (0.5, 1.5)
"""In noise levels, for bright and for dark pixels. Sharp dark spots are the rarer in a scene."""
_TRACK = 8.0
"""The least height of a track, in noise levels. Below, it is not told from the pieces of a faint line."""
_CLUSTER = 24.0
"""The least height of a cluster two pixels wide, from which the noise no longer hides a spot's flanks."""
_FLANK = 2.5
"""A pixel beside one that is so many times higher is the flank of a spot, however thin the noise makes it look."""
_BUSY = 1.4
"""Where the pixels around scatter by more than this many noise levels, their scatter takes the noise's place."""
_RIDGE = 0.7
"""The share of a limit from which a ridge is looked at. It is measured from the higher of two pixels, so reads low."""
_WINDOW = 5
"""The side of the square that a pixel is compared with. A narrower slice has no defects."""
_HEAVY_TAIL, _ASYMMETRY = 8, 4
"""Read noise's tail falls by under the first factor from bin to bin, and its two sides differ by under the second."""
_SLOWEST_FALL, _FALSE_ALARMS = 4.0, 0.05
"""The least exponent of an image's own tail, and how many of its pixels may pass for defects in a sample."""
_PULSE = 8.0
"""In gains. Where photons are rare, the pulse of a single one can be this high."""
_ROUNDS = 3
"""A thick track is worn away from its ends."""
_RING = [(y, x) for y in range(-2, 3) for x in range(-2, 3) if y or x]
_NEAR, _BEYOND = ([_RING.index(step) for step in ((0, -n), (0, n), (-n, 0), (n, 0))] for n in (1, 2))
_CORNERS = [_RING.index((y, x)) for y in (-1, 1) for x in (-1, 1)]


@kernel
def _ridges(padded: np.ndarray, heights: np.ndarray) -> None:
    """How far each pixel stands above, or below, the pixels two steps away on both sides, along a row or a column."""
    for z in range(heights.shape[0]):
        for y in range(heights.shape[1]):
            up, row, down, out = padded[z, y], padded[z, y + 2], padded[z, y + 4], heights[z, y]
            for x in range(heights.shape[2]):
                value, left, right, a, b = row[x + 2], row[x], row[x + 4], up[x + 2], down[x + 2]
                rise = value - min(max(left, right), max(a, b))
                fall = value - max(min(left, right), min(a, b))
                out[x] = rise if rise > -fall else fall


class _Candidates(NamedTuple):
    """The pixels that stand out. Heights are in noise levels."""

    ridges: np.ndarray
    """Of every pixel."""
    places: np.ndarray
    median: np.ndarray
    """Of the 24 pixels around, in intensity less the level."""
    heights: np.ndarray
    """Above that median, in intensity."""
    excess: np.ndarray
    around: np.ndarray
    """How far those 24 go along with it."""
    cut: np.ndarray
    """Whether a border hides its neighbour, along X and along Y. It may be the flank of a spot that lies beyond."""

    @classmethod
    def of(cls, planes: np.ndarray, model: NoiseModel, level: float, limit: float) -> "_Candidates":
        stable = stabilise(planes, model, level)
        sparse = stabilise_locally(stable, model, level)
        local = field.local_level(sparse.even if sparse else stable, model)
        padded, ridges = np.pad(stable, ((0, 0), (2, 2), (2, 2)), "reflect"), np.empty(stable.shape, np.float32)
        _ridges(padded, ridges)
        if local is not None:
            ridges /= local
        places = np.flatnonzero(np.abs(ridges) > _RIDGE * limit)
        z, y, x = (index[:, None] for index in np.unravel_index(places, stable.shape))
        ring = padded[z, y + 2 + np.array(_RING)[:, 0], x + 2 + np.array(_RING)[:, 1]]
        lower, *middle, upper = np.sort(ring, axis=1)[:, (6, 11, 12, 17)].T
        median, values = np.mean(middle, axis=0), stable.ravel()[places]
        unit = np.maximum(1 if local is None else local.ravel()[places], (upper - lower) / 1.25 / _BUSY)
        # Shot noise has a long tail upwards in intensity, and downwards once stabilised. Each side takes its short one.
        centre = restore(median, model, level)
        size = np.maximum(model.std(centre.astype(float) + level), 1e-3 * model.sigma)
        plain = (restore(values, model, level) - centre) / size
        excess = np.where(values > median, values - median, np.maximum(values - median, plain)) / unit
        cut = np.hstack([(at == 0) | (at == length - 1) for at, length in ((x, planes.shape[2]), (y, planes.shape[1]))])
        around = (ring - median[:, None]) * (np.sign(excess) / unit)[:, None]
        return cls(ridges, places, centre, plain * size, excess, around, cut)

    def lone(self, common: bool = False) -> np.ndarray:
        """With no shoulders. Where such pixels are ``common``, the noise in the shoulders is no reason to doubt."""
        size = np.abs(self.excess)
        slanted = self.around[:, _CORNERS].max(axis=1) > np.maximum(size / 2, _TAIL_LIMIT)  # A line may go on there.
        slack = np.where(self.excess > 0, *_SLACK) * common
        near = self.around[:, _NEAR].reshape(-1, 2, 2).mean(axis=2)
        shoulders = np.where(self.cut, near.max(axis=1, keepdims=True), near).mean(axis=1)
        cornered = self.cut.all(axis=1) & (size < _CLUSTER)
        return (shoulders < _SHOULDER * size + slack) & ~(slanted & (size > _TRACK * common)) & ~cornered

    @property
    def sharp_spots(self) -> np.ndarray:
        """Peaks that fall off within two pixels, but have shoulders on three sides or more, as only light has."""
        size = np.abs(self.excess)
        narrow = (self.around[:, _BEYOND].mean(axis=1) < _SHOULDER * size) & (self.around.max(axis=1) < size)
        return narrow & ((self.around[:, _NEAR] > 2 * _NO_SHOULDER).sum(axis=1) >= 3) & (size > _TRACK)

    def defects(self, above: float, below: float, spare: bool) -> tuple[np.ndarray, np.ndarray]:
        """Those that are lone, and those in groups. ``spare`` all that could be a sharp spot."""
        far = (self.excess > above) | (self.excess < -below)
        lone = far & self.lone(below < USUAL_LIMIT)
        if not spare:
            return lone, far & self.grouped
        most = np.maximum(_NO_SHOULDER, np.abs(self.excess) * _SHOULDER**2)
        return lone & (np.abs(self.around[:, _NEAR]).mean(axis=1) < most), far & False

    @property
    def grouped(self) -> np.ndarray:
        """In a short track, one pixel wide along some axis, or in a cluster with sides steeper than any spot's."""
        size = np.abs(self.excess)
        near, beyond = (self.around[:, steps].reshape(-1, 2, 2) for steps in (_NEAR, _BEYOND))
        flank = near.max(axis=(1, 2)) > _FLANK * size
        peak = self.around[:, _NEAR + _CORNERS].max(axis=1) < size / _FLANK  # All its neighbours are flanks.
        thin = ((near.max(axis=2) < _SHOULDER * size[:, None]) & ~self.cut).any(axis=1) & ~flank & ~peak
        steep = np.maximum(near.min(axis=2), beyond.max(axis=2)).max(axis=1) < _SHOULDER**2 * size + 2
        found = ~self.lone() & ((thin & (size > _TRACK)) | (steep & (size > _CLUSTER)))
        if found.any():
            found[found] = _extents(np.abs(self.ridges) > _TAIL_LIMIT, self.places[found]) <= REACH
        return found


def _extents(mask: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The longest side of the box around the connected part of ``mask`` in which each place lies."""
    from scipy import ndimage  # Slow to import, and seldom needed.

    labels, _ = ndimage.label(mask, np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0))))
    boxes = [(), *ndimage.find_objects(labels)]
    return np.array([max((side.stop - side.start for side in boxes[n]), default=1) for n in labels.ravel()[places]])


def replace(planes: np.ndarray, model: NoiseModel, level: float, defects: Defects, found: Any = None) -> np.ndarray:
    """Give each outlier of contiguous slices the median around it, in place. Returns their flat indices.

    ``found`` may be their candidates, for these limits or lower ones.
    """
    replaced, above, below = np.zeros(planes.shape, bool), defects.above, defects.below
    active = np.arange(len(planes) * (min(planes.shape[-2:]) >= _WINDOW))
    for _ in range(_ROUNDS):
        if not len(active):
            break
        limit, slices = min(above, below), planes if len(active) == len(planes) else planes[active]
        found = found or _Candidates.of(slices, model, level, limit)
        high = np.abs(found.ridges.flat[found.places]) > _RIDGE * limit
        lone, grouped = (high & kind for kind in found.defects(above, below, "pixels" in defects.kept))
        chosen = lone | grouped
        z, y, x = np.unravel_index(found.places, found.ridges.shape)
        index = active[z[chosen]], y[chosen], x[chosen]
        planes[index], replaced[index] = found.median[chosen].astype(planes.dtype) + level, True
        active, found = active[np.unique(z[grouped])], None
        above, below = max(above, _TRACK), max(below, _TRACK)  # Only what is left of tracks.
    return np.flatnonzero(replaced)


def find(planes: np.ndarray, model: NoiseModel, level: float, calm: np.ndarray, sharp: bool) -> Defects:
    """What counts as an outlier in slices that have no holes, and how many they have. A ``sharp`` scene is spared."""
    if min(planes.shape[-2:]) < _WINDOW:
        return Defects(above=USUAL_LIMIT, below=USUAL_LIMIT)
    found = _Candidates.of(planes, model, level, _TAIL[0])
    above, below = _limits(found, model, calm)
    every, sure = (np.logical_or(*found.defects(above, below, spare)) for spare in (False, True))
    # A spot that straddles pixels can look just like a cluster. The other spots in the image give it away.
    doubtful = np.sum(every & ~sure & (found.around.max(axis=1) < np.abs(found.excess)))
    spare = bool(doubtful and (sharp or doubtful < 10 * np.sum(found.sharp_spots)))
    defects = Defects(above=above, below=below, kept=("pixels",) * spare)
    share = len(replace(planes.copy(), model, level, defects, found if below >= _TAIL[0] else None)) / planes.size
    return defects.model_copy(update={"share": float(f"{share:.2g}")})


def _limits(found: _Candidates, model: NoiseModel, calm: np.ndarray) -> tuple[float, float]:
    """How far above and below its surroundings a lone pixel must lie to be a defect."""
    lone = found.lone()
    in_calm = found.excess[lone & calm.ravel()[found.places]]
    (high, _), (low, lower) = (np.histogram(side, _TAIL)[0] for side in (in_calm, -in_calm))
    chance = 0.5 * math.erfc(_TAIL[0] / 1.04 / math.sqrt(2)) * calm.sum()  # The median has a little noise of its own.
    enough = 3 * chance + 4 * math.sqrt(chance) + 4
    # Light never has a tail downwards, and Gaussian noise of any size has far less in the second bin.
    if low > enough and lower > low / _HEAVY_TAIL and high < _ASYMMETRY * low and not model.floor:
        return _TAIL_LIMIT, _TAIL_LIMIT
    highest = np.max(found.excess, initial=0, where=(found.heights <= _PULSE * model.gain) & model.sparse)
    above, below = (_past_the_tail(side) for side in (found.excess[lone], -found.excess[lone]))
    return round(min(max(above, 1.5 * float(highest)), 1e3), 1), round(below, 1)


def _past_the_tail(excess: np.ndarray) -> float:
    """The height that the image's own tail does not reach, be it of texture, of compression or of the noise.

    Such a tail goes on from chance and falls as a power of the height. Defects stand apart from it.
    """
    (first, second), apart = np.histogram(excess, _TAIL)[0], np.sum(excess > 2 * _TAIL[1])
    second = max(second - apart / 2, 0)  # Where many pixels are hot, some are only warm.
    exponent = max(math.log((first + 1) / (second + 1)) / math.log(_TAIL[1] / _TAIL[0]), _SLOWEST_FALL)
    return max(_TAIL[1] * (second / _FALSE_ALARMS) ** (1 / exponent), USUAL_LIMIT)
