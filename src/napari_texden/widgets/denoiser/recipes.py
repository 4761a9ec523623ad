"""A run as something to keep: a recipe file, or Python."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from napari.layers import Image
from qtpy.QtWidgets import QApplication

from ...methods import METHODS
from ...pipeline.recipe import Recipe
from ..controls import ask_path

if TYPE_CHECKING:
    from .widget import Denoiser

_FILES = "Recipes (*.json)"


def _with_recipe(widget: "Denoiser", use: Callable[[Recipe], None]) -> None:
    request, planner = widget.settings.request(widget.layer), widget.planner
    widget.begin(lambda progress: planner.known(request) or planner.prepare(request, progress)[1], use)


def save(widget: "Denoiser") -> None:
    """Save the recipe that Run would use."""
    widget.settings.request(widget.layer)  # A mistake in the settings is said before a file is asked for.
    if path := ask_path(widget.native, "Save the recipe", _FILES, f"{widget.method.name}.recipe.json"):

        def write(recipe: Recipe) -> None:
            recipe.save(path)
            widget.status.value = f"Saved {path}"

        _with_recipe(widget, write)


def load(widget: "Denoiser") -> None:
    """Show a saved recipe's settings, and replay it."""
    if path := ask_path(widget.native, "Load a recipe", _FILES):
        recipe = Recipe.load(path)
        if recipe.method != widget.method.name:
            raise ValueError(f"That recipe is for {recipe.method}. Load it in '{METHODS[recipe.method].title}'.")
        widget.settings.show_recipe(recipe)
        widget.on_setting()


def _data(layer: Any) -> str:
    return f"viewer.layers[{layer.name!r}].data{'[0]' * layer.multiscale}"


def copy_as_python(widget: "Denoiser") -> None:
    """Put a snippet on the clipboard that makes what Run makes."""
    layer, settings = widget.layer, widget.settings
    arguments = f"recipe=recipe, axes={settings.request(layer).image.axes!r}"
    if (twin := settings.twin_of(layer)) is not None:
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
            f"result = td.denoise(image, {arguments}){rounded}\n"
        )
        widget.status.value = "Copied. Paste it into napari's console."

    _with_recipe(widget, copy)
