"""Where a scene moves too much for its frames to be fused: patches and wave atoms that span several frames."""

import numpy as np

from ...numerics.collaborative import Search, collaborate
from ...numerics.waveatoms import Rule, pad_to_lattice, wave_atoms
from .estimates import THRESHOLD

_SEARCH = Search(patch=(1, 8, 8), window=(9, 8, 16), step=(1, 8, 8), group=32)
"""A patch is followed for up to 4 frames, 4 rows and 8 columns."""
_SHRUNK = 0.25
"""The share of thresholded atoms in the guide. They hold what the fusion has smeared."""
_ATOMS, _GROUPS = 0.35, 0.4
"""The shares where the scene moves. The errors of the three estimates differ, so the mean is better than each."""
_STILL = 0.02
"""Where less than this counts as moving, none of it is computed."""


def follow(noisy: np.ndarray, estimate: np.ndarray, moving: np.ndarray, search: bool) -> None:
    """Improve an estimate of frames shaped (T, Y, X) in place, as far as ``moving`` is 1."""
    if len(moving) < 3 or moving.max() < _STILL:
        return
    inside, lattice = tuple(slice(0, length) for length in noisy.shape), (1, 8, 8)
    padded = pad_to_lattice(noisy, lattice)
    atoms = wave_atoms(padded.shape, 4, 2, 2)
    spectrum = atoms.spectrum(padded)
    guide = (1 - _SHRUNK) * atoms.spectrum(pad_to_lattice(estimate, lattice))
    guide += _SHRUNK * atoms.shrink(spectrum, Rule.GARROTE, THRESHOLD)
    change = _ATOMS * (atoms.image(atoms.shrink(spectrum, Rule.WIENER, 1.0, guide))[inside] - estimate)
    if search:
        change += _GROUPS * (
            collaborate(noisy[None], atoms.image(guide)[inside][None], _SEARCH, moving >= _STILL)[0] - estimate
        )
    estimate += moving * change
