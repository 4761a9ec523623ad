"""The entry points: plan, then apply."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays.layout import Region, as_image, doubt_about
from ..arrays.sources import is_lazy, read_regions
from ..methods import get_method, maps_of
from ..noise.model import Grain, NoiseModel
from ..notes import warn_of
from .applying.job import Findings, Job
from .applying.lazy import apply_lazily
from .applying.tiles import within
from .destriping import Destriped, with_stripes
from .inputs import Inputs
from .options import Noise, Options
from .planning.planner import plan, survey_noise
from .planning.sample import Source
from .progress import Progress, check_workers, part_of
from .recipe import Recipe, layout_for
from .replay import misfit
from .report import notes_on
from .result import Result

_PLANNING_SHARE, _STRIPES_SHARE = 0.1, 0.25


def denoise(
    image: Any,
    method: str = "auto",
    *,
    axes: str | None = None,
    noise: Noise = "auto",
    grain: Grain = "auto",
    stripes: bool | float | str | tuple[float, float] = False,
    strength: float = 1.0,
    preset: str | None = None,
    recipe: Recipe | str | os.PathLike[str] | None = None,
    per_slice: bool = False,
    volumetric: bool = False,
    spacing: Sequence[float | None] | None = None,
    temporal: bool = False,
    twin: Any = None,
    halves: bool = False,
    defects: bool = True,
    bin: int = 1,
    workers: int | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> Result:
    """Remove noise and keep texture.

    The noise model and the amount of smoothing are planned on a bounded sample of the data, and then
    applied to every slice alike, except that a slice with other noise is planned alone. The input is never changed.

    Parameters
    ----------
    image : array
        Real, with at least two dimensions. NaN and infinite pixels come back as NaN. A dask or zarr array,
        or a memory-mapped one of over 2**25 pixels, gives dask arrays and is never loaded whole.
    method : str
        ``auto``, ``rof``, ``gilboa``, ``li``, ``grasmair``, ``casaca``, ``mttv`` or ``network``, or the baselines
        ``gaussian`` and ``nlm``.
    axes : str, optional
        One letter an axis, from T, Z, C, Y, X, S (colour samples; the last of two or four is alpha) and I
        (any other stack). Without it the last two axes are Y and X and the others are slices.
    noise : str, float, NoiseModel, or a list with one for each channel
        ``"auto"``; ``"gaussian"``, ``"poisson"`` or ``"speckle"`` to estimate that model; or the standard
        deviation of white Gaussian noise in the image's units.
    grain : {"auto", "specimen", "noise"}
        What to take a grain for that is coarser than white noise. ``"specimen"`` removes only white noise.
        ``"auto"`` keeps the grain unless the evidence is clear. A number or a model as ``noise`` overrules it.
    stripes : bool, float, "rings" or (float, float)
        First remove curtains, shadows or scars, and add the map ``stripes``. True finds their direction, and an
        angle fixes it: 0 is along the rows, 90 along the columns, anticlockwise. ``"rings"`` finds the centre of
        rings, and a row and a column fix it.
    strength : float
        Multiplies the automatic amount, or a recipe's strength. Larger is smoother.
    preset : {"paper", None}
        The published constants, for an image on 0..255.
    recipe : Recipe or path, optional
        Replay a run, with no new planning. It warns if the noise is clearly another.
    per_slice : bool
        Plan each slice alone, even where its noise is that of the others.
    volumetric : bool
        Denoise along Z too, with ``auto``, ``rof``, ``gilboa`` or ``mttv``.
    spacing : sequence of float, optional
        The voxel's size, for each axis or for Z, Y and X. Only volumetric runs use it.
    temporal : bool
        Draw on the neighbouring frames along T too, with ``auto``, ``rof``, ``gilboa`` or ``mttv``. It adds the map
        ``frames``. Without ``axes``, the axis before the slice or volume is T.
    twin : array, optional
        A second, independent exposure of the scene. Their difference gives the noise. The result estimates their
        common signal, and the residual is taken from their mean.
    halves : bool
        Sum the even and the odd frames of an aligned movie into twins. The result has no axis of frames. It
        estimates their mean, which is half the sum of all frames.
    defects : bool
        First remove hot and dead pixels, cosmic rays, row and column offsets and ripple. They show in the residual.
    bin : int
        First make the image so many times smaller along Y and X, and Z if volumetric, by cropping its spectrum.
    workers : int, optional
        Threads; by default one for each core. The result does not depend on it.
    progress : callable, optional
        Called often, on this thread, with the fraction done. An exception from it cancels the run.
    **parameters
        The method's own, which override the preset. ``auto`` takes ``learned=False`` to leave its network out.
        ``gilboa`` also takes ``prior``, an array that marks what to protect: labels (not 0), or floats from 0 to 1.

    Returns
    -------
    Result
        ``denoised``, ``residual``, ``maps``, ``recipe`` and ``notes``.

    Warns
    -----
    UserWarning
        Where the result may be wrong, with the remedy.
    """
    image, prior = as_image(image), parameters.pop("prior", None)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the fraction done, not {progress!r}.")
    options = Options.among(locals(), needs_prior=prior is not None)
    replayed = recipe is not None
    if recipe is None:
        if axes is None and (doubt := doubt_about(image.shape)):
            warnings.warn(doubt, stacklevel=2)
        inputs = Inputs.of(image, axes, options, twin)
        recipe = plan(inputs, options, workers, part_of(progress, 0.0, _PLANNING_SHARE))
    else:
        recipe = options.replay(recipe)
        inputs = Inputs.of(image, axes, recipe, twin)
    rest = part_of(progress, _PLANNING_SHARE, 1.0)
    result = apply(inputs, recipe, prior=prior, check=replayed, workers=workers, progress=rest)
    warn_of(result.notes)
    return result


def estimate_noise(image: Any, *, axes: str | None = None, where: Any = None) -> NoiseModel | tuple[NoiseModel, ...]:
    """The noise model that ``noise="auto"`` would use; with a C or S axis, a tuple of one for each channel.

    ``where`` is a mask of empty background, with the image's shape or one slice's. All that varies there is taken
    for noise, which settles what the image alone cannot: whether a grain is texture or correlated noise.
    """
    models = tuple(survey_noise(image, axes=axes, where=where))
    return models if set("CS") & set((axes or "").upper()) else models[0]


def apply(
    image: Any,
    recipe: Recipe,
    *,
    axes: str | None = None,
    prior: Any = None,
    twin: Any = None,
    region: Region | None = None,
    lazy: bool | None = None,
    check: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Apply a recipe to an image or its :class:`Inputs`: as a dask graph if ``lazy``, by default if the image is.

    With ``region``, one slice for each axis, only that part is read with its halo and computed, at once.
    Colour samples are always taken whole. ``check`` says that the recipe was planned on other data.
    """
    inputs, method = Inputs.of(image, axes, recipe, twin), get_method(recipe.method)
    image, layout = inputs.image, layout_for(recipe, inputs.image.shape, inputs.axes)
    if not recipe.halves and recipe.needs_twin != (inputs.difference is not None):
        raise ValueError(
            "The recipe was made for the mean of twins, which has less noise than one. Pass the other as twin=."
            if recipe.needs_twin
            else "The recipe was made for one exposure. Leave the twin out, or the recipe."
        )
    job, workers = Job.of(recipe, layout), check_workers(workers)
    if prior is not None and not method.takes_prior:
        raise ValueError(f"{recipe.method} takes no prior. Use gilboa, or leave the prior out.")
    if prior is None and recipe.needs_prior:
        raise ValueError("The recipe was made with a prior, which it does not store. Pass it as prior=.")
    prior = None if prior is None else layout.spread_over(as_image(prior), "prior")
    source = inputs.source(layout, recipe)
    if region is None and (is_lazy(image) if lazy is None else lazy):
        outputs, notes = _lazily(source, prior, job), notes_on(recipe)
    else:
        outputs, own, count = _at_once(source, prior, job, region, workers, progress)
        replaced = None if inputs.replaced is None else count + inputs.replaced
        notes = notes_on(recipe, [] if recipe.temporal else list(own.values()), replaced)
    notes += (inputs.doubt,) if inputs.doubt else ()
    notes += misfit(source, recipe) if check else ()
    if progress is not None:
        progress(1.0)
    return Result(outputs[0], outputs[1], dict(zip(maps_of(recipe), outputs[2:], strict=True)), recipe, notes)


