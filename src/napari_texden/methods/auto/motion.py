"""Moving structure that the fusion has missed, recovered by wave atoms and patches that span several frames."""

import numpy as np
from scipy import fft

from ...numerics.collaborative import Search, collaborate
from ...numerics.filters import blur
from ...numerics.grid import corner_of
from ...numerics.spacetime import refinement
from ...numerics.waveatoms import pad_to_lattice
from ...temporal.change import over_time

_SEARCH = Search(patch=(2, 8, 8), window=(9, 16, 16), step=(2, 8, 8), group=64, frame=0)
"""A patch is followed for up to 4 frames and 8 pixels."""
_HALVED_SEARCH = Search(patch=(1, 8, 8), window=(9, 8, 16), step=(1, 8, 4), group=64, frame=0)
"""The search at half the size, where a patch covers four times as much of the scene."""
_WAVES = (0.07, 0.9)
"""The weight of the space-time wave atoms, where the scene is still and where it moves."""
_GROUPS = 0.75
"""The weight of the patches where the scene moves. Their errors differ from the atoms', so a mean beats each."""
_CLEAR, _CLEAR_WIDTH = 1.0, 2.5
"""Two frames clearly differ where their squared difference, under a blur of this width, reaches the noise variance."""
_LASTING = 3.0
_BRIEF = (0.4, 0.8)
"""Motion lasts, and a flash does not. A place counts as moving once it changes in between these shares of the frames
under a Gaussian window of the width ``_LASTING``."""
_LEAST = 0.02
"""Where less than this counts as moving, no patches are searched for."""


def follow(noisy: np.ndarray, estimate: np.ndarray, moving: np.ndarray, search: bool, halved: bool) -> None:
    """Improve an estimate of frames shaped (T, Y, X) in place, most where ``moving`` is 1.

    ``halved`` says that noise drowns the finest scale.
    """
    if len(moving) < 3:
        return
    moving = _lasting(moving)
    _add(estimate, _without_echoes(refinement(noisy, estimate), estimate), moving, *_WAVES)
    if not search or moving.max() < _LEAST:
        return
    if halved:
        change = _at_half_size(noisy, estimate, moving >= _LEAST)
    else:
        change = collaborate(noisy[None], estimate[None], _SEARCH, moving >= _LEAST)[0]
        change -= estimate
    _add(estimate, change, moving, 0.0, _GROUPS)


def _at_half_size(noisy: np.ndarray, estimate: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The change that groups of patches make to the estimate, when both are halved along Y and X."""
    small = [-(-length // 2) for length in noisy.shape[1:]]
    few, guide = (_resized(pad_to_lattice(array, (2, 2)), small) for array in (noisy, estimate))
    groups = collaborate(few[None], guide[None], _HALVED_SEARCH, wanted[:, ::2, ::2])[0]
    return _resized(groups - guide, [2 * length for length in small])[corner_of(noisy.shape)]


def _resized(slices: np.ndarray, shape: list[int]) -> np.ndarray:
    """Slices resized by cropping or padding their orthonormal spectrum, which leaves white noise as it is."""
    return np.stack([fft.idctn(fft.dctn(one, norm="ortho"), s=shape, norm="ortho") for one in slices])


def _lasting(moving: np.ndarray) -> np.ndarray:
    """The map of motion without flashes, which atoms and patches would smear into the frames around them."""
    lasting = over_time(moving[:, None], _LASTING)[:, 0]
    for share, own in zip(lasting, moving, strict=True):
        share[...] = own * np.clip((share - _BRIEF[0]) / (_BRIEF[1] - _BRIEF[0]), 0, 1)
    return lasting


def _without_echoes(change: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The change, in place, less what draws a frame towards the next or the last where those clearly differ.

    Waves reach both ways in time, and would show a little of an event before it happens.
    """
    for t in range(1, len(change)):
        step = estimate[t : t + 1] - estimate[t - 1 : t]
        size = blur(step * step, _CLEAR_WIDTH)
        weight = size / (size * size + _CLEAR**2)
        for own, towards in ((change[t - 1 : t], step), (change[t : t + 1], -step)):
            own -= towards * np.maximum(blur(own * towards, _CLEAR_WIDTH), 0) * weight
    return change


def _add(estimate: np.ndarray, change: np.ndarray, moving: np.ndarray, least: float, most: float) -> None:
    for frame, own, how_far in zip(estimate, change, moving, strict=True):
        frame += own * (least + (most - least) * how_far)
