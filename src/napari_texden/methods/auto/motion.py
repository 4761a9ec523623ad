"""What the fusion and each frame alone have missed: waves and patches that span several frames."""

import numpy as np

from ...numerics.collaborative import Search, collaborate
from ...numerics.spacetime import refinement

_SEARCH = Search(patch=(2, 8, 8), window=(9, 16, 16), step=(2, 8, 8), group=128, faint=0.7)
"""A patch is followed for up to 4 frames and 8 pixels."""
_WAVES = (0.1, 0.9)
"""The share of the waves, where the scene is still and where it moves."""
_GROUPS = 0.42
"""The share of the patches where it moves. Their errors are not those of the waves, so the mean is better than each."""
_LEAST = 0.02
"""Where less than this counts as moving, no patches are searched for."""


def follow(noisy: np.ndarray, estimate: np.ndarray, moving: np.ndarray, search: bool) -> None:
    """Improve an estimate of frames shaped (T, Y, X) in place, most where ``moving`` is 1."""
    if len(moving) < 3:
        return
    estimate += refinement(noisy, estimate) * (_WAVES[0] + (_WAVES[1] - _WAVES[0]) * moving)
    if search and moving.max() >= _LEAST:
        groups = collaborate(noisy[None], estimate[None], _SEARCH, moving >= _LEAST)[0]
        estimate += _GROUPS * moving * (groups - estimate)
