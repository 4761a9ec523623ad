import gc

import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtWidgets import QFileDialog, QPushButton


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
            timer = getattr(widget, "_settle", None)
            return not (any(task.running for task in widget._tasks) or (timer and timer.isActive()))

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


@pytest.fixture
def frozen_heap():
    """napari collects garbage whenever a layer is removed. That is quick if it skips what was there before."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def session(frozen_heap, make_napari_viewer, npe2pm, qtbot):
    npe2pm.register("napari-texden")
    npe2pm.register("napari")
    return Session(make_napari_viewer(show=True), qtbot)


@pytest.fixture
def choose_file(monkeypatch):
    def choose(path):
        for name in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))

    return choose
