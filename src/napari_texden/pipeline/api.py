"""The entry points: plan, then apply."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from ..arrays.layout import Region, as_image, doubt_about
from ..arrays.sources import is_lazy
from ..methods import get_method
from ..noise.model import Grain, NoiseModel
from ..notes import warn_of
from .applying.eager import at_once, spanned
from .applying.finishing import Finishing, finished
from .applying.job import Job
from .applying.lazy import apply_lazily, finish_lazily
from .applying.tiles import within
from .inputs import prepare
from .per_slice import uncorrected
from .planning.last import completed
from .planning.planner import plan, survey_noise
from .progress import Progress, check_workers, part_of
from .recipe import Recipe, asked_for, layout_for
from .replay import misfit
from .report import notes_on
from .result import Result
from .sequence import maps_of
from .steps.base import LastStep

_PLANNING_SHARE = 0.1
_FINISHING_SHARE = 0.5
"""The shares of the progress bar for planning, and for a last step."""


def denoise(
    image: Any,
    method: str = "auto",
    *,
    axes: str | None = None,
    noise: str | float | NoiseModel | Sequence[float | NoiseModel] = "auto",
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
    joint: bool = False,
    bidirectional: bool = False,
    flatten: float | None = None,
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
        angle fixes it: 0 or ``"horizontal"``, 90 or ``"vertical"``, anticlockwise. ``"rings"`` finds the centre of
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
    joint : bool
        Denoise the channels of a C axis together, so that the ratios between them hold, as FRET and Fura need.
    bidirectional : bool
        First find how far the odd rows of a scan are displaced, and put them in line. The even rows stay.
    flatten : float, optional
        Take off the background that is wider than so many of the result's pixels, and add the map ``background``.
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
    return run(locals())


def run(arguments: dict[str, Any]) -> Result:
    """Plan and apply, for the arguments of :func:`denoise` and any further options. It warns its caller's caller."""
    axes, twin, workers, progress = (arguments[name] for name in ("axes", "twin", "workers", "progress"))
    image, prior = as_image(arguments["image"]), arguments["parameters"].pop("prior", None)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the fraction done, not {progress!r}.")
    asked = asked_for(arguments, needs_prior=prior is not None)
    if arguments["recipe"] is None and axes is None and (doubt := doubt_about(image.shape)):
        warnings.warn(doubt, stacklevel=3)
    inputs = prepare(image, asked, axes, twin, progress)
    used = asked if isinstance(asked, Recipe) else plan(inputs, asked, workers, part_of(progress, 0, _PLANNING_SHARE))
    rest = part_of(progress, _PLANNING_SHARE, 1)
    result = apply(inputs, used, prior=prior, check=used is asked, workers=workers, progress=rest)
    warn_of(result.notes, stacklevel=3)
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
    inputs = prepare(image, recipe, axes, twin)
    layout = layout_for(recipe, inputs.image.shape, inputs.axes)
    job = Job.of(recipe, layout, inputs.findings)
    workers = check_workers(workers)
    if prior is not None and not get_method(recipe.method).takes_prior:
        raise ValueError(f"{recipe.method} takes no prior. Use gilboa, or leave the prior out.")
    if prior is None and recipe.needs_prior:
        raise ValueError("The recipe was made with a prior, which it does not store. Pass it as prior=.")
    prior = None if prior is None else layout.spread_over(as_image(prior), "prior")
    source = inputs.source(layout)
    judged = completed(recipe, inputs, layout, progress) if check else recipe
    last = [Finishing.of(step.piecewise(recipe, layout)) for step in recipe.steps if isinstance(step, LastStep)]
    if region is None and (is_lazy(uncorrected(inputs.image)) if lazy is None else lazy):
        outputs = inputs.back(*apply_lazily(source, prior, job))
        for finishing in last:
            outputs = finish_lazily(outputs, finishing)
        notes = notes_on(judged)
    else:
        wanted = spanned(region, layout)
        held = last[0].tiling.with_halo(wanted) if last else wanted
        share = 1 - _FINISHING_SHARE * len(last)
        outputs, own, count = at_once(inputs, prior, job, held, workers, part_of(progress, 0, share))
        for finishing in last:
            new = finishing.run(outputs["denoised"], held, wanted, workers, part_of(progress, share, 1))
            outputs = finished({name: array[within(wanted, held)] for name, array in outputs.items()}, new)
        notes = notes_on(judged, own, None if inputs.replaced is None else count + inputs.replaced)
    notes += inputs.doubts + (misfit(source, recipe) if check else ())
    for checked in inputs.checks if check else ():
        notes = tuple(checked(list(notes)))
    if progress is not None:
        progress(1.0)
    maps = {name: outputs[name] for name in maps_of(recipe)}
    return Result(outputs["denoised"], outputs["residual"], maps, recipe, notes)
