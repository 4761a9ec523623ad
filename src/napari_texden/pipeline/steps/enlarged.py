"""The step for an image that was enlarged by repeating its pixels. Each is denoised once, and then repeated again.

No spectrum describes such noise, since a pixel's neighbour is either the same or independent. A whitening filter
leaves the corners of the squares standing, which a denoiser then takes for spots.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...noise import lines
from ..denoiser import Denoiser, Fitting, Halo, Inner, Tile, TileStep
from ..documents import changed
from ..options import Options
from ..planning.noise import first_plan, models_of
from ..planning.sample import Sample
from ..setup import MOST_ENLARGED, Plan
from .base import Outputs

_REACH = 40
"""The halo, in pixels before the enlargement."""
_FEWEST_RUNS, _REGULAR, _LEAST_FACTOR = 8, 0.9, 1.15
"""A crop must show so many runs of equal rows, and this share of them must have one of two lengths that differ by 1."""


class Enlarged(TileStep):
    @classmethod
    def is_on(cls, options: Options) -> bool:
        return not (options.volumetric or options.temporal or options.preset or options.grain == "specimen")

    def halo(self, denoiser: Denoiser) -> Halo:
        factors = denoiser.plan.enlarged
        return Halo(least=round(_REACH * max(factors)), margin=lines.REACH) if factors else Halo()

    def fit(self, fitting: Fitting, inner: Callable[[Fitting], Plan]) -> Plan:
        denoiser, setup = fitting.denoiser, fitting.denoiser.setup
        stated = denoiser.method.fixed_scale(denoiser.parameters) is not None or setup.background
        if stated or not isinstance(setup.noise, str) or not (factors := _factors(fitting.sample.crops)):
            return inner(fitting)
        larger = replace(fitting.source, zoom=max(factors)).sample(fitting.number)
        sample = Sample(_reduced(larger.crops, larger.crops, factors))
        if larger.noise is not None:
            sample = sample._replace(noise=_reduced(larger.noise, larger.crops, factors), exact=larger.exact)
        kind = denoiser.method.needs_noise(denoiser.parameters) or setup.noise
        plan = first_plan(sample, models_of(sample, [kind] * sample.crops.shape[1], False, setup.defects, setup.grain))
        plan = inner(fitting._replace(denoiser=replace(denoiser, plan=plan), sample=sample))
        return changed(plan, enlarged=factors)

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        if not (factors := tile.denoiser.plan.enlarged):
            return inner(tile)
        firsts = _firsts(tile.data, factors)
        small: Any = (..., *np.ix_(*map(np.flatnonzero, firsts)))
        prior = None if tile.prior is None else tile.prior[small]
        outputs = inner(replace(tile, data=tile.data[small], prior=prior, inside=...))
        large: Any = (..., *np.ix_(*(np.cumsum(first) - 1 for first in firsts)))
        return {name: array[large][tile.inside] for name, array in outputs.items()}


def _run_starts(block: np.ndarray, axis: int) -> np.ndarray:
    """The rows, or the columns, that differ from the one before them anywhere in the block."""
    rows = np.moveaxis(block, axis, 0)
    before, after = rows[:-1], rows[1:]
    differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
    return np.flatnonzero(np.append(True, differs.any(axis=tuple(range(1, block.ndim)))))


def _factors(crops: np.ndarray) -> tuple[float, float] | None:
    """How many times the rows and the columns are repeated, or None if they are not. A binary image is a drawing."""
    factors = []
    for axis in (-2, -1):
        each = [np.diff(_run_starts(crop, axis))[1:] for crop in crops[:: len(crops) // 8 + 1]]
        if not (each := [runs for runs in each if len(runs) >= _FEWEST_RUNS]):
            return None
        runs = np.concatenate(each)
        counts = np.bincount(runs, minlength=3)
        shorter = int(np.argmax(counts[:-1] + counts[1:]))
        regular = runs[(runs == shorter) | (runs == shorter + 1)]
        factor = round(float(regular.mean()), 2)
        factors.append(factor if len(regular) >= _REGULAR * len(runs) and factor >= _LEAST_FACTOR else 1.0)
    if not 1 < max(factors) <= MOST_ENLARGED or len(np.unique(crops[np.isfinite(crops)])) <= 2:
        return None
    return factors[0], factors[1]


def _firsts(block: np.ndarray, factors: tuple[float, float]) -> list[np.ndarray]:
    """For the rows and for the columns, which are the first of their copies. A blank stretch keeps its length."""
    found = []
    for axis, factor in zip((-2, -1), factors, strict=True):
        starts, first = _run_starts(block, axis), np.zeros(block.shape[axis], bool)
        for start, length in zip(starts, np.diff(starts, append=len(first)), strict=True):
            count = 1 if length <= math.ceil(factor) else round(length / factor)
            first[start + np.arange(count) * length // count] = True
        found.append(first)
    return found


def _reduced(crops: np.ndarray, guides: np.ndarray, factors: tuple[float, float]) -> np.ndarray:
    """Crops without the copies that their ``guides`` show, cut to one size."""
    firsts = (_firsts(guide, factors) for guide in guides)
    small = [crop[..., rows, :][..., columns] for crop, (rows, columns) in zip(crops, firsts, strict=True)]
    height, width = np.min([crop.shape[-2:] for crop in small], axis=0)
    return np.stack([crop[..., :height, :width] for crop in small])
