"""Looking for stripes in the slices of an image, and for the pattern that they share."""

import math
from typing import Any

import numpy as np

from ...arrays.gaps import with_holes
from ...arrays.layout import Layout, Region
from ...arrays.sources import read_regions
from ...stripes import separating, survey
from ...stripes.course import Course
from ...stripes.model import Asked, Stripes
from ...stripes.shared import Shared
from ..planning.sample import middles_of, spread
from ..setup import Setup
from .base import GLANCED_SIDE, Inputs

_SURVEYED_SIDE = 1536
_MOST_AVERAGED = 64
_MOST_SEARCHED, _SEARCHED_PIXELS = 1024, 1 << 26
"""If a few slices show no stripes, so many are searched; of large ones fewer, but at least as many as are averaged."""
_COMPARED, _LEAST_AMOUNT = 8, 0.25
"""The mean of so many slices must show so much of a recipe's shared pattern, or the stack is another."""
_SAME_ANGLE, _SAME_CENTRE = 1.5, 1.5
"""Degrees and pixels. Stripes that are further from the course of a recipe mostly stay."""


def asked_of(layout: Layout, setup: Setup, replayed: bool = False) -> Asked:
    """The request, with the centre of rings in the pixels of this image."""
    if not isinstance(setup.stripes, tuple):
        return setup.stripes
    shape, centre = np.array(plane_of(layout)), np.divide(setup.stripes, setup.bin)
    if not replayed and not (np.abs(centre - shape / 2) <= 1.5 * shape.max()).all():
        raise ValueError(
            f"The rings' centre, {setup.stripes}, lies far outside the image. Give its row and its column."
        )
    return float(centre[0]), float(centre[1])


def plane_of(layout: Layout) -> tuple[int, ...]:
    """The shape of a slice."""
    return tuple(layout.shape[axis] for axis in layout.spatial)


def in_channels(inputs: Inputs, asked: Asked) -> list[Stripes | None]:
    """For each channel, the stripes to remove, or else those that are plain to see."""
    layout = Layout(inputs.axes, tuple(inputs.image.shape))

    def seen(channel: int) -> Stripes | None:
        return _in_slice(survey.seen_in(inputs.glance(channel).mean(axis=0)), layout, GLANCED_SIDE)

    channels = range(math.prod(layout.plan_shape))
    return [(None if asked == "off" else in_channel(inputs, channel, asked)) or seen(channel) for channel in channels]


def in_channel(inputs: Inputs, channel: int, asked: Asked) -> Stripes | None:
    """The stripes to remove from one channel, if any."""
    layout = Layout(inputs.axes, tuple(inputs.image.shape))
    if isinstance(asked, tuple):
        asked = tuple((asked - _corner_of(layout, _SURVEYED_SIDE)).tolist())

    def grey(regions: list[Region]) -> np.ndarray:
        return _mean(inputs.image, layout, regions).mean(axis=0)

    regions = middles_of(layout, channel, _SURVEYED_SIDE, _MOST_AVERAGED)
    planes, half = [grey([regions[n]]) for n in spread(len(regions), 3)], len(regions) // 2
    found = survey.survey(planes, [grey(regions[:half]), grey(regions[half:])] if len(regions) > 2 else [], asked)
    if not found and len(regions) > 1:
        count = min(max(_SEARCHED_PIXELS // planes[0].size, _MOST_AVERAGED), _MOST_SEARCHED)
        found = survey.survey_each((grey([one]) for one in middles_of(layout, channel, _SURVEYED_SIDE, count)), asked)
    return _in_slice(found, layout, _SURVEYED_SIDE)


def _corner_of(layout: Layout, side: int) -> np.ndarray:
    """That of the square in the middle of a slice."""
    return np.maximum(np.subtract(plane_of(layout), side), 0) // 2


def _in_slice(found: Stripes | None, layout: Layout, side: int) -> Stripes | None:
    """Count the centre of rings from the slice's corner, and not from that of the square in its middle."""
    centre = found and found.centre and tuple((_corner_of(layout, side) + found.centre).tolist())
    return found and found.model_copy(update={"centre": centre})


def same_course(one: Stripes, other: Stripes) -> bool:
    """Whether removing the one would remove the other."""
    if one.centre and other.centre:
        return math.dist(one.centre, other.centre) <= _SAME_CENTRE
    return abs((one.angle - other.angle + 90) % 180 - 90) <= _SAME_ANGLE


def _straight_means(image: Any, layout: Layout, channel: int, stripes: Stripes, count: int) -> list[np.ndarray]:
    """The straightened mean of so many slices, in each colour. There is none without a stack."""
    regions, course = middles_of(layout, channel, max(layout.shape), count), _course_of(layout, stripes)
    planes = _mean(image, layout, regions) if len(regions) > 2 else ()
    return [separating.straightened(plane, course, stripes.dark) for plane in planes]


def _course_of(layout: Layout, stripes: Stripes) -> Course:
    return Course(plane_of(layout), stripes.angle, stripes.centre)


def shared_in(image: Any, layout: Layout, channel: int, stripes: Stripes) -> tuple[Shared, ...]:
    """The pattern in the mean of a stack, for each colour."""
    course, means = _course_of(layout, stripes), _straight_means(image, layout, channel, stripes, _MOST_AVERAGED)
    return tuple(Shared.of(separating.separated(mean, course, stripes)[0], course.shape) for mean in means)


def patterns_for(image: Any, layout: Layout, channel: int, stripes: Stripes) -> list[np.ndarray]:
    """What the slices share in each colour: the recipe's, unless this is a stack with other stripes."""
    grid = _course_of(layout, stripes).areas.shape
    patterns = [one.pattern(grid[0]) for one in stripes.shared if one.shape == plane_of(layout)]
    if len(patterns) == layout.colour_count and all(pattern.shape == grid for pattern in patterns):
        means = _straight_means(image, layout, channel, stripes, _COMPARED)
        if not means or max(map(separating.amount_in, means, patterns)) >= _LEAST_AMOUNT:
            return patterns
    return [one.pattern(grid[0]) for one in shared_in(image, layout, channel, stripes)]


def _mean(image: Any, layout: Layout, regions: list[Region]) -> np.ndarray:
    """The mean of slices, shaped (colours, Y, X). They are read one by one."""
    total: Any = 0
    for region in regions:
        block = with_holes(layout.to_block(read_regions(image, [region])[0])[:, 0])
        with np.errstate(invalid="ignore"):
            total += block.astype(np.result_type(block.dtype, np.float32), copy=False) / len(regions)
    return total
