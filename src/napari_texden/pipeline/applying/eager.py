"""Applying a recipe at once, to an image or to a region of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays.layout import Layout, Region
from ..per_slice import PerSlice, load
from ..progress import Progress, part_of
from ..setup import Plan
from ..steps.base import Inputs, Outputs
from .job import Job
from .tiles import within

_LOOKING_SHARE = 0.1
_CORRECTING_SHARE = 0.25
"""The shares of the progress bar for the steps' looks, and for reading an image that is corrected slice by slice."""


def spanned(region: Region | None, layout: Layout) -> Region:
    """A region, or else all the array, with its bounds spelled out and its colours whole."""
    asked = {axis: part for axis, part in enumerate(region or ()) if axis not in layout.colours}
    return tuple(slice(*asked.get(axis, slice(None)).indices(n)[:2]) for axis, n in enumerate(layout.shape))


def at_once(
    inputs: Inputs, prior: Any, job: Job, wanted: Region, workers: int, progress: Progress | None
) -> tuple[Outputs, list[Plan], int]:
    """The outputs for a :func:`spanned` region, the plans made for single slices, and the count of replaced pixels."""
    layout, held = job.layout, job.tiling.with_margin(wanted)
    source, whole = inputs.source(layout), wanted == layout.whole
    share = _CORRECTING_SHARE * isinstance(source.image, PerSlice)
    image = load(source.image, held, workers, part_of(progress, 0, share))
    progress = part_of(progress, share, 1)
    prior = prior if prior is None or whole else load(prior, held)
    seen = replace(source, image=image) if whole else source
    findings = job.look(seen, layout.whole, wanted, workers, part_of(progress, 0, _LOOKING_SHARE))
    outputs, count = job.run(image, prior, held, wanted, findings, workers, part_of(progress, _LOOKING_SHARE, 1))

    def read(array: Any) -> np.ndarray:
        return image[within(wanted, held)] if array is source.image else load(array, wanted, workers)

    own = [found for by_place in findings.values() for found in by_place.values() if isinstance(found, Plan)]
    return inputs.back(outputs, read), own, count
