"""The entry point: denoise what was painted in several ways, search, and apply the best to the whole image."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...arrays.layout import Layout, Region, as_image, doubt_about
from ...arrays.sources import read_regions
from ...methods import get_method
from ...numerics.threads import parallel_map
from ...pipeline.api import apply
from ...pipeline.applying.tiles import within
from ...pipeline.documents import changed
from ...pipeline.inputs import prepare
from ...pipeline.options import Noise, options_among
from ...pipeline.planning.planner import plan
from ...pipeline.progress import Progress, check_workers, part_of
from ...pipeline.recipe import Recipe
from ..objects import joined_along, sizes_along, spatial_axes
from ..segmentation import WIDEST_FLATTEN, Segmentation, Segmenter, heights_of, without_colours
from .painting import PARTS, Painting, widened
from .search import Search
from .tuned import Channel, Thresholding, Tuned

METHODS = ("auto", "mttv", "rof", "gaussian")
"""The default, and three that are quick and smooth in other ways."""
_STRENGTHS = (1.0, 0.7, 1.4)
_FLATTENINGS = (4, 1.5)
"""In objects' diameters."""
_POOR = 0.6
"""A lower held-out Dice more often comes from the painting than from the noise."""
_DENOISED, _SEARCHED = 0.6, 0.8
"""The shares of the work that are done after these steps."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """The outcome of :func:`tune`."""

    segmentation: Segmentation = field(repr=False)
    """Of the whole image."""
    denoised: Any = field(repr=False)
    options: dict[str, Any]
    """The arguments of :func:`napari_texden.segment` that make ``segmentation`` of ``denoised``."""
    held_out_dice: float
    """On painted parts that the search did not see: what to expect in places like them."""
    dice: float
    """On all that was painted, which flatters."""
    trials: pd.DataFrame = field(repr=False)
    """Each method and strength with its ``dice`` under the chosen flattening, before clean-up."""
    tuned: Tuned = field(repr=False)
    """What :meth:`save` writes."""

    @property
    def recipe(self) -> Recipe:
        """The denoising that was chosen."""
        assert self.tuned.recipe is not None
        return self.tuned.recipe

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the recipe and the options as one JSON file, for ``texden segment --tuned``."""
        self.tuned.save(path)

    def __str__(self) -> str:
        chosen = self.tuned.options
        steps = [f"{self.recipe.method} at strength {self.recipe.strength:g}"]
        steps += [f"flatten {chosen.flatten:g}"] if chosen.flatten else []
        steps += [f"{'below' if chosen.dark_objects else 'above'} {chosen.threshold:.6g}"]
        steps += ["fill holes"] * chosen.fill_holes + [f"at least {chosen.min_size} pixels"] * (chosen.min_size > 1)
        steps += [f"split {chosen.split:g}"] * bool(chosen.split)
        steps += [f"split by brightness at {chosen.split_scale:g} pixels"] if chosen.split_scale else []
        return f"{', '.join(steps)}. Dice {self.held_out_dice:.4f} held out, {self.dice:.4f} on all the paint"


