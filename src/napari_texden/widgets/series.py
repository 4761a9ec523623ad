"""The widget that opens chosen series of a file."""

from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QListWidget

from ..batch.running import caught_warnings
from ..io.image import one_line
from ..io.layers import FILE, SERIES
from ..io.plugin import LayerData, layers_of
from ..io.reading import Contents
from ..pipeline.progress import Progress
from .layers import origins
from .layers.opening import arrange
from .layers.runs import remove_untouched
from .shared.controls import Line, form, holder, in_viewer
from .shared.panel import Panel


class Series(Panel):
    """Lists the series of the selected layer's file."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._file: str | None = None
        self._numbers: list[int] = []
        self.summary, self.names = Line(), QListWidget()
        self.names.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        self.names.itemDoubleClicked.connect(self.run_button.native.click)
        tooltip = "Series of other sizes stretch the sliders. One with results, or that you changed, stays."
        self.alone = CheckBox(text="Close the file's other series", value=True, tooltip=tooltip)
        self.run_button.text, self.axes_line.widgets = "Open", []  # The axes would be taken for the chosen series'.
        self.assemble([form([self.source]), self.summary, holder(self.names), self.alone], [])

    def on_source(self) -> None:
        metadata = getattr(self.source.value, "metadata", {})
        if (file := metadata.get(FILE) if SERIES in metadata else None) != self._file or file is None:
            self._file, self._numbers = file, []
            self.names.clear()
            self.summary.value = "Select a layer from a file with several series, opened by TexDen."
            if file is not None:
                self.guarded(lambda: self._offer(Contents.of(Path(file))))()
        if metadata.get(SERIES) in self._numbers:
            self.names.setCurrentRow(self._numbers.index(metadata[SERIES]))

    def _offer(self, contents: Contents) -> None:
        self._numbers = contents.own
        self.names.addItems([f"{n}: {one_line(contents.series[n].name) or 'no name'}" for n in contents.own])
        self.summary.value = f"{contents.path.name} holds {len(contents.own):,} series. Choose one or several."

    def run(self) -> None:
        file, chosen = self._file, sorted(self._numbers[index.row()] for index in self.names.selectedIndexes())
        if file is None or not chosen:
            raise ValueError("Choose a series in the list.")
        present = [x for x in self.viewer.layers if x.metadata.get(FILE) == file and SERIES in x.metadata]
        missing = [number for number in chosen if all(x.metadata[SERIES] != number for x in present)]

        def work(progress: Progress) -> tuple[list[LayerData], list[str]]:
            layers: list[LayerData] = []
            with caught_warnings() as doubts:
                for done, number in enumerate(missing):
                    progress(done / len(missing))
                    layers += layers_of(file, number)
            return layers, doubts

        def add(outcome: tuple[list[LayerData], list[str]]) -> None:
            viewer = self.viewer
            others = [x for x in present if x.metadata[SERIES] not in chosen and x in viewer.layers]
            used = [origins.source_of(x) for x in viewer.layers if not origins.is_temporary(x)]
            remove_untouched(viewer, (x for x in others if self.alone.value and x not in used))
            with origins.changing(viewer):
                for layer in (member for x in present for member in origins.family_of(viewer, x)):
                    origins.set_visible(layer, layer in present and layer not in others)
            for data, options, _ in outcome[0]:
                viewer.add_image(data, **options)
            arrange(viewer)
            viewer.reset_view()
            kept = [x.name for x in others if self.alone.value and x in viewer.layers]
            self.status.value = f"Hidden, as they have results or changes: {', '.join(kept)}" * bool(kept)
            self.doubt.value = in_viewer(outcome[1])

        self.begin(work, add, [])
