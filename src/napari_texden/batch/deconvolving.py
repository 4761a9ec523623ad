"""Deconvolving files: each gets the blur that its metadata, its STAR row and the user state."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..arrays.layout import with_depth
from ..deconvolution import check_pixel, goes_deep, spacing_for
from ..io.image import Image
from ..io.mrc import holds_particles
from ..io.optics import Fields, ctf_for, optics_for, optics_in
from ..io.star import Row
from ..optics.ctf import fields_in
from ..pipeline.blurs import Blur
from ..pipeline.documents import changed
from ..pipeline.options import Options
from ..pipeline.recipe import Recipe

ROLE = "deconvolved"


@dataclass(frozen=True)
class Blurring:
    """What the user states of the blur. It is the ``adjust`` of :func:`denoise_files`."""

    name_of: Callable[[str], str]
    """The user's name for a field."""
    measured: tuple[Blur, ...] = ()
    optics: Fields = field(default_factory=dict)
    ctf: Fields = field(default_factory=dict)
    volumetric: bool | None = None
    """Whether the prior works along Z. By default it does where it can."""

    def __post_init__(self) -> None:
        given = {"a measured PSF": self.measured, "optics": self.optics, "a CTF": self.ctf}
        if len(names := [name for name, value in given.items() if value]) > 1:
            raise ValueError(f"The blur is given twice: as {' and as '.join(names)}. Leave one out.")

    def __call__(self, options: Options, image: Image, source: Path, row: Row) -> Options:
        if isinstance(options, Recipe):
            return self._replayed(options, image, row)
        if "Z" not in image.axes and not holds_particles(source.name) and self._is_volume(image):
            image = replace(image, axes=with_depth(image.axes))
        deep = goes_deep("auto", image.axes, image.data.shape, options.halves)
        if self.measured:
            blurs = self.measured
        elif self.ctf or (row and not self.optics):
            blurs = (ctf_for(row, self.ctf, self.name_of),)
        else:
            blurs = tuple(optics_for(optics_in(image), self.optics, deep, self.name_of))
        deep = goes_deep(options.method, image.axes, image.data.shape, options.halves) and self.volumetric is not False
        return changed(options, psf=blurs, axes=image.axes, spacing=spacing_for(image, blurs), volumetric=deep)

    def _is_volume(self, image: Image) -> bool:
        """Whether a stack that its file leaves unnamed is one, going by the PSF or by a step between its slices."""
        if self.measured:
            return len(getattr(self.measured[0], "shape", ())) == 3
        return bool(image.along("I")[0]) and image.axes.count("I") == 1

    def _replayed(self, recipe: Recipe, image: Image, row: Row) -> Recipe:
        """A recipe fixes the blur, but for the defocus, of which each micrograph has its own."""
        if not recipe.psf:
            raise ValueError("The recipe is that of a denoising, and has no PSF. Leave it out.")
        check_pixel(recipe, image.axes, spacing_for(image, recipe.psf))
        if recipe.psf[0].kind != "ctf" or "defocus" not in fields_in(row):
            return recipe
        return changed(recipe, psf=changed(recipe.psf[0], **fields_in(row) | self.ctf))