def tune(
    image: Any,
    truth: Any,
    where: Any = None,
    *,
    axes: str | None = None,
    spacing: Sequence[float | None] | None = None,
    volumetric: bool | None = None,
    channel: int | None = None,
    dark_objects: bool | None = None,
    methods: Sequence[str] | None = None,
    noise: Noise = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Find the method, strength, flattening, threshold, clean-up and splitting that best reproduce painted objects.

    Parameters
    ----------
    image : array
        The raw image. ``axes``, ``spacing``, ``noise``, ``workers`` and ``progress`` are as for
        :func:`napari_texden.denoise`.
    truth : array
        Labels with the image's shape, less its channels and colours. 0 is background. Objects that touch need
        different labels.
    where : array, optional
        The region in which every object was painted. By default, each slice that has any paint.
    volumetric : bool, optional
        Denoise and clean up in 3D. By default if there is a Z axis, or with no ``axes`` a ``spacing`` for three.
    channel : int, optional
        Which index of a C axis shows the objects.
    dark_objects : bool, optional
        By default it is found out.
    methods : sequence of str, optional
        Those to try. Another must clearly beat the first to be chosen.

    Returns
    -------
    Tuning
        ``segmentation``, ``recipe``, ``options``, ``held_out_dice`` and ``save(path)``.
    """
    image, workers = as_image(image), check_workers(workers)
    if axes is None and (doubt := doubt_about(image.shape)):
        warnings.warn(doubt, stacklevel=2)
    named = spatial_axes(axes, len(image.shape), volumetric, spacing)
    raw, own_axes, own_spacing = Channel.of(image, named, spacing, channel)
    layout, sizes = Layout(own_axes, tuple(raw.shape)), sizes_along(own_spacing, own_axes, joined_along(own_axes))
    volume = "Z" in own_axes if volumetric is None else bool(volumetric)
    if methods is None:
        methods = [name for name in METHODS if get_method(name).volumetric or not volume]
    if not (names := [get_method(name).name for name in ([methods] if isinstance(methods, str) else methods)]):
        raise ValueError("There is nothing to try. Name at least one method.")
    painting = Painting.of(truth, where, without_colours(layout), sizes)

    voxel = [sizes["ZYX".find(letter)] for letter in own_axes] if volume and sizes else None
    recipes, runs = [], []
    for n, name in enumerate(names):
        report = part_of(progress, _DENOISED * n / len(names), _DENOISED * (n + 1) / len(names))
        asked = options_among({}, method=name, axes=own_axes, noise=noise, volumetric=volume, spacing=voxel)
        planned = plan(raw, asked, workers, part_of(report, 0, 0))
        own = [changed(planned, strength=strength) for strength in _STRENGTHS]
        runs += _denoised_boxes(raw, layout, painting, own, workers, report)
        recipes += own

    def choose(polarities: Sequence[bool]) -> tuple[Tuned, float, float, pd.DataFrame]:
        search = Search(painting, runs, _backgrounds(raw, layout, painting), polarities, volume)
        best, neck, scale = search.for_objects(search.best(np.arange(PARTS)), sizes)
        kept = {name: getattr(best, name) for name in ("dark_objects", "flatten", "min_size", "fill_holes")}
        found = Thresholding(threshold=search.threshold(best), split=neck, split_scale=scale, volumetric=volume, **kept)
        plain = [search.levelled(best._replace(run=n, min_size=0, fill_holes=False)) for n in range(len(runs))]
        rows = [(recipes[setting.run].method, recipes[setting.run].strength, search.dice(setting)) for setting in plain]
        tuned = Tuned(channel=channel, options=found, recipe=recipes[best.run])
        return tuned, search.held_out(), search.dice(best), pd.DataFrame(rows, columns=["method", "strength", "dice"])

    polarities = (False, True) if dark_objects is None else (bool(dark_objects),)
    tuned, held_out, dice, trials = parallel_map(choose, [polarities], 1, part_of(progress, _DENOISED, _SEARCHED))[0]
    if not held_out >= _POOR:
        warnings.warn(
            f"The tuning reaches a Dice of only {held_out:.2f} on paint that it did not see. Check that every object "
            "in the painted region is painted; without a region, that is all of each slice with any paint.",
            stacklevel=2,
        )
    rest = part_of(progress, _SEARCHED, 1)
    _, denoised, segmentation = tuned.apply(image, axes=named, spacing=spacing, workers=workers, progress=rest)
    options = dict(tuned.options) | ({} if spacing is None else {"spacing": own_spacing})
    options |= {} if own_axes == spatial_axes(None, len(own_axes), volume, None) else {"axes": own_axes}
    return Tuning(segmentation, denoised, options, held_out, dice, trials, tuned)


def _with_colours(region: Region, layout: Layout) -> Region:
    sides = iter(region)
    return tuple(
        whole if letter == "S" else next(sides) for letter, whole in zip(layout.axes, layout.whole, strict=True)
    )


def _grey(piece: np.ndarray, axes: str, flatten: float | None = None) -> np.ndarray:
    """What :func:`segment` would threshold."""
    return heights_of(piece, axes, Segmenter(flatten=flatten))


def _denoised_boxes(
    raw: Any, layout: Layout, painting: Painting, recipes: list[Recipe], workers: int, progress: Progress | None
) -> list[list[np.ndarray]]:
    """For each recipe, the grey result in each box."""
    regions = [_with_colours(box.region, layout) for box in painting.boxes]
    inputs = prepare(raw, recipes[0], layout.axes)

    def run(job: tuple[Recipe, Region]) -> np.ndarray:
        return _grey(apply(inputs, job[0], region=job[1], workers=1).denoised, layout.axes)

    greys = parallel_map(run, [(recipe, region) for recipe in recipes for region in regions], workers, progress)
    return [greys[start : start + len(regions)] for start in range(0, len(greys), len(regions))]


def _backgrounds(raw: Any, layout: Layout, painting: Painting) -> dict[float | None, list[Any]]:
    """What each flattening takes from each box. Denoising keeps local means, so the raw image gives it."""
    found: dict[float | None, list[Any]] = {None: [0.0] * len(painting.boxes)}
    for width in (float(min(round(n * painting.diameter), WIDEST_FLATTEN)) for n in _FLATTENINGS):
        halo, found[width] = [math.ceil(3 * width) * (letter in "YX") for letter in painting.layout.axes], []
        for box in painting.boxes:
            around = widened(box.region, halo, painting.layout.shape)
            piece, inside = read_regions(raw, [_with_colours(around, layout)])[0], within(box.region, around)
            found[width].append((_grey(piece, layout.axes) - _grey(piece, layout.axes, width))[inside])
    return found
