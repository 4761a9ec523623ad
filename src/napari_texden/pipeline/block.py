"""One block's way through a method: repaired, to unit white noise, denoised, and back to intensities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays.gaps import gaps_in
from ..methods import get_method
from ..methods.base import Context, Method, Parameters
from ..noise import transform
from ..noise.model import NoiseModel
from ..noise.stabilise import LARGEST, restore
from ..noise.transform import Whitened
from ..numerics.filters import blur
from ..numerics.holes import fill_holes
from ..numerics.once import once
from .recipe import Plan, Recipe, check_parameters, context_of

_MEAN_WINDOW = 16.0
"""Width of the Gaussian within which the mean is restored. It lets back 0.03% of the noise variance."""


class Outcome(NamedTuple):
    """Arrays shaped like the block."""

    denoised: np.ndarray
    maps: list[np.ndarray]
    replaced: np.ndarray
    """Where a pixel was a defect."""

    def cropped(self, index: Any) -> "Outcome":
        """A part of each array."""
        return Outcome(self.denoised[index], [image[index] for image in self.maps], self.replaced[index])


class Repaired(NamedTuple):
    """A block with no holes and no defects, and where it had them."""

    data: np.ndarray
    holes: np.ndarray
    markers: np.ndarray
    """Gaps, and values so far out that they can only mark missing data. They pass through."""
    replaced: np.ndarray


def graded(prior: np.ndarray) -> np.ndarray:
    """How much to protect each pixel, from 0 to 1. Labels mark, and floats grade."""
    return (np.clip(np.nan_to_num(prior), 0, 1) if prior.dtype.kind == "f" else prior != 0).astype(np.float32)


@dataclass(frozen=True)
class Denoiser:
    """A method with one plan: a pure function of a block shaped (colours, Z, Y, X)."""

    method: Method[Any]
    parameters: Parameters
    context: Context
    noise: Sequence[NoiseModel]
    levels: Sequence[float]

    @classmethod
    def of(cls, recipe: Recipe, plan: Plan) -> "Denoiser":
        """The denoiser for one of a recipe's plans."""
        parameters = check_parameters(recipe.method, recipe.parameters)
        return cls(get_method(recipe.method), parameters, context_of(recipe, plan), plan.noise, plan.levels)

    @once
    def models(self) -> Sequence[NoiseModel]:
        """The models that define the working units. A method that follows the level itself is left to do so."""
        if (scale := self.method.fixed_scale(self.parameters)) is not None:
            return [NoiseModel(sigma=scale)] * len(self.noise)
        if self.method.trusts_noise_level:
            return self.noise
        return [model if model.floor else model.model_copy(update={"uneven": None}) for model in self.noise]

    @property
    def _restores_mean(self) -> bool:
        return not self.method.keeps_mean(self.parameters) or any(m.kind != "gaussian" or m.uneven for m in self.models)

    @property
    def reach(self) -> int:
        """The halo that a tile needs, in pixels."""
        reach = self.method.reach(self.parameters, self.context) + max(map(transform.reach, self.models))
        return max(reach, round(2 * self.context.grid.shrink(_MEAN_WINDOW)) if self._restores_mean else 0)

    @property
    def margin(self) -> int:
        """What only the repair needs of a slice, from the tile's core outwards."""
        return max(map(transform.repair_reach, self.noise))

    def repaired(self, block: np.ndarray) -> Repaired:
        """A copy of the block that is fit to be transformed."""
        data = block.astype(np.result_type(block.dtype, np.float32), order="C")
        holes, markers, replaced = ~np.isfinite(data), self._markers(data), np.zeros(data.shape, bool)
        if (gaps := gaps_in(block)) is not None:
            markers |= gaps
        if holes.any() or markers.any():
            fill_holes(data, holes | markers, self.levels)
        for planes, marks, model, level in zip(data, replaced, self.noise, self.levels, strict=True):
            marks.ravel()[transform.repair(planes, model, level)] = True
        return Repaired(data, holes, markers, replaced & ~holes & ~markers)

    def whitened(self, data: np.ndarray) -> Whitened:
        """A repaired block in units where its noise is white with variance 1."""
        return Whitened.of(data, self.models, self.levels, self.context.grid.z > 0)

    def __call__(
        self,
        block: np.ndarray,
        prior: np.ndarray | None = None,
        inside: Any = ...,
        wanted: Any = ...,
        observe: Callable[[np.ndarray], None] | None = None,
    ) -> Outcome:
        """Denoise ``block[inside]``, and return its part ``wanted``. The rest serves only to find the defects."""
        repaired = Repaired(*(array[inside] for array in self.repaired(block)))
        prior = None if prior is None else graded(prior[inside])
        context, whitened = replace(self.context, prior=prior, observe=observe), self.whitened(repaired.data)
        white, maps = self.method.run(whitened.softened(whitened.white), self.parameters, context)

        def centred(white: np.ndarray) -> np.ndarray:
            result = self.restored(whitened.stable_for(white))
            return np.add(result, self.lost_mean(repaired.data, result, prior), out=result)

        maps = [
            self.finished(block[inside], repaired, centred(image), []).denoised
            if name in self.method.intensity_maps
            else image
            for name, image in zip(self.method.maps_for(self.parameters), maps, strict=True)
        ]
        return self.finished(block[inside], repaired, centred(white), maps).cropped(wanted)

    def restored(self, stable: np.ndarray) -> np.ndarray:
        """A stabilised block in intensities, less each colour's level."""
        return np.stack([restore(*colour) for colour in zip(stable, self.models, self.levels, strict=True)])

    def finished(self, block: np.ndarray, repaired: Repaired, centred: np.ndarray, maps: list[np.ndarray]) -> Outcome:
        """The result with its levels, and with all that passes through: constants, markers and holes."""
        data, holes, markers, replaced = repaired
        result = np.empty(data.shape, np.float32)
        for c, (model, level) in enumerate(zip(self.models, self.levels, strict=True)):
            np.add(centred[c], level, out=result[c], dtype=data.dtype)
            span = (0, 1, 2) if self.context.grid.z > 0 else (1, 2)
            constant = data[c].min(span, keepdims=True) == data[c].max(span, keepdims=True)
            if constant.any() or (model.kind == "gaussian" and model.sigma == 0):
                np.copyto(result[c], data[c], where=constant | (model.sigma == 0))
        if markers.any():
            np.copyto(result, block, where=markers, casting="unsafe")
        if holes.any():
            result[holes] = np.nan
            maps = [np.where(holes, np.float32(np.nan), image) for image in maps]
        return Outcome(result, maps, replaced)

    def _markers(self, data: np.ndarray) -> np.ndarray:
        levels = np.reshape(self.levels, (-1, 1, 1, 1))
        sigmas = [m.sigma if m.kind == "gaussian" and m.sigma else np.inf for m in self.noise]
        limit = LARGEST * np.reshape(sigmas, levels.shape)
        lowest, highest = (f.reduce(data, (1, 2, 3), keepdims=True) for f in (np.fmin, np.fmax))
        stated = self.method.fixed_scale(self.parameters) is not None
        if stated or not ((lowest < levels - limit) | (highest > levels + limit)).any():
            return np.zeros(data.shape, bool)
        return np.abs(data - levels) > limit

    def lost_mean(self, data: np.ndarray, centred: np.ndarray, prior: np.ndarray | None) -> np.ndarray:
        """What the residual's local mean holds, shared out among unprotected pixels by their noise level."""
        grid, lost = self.context.grid, np.zeros(data.shape, np.float32)
        for c, (model, level) in enumerate(zip(self.models, self.levels, strict=True) if self._restores_mean else ()):
            width, share = grid.shrink(_MEAN_WINDOW), None if prior is None else 1.001 - prior
            residual = data[c] - level - centred[c]
            if model.kind != "gaussian":
                size = model.std(blur(centred[c], 1.0, grid) + level) / model.sigma + 0.03
                share = size if share is None else share * size
            if share is None:
                lost[c] = blur(residual, width, grid)
            else:
                lost[c] = share * blur(residual / blur(share, width, grid), width, grid)
        return lost
