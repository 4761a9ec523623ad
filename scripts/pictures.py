"""Draw the pictures in the docs, from the simulated samples. It needs a screen, or xvfb-run."""

import time
from pathlib import Path
from typing import Any

import napari
import numpy as np
import PIL.Image
from matplotlib.figure import Figure
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

import napari_texden as td
from napari_texden import simulate

FOLDER = Path(__file__).parent.parent / "docs" / "images"


def shrink(path: Path) -> None:
    """To a palette with many greys, since a few would draw specks on a smooth ground."""
    image = PIL.Image.open(path).convert("RGB")
    palette = image.quantize(128, PIL.Image.Quantize.MAXCOVERAGE, kmeans=3)
    palette.putpalette([*palette.getpalette()[:384], *np.repeat(np.arange(1, 256, 2), 3).tolist()])
    image.quantize(palette=palette, dither=PIL.Image.Dither.NONE).save(path, optimize=True)


def draw(name: str, panels: list[tuple[str, np.ndarray, Any]], size: tuple[float, float] = (10.4, 2.85)) -> None:
    """Four panels in a row. One with no look of its own is grey, in its own contrast."""
    figure = Figure(size, layout="constrained")
    for axes, (title, image, look) in zip(figure.subplots(1, 4), panels, strict=True):
        low, high = np.percentile(image, (0.1, 99.9))
        axes.imshow(image, **(look or {"cmap": "gray", "vmin": low, "vmax": high}))
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(FOLDER / f"{name}.png")
    shrink(FOLDER / f"{name}.png")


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
    draw(method, panels)


def before_and_after() -> None:
    cells, micrograph = simulate.cells((24, 200, 200), photons=4), simulate.micrograph(size=368)
    stack = td.denoise(cells.noisy, axes="ZYX", volumetric=True, spacing=(2, 1, 1)).denoised
    fullest, particles = int(cells.mask.sum(axis=(1, 2)).argmax()), td.denoise(micrograph.noisy).denoised
    glow = {"cmap": "magma", "vmin": 100, "vmax": np.percentile(cells.clean[fullest], 99.7)}
    panels = [
        ("Fluorescence z-stack (simulated): raw", cells.noisy[fullest], glow),
        ("denoised", stack[fullest], glow),
        ("Cryo-EM micrograph (simulated): raw", micrograph.noisy, None),
        ("denoised, in its own contrast", particles, None),
    ]
    draw("before-after", panels, (14, 3.8))


def stripes() -> None:
    face = simulate.curtained().noisy
    result = td.denoise(face, stripes=True)
    (low, high), limit = np.percentile(face, (0.5, 99.5)), 4 * result.maps["stripes"].std()
    grey = {"cmap": "gray", "vmin": low, "vmax": high}
    panels = [
        ("raw", face, grey),
        ("denoised", td.denoise(face).denoised, grey),
        ("with stripes=True", result.denoised, grey),
        ("stripes", result.maps["stripes"], {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}),
    ]
    draw("stripes", panels)


def wait(widget: Any) -> None:
    """Until the widget has been idle for many turns of the event loop.

    Not by the clock: one turn that adds layers may outlast any pause, and leave the window not yet laid out.
    """
    idle = 0
    while idle < 50:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.01)
        idle = 0 if any(task.running for task in widget._tasks) else idle + 1


def at_work() -> None:
    """For the README: a run on a movie, with the raw frame left of the wipe."""
    viewer = napari.Viewer()
    viewer.window.resize(1280, 720)
    viewer.layers.remove(viewer.open_sample("napari-texden", "vesicles")[0])
    widget = viewer.window.add_plugin_dock_widget("napari-texden", "Denoise (automatic)")[1]
    widget.settings.temporal.value = True
    widget.run()
    wait(widget)
    viewer.reset_view()
    widget.judging.wipe.value = True
    wait(widget)
    viewer.window.screenshot(FOLDER / "viewer.png", flash=False)
    shrink(FOLDER / "viewer.png")
    viewer.close()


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
    widget.preview.value = widget.settings.volumetric.value = widget.judging.wipe.value = True
    shoot(widget, "denoise")
    widget.judging.wipe.value = False
    widget.run()
    wait(widget)

    widget = dock("Segment and score")
    widget.truth.value, widget.min_size.value, widget.errors.value = truth, 20, True
    shoot(widget, "segment")

    viewer.layers.selection.active = noisy
    widget = dock("Compare methods")
    widget.reference.value, widget.truth.value = clean, truth
    widget.methods["nlm"].value = False
    widget.run()
    shoot(widget, "compare")
    viewer.close()


def deconvolution() -> None:
    scene, voxel = simulate.widefield(), simulate.WIDEFIELD_VOXEL
    result = td.deconvolve(scene.noisy, td.Optics(**simulate.WIDEFIELD), spacing=voxel)
    limit, figure = 3 * result.residual.std(), Figure((10.4, 4.2), layout="constrained")
    volumes = {"raw": scene.noisy, "deconvolved": result.denoised, "truth": scene.clean, "residual": result.residual}
    columns = figure.subplots(2, 4, height_ratios=(2, 1)).T
    for (top, side), (title, volume) in zip(columns, volumes.items(), strict=True):
        look = {"cmap": "gray", "vmin": 100, "vmax": np.percentile(volume if title == "raw" else scene.clean, 99.7)}
        look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if title == "residual" else look
        top.imshow(volume[len(volume) // 2], **look)
        side.imshow(volume[:, 88], aspect=voxel[0] / voxel[2], **look)
        top.set_title(title)
        top.set_axis_off()
        side.set_axis_off()
    figure.savefig(FOLDER / "deconvolution.png")
    shrink(FOLDER / "deconvolution.png")


if __name__ == "__main__":
    scenes = {"auto": simulate.micrograph(size=384), "grasmair": simulate.uneven_shapes(), "mttv": simulate.spiral()}
    for method in ("auto", "rof", "gilboa", "li", "grasmair", "casaca", "mttv", "network"):
        method_picture(method, scenes.get(method) or simulate.mosaic())
    before_and_after()
    stripes()
    at_work()
    screenshots()
    deconvolution()
