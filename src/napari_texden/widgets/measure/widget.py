"""The Measure widget: the table of any Labels layer."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, Table
from napari.layers import Image, Labels
from qtpy.QtWidgets import QAbstractItemView, QStyledItemDelegate

from ...arrays.sources import is_lazy
from ..layers.axes import data_of
from ..shared.controls import Line, form
from ..shared.panel import Panel
from .following import LayerTable, measured
from .intensities import Intensities

_MOST_ROWS = 200
"""That are shown. The layer's features and the CSV file have all."""
_FIRST = ("label", "t", "c", "area", "volume", "mean_", "net_", "dff_")
"""The columns that a narrow dock shows without scrolling."""


def _table(intensities: Intensities, hold: bool, dff: bool, labels: Any) -> pd.DataFrame:
    """napari gives a new Labels layer all the frames of a movie, of which one is then painted."""
    axes = intensities.axes.replace("S", "")
    if hold and "T" in axes and labels.ndim == len(axes) and not is_lazy(labels):
        time = axes.index("T")
        painted = np.flatnonzero(labels.any(tuple(axis for axis in range(len(axes)) if axis != time)))
        labels = labels.take(painted, time) if len(painted) == 1 else labels
    return intensities.table(labels, dff)


class Measure(Panel):
    """Measures the objects of a Labels layer in every channel of the raw image."""

    follows_results = True

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.marking = self.layer_box("Labels", Labels, "The objects: from Segment, painted, or from another tool.")
        self.raw = self.layer_box("intensities from", Image, "By default a result's raw image.", optional=True)
        self.hold = CheckBox(text="One painted frame holds for all", value=True, tooltip="If only one has labels.")
        self.dff = CheckBox(text="Add ΔF/F", tooltip="For a movie: each mean's change over its 20th percentile.")
        self.rows, self.cut = Table(visible=False), Line()
        self.rows.native.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.rows.native.setItemDelegate(QStyledItemDelegate(self.rows.native))  # magicgui's pads numbers with zeros.
        self.rows.native.verticalHeader().hide()
        self.rows.native.verticalHeader().setDefaultSectionSize(20)
        self.rows.native.setFixedHeight(230)
        self.objects = LayerTable(self, self._show_rows)
        for box in (self.marking, self.raw, self.hold, self.dff):
            box.changed.connect(self._forget)
        hint = Line("All the channels of the image's file are measured, or else all the selected image layers.")
        self.assemble(
            [hint, form([self.source, self.marking, self.raw, self.hold, self.dff])],
            [*self.objects.lines, self.rows, self.cut, self.objects.save],
        )

    def on_source(self) -> None:
        self._forget()

    def _forget(self, _: Any = None) -> None:
        self.cancel()
        self.objects.forget()
        self.status.value = ""

    def run(self) -> None:
        if (labels := self.marking.value) is None:
            raise ValueError("There is no Labels layer. Segment the image, paint its objects, or open their labels.")
        intensities = Intensities.of(self.viewer, self.layer, self.raw.value, self.selected())
        measure, said = partial(_table, intensities, self.hold.value, self.dff.value), intensities.said

        def show(table: pd.DataFrame) -> None:
            self.objects.follow(labels, measure, said, table, intensities.notes)

        self.begin(partial(measured, measure, data_of(labels)), show, [self.layer, labels])

    def _show_rows(self, table: pd.DataFrame | None) -> None:
        self.rows.visible = table is not None
        self.cut.value = f"The first {_MOST_ROWS} rows are shown." * (table is not None and len(table) > _MOST_ROWS)
        if table is not None:
            first = [c for c in table if c != "mean_intensity" and (c in _FIRST or c.startswith(_FIRST[-3:]))]
            shown = table[[*first, *(c for c in table if c not in first)]].head(_MOST_ROWS)
            self.rows.value = shown.map(lambda v: f"{v:.5g}" if isinstance(v, float) else str(v)).to_dict("split")
            self.rows.native.resizeColumnsToContents()
