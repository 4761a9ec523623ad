"""A result's error without a clean image: measured against a twin, or estimated under each slice's noise model."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays.layout import Layout
from ..noise.model import NoiseModel
from ..pipeline.applying.job import Job, Place
from ..pipeline.planning.diagnostics import estimate_error
from ..pipeline.planning.sample import Source, spread
from ..pipeline.progress import Progress, check_workers
from ..pipeline.recipe import Recipe, layout_for
from ..pipeline.setup import Plan
from ..pipeline.steps.odd_slices import OddSlices

_Z_CORRELATED = 8.0
"""Standard errors, as if pixels were independent. Neighbours are not quite, so it is more than usual."""
_MOST_SLICES = 6


class Twin:
    """A second exposure. Its noise is independent of a result of the first, so their squared errors add."""

    def __init__(self, first: np.ndarray, second: np.ndarray) -> None:
        """Both are shaped (channels, slices, Y, X)."""
        first, second = (np.where(np.isfinite(block), block, np.nan).astype(float) for block in (first, second))
        self._known = ~np.isnan(first + second)
        if not self._known.any(axis=(1, 2, 3)).all():
            raise ValueError("The twin and the image have no finite pixel in common.")
        # An offset between the two is no error of a method.
        self._second = second + np.nanmean(first - second, axis=(1, 2, 3), keepdims=True)
        shares = [_share_of_second(*pair) for pair in zip(first, second, strict=True)]
        self._noise = np.reshape(shares, (-1, 1, 1, 1)) * (first - self._second) ** 2

    def error(self, result: np.ndarray) -> float:
        """The root mean square error. NaN if the result is closer to the twin than one that never saw it can be."""
        squares = ((result - self._second) ** 2 - self._noise)[self._known & np.isfinite(result)]
        if not squares.size or squares.mean() < -_Z_CORRELATED * squares.std() / math.sqrt(squares.size):
            return math.nan
        return math.sqrt(max(squares.mean(), 0.0))


def _share_of_second(first: np.ndarray, second: np.ndarray) -> float:
    """How much of the variance of their difference is the second's: half, unless their finest detail says otherwise."""
    a, b = (np.diff(np.diff(planes, axis=-1), axis=-2).ravel() for planes in (first, second))
    known = ~np.isnan(a + b)
    excess, total = (b**2 - a**2)[known], np.sum((a - b)[known] ** 2)
    if not total or abs(excess.sum()) < _Z_CORRELATED * excess.std() * math.sqrt(excess.size):
        return 0.5
    return float(np.clip((1 + excess.sum() / total) / 2, 0, 1))


def _own_plans(
    image: Any, recipe: Recipe, layout: Layout, workers: int | None, progress: Progress | None
) -> Mapping[Place, Plan]:
    job = Job.of(recipe, layout, {})
    return job.look(Source(image, layout), layout.whole, layout.whole, check_workers(workers), progress).get(
        OddSlices, {}
    )


def models_by_slice(
    image: Any, recipe: Recipe, workers: int | None = None, progress: Progress | None = None
) -> list[list[NoiseModel]]:
    """For each channel and colour, the model that a recipe comes to for each slice."""
    layout = layout_for(recipe, image.shape)
    own, stack = _own_plans(image, recipe, layout, workers, progress), [image.shape[axis] for axis in layout.stacked]
    return [
        [own.get(channel + place, usual).noise[colour] for place in np.ndindex(*stack)]
        for channel, usual in zip(np.ndindex(layout.plan_shape), recipe.plans, strict=True)
        for colour in range(layout.colour_count)
    ]


def estimated_error(image: Any, recipe: Recipe, axes: str, workers: int | None, progress: Progress | None) -> float:
    """:func:`estimate_error`, with the slices that were planned alone judged by their own plans."""
    if recipe.temporal:  # Trials run on single frames, which say nothing of what the others add.
        return math.nan
    layout = layout_for(recipe, image.shape, axes)
    if not (own := _own_plans(image, recipe, layout, workers, progress)):
        return estimate_error(image, recipe, axes=axes, workers=workers, progress=progress)
    others = layout.planned + layout.stacked

    def square(place: tuple[int, ...]) -> float:
        region = layout.slice_at(dict(zip(others, place, strict=True)))
        plan = own.get(place) or recipe.plans[layout.plan_index(region) % len(recipe.plans)]
        alone = recipe.model_copy(update={"plans": (plan,)})
        return estimate_error(image[region], alone, axes=axes, workers=workers, progress=progress) ** 2

    places = list(np.ndindex(*(image.shape[axis] for axis in others)))
    groups = [group for group in (list(own), [place for place in places if place not in own]) if group]
    means = [np.mean([square(group[n]) for n in spread(len(group), _MOST_SLICES)]) for group in groups]
    return math.sqrt(np.average(means, weights=list(map(len, groups))))