def _lazily(source: Source, prior: Any, job: Job) -> list[Any]:
    if not isinstance(source.image, Destriped):
        return apply_lazily(source, prior, job)
    parts: list[Any] = [array and array.lazy_parts() for array in (source.image, source.difference)]
    image, difference = (pair and pair[0].astype(source.image.dtype) - pair[1] for pair in parts)
    outputs = apply_lazily(Source(image, source.layout, difference), prior, job)
    return with_stripes(outputs, *(array.rechunk(outputs[0].chunks) for array in parts[0]))


def _at_once(
    source: Source, prior: Any, job: Job, region: Region | None, workers: int, progress: Progress | None
) -> tuple[list[Any], Findings, int]:
    """The outputs, what a look at the data found, and how many pixels were replaced."""
    layout, image, parts = source.layout, source.image, None
    asked = {axis: part for axis, part in enumerate(region or ()) if axis not in layout.colours}
    wanted = tuple(slice(*asked.get(axis, slice(None)).indices(n)[:2]) for axis, n in enumerate(layout.shape))
    held = job.with_halo(wanted)
    if isinstance(image, Destriped):
        parts = image.parts(held, workers, part_of(progress, 0, _STRIPES_SHARE))
        image, progress = np.subtract(*parts, dtype=image.dtype), part_of(progress, _STRIPES_SHARE, 1)
        source = replace(source, image=image) if region is None else source
    elif region is not None:
        image = read_regions(image, [held])[0]
    prior = prior if prior is None or region is None else read_regions(prior, [held])[0]
    own = job.look(source, layout.whole, wanted, workers, part_of(progress, 0, _PLANNING_SHARE))
    outputs, replaced = job.run(image, prior, held, wanted, own, workers, part_of(progress, _PLANNING_SHARE, 1))
    if parts:
        outputs = with_stripes(outputs, *(array[within(wanted, held)] for array in parts))
    return outputs, own, replaced
