"""The dock widget of each denoiser. ``denoiser.gilboa`` is the class for ``gilboa``, and so on."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from magicgui.widgets import CheckBox, FloatSlider, LineEdit
from napari.layers import Image, Labels
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from ..arrays.sources import is_lazy
from ..io.plugin import image_of_layer
from ..methods import METHODS
from ..methods.base import Method
from ..noise.model import NoiseModel
from ..pipeline.api import apply
from ..pipeline.progress import Progress, part_of
from ..pipeline.recipe import Recipe, check_parameters, layout_for, with_strength
from . import layers, results
from .controls import ask_path, button, choice, form, row, section, text_label
from .panel import Panel
from .parameters import ParameterControls, number_or_none
from .planning import Planner, Request, plan_for
from .preview import Overlay, visible_region
from .tasks import describe

_NOISE = [
    ("automatic", "auto"),
    ("Gaussian", "gaussian"),
    ("shot (Poisson)", "poisson"),
    ("speckle", "speckle"),
]
_RECIPE_FILES = "Recipes (*.json)"
_LARGEST_SINGLE_LEVEL = 4096


class Denoiser(Panel):
    """Denoises the selected image layer with one method."""

    method: ClassVar[Method[Any]]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        method = self.method
        self._planner = Planner()
        self._pinned: Recipe | None = None
        self._previewed: Any = None
        self._planning: Request | None = None
        self._overlay = Overlay(self.viewer, f"{method.name} preview")
        self._survey, self._plan_task, self._preview_task = (self.new_task(self.show_compiling) for _ in range(3))
        self._settle = QTimer(self.native)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._refresh)

        self.noise = choice("Noise", _NOISE, "The kind of noise to look for.")
        self.sigma = LineEdit(tooltip="White Gaussian noise of this standard deviation, in place of the estimate.")
        self.sigma.native.setPlaceholderText("or σ")
        self.sigma.max_width = 70
        self.noise_found = text_label()
        self.strength = FloatSlider(
            label="Strength",
            value=1.0,
            min=0.1,
            max=4.0,
            step=0.05,
            tooltip="1 is automatic. Larger is smoother.",
        )
        self.preview = CheckBox(text="Preview", tooltip="Denoise what is on screen as you go.")
        self.volumetric = CheckBox(
            text="Volumetric (3D)",
            enabled=method.volumetric,
            tooltip="Denoise along Z too, by the layer's scale." if method.volumetric else "This is a 2D method.",
        )
        self.preset = choice("preset", [("default", None), ("paper", "paper")], "The paper's constants are for 0..255.")
        self.prior = self.layer_box(
            "protect", (Labels, Image), "Painted labels, or a bright image, mark what to keep.", True
        )
        self.axes = LineEdit(label="axes", tooltip="One of T Z C Y X S I for each axis, in place of the layer's.")
        self.per_slice = CheckBox(text="plan each slice alone", tooltip="For tilt series and mixed stacks.")
        self.parameters = ParameterControls(method.parameters, self._on_setting)
        self.zarr_button = button(
            "Write to OME-Zarr…", self.guarded(self._ask_zarr), "Straight to disk, piece by piece."
        )
        self.zarr_button.visible = False
        self._buttons = [
            button("Save recipe…", self.guarded(self._ask_save), "Every number of this run, to replay."),
            button("Load recipe…", self.guarded(self._ask_load), "Use a saved recipe, with no estimation."),
            button("Copy as Python", self.guarded(self.copy_as_python), "A snippet that reproduces the layer."),
            button(
                "Plots",
                self.guarded(self._open_plots),
                "The noise fit, convergence and the residual's spectrum.",
            ),
        ]
        self._rows = row(self.noise, self.sigma, label="Noise"), row(self.preview, self.volumetric)
        advanced: list[Any] = [self.preset] * (method.paper is not None) + [self.prior] * method.takes_prior
        advanced += [*self.parameters.controls.values(), self.axes, self.per_slice]

        self.preset.changed.connect(lambda name: self.parameters.show(method.paper or {} if name else {}))
        for control in (
            self.noise,
            self.sigma,
            self.volumetric,
            self.preset,
            self.prior,
            self.axes,
            self.per_slice,
        ):
            control.changed.connect(self._on_setting)
        self.strength.changed.connect(self._on_view)
        self.preview.changed.connect(self._on_view)
        camera, dims = self.viewer.scene.camera.events, self.viewer.dims.events
        for emitter in (
            camera.center,
            camera.zoom,
            dims.point,
            dims.order,
            dims.ndisplay,
            self.viewer.canvas.events.size,
        ):
            self.listen(emitter, self._on_view)
        self.assemble(
            [
                text_label(method.summary),
                form([self.source, self._rows[0], self.noise_found, self.strength, self._rows[1]]),
                section("Parameters", advanced),
            ],
            [self.zarr_button, row(*self._buttons[:2]), row(*self._buttons[2:])],
        )

    def _request(self) -> Request:
        layer, sigma = self.layer, number_or_none(self.sigma.value, "σ")
        if sigma is not None and not 0 <= sigma < float("inf"):
            raise ValueError(f"σ must be 0 or more, not {sigma}.")
        axes = layers.axes_of(layer, self.axes.value, self.volumetric.value)
        data = layers.data_of(layer)
        calibrated = image_of_layer(data, axes, layer.scale, layer.units, layer.translate)
        return Request(
            data=data,
            method=self.method.name,
            axes=axes,
            noise=self.noise.value if sigma is None else sigma,
            preset=self.preset.value,
            per_slice=self.per_slice.value,
            volumetric=self.volumetric.value,
            spacing=tuple(size or 1.0 for size in calibrated.spacing),
            needs_prior=self.prior.value is not None,
            parameters=dict(check_parameters(self.method.name, self.parameters.values())),
        )

    def _recipe_maker(self, request: Request) -> Callable[[Progress | None], Recipe]:
        """What a worker calls for the recipe. It reads no control."""
        pinned, planner, strength = self._pinned, self._planner, self.strength.value
        return lambda progress: with_strength(pinned or planner.recipe(request, progress), strength)

    def _prior_data(self) -> Any:
        layer = self.prior.value
        if isinstance(layer, Image):
            low, high = layer.contrast_limits
            return (layers.data_of(layer) - float(low)) / float(high - low)
        return None if layer is None else layers.data_of(layer)

    def on_source(self) -> None:
        self._planner, self._previewed, self._planning = Planner(), None, None
        self._plan_task.cancel()
        self._preview_task.cancel()
        self.zarr_button.visible, self.noise_found.value = False, ""
        self._settle.start(0)

    def on_look(self) -> None:
        self._overlay.restyle(**self._preview_look())
        self._on_view()

    def _preview_look(self) -> dict[str, Any]:
        return {**layers.look_of(self.layer), "blending": "translucent"}

    def on_hidden(self) -> None:
        self.preview.value = False

    def _on_setting(self, _: Any = None) -> None:
        self._pinned = None
        self._preview_task.cancel()
        self._settle.start(150)  # Wait for the rest of a number that is being typed.

    def _on_view(self, _: Any = None) -> None:
        if not self.preview.value:
            self._plan_task.cancel()
            self._preview_task.cancel()
            self._overlay.remove()
            self._previewed = self._planning = None
        elif not self._settle.isActive():
            self._settle.start(0)

    def _refresh(self) -> None:
        """Bring the noise line and the preview up to date. Nobody pressed anything, so errors stay in the widget."""
        if self.source.value is None or self._overlay.was_deleted:
            self.preview.value = False
        if self.source.value is None:
            return
        try:
            request = self._request()
            self.axes.native.setPlaceholderText(request.axes)
            self.zarr_button.visible = is_lazy(request.data) or bool(
                results.memory_shortfall(request.data, request.method)
            )
            if self._pinned is not None:
                self._show_noise([model for plan in self._pinned.plans for model in plan.noise], "From the recipe: ")
            else:
                planner = self._planner
                self._survey.start(lambda _: planner.models(request), self._show_noise, self._show_problem)
            if self.preview.value:
                self._update_preview(request)
        except (ValueError, TypeError) as error:
            self._show_problem(error)

    def _show_problem(self, error: Exception) -> None:
        self._survey.cancel()
        self._overlay.remove()
        self.noise_found.value, self._previewed, self._planning = describe(error), None, None

    def _show_noise(self, models: list[NoiseModel], prefix: str = "") -> None:
        lines = [str(model) for model in models[:4]]
        if len(models) > 1:
            lines = [f"{n}: {line}" for n, line in enumerate(lines, 1)] + ["…"] * (len(models) > 4)
        self.noise_found.value = prefix + "\n".join(lines)

    def _update_preview(self, request: Request) -> None:
        layer, planner = self.layer, self._planner
        if self._pinned is None and request not in planner.recipes:
            if self._planning != request:  # Panning must not restart it.
                self._planning = request
                self._plan_task.start(lambda p: planner.recipe(request, p), self._on_planned, self._show_problem)
            return
        recipe, prior = self._recipe_maker(request)(None), self._prior_data()
        region = visible_region(self.viewer, layer, request.axes, request.volumetric)
        if region is None or ((recipe, region) == self._previewed and prior is None):
            return
        for axis in layout_for(recipe, request.data.shape, request.axes).colours:
            region = (*region[:axis], slice(0, request.data.shape[axis]), *region[axis + 1 :])
        self._previewed = recipe, region
        self._preview_task.start(
            lambda progress: apply(
                request.data, recipe, axes=request.axes, prior=prior, region=region, progress=progress
            ),
            lambda result: self._overlay.show(layer, result.denoised, region, **self._preview_look()),
            self._show_problem,
        )

    def _on_planned(self, _: Recipe) -> None:
        self._planning = None
        self._on_view()

    def run(self, path: Path | None = None) -> None:
        """Denoise the layer, into memory or into OME-Zarr stores at ``path``."""
        layer, request, prior = self.layer, self._request(), self._prior_data()
        if path is None and (shortfall := results.memory_shortfall(request.data, request.method)):
            self.zarr_button.visible, self.status.value = True, shortfall
            return
        self.preview.value = False
        recipe_for = self._recipe_maker(request)
        like = image_of_layer(request.data, request.axes, layer.scale, layer.units, layer.translate)
        huge = layer.multiscale and is_lazy(request.data) and max(request.data.shape) > _LARGEST_SINGLE_LEVEL
        coarser = list(layer.data)[1:] if huge and prior is None and path is None else []

        def work(progress: Progress) -> results.Outputs:
            recipe, rest = recipe_for(part_of(progress, 0, 0.1)), part_of(progress, 0.1, 1) or progress
            if path is not None:
                outputs = results.compute(request.data, recipe, request.axes, prior, lambda _: progress(0.1), lazy=True)
                return results.write_zarr(outputs, like, path, rest)
            outputs = results.compute(request.data, recipe, request.axes, prior, rest)
            # Shrinking the result would compute all of it. So each coarser level is denoised by its own plan.
            for level in coarser:
                own = with_strength(plan_for(replace(request, noise="auto"), level, "auto", rest), recipe.strength)
                outputs.levels.extend(results.compute(level, own, request.axes, None, rest, lazy=True).levels)
            return outputs

        self.begin(work, lambda outputs: results.add_layers(self.viewer, layer, outputs))

    def _ask_zarr(self) -> None:
        if path := ask_path(self.native, "Write to OME-Zarr", "OME-Zarr (*.zarr)", "denoised.ome.zarr"):
            self.run(path if path.suffix == ".zarr" else path.with_name(f"{path.name}.ome.zarr"))

    def _ask_save(self) -> None:
        recipe_for = self._recipe_maker(self._request())
        if path := ask_path(self.native, "Save the recipe", _RECIPE_FILES, f"{self.method.name}.recipe.json"):
            self.begin(recipe_for, lambda recipe: recipe.save(path))

    def _ask_load(self) -> None:
        if path := ask_path(self.native, "Load a recipe", _RECIPE_FILES):
            self.use_recipe(Recipe.load(path))

    def use_recipe(self, recipe: Recipe) -> None:
        """Show a recipe's settings and replay it, until one of them other than the strength is changed."""
        if recipe.method != self.method.name:
            raise ValueError(f"That recipe is for {recipe.method}. Load it in '{METHODS[recipe.method].title}'.")
        self.preset.value = recipe.preset
        self.parameters.show(recipe.parameters)
        self.volumetric.value, self.per_slice.value = recipe.volumetric, recipe.per_slice
        self.strength.min, self.strength.max = min(0.1, recipe.strength), max(4.0, recipe.strength)
        self.strength.value = recipe.strength
        self._pinned = recipe
        self._settle.start(0)

    def copy_as_python(self) -> None:
        """Put a snippet on the clipboard that makes what Run makes."""
        request, name, prior = self._request(), self.layer.name, self.prior.value
        arguments = f"recipe=recipe, axes={request.axes!r}"
        if prior is not None:
            values = f"viewer.layers[{prior.name!r}].data{'[0]' * prior.multiscale}"
            if isinstance(prior, Image):
                low, high = map(float, prior.contrast_limits)
                values = f"({values} - {low!r}) / {high - low!r}"
            arguments += f", prior={values}"

        def copy(recipe: Recipe) -> None:
            clipboard: Any = QApplication.clipboard()
            clipboard.setText(
                "import napari_texden as td\n\n"
                f"recipe = td.Recipe.from_json({recipe.model_dump_json()!r})\n"
                f"image = viewer.layers[{name!r}].data\n"
                f"result = td.denoise(image, {arguments})\n"
            )
            self.status.value = "Copied. Paste it into napari's console."

        self.begin(self._recipe_maker(request), copy)

    def _open_plots(self) -> None:
        self.viewer.window.add_plugin_dock_widget("napari-texden", "Noise and residual plots", tabify=True)[0].raise_()


@cache
def __getattr__(name: str) -> type[Denoiser]:
    if name not in METHODS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return type(f"{name.title()}Denoiser", (Denoiser,), {"method": METHODS[name]})
