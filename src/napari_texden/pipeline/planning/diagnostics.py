"""What can be said of a recipe without a clean image, from runs on the planning sample."""

import math
from typing import Any

import numpy as np

from ...arrays.layout import as_image
from ..progress import Progress, check_workers
from ..recipe import Recipe, layout_for
from ..sequence import denoiser_of
from ..steps.repair import repaired
from ..steps.whiten import restored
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
    """The root mean square error of the recipe's result, in the image's units, by Monte Carlo SURE.

    It is only as right as the noise model. Under one model, its errors are much the same for every
    method, so it ranks methods better than it measures them.
    """
    image = as_image(image)
    layout = layout_for(recipe, image.shape, axes)
    squares = []
    for index in spread(math.prod(layout.plan_shape), _MOST_PLANS):
        denoiser = denoiser_of(recipe, recipe.plans[index % len(recipe.plans)])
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
    plan = recipe.plans[0]
    level = plan.levels[0]
    denoiser = denoiser_of(recipe, plan.model_copy(update={"noise": plan.noise[:1], "levels": (level,)}))
    whitened = denoiser.whitened(repaired(denoiser, block)[0])
    previous = np.nan_to_num(block[0], nan=level)
    energies = []

    def observe(white: np.ndarray) -> None:
        nonlocal previous
        current = restored(denoiser, whitened, white[None])[0].astype(float) + level
        energies.append(np.sum((current - previous) ** 2) / (np.sum(current**2) or 1.0))
        previous = current

    denoiser(block, observe=observe)
    return np.array(energies)
