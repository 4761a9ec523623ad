"""How quickly the viewer answers: a preview of a 512 x 512 view, Cancel inside one large slice, and the first click."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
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
        firsts = []
        for _ in range(5):
            widget.preview.value = False
            _wait(lambda: not _working())
            QApplication.processEvents()
            start, widget.preview.value = time.perf_counter(), True
            _wait(lambda: len(viewer.layers) == 2)
            firsts.append(time.perf_counter() - start)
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
        return [f"`{method}`", *(round(1e3 * statistics.median(each)) for each in (firsts, times, [stop]))]

    header = ["Method", "First preview (ms)", "Another strength (ms)", "Cancel until the work stops (ms)"]
    table("In the viewer", header, map(row, (*OURS, "network")))
    viewer.close()


def _first_minute(pause: float, click: bool) -> None:
    """In a process of its own. It prints the longest stall in the pause, the wait after Run, and when it closes."""
    viewer = napari.Viewer()
    viewer.add_image(photograph(512))
    _, widget = viewer.window.add_plugin_dock_widget("napari-texden", METHODS["auto"].title)
    beats, loop, heart = [], QEventLoop(), QTimer()
    heart.timeout.connect(lambda: beats.append(time.perf_counter()))
    heart.start(10)
    QTimer.singleShot(round(1e3 * pause), loop.quit)
    loop.exec()
    stall, waited = np.diff(beats).max(), np.nan
    if click:
        widget.run_button.native.click()
        waited = _wait(lambda: len(viewer.layers) > 1)
    print(stall, waited, time.time(), flush=True)
    viewer.close()


def first_click() -> None:
    def row(name: str, cache: str, pause: float, click: bool) -> list[Any]:
        code = f"from benchmarks.preview import _first_minute; _first_minute({pause}, {click})"
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        done = subprocess.run([sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, check=True)
        stall, waited, closed = map(float, done.stdout.split()[-3:])
        return [name, pause, stall, waited if click else "", time.time() - closed]

    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        cases = [("Fresh", first, 15, True), ("Compiled", first, 15, True), ("Fresh, closed early", second, 3, False)]
        header = ["Install", "Dock open (s)", "Longest stall (s)", "Run until the result (s)", "Exit (s)"]
        table("The first click: `auto` on 512 x 512", header, (row(*case) for case in cases))


TABLES = (latency, first_click)
