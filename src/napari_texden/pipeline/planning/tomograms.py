"""Whether a channel is a tomographic reconstruction, and a sample of it that comes with its noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays.layout import Layout, with_depth
from ...noise import tomogram
from ...noise.model import Tomogram
from .sample import Sample, Source, middle

_GLANCED_PIXELS = 1 << 16
"""A stack that is run slice by slice is first given a quick look, of about so many pixels."""


class Reconstructed(NamedTuple):
    """What a channel shows of its reconstruction."""

    tomogram: Tomogram
    sample: Sample | None
    """With drawn noise in place of a twin's. None if there are real twins, or if the noise could not be read."""


def reconstructed(source: Source, channel: int = 0) -> Reconstructed | None:
    """None unless the slices of this channel are those of a tomogram, whether or not the run is volumetric."""
    run = source.layout
    if run.temporal or run.colour_count > 1 or "Z" not in (axes := with_depth(run.axes)):
        return None
    volume, depth = replace(source, layout=Layout(axes, run.shape, True), background=None), axes.index("Z")
    if min(run.shape[axis] for axis in volume.layout.spatial) < tomogram.SMALLEST:
        return None
    if not run.volumetric:  # A lazy stack may load whole slices, so few are touched.
        whole = volume.layout.whole
        slab = middle(whole[depth], tomogram.SMALLEST)
        part = volume.at((*whole[:depth], slab, *whole[depth + 1 :]))
        if not tomogram.shows_signs(part.sample(channel, _GLANCED_PIXELS, crops_only=True).crops[:, 0]):
            return None
    sample = volume.sample(channel)
    if (found := tomogram.recognise((sample.crops if sample.noise is None else sample.noise)[:, 0])) is None:
        return None
    if found.noise is None or sample.exact or run.per_slice:
        return Reconstructed(found.tomogram, None)
    crops, noise = (a if run.volumetric else _as_slices(a) for a in (sample.crops, found.noise[:, None]))
    return Reconstructed(found.tomogram, Sample(crops, noise, exact=True))


def _as_slices(crops: np.ndarray) -> np.ndarray:
    """Every third slice of each crop, as a crop of its own. Neighbouring slices say much the same."""
    return crops[:, 0, ::3].reshape(-1, 1, 1, *crops.shape[-2:])
