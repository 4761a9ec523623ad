"""Draw the pictures in the docs, from the simulated samples. It needs a screen, or xvfb-run."""

import time
from pathlib import Path
from typing import Any

import napari
import numpy as np
import PIL.Image
from matplotlib.figure import Figure
from qtpy.QtWidgets import QApplication

import napari_texden as td
from napari_texden import simulate

FOLDER = Path(__file__).parent.parent / "docs" / "images"


def shrink(path: Path) -> None:
    PIL.Image.open(path).convert("RGB").quantize(256, PIL.Image.Quantize.MAXCOVERAGE, kmeans=3).save(
        path, optimize=True
    )


def method_picture(method: str, scene: simulate.Scene) -> None:
    result = td.denoise(scene.noisy, method)
    name, main = next(iter(result.maps.items()))
    low, high = np.percentile(scene.clean, (0.1, 99.9))
    grey, limit = (
        {"cmap": "gray", "vmin": low - 0.15 * (high - low), "vmax": high + 0.15 * (high - low)},
        3 * result.residual.std(),
    )
    panels = [
        ("noisy", scene.noisy, grey),
        ("denoised", result.denoised, grey),
        ("residual", result.residual, {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}),
        (name, main, {"cmap": "viridis"}),
    ]
    figure = Figure((10.4, 2.85), layout="constrained")
    for axes, (title, image, look) in zip(figure.subplots(1, 4), panels, strict=True):
        axes.imshow(image, **look)
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(FOLDER / f"{method}.png")
    shrink(FOLDER / f"{method}.png")


def wait(widget: Any) -> None:
    quiet_since = time.monotonic()
    while time.monotonic() - quiet_since < 0.7:
        QApplication.processEvents()
        time.sleep(0.01)
        if any(task.running for task in widget._tasks):
            quiet_since = time.monotonic()


def screenshots() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    clean, truth, noisy = viewer.open_sample("napari-texden", "cells")

    def dock(title: str) -> Any:
        widget = viewer.window.add_plugin_dock_widget("napari-texden", title)[1]
        wait(widget)
        viewer.reset_view()
        return widget

    def shoot(widget: Any, name: str) -> None:
        wait(widget)
        viewer.window.screenshot(FOLDER / f"{name}.png", flash=False)
        shrink(FOLDER / f"{name}.png")

    widget = dock("Denoise (automatic)")
    widget.preview.value = widget.volumetric.value = True
    shoot(widget, "denoise")
    widget.run()
    wait(widget)
    viewer.window.remove_dock_widget(widget.native)

    widget = dock("Segment and score")
    widget.truth.value = truth
    shoot(widget, "segment")
    viewer.window.remove_dock_widget(widget.native)

    viewer.layers.selection.active = noisy
    widget = dock("Compare methods")
    widget.reference.value, widget.truth.value = clean, truth
    widget.run()
    shoot(widget, "compare")
    viewer.close()


if __name__ == "__main__":
    scenes = {"auto": simulate.micrograph(size=384), "grasmair": simulate.uneven_shapes(), "mttv": simulate.spiral()}
    for method in ("auto", "rof", "gilboa", "li", "grasmair", "casaca", "mttv"):
        method_picture(method, scenes.get(method) or simulate.mosaic())
    screenshots()
