"""One block's way through a method: repaired, to unit white noise, denoised, and back to intensities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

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


class Repaired(NamedTuple):
    """A block with no holes and no defects, and where it had them."""

    data: np.ndarray
    holes: np.ndarray
    markers: np.ndarray
    """Values so far out that they can only mark missing data. They pass through."""
    replaced: np.ndarray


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
        """The models that define the working units."""
        scale = self.method.fixed_scale(self.parameters)
        return self.noise if scale is None else [NoiseModel(sigma=scale)] * len(self.noise)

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
        return max(map(transform.repair_reach, self.models))

    def repaired(self, block: np.ndarray) -> Repaired:
        """A copy of the block that is fit to be transformed."""
        data = block.astype(np.result_type(block.dtype, np.float32), order="C")
        holes, markers, replaced = ~np.isfinite(data), self._markers(data), np.zeros(data.shape, bool)
        if holes.any() or markers.any():
            fill_holes(data, holes | markers, self.levels)
        for planes, marks, model, level in zip(data, replaced, self.models, self.levels, strict=True):
            marks.ravel()[transform.repair(planes, model, level)] = True
        return Repaired(data, holes, markers, replaced & ~holes)

    def whitened(self, data: np.ndarray) -> Whitened:
        """A repaired block in units where its noise is white with variance 1."""
        return Whitened.of(data, self.models, self.levels, self.context.grid.z > 0)

    def __call__(
        self,
        block: np.ndarray,
        prior: np.ndarray | None = None,
        observe: Callable[[np.ndarray], None] | None = None,
        inside: Any = ...,
    ) -> Outcome:
        """Denoise ``block[inside]``. What lies around it serves only to find the defects."""
        data, holes, markers, replaced = (array[inside] for array in self.repaired(block))
        if prior is not None:  # Labels mark; floats grade.
            prior = np.clip(np.nan_to_num(prior), 0, 1) if prior.dtype.kind == "f" else prior != 0
            prior = prior[inside].astype(np.float32)
        context, whitened = replace(self.context, prior=prior, observe=observe), self.whitened(data)
        white, maps = self.method.run(whitened.softened(whitened.white), self.parameters, context)

        result = self._to_intensity(whitened.stable_for(white), data, prior)
        maps = [
            self._to_intensity(whitened.stable_for(image), data, prior) if name in self.method.intensity_maps else image
            for name, image in zip(self.method.maps, maps, strict=True)
        ]
        if markers.any():
            np.copyto(result, block[inside], where=markers, casting="unsafe")
        if holes.any():
            result[holes] = np.nan
            maps = [np.where(holes, np.float32(np.nan), image) for image in maps]
        return Outcome(result, maps, replaced)

    def _to_intensity(self, stable: np.ndarray, data: np.ndarray, prior: np.ndarray | None) -> np.ndarray:
        result = np.empty(data.shape, np.float32)
        for c, (model, level) in enumerate(zip(self.models, self.levels, strict=True)):
            centred = restore(stable[c], model, level)
            if self._restores_mean:
                centred += self._lost_mean(data[c] - level, centred, model, level, prior)
            np.add(centred, level, out=result[c], dtype=data.dtype)
            span = (0, 1, 2) if self.context.grid.z > 0 else (1, 2)
            constant = data[c].min(span, keepdims=True) == data[c].max(span, keepdims=True)
            if constant.any() or (model.kind == "gaussian" and model.sigma == 0):
                np.copyto(result[c], data[c], where=constant | (model.sigma == 0))
        return result

    def _markers(self, data: np.ndarray) -> np.ndarray:
        levels = np.reshape(self.levels, (-1, 1, 1, 1))
        sigmas = [m.sigma if m.kind == "gaussian" and m.sigma else np.inf for m in self.noise]
        limit = LARGEST * np.reshape(sigmas, levels.shape)
        lowest, highest = (f.reduce(data, (1, 2, 3), keepdims=True) for f in (np.fmin, np.fmax))
        if self.models is not self.noise or not ((lowest < levels - limit) | (highest > levels + limit)).any():
            return np.zeros(data.shape, bool)
        return np.abs(data - levels) > limit

    def _lost_mean(
        self,
        noisy: np.ndarray,
        centred: np.ndarray,
        model: NoiseModel,
        level: float,
        prior: np.ndarray | None,
    ) -> np.ndarray:
        """What the residual's local mean holds, shared out among unprotected pixels by their noise level."""
        grid = self.context.grid
        width, share = grid.shrink(_MEAN_WINDOW), None if prior is None else 1.001 - prior
        if model.kind != "gaussian":
            size = model.std(blur(centred, 1.0, grid) + level) / model.sigma + 0.03
            share = size if share is None else share * size
        if share is None:
            return blur(noisy - centred, width, grid)
        return share * blur((noisy - centred) / blur(share, width, grid), width, grid)
