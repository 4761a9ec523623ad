"""A table of objects that follows its Labels layer as that is painted in."""

import weakref
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QTimer

from ...analysis.tables import save_table
from ...arrays.sources import is_lazy
from ...notes import Note
from ...numerics.threads import parallel_map
from ...pipeline.progress import Progress
from ..layers import origins
from ..layers.axes import data_of
from ..shared.controls import Line, ask_path, in_viewer
from ..shared.panel import PAINTING, Panel
from ..shared.tasks import describe

Measure = Callable[[Any], pd.DataFrame]
_given: "weakref.WeakKeyDictionary[Any, list[str]]" = weakref.WeakKeyDictionary()
"""The names of the features that each layer got from here. Any others are the user's, and are never replaced."""


def measured(measure: Measure, labels: Any, progress: Progress) -> pd.DataFrame:
    """What a worker calls. It takes a copy, since the user may paint on."""
    return parallel_map(measure, [labels if is_lazy(labels) else np.array(labels)], 1, progress)[0]


class LayerTable:
    """Keeps a layer's features and a count up to date, and saves the objects as they are at that moment."""

    def __init__(self, panel: Panel, on_table: Callable[[pd.DataFrame | None], None] = lambda _: None) -> None:
        self._panel, self._task, self._on_table = panel, panel.new_task(), on_table
        self._layer: Any = None
        self._version: Any = None
        self._timer = QTimer(panel.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._refresh)
        self.line, self.doubt = self.lines = Line(), Line(warning=True)
        self.save = panel.button("Save as CSV…", self._save, "The objects as they are now, with your corrections.")
        self.save.enabled = False
        panel.listen(panel.viewer.layers.events, self._on_edit)
        panel.listen(panel.viewer.layers.events.removed, self._on_removed)

    def follow(self, layer: Any, measure: Measure, said: str, table: pd.DataFrame, notes: Sequence[Note]) -> None:
        """Take on a layer and its present table. ``said`` tells how it is measured."""
        self._task.cancel()
        self._layer, self._measure, self._said = layer, measure, said
        self._version, self.save.enabled = origins.version_of(layer, thorough=True), True
        self.doubt.value = in_viewer(notes)
        self._show(table)

    def forget(self) -> None:
        """Follow no layer."""
        self._task.cancel()
        self._layer, self.line.value, self.doubt.value, self.save.enabled = None, "", "", False
        self._on_table(None)

    def _on_removed(self, event: Any) -> None:
        if event.value is self._layer:
            self.forget()

    def _on_edit(self, event: Any) -> None:
        """An undo only redraws the layer."""
        if event.type in ("paint", "data", "set_data") and event.sources[0] is self._layer:
            self._timer.start(PAINTING)

    def _refresh(self) -> None:
        if self._layer is None or self._panel.closed:
            return
        before, self._version = self._version, origins.version_of(self._layer, thorough=True)
        if before != self._version:
            self._task.start(partial(measured, self._measure, data_of(self._layer)), self._show, self._fail)

    def _fail(self, error: Exception) -> None:
        self.line.value = describe(error)
        self._on_table(None)

    def _show(self, table: pd.DataFrame) -> None:
        layer, features = self._layer, table.drop_duplicates("label", ignore_index=True)
        if list(layer.features) in ([], _given.get(layer)):
            layer.features = features.rename(columns={"label": "index"})
            _given[layer] = list(layer.features)
        rows = f", in {len(table):,} rows" * (len(table) > len(features))
        self.line.value = f"Objects: {len(features):,}{rows}. {self._said}"
        self._on_table(table)

    def _save(self) -> None:
        panel = self._panel
        if path := ask_path(panel.native, "Save as CSV", "*.csv", "objects.csv"):
            work = partial(measured, self._measure, data_of(self._layer))
            panel.task.start(work, partial(self._write, path), panel.fail)

    def _write(self, path: Path, table: pd.DataFrame) -> None:
        save_table(table, path)
        self._panel.status.value = f"Saved {path}"
