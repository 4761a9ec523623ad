"""What every dock widget has: a source layer that follows the selection, its axes, Run, progress and Cancel."""

import re
import weakref
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, PushButton, Widget
from napari.layers import Image, Labels
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QSizePolicy

from ..layers import origins, showing, slicing
from ..layers.axes import twin_of
from ..layers.opening import arrange
from .activity import Activity
from .axes_line import AxesLine
from .controls import Line, ask_path, button, choice, holder, row, scrolling
from .docking import Docking
from .tasks import Task, notify

_AXES_EVENTS = ("scale", "axis_labels", "units")
_LOOK_EVENTS = ("contrast_limits", "colormap", "gamma", "blending", "opacity", "translate", "rotate", "shear", "affine")
PAINTING = 300
"""Milliseconds to wait for the next stroke. A guess at a painter's pause."""


class Panel(Container):
    """A dock widget that works on one image layer."""

    follows_results = False
    """Whether our own outputs lead to their denoised image. Else to their source, so that Run can be repeated."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        # napari hands plugins a proxy, which wraps a layer anew at each access. Layers must keep their identity.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.closed, self.on_screen, self._removing = False, True, False
        self._tasks: list[Task] = []
        self._links: list[tuple[Any, Callable[..., None]]] = []
        self._boxes: list[ComboBox] = []
        self._watched: Any = None
        self._working_on: list[Any] = []
        self._versions: dict[int, Hashable] = {}
        """Those of the layers in the boxes and under work, by their ids."""
        self._twin_box: Any = None
        self._offered: Any = None
        self._was_set = False
        """Whether it was not the user who put that twin in its box."""
        self._earlier: list[weakref.ref[Any]] = []
        self.source = self.layer_box("Image", Image, "The layer to work on. It follows the selection.")
        self.axes_line, self.activity = AxesLine(self.viewer), Activity()
        self.axes, self.progress = self.axes_line.letters, self.activity.bar
        self.status, self.doubt = Line(), Line(warning=True)
        self.run_button = self.button("Run", self.run)
        self.cancel_button = button("Cancel", self.cancel)
        self.cancel_button.enabled = False
        self.task = self.new_task(self._on_task)
        self._clock, self._debounce = QTimer(self.native), QTimer(self.native)
        self._debounce.setSingleShot(True)
        self._debounce.timeout.connect(self.refresh)
        self._clock.timeout.connect(self.on_tick)

    def assemble(self, above: list[Widget], below: list[Widget], beside: Sequence[Widget] = ()) -> None:
        """Lay the widget out around Run, and start following the viewer."""
        self._parts = [*above, *self.axes_line.widgets, row(self.run_button, *beside, self.cancel_button)]
        self._parts += [self.progress, self.activity.line, self.doubt, *below, self.status]
        self.append(holder(scrolling(self._parts)))
        self.margins = (0, 0, 0, 0)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        events = self.viewer.layers.events
        for emitter in (events.inserted, events.removing, events.removed, events.renamed):
            self.listen(emitter, self._on_layers)
        self.listen(events, self._on_edit)
        self.listen(self.viewer.layers.selection.events.changed, self._on_selection)
        self.source.changed.connect(self._on_source)
        Docking(self)
        self._clock.start(100)
        QTimer.singleShot(0, partial(arrange, self.viewer))  # Layers may have been read before there was a window.
        self._follow()
        self._on_source()

    def layer_box(self, label: str, kinds: Any, tooltip: str, optional: bool = False) -> ComboBox:
        """A choice of layer that is kept up to date."""
        cells = self.follows_results and not optional

        def is_offered(layer: Any) -> bool:  # Of the temporary layers, only the cells of a comparison can be.
            return not origins.is_temporary(layer) or (cells and origins.origin_of(layer).denoised is not None)

        def choices(_: Any) -> list[tuple[str, Any]]:
            found = [(x.name, x) for x in self.viewer.layers if isinstance(x, kinds) and is_offered(x)]
            return [("(none)", None), *found] if optional or not found else found

        self._boxes.append(box := choice(label, choices, tooltip))
        box.changed.connect(self._note_versions)
        return box

    def twin_box(self, tooltip: str) -> ComboBox:
        """A choice of twin, which offers the one that was chosen for the source in a denoiser."""
        self._twin_box = self.layer_box("Twin", Image, tooltip, optional=True)
        return self._twin_box

    def button(self, text: str, action: Callable[[], None], tooltip: str = "") -> PushButton:
        """A button whose errors are notifications."""
        return button(text, self.guarded(action), tooltip)

    def save_button(self, text: str, name: str, write: Callable[[Path], None], tooltip: str = "") -> PushButton:
        """A button that asks where to save a file, by default under this name. It starts disabled."""

        def save() -> None:
            if path := ask_path(self.native, text.rstrip("…"), f"*{Path(name).suffix}", name):
                write(path)
                self.status.value = f"Saved {path}"

        control = self.button(text, save, tooltip)
        control.enabled = False
        return control

    def new_task(self, on_change: Callable[[], None] = lambda: None) -> Task:
        """A task that ends with the widget."""
        self._tasks.append(Task(self.native, on_change))
        return self._tasks[-1]

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Connect to one of the viewer's events for as long as the widget is open."""
        emitter.connect(callback)
        self._links.append((emitter, callback))

    def guarded(self, action: Callable[[], None]) -> Callable[[], None]:
        """The action, with any error as a notification."""

        def attempt() -> None:
            try:
                action()
            except Exception as error:
                self.fail(error)

        return attempt

    def fail(self, error: Exception) -> None:
        """Report that what the user asked for went wrong."""
        self.status.value = ""
        notify(error)

    @property
    def layer(self) -> Any:
        """The source layer."""
        if self.source.value is None:
            raise ValueError("There is no image layer. Open an image first.")
        return self.source.value

    def selected(self) -> list[Any]:
        """The layers that the selection leads to, from the bottom up."""
        led = {self._subject_of(layer) for layer in self.viewer.layers.selection}
        return [layer for layer in self.source.choices if layer is not None and layer in led]

    def begin(self, work: Callable[..., Any], done: Callable[[Any], None], on: list[Any] | None = None) -> None:
        """Start the widget's main work. Removing or changing a layer that it is ``on`` (the source) cancels it."""
        self.axes_line.check()
        self._working_on, self.status.value = [self.layer] if on is None else on, ""
        self.task.start(work, done, self.fail)
        self._note_versions()

    def run(self) -> None:
        """What the Run button does."""
        raise NotImplementedError

    def cancel(self) -> None:
        """Stop the main work."""
        if self.task.running:
            self.task.cancel()
            self.status.value = "Cancelled."

    def refresh_soon(self, wait: int = 0) -> None:
        """Call :meth:`refresh` once nothing has asked for it in so many milliseconds."""
        self._debounce.start(wait)

    def refresh(self) -> None:
        """Bring what is live up to date. Nobody pressed anything, so errors stay in the widget."""

    def on_edit(self) -> None:
        """A layer in another box than the source's was painted or drawn in, or has other data."""
        self.refresh_soon(PAINTING)

    def on_source(self) -> None:
        """The source layer, or its data, has changed."""

    def on_look(self) -> None:
        """The source layer's contrast, colours or place have changed."""

    def on_output(self, run: origins.Run) -> None:
        """The user has selected a layer of this run on the source."""

    def on_shown(self) -> None:
        """``on_screen`` has changed: the widget was closed, hidden or put behind another tab, or is back."""

    def on_closed(self) -> None:
        """The widget was closed."""
        self.cancel()

    def on_tick(self) -> None:
        """Ten times a second."""
        waiting = any(task.running for task in self._tasks)
        self.activity.update(self.task.fraction, waiting, slicing.is_computing(self.viewer))
        self._offer_twin()

    def set_shown(self, shown: bool) -> None:
        """Called by the dock. A widget that was closed may be docked again."""
        if shown and self.closed:
            self.closed = False
            for emitter, callback in self._links:
                emitter.connect(callback)
            self._clock.start()
            self._on_layers()
            self._on_source()
        if shown != self.on_screen and not self.closed:
            self.on_screen = shown
            self.axes_line.show(self.source.value)
            self.on_shown()

    def leave(self) -> None:
        """The widget is taken out of its dock."""
        if not self.closed:
            self.set_shown(False)
            self.on_closed()
            self._clock.stop()
            self.release()

    def release(self) -> None:
        """Stop working and listening, without touching the Qt side, which may be gone."""
        self.closed = True
        for task in self._tasks:
            task.abandon()
        for emitter, callback in self._links:
            emitter.disconnect(callback)
        self._watched = None

    def _on_task(self) -> None:
        self.cancel_button.enabled, self.run_button.enabled = self.task.running, not self.task.running
        self.on_tick()

    def _on_layers(self, event: Any = None) -> None:
        kind = getattr(event, "type", None)
        if kind == "removing":  # napari now selects some other layer, which is not the user's choice.
            self._removing = True
            return
        if self.task.running and any(layer not in self.viewer.layers for layer in self._working_on):
            self.cancel()
        current = self.source.value
        with self.source.changed.blocked():
            for box in self._boxes:
                box.reset_choices()
            if current not in self.source.choices or (kind == "inserted" and _is_converted(current, event.value)):
                earlier = (reference() for reference in reversed(self._earlier))
                back = (x for x in earlier if x is not None and x is not current and x in self.source.choices)
                self.source.value = next(back, self.source.value)
        self._removing = False
        self._on_source()
        if kind == "inserted" and isinstance(event.value, Image):  # napari selects a layer before it announces it.
            self._on_selection()

    def _on_selection(self, _: Any = None) -> None:
        if not (self._removing or origins.is_changing(quietly=self.follows_results)):
            self._follow()

    def _subject_of(self, layer: Any) -> Any:
        origin = origins.origin_of(layer)
        if isinstance(layer, Labels):
            return None
        if self.follows_results:
            return origins.outputs_of(self.viewer, origin.run).get("denoised", layer)
        return origin.source() if origin.source() in self.viewer.layers else layer

    def _follow(self) -> None:
        selected = self.selected()
        if selected and self.source.value not in selected:
            self.source.value = selected[-1]
        active = origins.origin_of(self.viewer.layers.selection.active)
        if active.run and active.source() is self.source.value:
            self.on_output(active.run)

    def _on_source(self, _: Any = None) -> None:
        layer = self.source.value
        if layer is not self._watched or layer is None:
            self._watched = layer
            self._note_versions()
            self._offer_twin()
            if layer is not None:
                self._earlier = [*(r for r in self._earlier if r() not in (None, layer)), weakref.ref(layer)]
            self.axes_line.show(layer)
            self.on_source()

    def _offer_twin(self) -> None:
        if (box := self._twin_box) is None or (layer := self.source.value) is None:
            return
        chose_it = (other for other in self.viewer.layers if twin_of(self.viewer, other) is layer)
        twin = twin_of(self.viewer, layer) or next(chose_it, None)
        if twin is not self._offered and twin in box.choices:
            withdrawn = self._was_set and box.value is self._offered
            self._offered, self._was_set = twin, box.value is not twin
            if twin is not None or withdrawn:
                box.value = twin

    def _note_versions(self, _: Any = None) -> None:
        layers = (*(box.value for box in self._boxes), *self._working_on * self.task.running)
        self._versions = {id(layer): _version(layer) for layer in layers if isinstance(layer, Image | Labels)}

    def _on_edit(self, event: Any) -> None:
        """Pixels that were changed in place show only in that their layer is drawn again."""
        layer, kind = event.sources[0], event.type
        if kind in ("data", "set_data") and id(layer) in self._versions:
            before, self._versions[id(layer)] = self._versions[id(layer)], _version(layer)
            kind = "data" if before != self._versions[id(layer)] else ""
        if outdated := kind == "data" and self.task.running and layer in self._working_on:
            self.task.cancel()
        if layer is not self._watched:
            if kind in ("data", "paint") and any(box.value is layer for box in self._boxes):
                self.on_edit()
        elif kind in _LOOK_EVENTS:
            self.on_look()
        elif kind in ("data", *_AXES_EVENTS):
            self.axes_line.show(layer)
            self.on_source()
            if kind == "data" and showing.current_run(self.viewer, layer):  # Its results are of other pixels.
                showing.show(self.viewer, layer, None)
        if outdated and not self.task.running:
            self.status.value = f"Cancelled, since the data of {layer.name!r} changed."


def _version(layer: Any) -> Hashable:
    return id(layer.data), origins.version_of(layer)


def _is_converted(image: Any, new: Any) -> bool:
    """Whether a new layer is this image as labels. napari keeps a mask of floats or booleans when it converts it."""
    if image is None or not isinstance(new, Labels):
        return False
    return len({(re.sub(r" \[\d+\]$", "", one.name), tuple(one.level_shapes[0])) for one in (image, new)}) == 1
