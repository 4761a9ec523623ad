"""The Deconvolve widget."""

from typing import Any

from ...methods import METHODS
from ...pipeline.recipe import Recipe
from ..denoiser.widget import Denoiser
from ..layers import axes, origins
from ..shared.controls import Line, form, row, section
from .settings import DeconvolveSettings


class Deconvolve(Denoiser):
    """Denoises the selected image layers, and undoes their blur."""

    method = METHODS["auto"]
    settings: DeconvolveSettings
    settings_class = DeconvolveSettings
    verb = "Deconvolve"

    def controls(self) -> list[Any]:
        settings = self.settings
        self.psf_button = self.button("Show PSF", self._ask_psf, "Add the PSF that Run uses as a layer.")
        rare = [settings.noise_row, settings.grain, settings.stripes, row(settings.volumetric, settings.temporal)]
        return [
            Line("Removes the noise, and then the microscope's blur. There is no number of iterations to set."),
            form([self.source]),
            settings.blur.form,
            settings.blur.origin,
            settings.recipe_row,
            self.noise_found,
            form([self.strength, row(self.preview, self.psf_button)]),
            section("More options", settings.rare[:1] + settings.of_method + rare + settings.rare[1:]),
        ]

    def _ask_psf(self) -> None:
        source = self.layer
        self._with_recipe(lambda recipe: self._add_psf(source, recipe))

    def _add_psf(self, source: Any, recipe: Recipe) -> None:
        """It has the source's scale, and lies in its middle and on the slice that is shown."""
        letters, factors = axes.image_of(source).axes[: source.ndim], recipe.geometry.factors("ZYX")
        here = source.world_to_data(self.viewer.dims.point)
        for channel in range(len(recipe.psf) if recipe.psf[0].kind != "ctf" else 1):
            kernel = recipe.kernel(channel)
            own = [letters.index(letter) for letter in "ZYX"[-kernel.ndim :]]
            centre = [round(here[a]) if letters[a] == "Z" else source.level_shapes[0][a] // 2 for a in own]
            scale = [source.scale[a] * factor for a, factor in zip(own, factors[-kernel.ndim :], strict=True)]
            corner = [
                source.translate[a] + at * source.scale[a] - side // 2 * size
                for a, at, side, size in zip(own, centre, kernel.shape, scale, strict=True)
            ]
            with origins.changing(self.viewer, keep_selection=True):
                self.viewer.add_image(
                    kernel, name=f"{source.name} PSF" + f" {channel + 1}" * (len(recipe.psf) > 1), rgb=False,
                    scale=scale, translate=corner, units=[source.units[a] for a in own], colormap="magma", gamma=0.4,
                    axis_labels=[source.axis_labels[a] for a in own], contrast_limits=(kernel.min(), kernel.max()),
                )  # fmt: skip
        self.status.value = f"Added the PSF ({recipe.psf[0]}), with a gamma that shows its faint rings."
