"""Segmenting a folder with the widget's settings, into one table and a report."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices

from ...analysis.tuning.tuned import Tuned
from ...batch.report.writing import IMAGES, OBJECTS, PAGE
from ...batch.running import Batch, Outcome
from ...batch.segmenting import segment_files
from ...io.layers import CHANNEL
from ..layers import axes, origins
from ..shared.batches import summary_of, worked_through
from ..shared.controls import Line, ask_folder, row
from ..shared.panel import Panel
from ..shared.revealing import reveal


class Folder:
    """The buttons for that. ``tuning`` gives the settings as they are."""

    def __init__(self, panel: Panel, tuning: Callable[[], Tuned]) -> None:
        self._panel, self._tuning = panel, tuning
        self._last = Path(), Path()
        self.line, self.doubt = Line(), Line(warning=True)
        tooltip = "Denoise, segment and measure every file as this image, into one table and a report."
        self.start = panel.button("Run on a folder…", self._ask, tooltip)
        self.redo = panel.button("Replace", lambda: self.run(*self._last, redo=True), "Write over other settings.")
        self.open = panel.button("Open report", self._open)
        self.redo.visible = self.open.visible = False
        self.widgets = [row(self.start, self.redo, self.open), self.line, self.doubt]

    def _ask(self) -> None:
        self._tuning()  # A mistake in the settings is said before a folder is asked for.
        source = ask_folder(self._panel.native, "The folder of raw images")
        if source and (output := ask_folder(self._panel.native, "The folder for the results", source)):
            self.run(source, output)

    def run(self, source: Path, output: Path, redo: bool = False) -> None:
        """Segment the images that have no output, and with ``redo`` those with other settings."""
        panel, tuned, raw = self._panel, self._tuning(), origins.lineage(self._panel.layer)[-1]
        corrected = "axes" in raw.metadata.get(axes.CORRECTED, ()) and CHANNEL not in raw.metadata
        batch = Batch([str(source)], output, axes=axes.stated(raw).axes if corrected else None, skip_existing=True)
        start = partial(segment_files, batch, tuned=tuned, table=True, redo=redo)

        def show(outcomes: list[Outcome]) -> None:
            text, self.doubt.value = summary_of(outcomes, output, "Segmented")
            self.line.value, self._last = f"{text} See {OBJECTS}, {IMAGES} and {PAGE} there.", (source, output)
            self.redo.visible, self.open.visible = any(one.outdated for one in outcomes), True
            reveal(panel, self.doubt if self.doubt.value else self.line)

        say = partial(setattr, panel.activity, "doing")
        panel.begin(partial(worked_through, batch, lambda watch: start(watch=watch), say), show, [])

    def _open(self) -> None:
        page = (self._last[1] / PAGE).absolute()
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(page))):
            raise OSError(f"No browser could be started. Open {page} yourself.")
