"""What users give as ``psf``, as the list of blurs that a request holds."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..optics.ctf import CTF
from ..optics.light import Optics
from ..optics.measured import Measured
from .documents import validated

Blur = Optics | CTF | Measured
_BY_KIND: dict[Any, type[Blur]] = {"ctf": CTF, "measured": Measured}


def blurs_of(psf: Any, spacing: Sequence[float | None] | None = None) -> tuple[Blur, ...]:
    """One blur for all channels, or one for each. ``spacing`` is that of a measured PSF, in place of its own."""
    if psf is None:
        return ()
    if isinstance(psf, dict):
        psf = validated(_BY_KIND.get(psf.get("kind"), Optics), psf)
    if isinstance(psf, Optics):
        return psf.channels()
    if isinstance(psf, CTF | Measured):
        return (psf,)
    if isinstance(psf, list | tuple) and not any(map(_is_row, psf)):
        blurs = tuple(blur for part in psf for blur in blurs_of(part, spacing))
        if len({isinstance(blur, CTF) for blur in blurs}) > 1:
            raise ValueError("psf mixes a CTF with the PSF of a light microscope.")
        return blurs
    return (Measured.of(psf, spacing),)


def _is_row(part: Any) -> bool:
    """Whether a part of a list belongs to one array that is written as lists."""
    if isinstance(part, list | tuple):
        return any(map(_is_row, part))
    return isinstance(part, numbers.Number) or (isinstance(part, np.ndarray) and part.ndim < 2)
