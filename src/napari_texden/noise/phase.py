"""Telling a wrapped phase, in any unit, from an intensity. Its values jump from one end of their range to the other."""

import numpy as np

_FEWEST_JUMPS = 32
_STEP = 0.95
"""Seen on the circle, a jump is a step like any other: no larger than this quantile of them."""
_PILED = 0.5
"""If this share of the jumps ends at the least or the greatest value, the image is clipped or binary."""


def is_wrapped(planes: np.ndarray) -> bool:
    """Whether slices on 0..1, with NaN where there is no data, wrap around from 1 to 0."""
    first, second = (
        np.concatenate([planes[:, ::2][..., part].ravel(), planes[..., ::2][:, part].ravel()])
        for part in (np.s_[1:], np.s_[:-1])
    )
    steps = np.abs(first - second)
    jumps = steps > 0.75
    # In an image of intensities, steps of half the range are more common than steps of nearly all of it.
    if jumps.sum() < max(_FEWEST_JUMPS, np.count_nonzero(np.abs(steps - 0.5) < 0.125)):
        return False
    piled = (np.minimum(first, second)[jumps] == 0) | (np.maximum(first, second)[jumps] == 1)
    return bool(piled.mean() < _PILED and 1 - np.median(steps[jumps]) < np.nanquantile(steps[~jumps], _STEP))
