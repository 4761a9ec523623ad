"""The raw and the denoised traces of the regions in a Labels or a Shapes layer, as a plot and as CSV."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox
from matplotlib.figure import Figure
from napari.layers import Labels, Shapes

from ...analysis.tables import save_table
from ...analysis.traces import Regions, labelled, outlined, relative_change, traces_of
from ...pipeline.applying.lazy import reporting
from ...pipeline.progress import Progress
from ..layers.axes import data_of, image_of
from ..layers.marks import outlines_on
from ..layers.places import current_slice
from ..shared.controls import Line, choice, row
from ..shared.figure import ThemedFigure
from ..shared.panel import Panel
from ..shared.tasks import describe
from .traces import Traced

Found = dict[int, dict[str, np.ndarray]]
"""For each region, its trace in each layer."""
_PAGE = 6
"""Regions that are plotted at once. More do not fit a screen of 768 pixels."""
_ROW, _MARGIN = 62, 60
"""Screen pixels: room for three ticks on a row, and for the legend and the time axis."""
_EDITS = ("data", "paint", "set_data", "scale", "translate", "rotate", "shear", "affine")


def _regions_on(viewer: Any, layer: Any, axis: int, marking: Any) -> Callable[[Progress], Regions]:
    """For a worker to call. Along the axes that ``marking`` lacks, the regions lie at the sliders."""
    shape, axes = data_of(layer).shape[: layer.ndim], image_of(layer).axes
    if isinstance(marking, Shapes):
        outlines = outlines_on(viewer, layer, marking)
        return lambda _: outlined(outlines, shape, (axes.index("Y"), axes.index("X")), axis)
    world = np.tile(np.array(viewer.dims.point, float), (layer.ndim + 1, 1))
    world[:, -layer.ndim :] = [layer.data_to_world(point) for point in np.eye(layer.ndim + 1, layer.ndim)]
    mapped = np.array([marking.world_to_data(point) for point in world], float)
    mapped[:-1] -= mapped[-1]
    within = current_slice(viewer, layer, {axis, *range(layer.ndim - marking.ndim, layer.ndim)})[: layer.ndim]
    return partial(labelled, data_of(marking), mapped.T.round(9), within, axis)


def _measure(work: dict[str, tuple[Any, Callable[[Progress], Regions]]], axis: int, progress: Progress) -> Found:
    with reporting(progress):
        each = {name: traces_of(data, axis, regions(progress), progress) for name, (data, regions) in work.items()}
    shared = set.intersection(*map(set, each.values()))
    return {number: {name: traces[number] for name, traces in each.items()} for number in sorted(shared)}


def _table(traced: Traced, found: Found, ending: str) -> pd.DataFrame:
    columns = {
        f"region {number} {name}{ending}": trace for number, lines in found.items() for name, trace in lines.items()
    }
    steps = np.arange(len(next(iter(columns.values()))))
    return pd.DataFrame({traced.noun: steps, traced.label: np.round(traced.step * steps, 12)} | columns)


def _paint(traced: Traced, found: Found, colours: dict[int, Any], relative: bool, figure: Figure) -> None:
    rows = figure.subplots(len(found), sharex=True, squeeze=False)[:, 0]
    for axes, (number, lines) in zip(rows, found.items(), strict=True):
        traced.plot(axes, lines, legend=axes is rows[0])
        axes.set(ylabel=f"region {number}" + "\nΔF/F" * relative)
        if number in colours:
            axes.spines["left"].set(color=colours[number], linewidth=3)
    rows[-1].set(xlabel=traced.label)
    figure.align_ylabels()


class RegionTraces:
    """Follows a layer of regions for a panel."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._task = panel, panel.new_task()
        self._point = panel.viewer.dims.point
        self._state: Any = None
        self._shown: Any = None
        tooltip = "A Labels or Shapes layer. The mean of each of its regions is plotted over time."
        self.layer = panel.layer_box("Regions", (Labels, Shapes), tooltip, optional=True)
        self.page = choice("", self._pages, "The regions that are plotted.")
        self.save = panel.save_button("Save traces…", "traces.csv", self._save)
        self.dff = CheckBox(text="ΔF/F", tooltip="Plot and save each trace's change over its 20th percentile.")
        self.line, self.figure = Line(), ThemedFigure(panel, _ROW + _MARGIN)
        self._tools = row(self.page, self.dff, self.save)
        self.dff.changed.connect(self._draw)
        self.page.changed.connect(self._draw)
        self.figure.widget.visible = self._tools.visible = False
        panel.listen(panel.viewer.layers.events, self._on_edit)
        self.widgets = [self.line, self.figure.widget, self._tools]

    def keep_up(self) -> None:
        """Ask for a refresh if other layers were chosen, or the sliders have moved. To be called often."""
        if (state := self._now()) != self._state:
            self._state, self._point = state, self._panel.viewer.dims.point
            self._panel.on_edit()

    def refresh(self) -> None:
        """Read the traces again."""
        try:
            self._start()
        except (ValueError, TypeError) as error:
            self._fail(error)

    def _now(self) -> Any:
        """What the traces depend on, beside the layers' contents."""
        layer, marking = self._panel.source.value, self.layer.value
        key = id(layer), id(marking)
        if layer is None or marking is None or layer.ndim <= marking.ndim:
            return key
        whole = {self._shown[0].axis if self._shown else 0, *range(layer.ndim - marking.ndim, layer.ndim)}
        return key, current_slice(self._panel.viewer, layer, whole)

    def _on_edit(self, event: Any) -> None:
        """An undo only redraws the layer. So does a move to another slice, which changes no region."""
        if event.type not in _EDITS or event.sources[0] is not self.layer.value:
            return
        before, self._point = self._point, self._panel.viewer.dims.point
        if event.type != "set_data" or before == self._point:
            self._panel.on_edit()

    def _start(self) -> None:
        self._task.cancel()
        layer, marking = self._panel.source.value, self.layer.value
        if layer is None or marking is None:
            self._show(None, "")
        elif (traced := Traced.of(layer)) is None:
            self._show(None, f"{layer.name!r} is one image, so it has no traces.")
        else:
            work = {
                name: (data_of(own), _regions_on(self._panel.viewer, own, traced.axis, marking))
                for name, own in traced.layers.items()
            }
            self.line.value, self.save.enabled = "Reading the traces…", False
            self._task.start(partial(_measure, work, traced.axis), partial(self._done, traced), self._fail)

    def _done(self, traced: Traced, found: Found) -> None:
        if found:
            self._show((traced, found), f"The mean intensity of {len(found):,} region{'s' * (len(found) > 1)}")
        else:
            self._show(None, "No region lies on the image. Paint or draw one.")

    def _fail(self, error: Exception) -> None:
        self._show(None, describe(error))

    def _show(self, shown: tuple[Traced, Found] | None, text: str) -> None:
        self._shown, self.line.value = shown, text
        self.figure.widget.visible = self._tools.visible = self.save.enabled = shown is not None
        with self.page.changed.blocked():
            self.page.reset_choices()
        self.page.visible = len(self.page.choices) > 1
        self._draw()

    def _pages(self, _: Any) -> list[tuple[str, int]]:
        numbers = list(self._shown[1]) if self._shown else []
        ends = {at: (numbers[at], numbers[at : at + _PAGE][-1]) for at in range(0, len(numbers), _PAGE)}
        return [(f"Regions {a} to {b}" if a < b else f"Region {a}", at) for at, (a, b) in ends.items()]

    def _draw(self, _: Any = None) -> None:
        if self._shown:
            page = dict(list(self._shown[1].items())[self.page.value or 0 :][:_PAGE])
            self.figure.canvas.setFixedHeight(_ROW * max(len(page), 2) + _MARGIN)
            colours = {n: self.layer.value.get_color(n) for n in page} if isinstance(self.layer.value, Labels) else {}
            self.figure.draw(partial(_paint, self._shown[0], self._scaled(page), colours, self.dff.value))

    def _scaled(self, found: Found) -> Found:
        if not self.dff.value:
            return found
        return {n: {name: relative_change(trace) for name, trace in lines.items()} for n, lines in found.items()}

    def _save(self, path: Path) -> None:
        traced, found = self._shown
        save_table(_table(traced, self._scaled(found), " dF/F" * self.dff.value), path)
