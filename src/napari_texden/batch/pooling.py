"""Planning once for a whole batch, so that all its images are processed alike."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..arrays.layout import frame_axis
from ..arrays.sources import read_regions
from ..io.image import Image
from ..pipeline.documents import changed
from ..pipeline.options import Options
from ..pipeline.planning.planner import plan
from ..pipeline.planning.sample import middle
from ..pipeline.progress import Progress
from ..pipeline.recipe import Recipe
from .running import Batch, caught_warnings, sampled

_MOST_IMAGES, _MOST_PIXELS = 64, 1 << 26
_SIDE, _DEPTH = 512, 32
"""The most that is taken of one image: along Y and X of its result, and along a stack."""


def check_poolable(options: Options) -> None:
    """Raise if a request has something that belongs to one image."""
    if isinstance(options, Recipe):
        raise ValueError("A recipe is the same for all the files already. Leave out --pool.")
    own = {
        "--per-slice": options.per_slice,
        "--stripes rings": options.stripes == "rings" or isinstance(options.stripes, tuple),
    }
    if names := [name for name, given in own.items() if given]:
        raise ValueError(f"{names[0]} is fitted to each image, so it cannot go with --pool.")


def pooled_recipe(
    batch: Batch,
    role: str,
    request: Callable[[Image, str], tuple[Image, Options]],
    workers: int | None,
    progress: Progress,
) -> Recipe:
    """The recipe of the middles of the images, side by side. ``request`` gives what one alone would be planned with.

    They are not stacked, since a grain that differs between the slices of a stack counts as noise. Images that cannot
    be read, or have other axes than most, are left out, and are reported when their turn comes.
    """
    pieces: list[tuple[Image, Options]] = []
    loads = sampled(batch, role, _MOST_IMAGES)
    stride = 1
    for n, (name, load) in enumerate(loads):
        progress(0.0)
        if n % stride == 0:
            with caught_warnings(), suppress(ValueError, TypeError, OSError):
                image, options = request(load(), name)
                pieces.append((Image.of(_middle_of(image, options), image.axes), options))
        if len(pieces) > 4 and sum(image.data.size for image, _ in pieces) > _MOST_PIXELS:
            pieces, stride = pieces[::2], 2 * stride
    if not pieces:
        raise ValueError("None of the images can be read and taken as asked, so there is nothing to plan on.")
    kinds = [(image.axes, image.length("C"), image.length("S")) for image, _ in pieces]
    usual = Counter(kinds).most_common(1)[0][0]
    arrays = [image.data for (image, _), kind in zip(pieces, kinds, strict=True) if kind == usual]
    shape = np.min([array.shape for array in arrays], axis=0).tolist()
    mosaic = np.concatenate([array[_centred(array.shape, shape)] for array in arrays], usual[0].index("X"))
    recipe = plan(mosaic, pieces[kinds.index(usual)][1], workers, progress)
    # With these checks, a slice that differs from the sample would get a plan of its own.
    plans = [changed(one, noise=[changed(model, slices=None) for model in one.noise]) for one in recipe.plans]
    return changed(recipe, plans=plans)


def _middle_of(image: Image, options: Options) -> np.ndarray:
    summed = frame_axis(image.axes) if options.halves else None
    sides = [
        n if letter in "CS" or axis == summed else _SIDE * options.bin if letter in "YX" else _DEPTH
        for axis, (letter, n) in enumerate(zip(image.axes, image.data.shape, strict=True))
    ]
    return np.array(read_regions(image.data, [_centred(image.data.shape, sides)])[0])


def _centred(shape: tuple[int, ...], sides: list[int]) -> tuple[slice, ...]:
    """A region from the middle. It starts at even indices, so that the odd rows of a scan stay odd."""
    parts = (middle(slice(0, n), side) for n, side in zip(shape, sides, strict=True))
    return tuple(slice(part.start - part.start % 2, part.stop - part.start % 2) for part in parts)
