"""Tuning on a raw layer, and its denoised image as a layer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...analysis.metrics import marked
from ...analysis.tuning.api import Tuning, tune
from ...arrays.layout import Region
from ...batch.running import caught_warnings
from ...io.image import Image
from ...numerics.threads import parallel_map
from ...pipeline.applying.lazy import reporting
from ...pipeline.progress import Progress
from ..denoiser.results import TUNED
from ..layers import looks, origins, showing
from ..layers.axes import spacing_of
from ..layers.looks import DENOISED
from ..layers.places import Place
from ..layers.runs import add_output
from ..measure.intensities import Intensities
from ..shared.tasks import share
from .finding import Found, find
from .subject import Paint

_SEARCHED, _DENOISED = 0.85, 0.95
"""Where the progress bar stands after these steps. A rough guess."""


@dataclass(frozen=True)
class Outcome:
    """A tuning, applied to the image."""

    tuning: Tuning
    denoised: np.ndarray
    region: Region | None
    """The tuned channel, if the layer has several."""
    found: Found
    doubts: list[str]

    def __str__(self) -> str:
        chosen, held_out = str(self.tuning).rpartition(". Dice")[0], self.tuning.held_out_dice
        score = "Too little is painted to hold any out" if math.isnan(held_out) else f"Held-out Dice {held_out:.4f}"
        return f"{score}. Tuned to {chosen}."


def _painted_channel(truth: np.ndarray, axis: int) -> int:
    used = np.flatnonzero(np.moveaxis(marked(truth), axis, 0).reshape(truth.shape[axis], -1).any(axis=1))
    if len(used) > 1:
        raise ValueError(f"A tuning is for one channel, but {len(used)} have paint. Paint on one only.")
    return int(used[0])


def work(
    image: Image, paint: Callable[[], Paint], volumetric: bool, intensities: Intensities, progress: Progress
) -> Outcome:
    """What a worker calls. Of several channels it tunes the painted one."""
    painted, axis, channel, region = paint(), image.axes.find("C"), None, None
    truth, where, raw = painted.truth, painted.where, image.data
    if not marked(truth).any():
        raise ValueError("The truth is empty. Paint a few objects first.")
    where = np.ones(truth.shape, bool) if where is None else where
    if 0 <= axis < truth.ndim:
        channel = _painted_channel(truth, axis)
        region = tuple(slice(channel, channel + 1) if n == axis else slice(0, k) for n, k in enumerate(raw.shape))
        painted = replace(painted, truth=truth[region[: truth.ndim]], where=where[region[: truth.ndim]])
        truth, where, raw = truth.take(channel, axis), where.take(channel, axis), raw[region]
    options: dict[str, Any] = {"axes": image.axes, "spacing": spacing_of(image), "volumetric": volumetric}
    with caught_warnings() as doubts:
        tuning = tune(image.data, truth, where, channel=channel, progress=share(progress, 0, _SEARCHED), **options)
        with reporting(share(progress, _SEARCHED, _DENOISED)):
            denoised = np.asarray(tuning.denoised).reshape(raw.shape)
    measure = (intensities if channel is None else replace(intensities, segmented=channel)).table
    finish = partial(find, replace(image, data=denoised), dict(tuning.tuned.options), lambda: painted, measure)
    found = parallel_map(finish, [True], 1, share(progress, _DENOISED, 1))[0]
    return Outcome(tuning, denoised, region, found, list(dict.fromkeys(doubts)))


def add_denoised(viewer: Any, source: Any, axes: str, outcome: Outcome) -> Any:
    """Put the denoised image in the source's place."""
    recipe, look = outcome.tuning.recipe, looks.look_of(source)
    if outcome.region:
        origin = origins.Origin.on(source, DENOISED, region=outcome.region, settings=(recipe, outcome.region))
        look |= {"metadata": {"recipe": recipe.model_dump(mode="json")}, "index": origins.index_above(viewer, source)}
        name = f"{source.name} {recipe.method} {DENOISED} ({TUNED})"
        return origins.add(viewer, origin, outcome.denoised, name, Place(outcome.region), **look)
    run = origins.Run(recipe, Place.of(recipe, axes), axes, {"recipe": recipe}, TUNED)
    layer = add_output(viewer, source, run, DENOISED, [outcome.denoised], look)
    showing.show(viewer, source, run, DENOISED)
    return layer
