"""The controls for judging a result or a preview: one that flips between the outputs, and the wipe."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Slider

from ...analysis.noise_units import in_noise_units
from ...pipeline.recipe import Recipe
from ..layers import looks, origins, showing
from ..layers.axes import data_of
from ..layers.looks import DENOISED, IN_NOISE, RAW, RESIDUAL
from ..layers.origins import Run
from ..layers.runs import add_output, remove_untouched, title_in
from ..layers.wipe import Pair, Wipe
from ..shared.controls import Line, choice, form, row
from ..shared.panel import Panel
from .preview import Preview

NEXT_KEY, FLIP_KEY = "N", "Shift-N"


class Judging:
    """It acts on the preview while there is one, and else on the run that was shown last."""

    def __init__(self, panel: Panel, preview: Preview) -> None:
        self._panel, self._viewer, self._preview = panel, panel.viewer, preview
        self._task, self._wipe = panel.new_task(), Wipe(panel.viewer)
        self._choices = [(RAW, RAW)]
        self._keys = {NEXT_KEY: lambda _: self._next(), FLIP_KEY: lambda _: self._flip()}
        tooltip = f"On the canvas, {NEXT_KEY} shows the next, and {FLIP_KEY} flips between raw and denoised."
        self.view = choice(f"Show ({NEXT_KEY})", lambda _: self._choices, tooltip)
        self.wipe = CheckBox(text="Wipe", tooltip="The raw image on the left, and the result on the right.")
        self.position = Slider(value=50, min=0, max=100, readout=False, tooltip="Where the wipe's line is.")
        self.legend = Line()
        tooltip = "All the layers of the selected run, or else of the shown one. Those that you changed stay."
        self.remove_button = panel.button("Remove run", self.remove_run, tooltip)
        self._controls = form([self.view, row(self.wipe, self.position, self.remove_button)])
        self.widgets = [self._controls, self.legend]
        self.view.changed.connect(self.show)
        self.wipe.changed.connect(self._on_wipe)
        self.position.changed.connect(self._on_position)

    def take_keys(self, take: bool) -> None:
        """Bind the keys, or give them up unless another widget has taken them since."""
        for key, action in self._keys.items():
            if take or action in self._viewer.keymap.values():
                self._viewer.bind_key(key, action if take else None, overwrite=True)

    def _runs(self) -> dict[Any, Run]:
        """The run of each selected source, with that of the source in the box last."""
        shown, selected = self._panel.source.value, self._panel.selected()
        sources = [*(layer for layer in selected if shown in selected and layer is not shown), shown]
        return {source: run for source in sources if (run := showing.current_run(self._viewer, source))}

    def _state(self) -> tuple[Recipe | None, list[str], str]:
        if self._preview.piece:
            return self._preview.piece.recipe, looks.roles_of(self._preview.piece.recipe), self._preview.role
        if (run := self._runs().get(self._panel.source.value)) is None:
            return None, [RAW], RAW
        left = origins.outputs_of(self._viewer, run)
        # The coarser levels of a pyramid have plans of their own, which are not kept.
        scalable = DENOISED in left and RESIDUAL in left and not left[RESIDUAL].multiscale
        roles = [role for role in looks.roles_of(run.recipe) if role in (RAW, *left, *[IN_NOISE] * scalable)]
        return run.recipe, roles, IN_NOISE if self._task.running else showing.shown_role(self._viewer, run)

    def refresh(self) -> None:
        """Make the controls say what is to be seen, which the layer list changes too."""
        recipe, roles, role = self._state()
        choices = [(title_in(recipe, one) if recipe else one, one) for one in roles]
        with self.view.changed.blocked():
            if choices != self._choices:
                self._choices = choices
                self.view.reset_choices()
            if self.view.value != role and role in roles:
                self.view.value = role
        self._controls.enabled, self.remove_button.enabled = recipe is not None, not self._preview.piece
        rgb = role in looks.REMOVED and self._panel.layer.rgb
        legend = (self._covering() or looks.meaning_of(role, recipe, rgb)) if recipe else ""
        if self._preview.piece and not legend and len(self._panel.selected()) > 1:
            legend = f"The preview is of {self._panel.layer.name!r} alone. The other layers are as they were."
        self.legend.value = legend
        self._wipe.set(self._pairs() if self.wipe.value and self._panel.on_screen else [], self.position.value / 100)

    def _pairs(self) -> list[Pair]:
        if self._preview.piece:
            pairs = [(self._preview.piece.source, self._preview.layers)]
        else:
            outputs = {source: origins.outputs_of(self._viewer, run).values() for source, run in self._runs().items()}
            pairs = [(source, [layer for layer in own if layer.visible]) for source, own in outputs.items()]
        return [(source, after) for source, after in pairs if after and source in self._viewer.layers]

    def _covering(self) -> str:
        for _, after in self._pairs()[-1:]:
            for other in showing.in_the_way(self._viewer, after[0]):
                if other.visible:
                    return f"{other.name!r} is higher in the layer list, and covers the result."
        return ""

    def show(self, role: str) -> None:
        """Show this output. The raw and the denoised image flip for all selected layers together."""
        self._task.cancel()
        if self._preview.piece:
            self._preview.show(role)
        else:
            for source, run in list(self._runs().items())[0 if role in (RAW, DENOISED) else -1 :]:
                outputs = origins.outputs_of(self._viewer, run)
                if role == IN_NOISE and role not in outputs:
                    self._make_in_noise(source, run, outputs)
                else:
                    showing.show(self._viewer, source, run, role)
        self.refresh()

    def remove_run(self) -> None:
        """Remove the runs of the selected layers, or else those that are shown, and show what came before."""
        viewer = self._viewer
        selected = {origin.run: origin.source() for origin in map(origins.origin_of, viewer.layers.selection)}
        runs = {run: source for run, source in selected.items() if run} or {r: s for s, r in self._runs().items()}
        kept = remove_untouched(viewer, (x for x in viewer.layers if origins.origin_of(x).run in runs))
        viewer.layers.selection = sources = [layer for layer in viewer.layers if layer in runs.values()]
        for source in sources:
            showing.show(viewer, source, showing.current_run(viewer, source))
        names = ", ".join(layer.name for layer in kept)
        self._panel.status.value = f"Kept, since you renamed, edited or locked them: {names}" * bool(kept)
        self.refresh()

    def _make_in_noise(self, source: Any, run: Run, outputs: dict[str, Any]) -> None:
        arrays = {role: data_of(layer) for role, layer in outputs.items()}
        if source.rgb:  # The residual's layer has no alpha.
            arrays[DENOISED] = arrays[DENOISED][..., :3]
        residual, denoised = looks.noise_and_scene(arrays)
        if frames := run.place.frames:
            residual, denoised = (array[(slice(None),) * frames + (0,)] for array in (residual, denoised))
        self._task.start(lambda _: in_noise_units(residual, denoised, run.recipe), partial(self._add, source, run))

    def _add(self, source: Any, run: Run, values: Any) -> None:
        residual = origins.outputs_of(self._viewer, run).get(RESIDUAL)
        if residual is not None and source in self._viewer.layers:
            with origins.changing(self._viewer, keep_selection=True):
                add_output(self._viewer, source, run, IN_NOISE, [values], looks.look_for(IN_NOISE, values), residual)
            showing.show(self._viewer, source, run, IN_NOISE)

    def _next(self) -> None:
        _, roles, role = self._state()
        self.show(roles[(roles.index(role) + 1) % len(roles)])

    def _flip(self) -> None:
        self.show(DENOISED if self._state()[2] == RAW else RAW)

    def _on_wipe(self, on: bool) -> None:
        if on and self._state()[2] == RAW:
            self.show(DENOISED)
        self.refresh()

    def _on_position(self, _: int) -> None:
        self.wipe.value = True
        self.refresh()
