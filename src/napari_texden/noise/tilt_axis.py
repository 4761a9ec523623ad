"""The signs of back-projection in a volume's spectrum, and the tilt axis about which they lie.

Blurring and resampling only make the power fall with frequency. Back-projection makes it rise: out of the missing
wedge, and away from the tilt axis by the ramp filter.
"""

import math

import numpy as np
from scipy import fft

LEAST_POWER = 1e-4
"""Power under this share of the mean has leaked from other frequencies."""
# Chosen, not fitted. benchmarks/tomograms.py checks them on reconstructions and on other volumes.
_WEDGE = 1.7
"""The power beside a missing wedge is at least this many times that inside it. Aliasing can fill it that far."""
_RAMP = (1.35, 6.0)
"""The power rises by a factor in this range from 0.04 to 0.12 cycles a pixel. A pure ramp gives 3."""
_LEANS = np.arange(-20, 20.1, 0.5)
"""The angles, in degrees, by which the tilt axis may lean from an axis of the array."""
_DIRECTIONS = np.radians(np.arange(0, 180, 7.5))[:, None]


class Frame:
    """The frequencies of a periodogram, flattened, along a tilt axis and across it.

    ``lean`` is by how many degrees that axis leans from the array's ``nearest`` one, towards each of the other two.
    """

    def __init__(self, shape: tuple[int, ...], nearest: int, lean: tuple[float, ...] = (0.0, 0.0)) -> None:
        self.shape, self.nearest, self.lean = shape, nearest, lean
        k = list(np.ix_(*(fft.fftfreq(n).astype(np.float32) for n in shape)))
        self._others = others = [axis for axis in range(3) if axis != nearest]
        along = k[nearest]
        for axis, degrees in zip(others, lean, strict=True):
            cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
            along, k[axis] = (cos * along + sin * k[axis], cos * k[axis] - sin * along) if sin else (along, k[axis])
        self._sides = [shape[axis] for axis in others]
        rows, columns = (np.rint(k[axis] * shape[axis]).astype(np.intp) % shape[axis] for axis in others)
        flat = (np.abs(along), k[others[0]], k[others[1]], rows * self._sides[1] + columns)
        self.along, self.u, self.v, self._line = (np.broadcast_to(values, shape).ravel() for values in flat)

    def _table(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        total, count = (np.bincount(self._line, a, math.prod(self._sides)) for a in (values * weights, weights))
        return total / np.maximum(count, 1e-30)

    def mean_along(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """At each frequency, the weighted mean of the values on the line through it that is parallel to the axis."""
        return self._table(values, weights).astype(np.float32)[self._line]

    def _across(self, log_power: np.ndarray, low: float, high: float, points: np.ndarray) -> np.ndarray:
        """The mean over a band along the axis, at frequencies across it that are given as complex numbers."""
        from scipy.ndimage import map_coordinates  # Slow to import.

        table = self._table(log_power, (self.along > low) & (self.along < high)).reshape(self._sides)
        places = [points.real * self._sides[0], points.imag * self._sides[1]]
        return map_coordinates(table, places, order=1, mode="grid-wrap")

    def wedge(self, log_power: np.ndarray) -> tuple[float, int]:
        """How far the log power rises to both sides of its deepest valley, and the array's axis nearest to that.

        It must rise sideways and on circles. Sharpening gives only the first, and a blur along one axis the second.
        """
        aside = 1 + 1j * np.array([0, 0.8, 1.4, -0.8, -1.4])[:, None, None]
        rays = np.exp(1j * _DIRECTIONS) * np.linspace(0.08, 0.2, 7)
        found = self._across(log_power, 0.1, 0.3, rays * np.array([aside, aside / np.abs(aside)]))
        rises = np.median(found[:, 1:] - found[:, :1], axis=-1).reshape(4, 2, -1).max(axis=1).min(axis=0)
        return float(rises.max()), self._others[int(math.cos(2 * _DIRECTIONS[rises.argmax(), 0]) < 0)]

    def has_ramp(self, log_power: np.ndarray) -> bool:
        """Whether the power rises away from the axis in all directions, about in proportion to the frequency."""
        inner, outer = self._across(log_power, 0.35, 1.0, np.exp(1j * _DIRECTIONS) * [0.04, 0.12]).T
        low, high = np.exp(np.quantile(outer - inner, (0.25, 0.75)))
        return bool(_RAMP[0] < low and high < _RAMP[1])


def _lean(log_power: np.ndarray, nearest: int) -> tuple[float, ...]:
    """Each plane across the tilt axis is symmetric about it, whatever the envelope. This finds those centres.

    A plane's convolution with itself peaks at twice its centre. It is taken of the slopes, so that the wedge decides.
    """
    planes = np.moveaxis(log_power, nearest, 0)
    along = fft.fftfreq(len(planes))
    used = (along > 0.08) & (along < 0.4)
    rows, columns = (fft.fftfreq(n, 1 / n) for n in planes.shape[1:])  # In voxels, as the planes hold frequencies.
    distance = np.hypot(rows[:, None] / len(rows), columns / len(columns))
    squares = fft.fft2(planes[used]) ** 2 * distance**2 * np.exp(-((distance / 0.25) ** 2))
    centres = 2 * along[used, None] * np.tan(np.radians(_LEANS))
    down, right = (np.exp(2j * np.pi * centres[..., None] * steps) for steps in (rows, columns))
    symmetry = np.einsum("ajc,akc->jk", np.einsum("ajr,arc->ajc", down, squares), right).real
    return tuple(_LEANS[list(np.unravel_index(symmetry.argmax(), symmetry.shape))].tolist())


def candidates(power: np.ndarray) -> list[tuple[Frame, bool]]:
    """The frames in which a periodogram shows back-projection, each with whether it has a missing wedge.

    There may be two, since a wedge also looks like a pair of fans when it is seen along the beam.
    """
    log_power = np.log(power / power.mean() + LEAST_POWER)
    frames, flat = [Frame(power.shape, axis) for axis in range(3)], log_power.ravel()
    depths, beams = zip(*(frame.wedge(flat) for frame in frames), strict=True)
    if deep := [axis for axis in range(3) if depths[axis] > math.log(_WEDGE)]:
        # The missing cone of a light microscope looks like a wedge from the third axis too.
        axes = [axis for axis in deep if depths[3 - axis - beams[axis]] < depths[axis] / 2]
        return [(Frame(power.shape, axis, _lean(log_power, axis)), True) for axis in axes]
    return [(frame, False) for frame in frames if frame.has_ramp(flat)]
