"""The entry points: plan, then apply."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays.layout import Layout, Region, as_image, doubt_about
from ..arrays.sources import is_lazy, read_regions
from ..methods import get_method
from ..noise.model import NoiseModel
from .applying.job import Job
from .options import Noise, Options
from .planning.planner import plan, survey_noise
from .progress import Progress, check_workers, part_of
from .recipe import Recipe, layout_for
from .result import Result

_PLANNING_SHARE = 0.1


def denoise(
    image: Any,
    method: str = "auto",
    *,
    axes: str | None = None,
    noise: Noise = "auto",
    strength: float = 1.0,
    preset: str | None = None,
    recipe: Recipe | str | os.PathLike[str] | None = None,
    per_slice: bool = False,
    volumetric: bool = False,
    spacing: Sequence[float | None] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> Result:
    """Remove noise and keep texture.

    The noise model and the amount of smoothing are planned on a bounded sample of the data, and then
    applied to every slice alike. The input is never changed.

    Parameters
    ----------
    image : array
        Real, with at least two dimensions. NaN and infinite pixels come back as NaN. A dask or zarr array,
        or a memory-mapped one of over 2**25 pixels, gives dask arrays and is never loaded whole.
    method : str
        ``auto``, ``rof``, ``gilboa``, ``li``, ``grasmair``, ``casaca`` or ``mttv``, or the baselines
        ``gaussian`` and ``nlm``.
    axes : str, optional
        One letter an axis, from T, Z, C, Y, X, S (colour samples; the last of two or four is alpha) and I
        (any other stack). Without it the last two axes are Y and X and the others are slices.
    noise : str, float, NoiseModel, or a list with one for each channel
        ``"auto"``; ``"gaussian"``, ``"poisson"`` or ``"speckle"`` to estimate that model; or the standard
        deviation of white Gaussian noise in the image's units.
    strength : float
        Multiplies the automatic amount, or a recipe's strength. Larger is smoother.
    preset : {"paper", None}
        The published constants, for an image on 0..255.
    recipe : Recipe or path, optional
        Replay a run, with no estimation.
    per_slice : bool
        Plan each slice alone, for tilt series and mixed stacks.
    volumetric : bool
        Denoise along Z too, with ``auto``, ``rof``, ``gilboa`` or ``mttv``.
    spacing : sequence of float, optional
        The voxel's size, for each axis or for Z, Y and X. Only volumetric runs use it.
    workers : int, optional
        Threads; by default one for each core. The result does not depend on it.
    progress : callable, optional
        Called often, on this thread, with the fraction done. An exception from it cancels the run.
    **parameters
        The method's own, which override the preset. ``gilboa`` also takes ``prior``, an array that marks
        what to protect: labels (not 0), or floats from 0 to 1.

    Returns
    -------
    Result
        ``denoised``, ``residual``, ``maps`` and ``recipe``.
    """
    image, prior = as_image(image), parameters.pop("prior", None)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the fraction done, not {progress!r}.")
    options = Options.among(locals(), needs_prior=prior is not None)
    if recipe is None:
        if axes is None and (doubt := doubt_about(image.shape)):
            warnings.warn(doubt, stacklevel=2)
        recipe = plan(image, options, workers, part_of(progress, 0.0, _PLANNING_SHARE))
    else:
        recipe = options.replay(recipe)
    return apply(
        image,
        recipe,
        axes=axes,
        prior=prior,
        workers=workers,
        progress=part_of(progress, _PLANNING_SHARE, 1.0),
    )


def estimate_noise(image: Any, *, axes: str | None = None) -> NoiseModel | tuple[NoiseModel, ...]:
    """The noise model that ``noise="auto"`` would use; with a C or S axis, a tuple of one for each channel."""
    models = tuple(found.model for found in survey_noise(image, axes=axes))
    return models if set("CS") & set((axes or "").upper()) else models[0]


def apply(
    image: Any,
    recipe: Recipe,
    *,
    axes: str | None = None,
    prior: Any = None,
    region: Region | None = None,
    lazy: bool | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Apply a recipe: as a dask graph if ``lazy``, which by default follows the image.

    With ``region``, one slice for each axis, only that part is read with its halo and computed, at once.
    Colour samples are always taken whole.
    """
    image, method = as_image(image), get_method(recipe.method)
    layout = layout_for(recipe, image.shape, axes)
    job, workers = Job.of(recipe, layout), check_workers(workers)
    if prior is not None and not method.takes_prior:
        raise ValueError(f"{recipe.method} takes no prior. Use gilboa, or leave the prior out.")
    if prior is None and recipe.needs_prior:
        raise ValueError("The recipe was made with a prior, which it does not store. Pass it as prior=.")
    prior = None if prior is None else _spread_prior(as_image(prior), layout)

    if region is None and (is_lazy(image) if lazy is None else lazy):
        from .applying.lazy import apply_lazily  # dask is slow to import.

        outputs: list[Any] = apply_lazily(image, prior, recipe, job)
    else:
        wanted = list(layout.whole)
        for axis, part in enumerate(region or ()):
            if axis not in layout.colours:
                wanted[axis] = slice(*part.indices(layout.shape[axis])[:2])
        held = layout.whole if region is None else job.with_halo(tuple(wanted))
        if region is not None:
            image, prior = (a if a is None else read_regions(a, [held])[0] for a in (image, prior))
        outputs = job.run(image, prior, held, tuple(wanted), workers, progress)
    if progress is not None:
        progress(1.0)
    return Result(outputs[0], outputs[1], dict(zip(method.maps, outputs[2:], strict=True)), recipe)


def _spread_prior(prior: Any, layout: Layout) -> Any:
    """A view of the prior with the image's shape. It may lack the colour, channel or stack axes."""
    for letters in ("TZCYXSI", "TZCYXI", "TZYXI", "ZYX", "YX"):
        shape = [n if letter in letters else 1 for letter, n in zip(layout.axes, layout.shape, strict=True)]
        if tuple(n for letter, n in zip(layout.axes, layout.shape, strict=True) if letter in letters) == prior.shape:
            array = prior if hasattr(prior, "dask") else np.asarray(prior)
            return np.broadcast_to(array.reshape(shape), layout.shape)
    raise ValueError(f"The prior has shape {prior.shape}. It needs the image's, {layout.shape}, or one slice's.")
