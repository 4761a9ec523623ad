"""The entry point of deconvolution. It is a run of :func:`napari_texden.denoise` with one more step at its end."""

import inspect
import math
import numbers
import os
from collections.abc import Sequence
from typing import Any

from .arrays.layout import as_image, frame_axis, parse_axes
from .io.image import Image
from .io.optics import optics_for, optics_in
from .io.psf import opened, sizes_in
from .methods import get_method
from .optics.ctf import CTF
from .optics.measured import Measured
from .pipeline.api import denoise, run
from .pipeline.blurs import Blur, blurs_of
from .pipeline.recipe import Recipe
from .pipeline.result import Result
from .pipeline.setup import voxel_among

_ARGUMENTS = inspect.signature(denoise)
_SAME_PIXEL = 0.02
"""Sizes that differ by a smaller share give much the same PSF."""


def deconvolve(
    image: Any,
    psf: Any = None,
    method: str = "auto",
    *,
    axes: str | None = None,
    spacing: float | Sequence[float | None] | None = None,
    psf_spacing: Sequence[float | None] | None = None,
    strength: float = 1.0,
    **options: Any,
) -> Result:
    """Remove noise, and then undo the microscope's blur.

    A light microscope's blur is undone by Richardson-Lucy iterations with momentum. Their number and the camera's
    offset are planned from the data. An electron microscope's CTF is undone by a Wiener filter.

    Parameters
    ----------
    image : array or Image
        As for :func:`denoise`. A Z axis is deconvolved in 3D, and any other stack slice by slice. What :func:`read`
        returns brings its axes, its spacing and its optics.
    psf : Optics, CTF, array, path, layer, or a list with one for each channel
        An array, a file or a layer shows one bead or a field of them, or a computed PSF. It may be noisy, off centre
        and on an offset. For an image from :func:`read`, leave it out to use the file's optics, or give a dict with
        the fields of ``Optics`` that the file lacks or has wrong.
    method : str
        The denoiser that serves as the prior. One that can works along Z too, unless ``volumetric=False`` is given.
    axes : str, optional
        Without it, the axis before Y is Z if the PSF or the spacing has three axes.
    spacing : sequence of float, optional
        The pixel's size, for each axis or for (Z,) Y and X: in micrometres, but in angstroms for a ``CTF``.
        A measured PSF on the image's own pixels needs none.
    psf_spacing : sequence of float, optional
        The pixel size of a measured PSF, if it is not the image's. That of a file or a layer is read from it.
    strength : float
        Larger is smoother: it denoises more, and sharpens less.
    **options
        Those of :func:`denoise`, and the method's parameters.

    Returns
    -------
    Result
        ``denoised`` is the deconvolved image. ``residual`` is the image less that result blurred again, and so should
        be noise alone. ``recipe.kernel(channel)`` is the PSF that was used.

    Warns
    -----
    UserWarning
        If the PSF cannot explain the image, and where :func:`denoise` would.
    """
    recipe, file = options.get("recipe"), image if isinstance(image, Image) else None
    image, axes = (as_image(file.data), axes or file.axes) if file else (as_image(image), axes)
    if file and recipe is None and (psf is None or isinstance(psf, dict)):
        deep = goes_deep("auto", axes, image.shape, options.get("halves", False))
        psf = optics_for(optics_in(file), psf or {}, deep, lambda name: f"psf={{{name!r}: ...}}")
    blurs = blurs_of(opened(psf, psf_spacing), psf_spacing)
    if isinstance(recipe, str | os.PathLike):
        recipe = options["recipe"] = Recipe.load(recipe)
    used = recipe.psf if isinstance(recipe, Recipe) else blurs
    spacing = spacing_for(file, used) if file and used and spacing is None else spacing
    if isinstance(spacing, numbers.Real):  # Only a tomogram's voxels are cubes as a rule.
        size: Any = spacing
        sizes = {"Z": size if used and isinstance(used[0], CTF) else None, "Y": size, "X": size}
        spacing = tuple(map(sizes.get, axes.upper() if axes else "ZYX"))
    if isinstance(recipe, Recipe):
        check_pixel(recipe, axes or recipe.axes, spacing)
    elif recipe is None:
        if not blurs:
            raise ValueError("deconvolve needs a psf: an Optics, a CTF, or an image of beads.")
        axes = axes or _axes_for(len(image.shape), blurs[0], spacing, options)
        if options.get("volumetric") is None:
            options["volumetric"] = goes_deep(method, axes, image.shape, options.get("halves", False))
    given = _ARGUMENTS.bind(image, method, axes=axes, spacing=spacing, strength=strength, **options)
    given.apply_defaults()
    return run(given.arguments | {"psf": blurs, "deconvolving": True})


def spacing_for(image: Image, blurs: Sequence[Blur]) -> list[float | None]:
    """An image's spacing in the unit that goes with its blur."""
    return sizes_in(image, "angstrom" if isinstance(blurs[0], CTF) else "micrometer")


def check_pixel(recipe: Recipe, axes: str, spacing: Any) -> None:
    """Raise if an image's pixels are known to be others than those for which a recipe has its PSF."""
    for letter, planned, size in zip("ZYX", recipe.pixel or (), voxel_among(spacing, axes.upper()), strict=False):
        if planned and size and not math.isclose(planned, size, rel_tol=_SAME_PIXEL):
            raise ValueError(
                f"The recipe's PSF is for pixels of {planned:.4g} along {letter}, but this image's are {size:.4g}. "
                "Deconvolve it without the recipe."
            )


def goes_deep(method: str, axes: str | None, shape: Sequence[int], halves: bool) -> bool:
    """Whether the prior works along Z, unless the user says otherwise."""
    axes = parse_axes(axes, len(shape))
    deep = "Z" in axes and shape[axes.index("Z")] > 1 and not (halves and axes[frame_axis(axes)] == "Z")
    return deep and get_method(method).volumetric


def _axes_for(ndim: int, blur: Blur, spacing: Any, options: dict[str, Any]) -> str | None:
    if isinstance(blur, Measured):
        deep = len(blur.shape) == 3
    else:
        deep = hasattr(spacing, "__len__") and len(spacing) >= 3 and spacing[-3] is not None
    temporal = bool(options.get("temporal") or options.get("halves"))
    return parse_axes(None, ndim, True, temporal) if deep and ndim >= 3 + temporal else None
