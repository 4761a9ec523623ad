"""A comparison on screen: a labelled grid of layers, and the table of scores."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from ..analysis.comparison import Comparison
from ..arrays.layout import Region
from . import layers
from .results import look_for

VIEWS = ("denoised", "residual", "map", "similarity")
_HEADINGS = {
    "method": ("Method", ""),
    "seconds": ("Time (s)", "With planning; the first run also compiles."),
    "psnr": ("PSNR", "Decibels, against the reference."),
    "snr": ("SNR", "Decibels: the reference's variance over the error's."),
    "isnr": ("ISNR", "Decibels gained on the noisy image."),
    "mssim": ("MSSIM", "Mean structural similarity; 1 is best."),
    "edge_psnr": ("Edge\nPSNR", "PSNR of the edge maps."),
    "dice": ("Dice", "After thresholding, against the truth."),
    "raw_dice": ("Raw\nDice", "The same without denoising."),
    "estimated_error": ("Estimated\nerror", "Root mean square, in the image's units. Lower is better."),
    "residual_size": ("Residual\nsize", "Over the expected noise. Above 1, more than noise was removed."),
    "residual_structure": ("Residual\nstructure", "Correlation between nearby pixels. Pure noise has 0."),
}


class Gallery:
    """One layer for the noisy image and one for each result, in a grid that can be undone."""

    def __init__(self, viewer: Any, source: Any, noisy: np.ndarray, region: Region, comparison: Comparison) -> None:
        self._viewer, self._source, self._comparison = viewer, source, comparison
        self._noisy, self._linked = noisy.astype(np.float32), False
        grid, camera = viewer.canvas.grid, viewer.scene.camera
        self._before = grid.model_dump(), {"center": camera.center, "zoom": camera.zoom}
        self._visible = [layer for layer in viewer.layers if layer.visible]
        for layer in self._visible:
            layer.visible = False
        self.layers: dict[str | None, Any] = {}
        with layers.adding(viewer, keep_selection=True):
            for name in (None, *comparison.results):
                result = comparison.results[name] if name is not None else None
                metadata = {"recipe": result.recipe.model_dump(mode="json")} if result and result.recipe else {}
                layer = layers.add(viewer, source, self._noisy, "noisy", region, temporary=True, metadata=metadata)
                layer.name_overlay.visible = True
                layer.events.contrast_limits.connect(self._share_contrast)
                self.layers[name] = layer
        grid.stride, grid.shape, grid.spacing = 1, (-1, -1), 2
        self.flip("denoised")
        self.single_out(None)

    def _content(self, name: str | None, view: str) -> tuple[str, np.ndarray]:
        """What one cell shows: its role and its values."""
        if name is None:
            return "denoised", self._noisy
        result = self._comparison.results[name]
        if view in ("denoised", "residual"):
            return view, getattr(result, view)
        if view == "similarity" and name in self._comparison.similarity:
            return view, self._comparison.similarity[name]
        if view == "map" and result.maps:
            return next(iter(result.maps.items()))
        return f"no {view}", np.zeros_like(self._noisy)

    def flip(self, view: str) -> None:
        """Show the same kind of output in every cell. Maps have units of their own, so only they are not linked."""
        self._linked, self._view, shared = False, view, None
        for name, layer in self.layers.items():
            role, values = self._content(name, view)
            look = look_for(role, self._source, values, None)
            if name is not None and view != "map":
                look["contrast_limits"] = shared = shared or (
                    (0, 1) if view == "similarity" else look["contrast_limits"]
                )
            layer.data = values[..., :3] if layer.rgb else values
            layer.name = "noisy" if name is None else f"[{name}]" if role == "denoised" else f"[{name}] {role}"
            layer.contrast_limits_range = look["contrast_limits"]
            for key, value in look.items():
                setattr(layer, key, value)
        self._linked = view != "map"

    def _share_contrast(self, event: Any) -> None:
        group = [layer for name, layer in self.layers.items() if name is not None or self._view == "denoised"]
        if self._linked and event.source in group:
            self._linked = False
            for layer in group:
                layer.contrast_limits = event.source.contrast_limits
            self._linked = True

    def single_out(self, name: str | None) -> None:
        """Show one result alone, or with None all of them."""
        alone = self.layers.get(name) if name is not None else None
        together = alone is None
        for layer in self.layers.values():
            layer.visible = together or layer is alone
        if alone in self._viewer.layers:
            self._viewer.layers.selection.active = alone
        if self._viewer.canvas.grid.enabled != together or together:
            self._viewer.canvas.grid.enabled = together
            self._fit()

    def _fit(self) -> None:
        """Fill the cells with the compared region, which may be a small part of what the viewer holds."""
        viewer, layer = self._viewer, self.layers[None]
        shown = layers.displayed_axes(viewer, layer)
        if len(shown) != 2:
            viewer.reset_view()
            return
        low, high = layer.extent.world[:, shown]
        size = high - low + layer.extent.step[shown]
        viewer.scene.camera.center = (0, *(low + high) / 2)
        viewer.scene.camera.zoom = 0.98 * min(np.array(viewer.canvas.viewbox_size(viewer.layers)) / size)

    def remove(self) -> None:
        """Remove the layers, and put the view back as it was."""
        viewer = self._viewer
        viewer.canvas.grid.update(self._before[0])
        for layer in self.layers.values():
            layers.remove(viewer, layer)
        for layer in self._visible:
            layer.visible = True
        viewer.scene.camera.update(self._before[1])


class _Number(QTableWidgetItem):
    """A cell that sorts by its value and not by its text."""

    def __init__(self, value: float) -> None:
        super().__init__("" if math.isnan(value) else f"{value:.4g}")
        self.value = math.inf if math.isnan(value) else value
        self.setTextAlignment(Qt.AlignmentFlag.AlignCenter)

    def __lt__(self, other: Any) -> bool:
        return bool(self.value < other.value)


def score_table(scores: pd.DataFrame, on_select: Callable[[str | None], None]) -> QTableWidget:
    """The scores, sortable by any column. Cells are plain text."""
    columns = [column for column in scores.columns if column in _HEADINGS]
    table: Any = QTableWidget(len(scores), len(columns))
    for n, column in enumerate(columns):
        heading = QTableWidgetItem(_HEADINGS[column][0])
        heading.setToolTip(_HEADINGS[column][1])
        table.setHorizontalHeaderItem(n, heading)
        for line, value in enumerate(scores[column]):
            table.setItem(line, n, QTableWidgetItem(value) if column == "method" else _Number(float(value)))
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    table.verticalHeader().hide()
    table.verticalHeader().setDefaultSectionSize(20)
    table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
    table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
    table.setSortingEnabled(True)
    table.setMaximumHeight(min(50 + 22 * len(scores), 190))
    table.itemSelectionChanged.connect(
        lambda: on_select(next((item.text() for item in table.selectedItems() if item.column() == 0), None))
    )
    return table
