"""What can be said of a recipe without a clean image, from runs on the planning sample."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays.layout import as_image
from ...noise.stabilise import restore
from ..block import Denoiser
from ..progress import Progress, check_workers
from ..recipe import Recipe, layout_for
from .sample import Source, spread
from .trial import SampleTrial

_MOST_PLANS = 8


def estimate_error(
    image: Any,
    recipe: Recipe,
    *,
    axes: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> float:
    """The root mean square error of the recipe's result, in the image's units, by Monte-Carlo SURE.

    It is only as right as the noise model. Under one model, its errors are much the same for every
    method, so it ranks methods better than it measures them.
    """
    image = as_image(image)
    layout = layout_for(recipe, image.shape, axes)
    squares = []
    for index in spread(math.prod(layout.plan_shape), _MOST_PLANS):
        denoiser = Denoiser.of(recipe, recipe.plans[index % len(recipe.plans)])
        sample = Source(image, layout).sample(index)
        trial = SampleTrial(denoiser, sample, check_workers(workers), progress, comparable=True)
        squares.append(
            trial.risk(denoiser.context.numbers["amount"]) * np.mean([model.sigma**2 for model in denoiser.models])
        )
    return math.sqrt(max(float(np.mean(squares)), 0.0))


def convergence(image: Any, recipe: Recipe, *, axes: str | None = None) -> np.ndarray:
    """The normalised step difference energy (NSDE) of each iteration: ``|u_t - u_(t-1)|**2 / |u_t|**2``.

    It is measured in the image's units on the first channel of the planning sample. A method that does
    not iterate gives an empty array.
    """
    image = as_image(image)
    layout = layout_for(recipe, image.shape, axes)
    sample = Source(image, layout).sample(0).crops[:, :1]
    block = sample[len(sample) // 2] if layout.volumetric else np.concatenate(sample[spread(len(sample), 8)], 1)
    whole = Denoiser.of(recipe, recipe.plans[0])
    denoiser = replace(whole, noise=whole.noise[:1], levels=whole.levels[:1])
    model, level = denoiser.models[0], denoiser.levels[0]
    whitened = denoiser.whitened(denoiser.repaired(block).data)
    previous, energies = np.nan_to_num(block[0], nan=level), []

    def observe(white: np.ndarray) -> None:
        nonlocal previous
        current = restore(whitened.stable_for(white[None])[0], model, level).astype(float) + level
        energies.append(np.sum((current - previous) ** 2) / (np.sum(current**2) or 1.0))
        previous = current

    denoiser(block, observe=observe)
    return np.array(energies)
