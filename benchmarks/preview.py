"""How quickly the viewer answers: a preview of a 512 x 512 view, and Cancel inside one large slice."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import napari
import numpy as np
from qtpy.QtWidgets import QApplication

from napari_texden.methods import METHODS

from .common import OURS, table, verdict
from .speed import photograph


def _wait(done: Callable[[], bool]) -> float:
    start = time.perf_counter()
    while not done():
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
        _wait(lambda: widget.noise_found.value)
        viewer.reset_view()
        widget.preview.value = True
        _wait(lambda: len(viewer.layers) == 2)
        preview, times = viewer.layers[-1], []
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
        _wait(lambda: widget.progress.value > 12)
        widget.cancel_button.native.click()
        stop = _wait(lambda: not _working())
        viewer.layers.remove(layer)
        viewer.window.remove_dock_widget(widget.native)
        wanted, median = 150 if method in ("rof", "gilboa", "li") else 1000, 1e3 * statistics.median(times)
        return [f"`{method}`", round(median), wanted, verdict(median <= wanted), round(1e3 * stop)]

    table("In the viewer", ["Method", "Preview (ms)", "Target", "", "Cancel until the work stops (ms)"], map(row, OURS))
    viewer.close()


TABLES = (latency,)
