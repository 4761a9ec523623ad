"""A segmentation with its scores and its table, on a worker."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.metrics import overlap_scores
from ...analysis.objects import Matches
from ...analysis.projection import time_axis
from ...analysis.segmentation import Segmenter, sample_grey, segment
from ...arrays.layout import Layout
from ...arrays.sources import as_dask
from ...io.image import Image
from ...notes import Note, quietly
from ..layers.axes import spacing_of
from ..layers.places import Place
from ..measure.following import Measure
from .subject import Paint

_LARGEST_LIVE = 1 << 24
"""Pixels, a guess at what still answers a drag. A larger stack's live mask is made slice by slice, and not scored."""


@dataclass(frozen=True)
class Found:
    """What there is to show."""

    mask: Any
    thresholds: np.ndarray
    histogram: tuple[np.ndarray, np.ndarray]
    notes: tuple[Note, ...] = ()
    table: pd.DataFrame | None = None
    score: str = ""
    by_slice: pd.DataFrame | None = None
    matches: Matches | None = None
    place: Place | None = None

    def on_movie(self, movie: Image, projection: str | None) -> "Found":
        """What was found in a projection, for layers over its movie. napari repeats a layer along first axes only."""
        if projection is None:
            return self
        time = time_axis(movie.axes)

        def spread(labels: np.ndarray) -> np.ndarray:
            return np.expand_dims(labels, time).repeat(movie.data.shape[time], time) if time else labels

        matches = self.matches and replace(self.matches, verdicts=spread(self.matches.verdicts))
        return replace(self, mask=spread(self.mask), matches=matches, place=Place(frames=time))


def find(
    image: Image,
    options: dict[str, Any],
    paint: Callable[[], Paint] | None,
    measure: Measure | None = None,
    numbered: bool = False,
) -> Found:
    """Segment an image. Without ``measure`` it is for the live mask; with it, ``numbered`` objects are measured too."""
    data, axes = image.data, image.axes
    large = math.prod(data.shape) > _LARGEST_LIVE and measure is None
    shown = as_dask(data, tuple(-1 if c in "YXS" else 1 for c in axes)) if large else data
    made = quietly(segment)(shown, axes=axes, spacing=spacing_of(image), **options)
    layout = Layout(axes, data.shape)
    grey = sample_grey(data, layout, Segmenter(flatten=options["flatten"]), (0,) * len(layout.planned))
    found = Found(
        made.mask.astype(np.uint8), np.ravel(made.threshold), np.histogram(grey[~np.isnan(grey)], 128), made.notes
    )
    if large:
        return found if paint is None else replace(found, score="A stack this large is scored by Run.")
    numbered = numbered or bool(options["split"] or options["split_scale"])
    labels = made.labels() if numbered or paint else None
    if numbered:
        table = None if measure is None else measure(labels)
        found = replace(found, mask=labels, table=table)
    if paint is None:
        return found
    painted = paint()
    truth, where = painted.truth, painted.where
    if where is not None and not where.any():
        return replace(found, score="Nothing is painted here yet, so there is no score.")
    matches, plane = made.match(truth, where, labels=labels), tuple(made.axes.index(letter) for letter in "YX")
    score = "Dice {:.4f}    IoU {:.4f}".format(*overlap_scores(found.mask, truth, where=where))
    score += f"\n{matches}" + f"\nCounted {painted.scope}." * bool(painted.scope)
    dice, iou = overlap_scores(found.mask, truth, plane, where)
    names = [", ".join(map(str, index)) for index in np.ndindex(np.shape(dice))]
    by_slice = pd.DataFrame({"Dice": np.ravel(dice), "IoU": np.ravel(iou)}, names)
    by_slice = by_slice if where is None else by_slice[np.ravel(where.any(plane))]
    return replace(found, score=score, by_slice=by_slice, matches=matches)
