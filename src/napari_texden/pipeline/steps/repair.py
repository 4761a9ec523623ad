"""The step that fills holes and takes out defects, and afterwards restores the pixels that must pass through."""

from dataclasses import replace

import numpy as np

from ...arrays.gaps import gaps_in
from ...noise import lines, transform
from ...noise.stabilise import LARGEST
from ...numerics.holes import fill_holes
from ..denoiser import Denoiser, Halo, Inner, Tile, TileStep, flat
from .base import Outputs

REPLACED, MARKER, HOLE = 1, 2, 3
"""The flaws that a pixel can have: a defect, a value that marks missing data, and NaN or infinity."""


class Repair(TileStep):
    """The steps inside it get finite floats, and return intensities less each colour's level in the plan."""

    def halo(self, denoiser: Denoiser) -> Halo:
        return Halo(margin=max(map(transform.repair_reach, denoiser.plan.noise)), margin_lattice=lines.LATTICE)

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        denoiser = tile.denoiser
        given = tile.data[tile.inside]

        def inside(part: slice) -> list[np.ndarray]:
            block = tile.data[:, part]
            return [flat(array.reshape(block.shape)[tile.inside]) for array in repaired(denoiser, flat(block))]

        data, flaws = denoiser.by_batch(given, inside)
        prior = None if tile.prior is None else tile.prior[tile.inside]
        outputs = inner(replace(tile, data=data, prior=prior, inside=...))
        given, data, flaws = (array[:, tile.wanted] for array in (given, data, flaws))
        for name in denoiser.intensities:
            _add_levels(denoiser, outputs[name], data)
            np.copyto(outputs[name], given, where=flaws == MARKER, casting="unsafe")
        if (holes := flaws == HOLE).any():
            outputs = {name: np.where(holes, np.float32(np.nan), array) for name, array in outputs.items()}
        return outputs | {"replaced": flaws == REPLACED}


def repaired(denoiser: Denoiser, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A copy of (colours, Z, Y, X) with no holes and no defects, and the flaw that each pixel had, or 0."""
    plan = denoiser.plan
    data = block.astype(np.result_type(block.dtype, np.float32), order="C")
    flaws = np.zeros(data.shape, np.uint8)
    for flaw, found in ((MARKER, gaps_in(block)), (MARKER, _far_out(denoiser, data)), (HOLE, ~np.isfinite(data))):
        if found is not None:
            flaws[found] = flaw
    if flaws.any():
        fill_holes(data, flaws > 0, plan.levels)
    for planes, marks, model, level in zip(data, flaws.reshape(len(data), -1), plan.noise, plan.levels, strict=True):
        defects = transform.repair(planes, model, level)
        marks[defects] = np.maximum(marks[defects], REPLACED)
    return data, flaws


def _far_out(denoiser: Denoiser, data: np.ndarray) -> np.ndarray | None:
    """Where values lie so many noise levels from the rest that they can only mark missing data."""
    levels = np.reshape(denoiser.plan.levels, (-1, 1, 1, 1))
    sigmas = [m.sigma if m.kind == "gaussian" and m.sigma else np.inf for m in denoiser.plan.noise]
    limit = LARGEST * np.reshape(sigmas, levels.shape)
    lowest, highest = (f.reduce(data, (1, 2, 3), keepdims=True) for f in (np.fmin, np.fmax))
    stated = denoiser.method.fixed_scale(denoiser.parameters) is not None
    if stated or not ((lowest < levels - limit) | (highest > levels + limit)).any():
        return None
    return np.abs(data - levels) > limit


def _add_levels(denoiser: Denoiser, result: np.ndarray, data: np.ndarray) -> None:
    """Add each colour's level in place. A constant slice or volume, and a colour with no noise, stay exactly."""
    span = (1, 2, 3) if denoiser.grid.z > 0 else (2, 3)
    for frames, given, model, level in zip(result, data, denoiser.models, denoiser.plan.levels, strict=True):
        np.add(frames, level, out=frames, dtype=data.dtype)
        constant = given.min(span, keepdims=True) == given.max(span, keepdims=True)
        if constant.any() or (model.kind == "gaussian" and model.sigma == 0):
            np.copyto(frames, given, where=constant | (model.sigma == 0))
