"""A movie whose frames share their noise is so many interleaved movies, within each of which they do not."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..block import Outcome
from ..movie import MovieDenoiser


def interleaved(whole: MovieDenoiser, lag: int, block: np.ndarray, prior: Any, inside: Any, wanted: Any) -> Outcome:
    """What ``whole`` returns for a block, with each frame drawing only on those a multiple of ``lag`` away."""
    core, parts = wanted[1], []
    for first in range(core.start, min(core.start + lag, core.stop)):
        start, phase = divmod(first, lag)
        frames, own = slice(phase, None, lag), slice(start, start + len(range(first, core.stop, lag)))
        denoiser, protect = replace(whole, places=whole.places[frames]), None if prior is None else prior[frames]
        denoised, maps, replaced = denoiser(block[:, frames], protect, inside, (..., own, *wanted[2:]))
        parts.append((denoised, replaced, *maps))
    order = np.argsort(np.argsort(np.arange(core.stop - core.start) % lag, kind="stable"))
    denoised, replaced, *maps = (np.concatenate(arrays, axis=1)[:, order] for arrays in zip(*parts, strict=True))
    return Outcome(denoised, maps, replaced)
