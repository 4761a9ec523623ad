"""A run as something to keep: a recipe file, or Python."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QApplication

from ...methods import METHODS
from ...pipeline.recipe import Recipe
from ..layers.axes import twin_of
from ..shared.controls import ask_path
from ..shared.panel import Panel
from .settings import Settings

_FILES = "Recipes (*.json)"


def _data(layer: Any) -> str:
    return f"viewer.layers[{layer.name!r}].data{'[0]' * layer.multiscale}"


class Recipes:
    """``with_recipe`` hands the recipe that Run would use to a function, once it is planned."""

    def __init__(self, panel: Panel, settings: Settings, with_recipe: Callable[..., None]) -> None:
        self._panel, self._settings, self._with_recipe = panel, settings, with_recipe

    def save(self) -> None:
        """Save the recipe that Run would use. That of several layers has a plan for each, as a channel."""
        panel, name = self._panel, f"{self._settings.method.name}.recipe.json"
        self._settings.request(panel.layer)  # A mistake in the settings is said before a file is asked for.
        if path := ask_path(panel.native, "Save the recipe", _FILES, name):

            def write(recipe: Recipe) -> None:
                recipe.save(path)
                panel.status.value = f"Saved {path}" + f", for {len(recipe.plans)} channels." * ("C" in recipe.axes)

            self._with_recipe(write, together=True)

    def load(self) -> None:
        """Show a saved recipe's settings, and replay it."""
        if path := ask_path(self._panel.native, "Load a recipe", _FILES):
            recipe = Recipe.load(path)
            if not self._settings.makes(recipe):
                what, title = recipe.method, METHODS[recipe.method].title
                what, title = ("a deconvolution", "Deconvolve") if recipe.psf else (what, title)
                raise ValueError(f"That recipe is for {what}. Load it in '{title}'.")
            self._settings.load(recipe, path.name)

    def copy_as_python(self) -> None:
        """Put a snippet on the clipboard that makes what Run makes."""
        layer, settings = self._panel.layer, self._settings
        arguments = f"recipe=recipe, axes={settings.request(layer).image.axes!r}"
        if (twin := twin_of(self._panel.viewer, layer)) is not None:
            arguments += f", twin={_data(twin)}"
        if isinstance(prior := settings.prior.value, Image):
            low, high = map(float, prior.contrast_limits)
            arguments += f", prior=({_data(prior)} - {low!r}) / {high - low!r}"
        elif prior is not None:
            arguments += f", prior={_data(prior)}"
        rounded = f"  # The layer holds this rounded to {layer.dtype}." * (layer.rgb and layer.dtype.kind != "f")

        def copy(recipe: Recipe) -> None:
            clipboard: Any = QApplication.clipboard()
            clipboard.setText(
                "import napari_texden as td\n\n"
                f"recipe = td.Recipe.from_json({recipe.model_dump_json()!r})\n"
                f"image = {_data(layer)}\n"
                f"result = td.{'deconvolve' if recipe.psf else 'denoise'}(image, {arguments}){rounded}\n"
            )
            self._panel.status.value = "Copied. Paste it into napari's console."

        self._with_recipe(copy)
