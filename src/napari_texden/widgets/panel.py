"""What every dock widget has: a source layer that follows the selection, Run, progress and Cancel."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, Container, ProgressBar, Widget
from napari.layers import Image
from qtpy.QtCore import QEvent, QObject

from ..numerics.compiler import is_compiling
from . import layers
from .controls import button, layer_choice, row, text_label
from .tasks import Task, notify

COMPILING = "Compiling, which happens only on first use…"
_DATA_EVENTS = ("data", "scale", "axis_labels")
_LOOK_EVENTS = ("contrast_limits", "colormap", "gamma", "translate", "rotate", "shear", "affine")


class _Watch(QObject):
    """Tells a panel when it leaves the screen. Its dock is hidden, or taken away, without any close event."""

    def __init__(self, panel: "Panel") -> None:
        super().__init__(panel.native)
        self._panel = panel

    def eventFilter(self, watched: Any, event: Any) -> bool:
        panel, kind = getattr(self, "_panel", None), event.type()
        if panel is None or panel.closed:
            return False
        removed = kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and watched.parent() is None)
        if removed or (kind == QEvent.Type.Hide and not event.spontaneous()):
            panel.on_hidden()
        if removed:
            panel.on_closed()
        return False


class Panel(Container):
    """A dock widget that works on one image layer."""

    follows_results = False
    """Whether a fresh result becomes the source. For a denoiser it does not, so that Run can be repeated."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        # napari hands plugins a proxy, which wraps a layer anew at each access. Layers must keep their identity.
        self.viewer, self.closed = getattr(napari_viewer, "__wrapped__", napari_viewer), False
        self._tasks: list[Task] = []
        self._links: list[tuple[Any, Callable[..., None]]] = []
        self._boxes: list[ComboBox] = []
        self._watched: Any = None
        self.source = self.layer_box("Image", Image, "The layer to work on. It follows the selection.")
        self.status = text_label()
        self.progress = ProgressBar(min=0, max=100, visible=False)
        self.run_button = button("Run", self.guarded(self.run))
        self.cancel_button = button("Cancel", self.cancel)
        self.cancel_button.enabled = False
        self.task = self.new_task(self._show_progress)
        self.native.installEventFilter(_Watch(self))
        self.native.destroyed.connect(partial(Panel._release, self))

    def assemble(self, above: list[Widget], below: list[Widget]) -> None:
        """Lay the widget out around Run, and start following the viewer."""
        self.extend([*above, row(self.run_button, self.cancel_button), self.progress, self.status, *below])
        self.native.layout().setSpacing(4)
        self.native.layout().addStretch()
        self.native.setMinimumWidth(320)
        events = self.viewer.layers.events
        for emitter in (events.inserted, events.removed, events.renamed):
            self.listen(emitter, self._on_layers)
        self.listen(self.viewer.layers.selection.events.active, self._on_selection)
        self.source.changed.connect(self._on_source)
        self._follow(self.viewer.layers.selection.active, fresh=True)
        self._on_source()

    def layer_box(self, label: str, kinds: Any, tooltip: str, optional: bool = False) -> ComboBox:
        """A choice of layer that is kept up to date."""
        self._boxes.append(layer_choice(self.viewer, label, kinds, tooltip, optional))
        return self._boxes[-1]

    def new_task(self, on_change: Callable[[float | None], None] = lambda _: None) -> Task:
        """A task that ends with the widget."""
        self._tasks.append(Task(self.native, on_change))
        return self._tasks[-1]

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Connect to one of the viewer's events for as long as the widget lives."""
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

    def begin(self, work: Callable[..., Any], done: Callable[[Any], None]) -> None:
        """Start the widget's main work. Removing the source layer cancels it."""
        self._working_on, self.status.value = self.layer, ""
        self.task.start(work, done, self.fail)

    def run(self) -> None:
        """What the Run button does."""
        raise NotImplementedError

    def cancel(self) -> None:
        """Stop the main work."""
        if self.task.running:
            self.task.cancel()
            self.status.value = "Cancelled."

    def on_source(self) -> None:
        """The source layer, or its data, has changed."""

    def on_look(self) -> None:
        """The source layer's contrast, colours or place have changed."""

    def on_hidden(self) -> None:
        """The widget was closed or hidden."""

    def on_closed(self) -> None:
        """The widget was closed."""
        self.cancel()

    def _show_progress(self, fraction: float | None) -> None:
        busy = fraction is not None
        self.progress.visible = self.cancel_button.enabled = busy
        self.run_button.enabled = not busy
        self.progress.value = round(100 * (fraction or 0))
        self.show_compiling(fraction)

    def show_compiling(self, fraction: float | None) -> None:
        """Say why the first run is slow, for as long as it is."""
        if fraction is not None and is_compiling():
            self.status.value = COMPILING
        elif self.status.value == COMPILING:
            self.status.value = ""

    def _on_layers(self, event: Any = None) -> None:
        if self.task.running and self._working_on not in self.viewer.layers:
            self.cancel()
        for box in self._boxes:
            box.reset_choices()
        if event is not None and event.type == "inserted":  # napari selects a layer before it announces it.
            self._on_selection()

    def _on_selection(self, _: Any = None) -> None:
        if self.follows_results or not layers.is_adding():
            self._follow(self.viewer.layers.selection.active)

    def _follow(self, layer: Any, fresh: bool = False) -> None:
        if fresh and not self.follows_results and layer is not None and layers.source_of(layer) in self.source.choices:
            layer = layers.source_of(layer) or layer
        if layer is not None and layer in self.source.choices:
            self.source.value = layer

    def _on_source(self, _: Any = None) -> None:
        if self.source.value is not self._watched or self._watched is None:
            self._watch(self.source.value)
            self.on_source()

    def _on_change(self, event: Any) -> None:
        (self.on_source if event.type in _DATA_EVENTS else self.on_look)()

    def _watch(self, layer: Any) -> None:
        for old, change in ((self._watched, "disconnect"), (layer, "connect")):
            for name in _DATA_EVENTS + _LOOK_EVENTS if old is not None else ():
                getattr(getattr(old.events, name), change)(self._on_change)
        self._watched = layer

    def _release(self, *_: Any) -> None:
        """The Qt side is gone, so nothing may call into it again."""
        self.closed = True
        for task in self._tasks:
            task.abandon()
        for emitter, callback in self._links:
            emitter.disconnect(callback)
        self._watch(None)
