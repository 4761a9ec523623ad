"""One block's way through a method: to unit white noise, denoised, and back to intensities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...methods import get_method
from ...methods.base import Context, Method, Output, Parameters
from ...noise import spectrum
from ...noise.model import NoiseModel
from ...noise.stabilise import restore, stabilise
from ...numerics.filters import blur
from ...numerics.holes import fill_holes
from ...numerics.once import once
from ..recipe import Plan, Recipe, check_parameters, context_of

_MEAN_WINDOW = 16.0
"""Width of the Gaussian within which the mean is restored. It lets back 0.03% of the noise variance."""
_LARGEST = 1e6
"""In noise levels. Values further out are passed through, because float32 would lose the rest to them."""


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
        return not self.method.keeps_mean(self.parameters) or any(m.kind != "gaussian" for m in self.models)

    @property
    def reach(self) -> int:
        """The halo that a tile needs, in pixels."""
        reach = self.method.reach(self.parameters, self.context)
        if any(model.spectrum or model.z_spectrum for model in self.models):
            reach += spectrum.REACH
        return max(reach, round(2 * self.context.grid.shrink(_MEAN_WINDOW)) if self._restores_mean else 0)

    def to_white(self, block: np.ndarray) -> np.ndarray:
        """A block with no holes, in units where its noise is white with variance 1."""
        result = np.empty(block.shape, np.float32)
        for c, (model, level) in enumerate(zip(self.models, self.levels, strict=True)):
            with np.errstate(over="ignore"):
                stable = stabilise(block[c], model, level)
            if model.kind != "gaussian":
                np.clip(stable, -_LARGEST, _LARGEST, out=stable)
            result[c] = spectrum.whiten(stable, model, self.context.grid.z > 0)
        return result

    def to_coloured(self, white: np.ndarray) -> list[np.ndarray]:
        """Each colour with the whitening undone, still in units of the noise."""
        volume = self.context.grid.z > 0
        return [spectrum.colour(image, model, volume) for image, model in zip(white, self.models, strict=True)]

    def __call__(
        self,
        block: np.ndarray,
        prior: np.ndarray | None = None,
        observe: Callable[[np.ndarray], None] | None = None,
    ) -> Output:
        data = block.astype(np.result_type(block.dtype, np.float32), order="C")
        holes = ~np.isfinite(data) if block.dtype.kind == "f" else np.False_
        kept = self._outliers(data)
        if holes.any() or kept.any():
            fill_holes(data, holes | kept, self.levels)
        if prior is not None:  # Labels mark; floats grade.
            prior = np.clip(np.nan_to_num(prior), 0, 1) if prior.dtype.kind == "f" else prior != 0
            prior = prior.astype(np.float32)
        context = replace(self.context, prior=prior, observe=observe)
        white, maps = self.method.run(self.to_white(data), self.parameters, context)

        result = self._to_intensity(white, data, prior)
        maps = [
            self._to_intensity(image, data, prior) if name in self.method.intensity_maps else image
            for name, image in zip(self.method.maps, maps, strict=True)
        ]
        if kept.any():
            np.copyto(result, block, where=kept, casting="unsafe")
        if holes.any():
            result[holes] = np.nan
            maps = [np.where(holes, np.float32(np.nan), image) for image in maps]
        return result, maps

    def _to_intensity(self, white: np.ndarray, data: np.ndarray, prior: np.ndarray | None) -> np.ndarray:
        result = np.empty(data.shape, np.float32)
        for c, stable in enumerate(self.to_coloured(white)):
            model, level = self.models[c], self.levels[c]
            centred = restore(stable, model, level)
            if self._restores_mean:
                centred += self._lost_mean(data[c] - level, centred, model, level, prior)
            np.add(centred, level, out=result[c], dtype=data.dtype)
            span = (0, 1, 2) if self.context.grid.z > 0 else (1, 2)
            constant = data[c].min(span, keepdims=True) == data[c].max(span, keepdims=True)
            if constant.any() or (model.kind == "gaussian" and model.sigma == 0):
                np.copyto(result[c], data[c], where=constant | (model.sigma == 0))
        return result

    def _outliers(self, data: np.ndarray) -> Any:
        """Where values lie so far out that they can only mark missing data."""
        if self.models is not self.noise:
            return np.False_
        levels = np.reshape(self.levels, (-1, 1, 1, 1))
        sigmas = [m.sigma if m.kind == "gaussian" and m.sigma else np.inf for m in self.noise]
        limit = _LARGEST * np.reshape(sigmas, levels.shape)
        lowest, highest = (f.reduce(data, (1, 2, 3), keepdims=True) for f in (np.fmin, np.fmax))
        if not ((lowest < levels - limit) | (highest > levels + limit)).any():
            return np.False_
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
