import gc
from types import SimpleNamespace

import napari
import pytest
from napari.settings import get_settings
from napari.utils.notifications import notification_manager
from npe2 import PluginManifest
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QFrame, QPushButton

from napari_texden.widgets.denoiser import widget as denoiser


class Session:
    """A real viewer, used as a person would."""

    def __init__(self, viewer, qtbot):
        self.viewer, self._qtbot, self.widgets = viewer, qtbot, []
        self._seen = len(notification_manager.records)

    def open(self, title):
        self.widgets.append(self.viewer.window.add_plugin_dock_widget("napari-texden", title)[1])
        self._qtbot.wait(20)
        self.viewer.reset_view()  # The dock has narrowed the canvas.
        return self.widgets[-1]

    def settle(self, widget):
        def idle():
            return not (any(task.running for task in widget._tasks) or widget._debounce.isActive())

        self._qtbot.waitUntil(idle, timeout=120_000)

    def press(self, widget, text):
        next(b for b in widget.native.findChildren(QPushButton) if b.text().startswith(text)).click()
        self.settle(widget)

    @property
    def messages(self):
        return [record.message for record in notification_manager.records[self._seen :]]

    @property
    def visible(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    def picture(self):
        return self.viewer.screenshot(canvas_only=True, flash=False)[..., :3].astype(float)

    @property
    def names(self):
        return [layer.name for layer in self.viewer.layers]


class Screen:
    """One viewer for all the tests, since opening and closing one takes longer than most of them."""

    def __init__(self):
        self.viewer = None
        self.manifests = [PluginManifest.from_distribution(name) for name in ("napari-texden", "napari")]

    @property
    def is_open(self):
        return self.viewer is not None and hasattr(self.viewer.window, "_qt_window")

    def open(self, qtbot):
        if not self.is_open:
            self.viewer = napari.Viewer(show_welcome_screen=False)
            qtbot.wait_exposed(self.viewer.window._qt_window)
            self._size = self.viewer.window._qt_window.size()
        self.viewer.window._qt_window.resize(self._size)
        return self.viewer

    def clear(self):
        if not self.is_open:
            return
        viewer = self.viewer
        widgets = [dock.widget() for dock in viewer.window._wrapped_dock_widgets.values()]
        for widget in widgets:
            if widget is not None and widget.parent() is not None:
                viewer.window.remove_dock_widget(widget)
                widget.deleteLater()
        viewer.dims.ndisplay = 2
        viewer.layers.clear()
        viewer.dims.reset()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        assert not (viewer.keymap or viewer.canvas.grid.enabled), "A closed widget has left the viewer changed."


@pytest.fixture(scope="session")
def screen(qapp):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(get_settings()), "save", lambda *_, **__: None)  # The user's own settings stay.
        patch.setattr("napari._qt.threads.status_checker.StatusChecker.start", lambda *_: None)
        patch.setattr(denoiser, "warm_up", lambda *_: None)  # One test is about that.
        get_settings().reset()
        yield (screen := Screen())
        if screen.is_open:
            screen.viewer.close()


@pytest.fixture
def whole_napari():
    """Ask for this to keep napari's own layer controls, and its collecting of garbage after each removed layer."""


@pytest.fixture
def session(screen, npe2pm, qtbot, request, monkeypatch):
    if "whole_napari" not in request.fixturenames:  # Both are slow, and few tests depend on them.
        for name in ("create_qt_layer_controls", "QtDynamicLayerControls"):
            monkeypatch.setattr(f"napari._qt.layer_controls.qt_layer_controls_container.{name}", lambda _: QFrame())
        monkeypatch.setattr("napari._vispy.canvas.gc", SimpleNamespace(collect=lambda: 0))
    for manifest in screen.manifests:
        npe2pm.register(manifest)
    viewer = screen.open(qtbot)
    gc.freeze()  # napari collects garbage whenever a layer is removed. That is quick if it skips what was there.
    yield Session(viewer, qtbot)
    screen.clear()
    gc.collect()
    gc.unfreeze()


@pytest.fixture
def choose_file(monkeypatch):
    def choose(path):
        for name in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))

    return choose
