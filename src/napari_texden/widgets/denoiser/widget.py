"""The denoiser widget: it lays the parts out, and keeps the noise line and the preview up to date."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from magicgui.widgets import CheckBox

from ...arrays.sources import is_lazy
from ...io.layers import CHANNEL_NUMBER
from ...methods.base import Method
from ...notes import Note, said
from ...pipeline.channels import joined
from ...pipeline.options import Options
from ...pipeline.progress import Progress
from ...pipeline.recipe import Recipe
from ...pipeline.report import notes_on
from ..layers import origins
from ..layers.axes import twin_of
from ..shared.batches import summary_of
from ..shared.controls import Line, ask_path, form, row, section
from ..shared.panel import Panel
from ..shared.tasks import describe, share
from . import folder, running
from .judging import Judging
from .planning import Planner, Request, warm_up
from .preview import Preview
from .recipes import Recipes
from .results import Outputs, add_layers
from .settings import Settings

_MOST_MODELS = 4
"""Channels whose noise is listed. More would push Run off a small screen."""
_TYPING = 150
"""Milliseconds to wait for the rest of a number: about the time between two keys."""
_warm: set[Options] = set()


class Denoiser(Panel):
    """Denoises the selected image layers with one method."""

    method: ClassVar[Method[Any]]
    settings_class: ClassVar[type[Settings]] = Settings
    verb: ClassVar[str] = "Denoise"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.planner, self._plan_task, self._warming = Planner(), self.new_task(), self.new_task()
        self._request: Request | None = None
        """What the controls ask for. None once one of them has changed."""
        self._planning: Any = None
        self._outdated: tuple[Path, Path, str, Path | None] | None = None
        """The folders of a run that left outputs with other settings, its summary, and its other halves."""

        self.settings = settings = self.settings_class(self, self.method, self._on_control)
        self.strength, self.noise_found = settings.strength, Line()
        self.preview = CheckBox(text="Preview", tooltip=f"{self.verb} what is on screen as you go.")
        name = self.method.name if self.verb == Denoiser.verb else self.verb.lower()
        self._live = Preview(self, f"{name} preview", self._show_doubts, self._show_problem)
        self.judging = Judging(self, self._live)
        self.zarr_button = self.button("Write to OME-Zarr…", self._ask_zarr, "Straight to disk, piece by piece.")
        self.redo_button = self.button("Replace", self._redo, "Write over the outputs that have other settings.")
        self.zarr_button.visible = self.redo_button.visible = False
        recipes = Recipes(self, settings, self._with_recipe)
        tools = [
            row(
                self.button("Save recipe…", recipes.save, "Every number of this run, to replay."),
                self.button("Load recipe…", recipes.load, "Use a saved recipe, with no estimation."),
            ),
            row(
                self.button("Copy as Python", recipes.copy_as_python, "It reproduces the layer."),
                self.button("Plots", self._open_plots, "The noise fit, convergence and the residual's spectrum."),
            ),
            self.button("Run on a folder…", self._ask_folders, f"{self.verb} every file in it with these settings."),
        ]

        self.strength.changed.connect(lambda _: self.on_setting(0))
        self.preview.changed.connect(self._on_view)
        camera, dims = self.viewer.scene.camera.events, self.viewer.dims.events
        for emitter in (camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay):
            self.listen(emitter, self._on_view)
        self.listen(self.viewer.canvas.events.size, self._on_view)
        below = [
            self.redo_button,
            self.zarr_button,
            *self.judging.widgets,
            section("Recipes, plots and folders", tools),
        ]
        self.assemble(self.controls(), below)
        self.judging.take_keys(True)

    def controls(self) -> list[Any]:
        """What lies above Run."""
        settings = self.settings
        return [
            Line(self.method.summary),
            form([self.source, settings.noise_row, settings.grain, settings.stripes]),
            settings.recipe_row,
            self.noise_found,
            form([self.strength, row(self.preview, settings.volumetric, settings.temporal)]),
            section("More options", settings.rare + settings.of_method),
        ]

    def targets(self) -> list[Any]:
        """The layers that Run works on: the selected ones, unless another was picked in the box."""
        selected, twin = self.selected(), twin_of(self.viewer, self.layer)
        return [layer for layer in selected if layer is not twin] if self.layer in selected else [self.layer]

    def on_source(self) -> None:
        self.planner, self._planning = Planner(), None
        self._plan_task.cancel()
        self._live.remove()
        self.zarr_button.visible, self.noise_found.value = False, ""
        if not self.task.running:
            self.status.value = self.doubt.value = ""
        try:
            self.settings.on_source()
        except (ValueError, TypeError) as error:
            self._show_problem(error)
        self.on_setting(0)

    def on_output(self, run: origins.Run) -> None:
        if self.settings.makes(run.recipe):
            self.settings.restore(run.settings)
            self.on_setting(0)
            self._show_notes({"": run.notes})

    def on_look(self) -> None:
        self._live.show(self._live.role)
        self._on_view()

    def on_shown(self) -> None:
        self.judging.take_keys(self.on_screen)
        if self.on_screen:
            self.guarded(self.settings.show_layer)()  # Another denoiser may have changed what belongs to the layer.
            self.on_setting(0)
        else:
            self.preview.value = self.judging.wipe.value = False

    def on_tick(self) -> None:
        super().on_tick()
        if self._live.was_deleted:
            self.preview.value = False
        count = 0 if self.source.value is None else len(self.targets())
        self.run_button.text = f"Run on {count} layers" if count > 1 else "Run"
        self.judging.refresh()
        self.redo_button.visible = bool(self._outdated and self._outdated[2] == self.status.value)
        self._warm_up()

    def _warm_up(self) -> None:
        """Compile for slices, and then for what else the source can be run as. A run has the processor to itself."""
        name, settings, present = self.settings.method.name, self.settings, self.source.value is not None
        kinds = [Options(method=name)] + [Options(method=name, volumetric=True)] * (
            present and settings.volumetric.enabled
        )
        kinds += [Options(method=name, temporal=True)] * (present and settings.temporal.enabled)
        if self.task.running:
            self._warming.cancel()
        elif not self._warming.running and (due := next((kind for kind in kinds if kind not in _warm), None)):
            self._warming.start(partial(warm_up, due), lambda _: _warm.add(due), lambda _: _warm.add(due))

    def on_setting(self, wait: int = _TYPING) -> None:
        """A setting has changed."""
        self._request = None
        self.refresh_soon(wait)

    def _on_control(self) -> None:
        self.status.value = ""
        self.on_setting()

    def on_edit(self) -> None:
        if self.settings.twin.value is not None:
            self.planner = Planner()
            self._live.cancel()
        self._on_control()

    def _on_view(self, _: Any = None) -> None:
        if not self.preview.value:
            self._live.remove()
        elif not self._debounce.isActive():
            self.refresh_soon(0)

    def refresh(self) -> None:
        if self.source.value is None or self._live.was_deleted or self.closed:
            self.preview.value = False
        if self.source.value is None or self.closed:
            return
        try:
            if changed := self._request is None:
                self._request = self.settings.request(self.layer)
            request, planner = self._request, self.planner
            if changed:
                self.zarr_button.visible = is_lazy(request.image.data) or bool(running.memory_shortfall([request]))
            if recipe := planner.known(request):
                self._plan_task.cancel()
                self._planning = None
                if changed:
                    self._show_noise(recipe)
                if self.preview.value:
                    self._live.update(self.layer, request, recipe, planner)
            elif request.options.per_slice and not self.preview.value:
                self._plan_task.cancel()
                self.noise_found.value, self._planning = "Each slice will be planned alone.", None
            elif self._planning != request.key:  # Panning must not restart it.
                self._live.cancel()
                self._planning, self.noise_found.value = request.key, "Measuring the noise…"
                self._plan_task.start(
                    partial(planner.prepare, request, check=False), lambda _: self.on_setting(0), self._show_problem
                )
        except (ValueError, TypeError) as error:
            self._plan_task.cancel()
            self._planning = None
            self._show_problem(error)

    def _show_problem(self, error: Exception) -> None:
        self._live.remove()
        self.noise_found.value, self.doubt.value = describe(error), ""

    def _show_noise(self, recipe: Recipe) -> None:
        models = [model for plan in recipe.plans for model in plan.noise]
        lines = [str(model) for model in models[:_MOST_MODELS]]
        if len(models) > 1:
            lines = [f"{n}: {line}" for n, line in enumerate(lines, 1)] + ["…"] * (len(models) > _MOST_MODELS)
        self.noise_found.value = "\n".join(lines)
        if not self.status.value:  # Else the notes of a run are shown, with its doubts.
            self._show_doubts(notes_on(recipe))

    def _show_doubts(self, notes: Sequence[Note]) -> None:
        self.doubt.value = "\n".join(said(notes, "viewer", doubts=True))

    def _show_notes(self, by_layer: dict[str, Sequence[Note]]) -> None:
        findings, doubts = [], []
        for name, notes in by_layer.items():
            label = f"{name}: " * (len(by_layer) > 1)
            findings.append(label + " ".join(said(notes, "viewer", doubts=False)))
            doubts += [label + doubt for doubt in said(notes, "viewer", doubts=True)]
        self.status.value, self.doubt.value = "\n".join(findings), "\n".join(doubts)

    def run(self, path: Path | None = None) -> None:
        """Denoise the selected layers into new ones, or the source layer into OME-Zarr stores at ``path``."""
        requests = {layer: self.settings.request(layer) for layer in ([self.layer] if path else self.targets())}
        if path is None and (shortfall := running.memory_shortfall(list(requests.values()))):
            self.zarr_button.visible, self.status.value = True, shortfall
            return
        if path:
            requests[self.layer].settings["on disk"] = path  # So it replaces no run that is in memory.
        self.preview.value = False
        jobs = {
            layer: partial(running.into_zarr, self.planner, request, path)
            if path
            else partial(running.into_layers, self.planner, request, running.coarser_levels(layer, request))
            for layer, request in requests.items()
        }

        def work(progress: Progress) -> dict[Any, Any]:
            outcomes: dict[Any, Any] = {}
            for n, (layer, job) in enumerate(jobs.items()):
                try:
                    outcomes[layer] = job(share(progress, n / len(jobs), (n + 1) / len(jobs)))
                except (ValueError, TypeError, OSError) as error:
                    if len(jobs) == 1:
                        raise
                    outcomes[layer] = error  # The others are not lost to it.
            return outcomes

        self.begin(work, partial(self._add, requests, path), list(requests))

    def _add(self, requests: dict[Any, Request], path: Path | None, outcomes: dict[Any, Any]) -> None:
        made = {layer: outputs for layer, outputs in outcomes.items() if isinstance(outputs, Outputs)}
        self.preview.value = False
        with origins.changing(self.viewer):
            added = [add_layers(self.viewer, layer, requests[layer], outputs) for layer, outputs in made.items()]
            self.viewer.layers.selection = added or list(outcomes)
        self._show_notes({layer.name: outputs.notes for layer, outputs in made.items()})
        failures = [f"{layer.name} failed: {describe(outcomes[layer])}" for layer in outcomes if layer not in made]
        self.doubt.value = "\n".join(filter(None, [*failures, self.doubt.value]))
        if path:
            self.status.value = f"Saved {path}, with the other layers and the recipe beside it.\n{self.status.value}"
        self.judging.refresh()

    def _with_recipe(self, use: Callable[[Recipe], None], together: bool = False) -> None:
        """``together`` takes all the layers that Run works on, as channels in their file's order."""
        layers = self.targets() if together and not self.settings.loaded else [self.layer]
        layers.sort(key=lambda layer: layer.metadata.get(CHANNEL_NUMBER, 0))
        requests, planner = [self.settings.request(layer) for layer in layers], self.planner
        self.begin(lambda progress: joined([planner.prepare(one, progress)[1] for one in requests]), use, layers)

    def _ask_zarr(self) -> None:
        if path := ask_path(self.native, "Write to OME-Zarr", "OME-Zarr (*.zarr)", f"{self.verb.lower()}d.ome.zarr"):
            self.run(path if path.suffix == ".zarr" else path.with_name(f"{path.name}.ome.zarr"))

    def _ask_folders(self) -> None:
        if folders := folder.ask(self.native, self.settings):
            self.run_folder(folders[0], folders[1], twins=folders[2])

    def run_folder(self, source: Path, output: Path, redo: bool = False, twins: Path | None = None) -> None:
        """Denoise the images in a folder that have no output, and with ``redo`` those with other settings."""

        def show(outcomes: list[Any]) -> None:
            outdated = any(one.outdated for one in outcomes)
            self.status.value, self.doubt.value = summary_of(outcomes, output, f"{self.verb}d")
            self._outdated = (source, output, self.status.value, twins) if outdated else None

        say = partial(setattr, self.activity, "doing")
        self.begin(folder.work_for(self.settings, self.source.value, source, output, redo, say, twins), show, [])

    def _redo(self) -> None:
        if self._outdated:
            self.run_folder(*self._outdated[:2], redo=True, twins=self._outdated[3])

    def _open_plots(self) -> None:
        self.viewer.window.add_plugin_dock_widget("napari-texden", "Noise and residual plots")[0].raise_()
