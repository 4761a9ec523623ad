"""How quickly the viewer answers: a preview of a 512 x 512 view, and Cancel inside one large slice."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import napari
import numpy as np
from qtpy.QtWidgets import QApplication

from napari_texden.methods import METHODS

from .common import OURS, table
from .speed import photograph

_PATIENCE = 300
"""Seconds, enough for compiling."""


def _wait(done: Callable[[], bool]) -> float:
    start = time.perf_counter()
    while not done():
        if time.perf_counter() - start > _PATIENCE:
            raise TimeoutError("The viewer did not answer.")
        QApplication.processEvents()
        time.sleep(0.001)
    return time.perf_counter() - start


def _working() -> bool:
    """Whether any other thread is using the processor."""
    start = time.process_time()
    time.sleep(0.01)
    return time.process_time() - start > 0.002


def latency() -> None:
    viewer = napari.Viewer()
    small, large = viewer.add_image(photograph(512)), photograph(5000)

    def row(method: str) -> list[Any]:
        viewer.layers.selection.active = small
        _, widget = viewer.window.add_plugin_dock_widget("napari-texden", METHODS[method].title)
        _wait(lambda: widget.noise_found.value and not any(task.running for task in widget._tasks))
        viewer.reset_view()
        widget.preview.value = True
        _wait(lambda: len(viewer.layers) == 2)
        preview, times = viewer.layers[f"{method} preview"], []
        for strength in np.linspace(0.85, 1.15, 7)[[0, 6, 1, 5, 2, 4, 3]]:
            _wait(lambda: not _working())
            QApplication.processEvents()
            old = preview.data
            widget.strength.value = strength
            times.append(_wait(lambda old=old: preview.data is not old))
        assert preview.data.shape == (512, 512)

        widget.preview.value = False
        layer = viewer.add_image(large, visible=False)
        widget.run_button.native.click()
        _wait(lambda: (widget.task.fraction or 0) > 0.12)
        widget.cancel_button.native.click()
        stop = _wait(lambda: not _working())
        viewer.layers.remove(layer)
        viewer.window.remove_dock_widget(widget.native)
        return [f"`{method}`", round(1e3 * statistics.median(times)), round(1e3 * stop)]

    table("In the viewer", ["Method", "Preview (ms)", "Cancel until the work stops (ms)"], map(row, (*OURS, "network")))
    viewer.close()


TABLES = (latency,)
