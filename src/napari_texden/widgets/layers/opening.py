"""What follows on opening a file, which a reader cannot ask of napari."""

from collections.abc import Callable
from functools import partial
from typing import Any
from warnings import warn

import napari

from ...io import plugin
from ...io.layers import FILE, OPENED, SERIES
from . import origins


def get_reader(path: str | list[str]) -> Callable[..., list[plugin.LayerData]] | None:
    """napari's hook: a reader for the formats that are known here, and None for others."""
    return _read if plugin.get_reader(path) else None


def _read(path: str | list[str]) -> list[plugin.LayerData]:
    layers = plugin.layers_of(path)
    if (viewer := napari.current_viewer()) is not None:
        from qtpy.QtCore import QTimer  # Without a window there may be no Qt.

        QTimer.singleShot(0, partial(arrange, getattr(viewer, "__wrapped__", viewer)))
    elif SERIES in (metadata := layers[0][1]["metadata"]):
        warn(f"Only one series of {metadata[FILE]} was opened. napari_texden.read(series=) opens any.", stacklevel=1)
    return layers


def arrange(viewer: Any) -> None:
    """Select all the channels of the image that was just opened, and offer its file's other series."""
    new = [layer for layer in viewer.layers if OPENED in layer.metadata]
    for layer in new:
        if span := layer.metadata.pop(OPENED):  # napari ends the slider at the limits that a reader gives.
            layer.contrast_limits_range = min(span[0], layer.contrast_limits[0]), max(span[1], layer.contrast_limits[1])
        if SERIES in layer.metadata:
            origins.remember(layer)
    if (last := viewer.layers.selection.active) in new:
        viewer.layers.selection = [
            x for x in new if all(x.metadata.get(k) == last.metadata.get(k) for k in (FILE, SERIES))
        ]
        if SERIES in last.metadata:
            viewer.window.add_plugin_dock_widget("napari-texden", "Series of a file")[0].raise_()
