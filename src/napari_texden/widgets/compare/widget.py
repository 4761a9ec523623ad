"""The Compare widget: several methods, or existing layers, side by side with their scores."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import psutil
from magicgui.widgets import CheckBox, LineEdit
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QListWidget, QListWidgetItem, QWidget

from ...analysis.comparison import Comparison, compare, parse_strengths, variants
from ...analysis.sweep import plot_sweeps
from ...arrays.layout import Region
from ...arrays.sources import read_regions
from ...batch.running import caught_warnings
from ...methods import METHODS
from ...pipeline.applying.tiles import shape_of
from ...pipeline.progress import Progress
from ...pipeline.result import Result
from ...pipeline.sequence import maps_of
from ..layers import origins, places
from ..layers.axes import data_of, image_of, voxel_of
from ..layers.looks import DENOISED
from ..shared.controls import Line, button, choice, form, holder, in_viewer, matching, row, section
from ..shared.figure import ThemedFigure
from ..shared.panel import Panel
from ..shared.revealing import reveal
from .gallery import NOISY, REFERENCE, VIEWS, Gallery
from .scores import best_first, score_table

_TICKED = ("auto", "gilboa", "mttv", "gaussian", "nlm")


class Compare(Panel):
    """Runs the ticked methods on the selected layer, and shows them in a grid with a table."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.gallery: Gallery | None = None
        self.comparison: Any = None
        self.table: Any = None
        self.methods = {
            name: CheckBox(text=name, value=name in _TICKED, tooltip=m.summary) for name, m in METHODS.items()
        }
        ticks = QWidget()
        grid = QGridLayout(ticks)
        grid.setContentsMargins(0, 0, 0, 0)
        for n, box in enumerate(self.methods.values()):
            grid.addWidget(box.native, n // 3, n % 3)
        self.strengths = LineEdit(label="Strengths", value="1", tooltip="Such as 0.7, 1, 1.4. Each gets a row.")
        self.paper = CheckBox(text="also as in the paper", tooltip="With the published constants, for 0 to 255.")
        self.volumetric = CheckBox(text="also in 3D", tooltip="Needs a Z axis, which is then taken whole.")
        self._variants = section("Strengths, presets and 3D", [self.strengths, row(self.paper, self.volumetric)])
        self.existing = QListWidget()
        self.existing.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.existing.setFixedHeight(90)
        self._listed: list[Any] = []
        self.extent = choice(
            "Run on", ["current slice", "rectangle", "everything"], "A rectangle needs a Shapes layer."
        )
        self.shapes = self.layer_box("Shapes", Shapes, "Its selected shape, or else its last one, gives the rectangle.")
        self.reference = self.layer_box(
            "Reference", Image, "A clean image or a long exposure, for PSNR.", optional=True
        )
        self.twin = self.twin_box("A second exposure, to measure each error by.")
        self.truth = self.layer_box("Truth", Labels, "Labels, for Dice and F1 at each threshold.", optional=True)
        self.dark_objects = CheckBox(text="Dark objects", tooltip="For Dice: objects lie below the threshold.")
        self.view = choice(
            "Show", list(VIEWS), "What every cell shows. similarity needs a reference, and the masks a truth."
        )
        self.save_csv = self.save_button("Save CSV…", "comparison.csv", lambda path: self.comparison.save(path))
        self._buttons = row(
            button("Show all", self.show_all, "Back to the grid, after selecting a row."),
            self.save_csv,
            button("Remove", self.clear_results, "Remove the results, and restore the view."),
        )
        self.legend, self.curves = Line(), ThemedFigure(self, 170)
        self.curves.widget.visible = False
        self._after = form([self.view, self._buttons])
        self._after.enabled = self.shapes.enabled = False
        self._existing_section = section("Add layers that exist", [holder(self.existing)])

        self.view.changed.connect(self._flip)
        self.extent.changed.connect(lambda extent: setattr(self.shapes, "enabled", extent == "rectangle"))
        events = self.viewer.layers.events
        for emitter in (events.inserted, events.removed, events.renamed):
            self.listen(emitter, self._list_layers)
        self._list_layers()
        settings = form([self.extent, self.shapes, self.reference, self.twin, self.truth, self.dark_objects])
        self.assemble(
            [form([self.source]), holder(ticks), self._variants, self._existing_section, settings],
            [self._after, self.curves.widget, self.legend],
        )

    def _ticked_layers(self) -> list[Any]:
        items: Any = map(self.existing.item, range(len(self._listed)))
        return [x for x, item in zip(self._listed, items, strict=True) if item.checkState() == Qt.CheckState.Checked]

    def _list_layers(self, _: Any = None) -> None:
        ticked = self._ticked_layers()
        self._listed = [x for x in self.viewer.layers if isinstance(x, Image) and not origins.is_temporary(x)]
        self.existing.clear()
        for layer in self._listed:
            item = QListWidgetItem(layer.name, self.existing)
            item.setCheckState(Qt.CheckState.Checked if layer in ticked else Qt.CheckState.Unchecked)

    def _region(self, axes: str) -> Region:
        layer, viewer, extent = self.layer, self.viewer, self.extent.value
        whole = {axes.index("Y"), axes.index("X"), *places.displayed_axes(viewer, layer)}
        if self.volumetric.value:
            if "Z" not in axes:
                raise ValueError("3D needs a Z axis. Press Edit beside the axes, or untick 'also in 3D'.")
            whole.add(axes.index("Z"))
        region = list(places.current_slice(viewer, layer, set(range(len(axes))) if extent == "everything" else whole))
        if extent == "rectangle":
            shapes = self.shapes.value
            if shapes is None or not shapes.data:
                raise ValueError("Draw a rectangle in a Shapes layer first.")
            inside = places.vertices_on(viewer, layer, shapes, shapes.data[max(shapes.selected_data, default=-1)])
            for axis in places.displayed_axes(viewer, layer):
                start = max(round(inside[:, axis].min()), 0)
                stop = min(round(inside[:, axis].max()), region[axis].stop)
                if stop <= start:
                    raise ValueError("The rectangle does not overlap the image.")
                region[axis] = slice(start, stop)
        return tuple(region)

    def _entry_of(self, other: Any, region: Region) -> Any:
        """A layer's array, or if it is one of our results of this image, that with its recipe and its maps."""
        origin, data, image = origins.origin_of(other), data_of(other), image_of(self.layer)
        run = origin.run
        if run is None or origin.role != DENOISED or origin.raw is not self.layer or data.shape != image.data.shape:
            return data
        outputs, recipe, c = origins.outputs_of(self.viewer, run), run.recipe, image.axes.find("C")
        maps = {role: data_of(outputs[role]) for role in maps_of(recipe) if role in outputs}
        if c >= 0 and not recipe.per_slice and len(recipe.plans) > 1 == region[c].stop - region[c].start:
            recipe = recipe.select(region[c].start)
        return Result(data, None, {role: m for role, m in maps.items() if m.shape == data.shape}, recipe)

    def run(self) -> None:
        layer = self.layer
        data, axes = (image := image_of(layer)).data, image.axes
        region, dark = self._region(axes), self.dark_objects.value
        names, strengths = [name for name, box in self.methods.items() if box.value], self.strengths.value
        entries = variants(names, parse_strengths(strengths), self.paper.value, self.volumetric.value, voxel_of(image))
        for other in self._ticked_layers():
            taken = other.name in (*METHODS, *entries, NOISY, REFERENCE)
            entries[other.name + " (layer)" * taken] = self._entry_of(other, region)
        if not entries:
            raise ValueError("Tick at least one method or layer.")
        if math.prod(shape_of(region)) * (24 * len(entries) + 100) > psutil.virtual_memory().available:
            raise ValueError("The results would not fit in memory. Run on the current slice, or on a rectangle.")
        given = matching(data.shape, reference=self.reference, twin=self.twin)
        given |= matching(data.shape[: layer.ndim], truth=self.truth)

        def crop(array: Any) -> np.ndarray:
            return read_regions(array, [region[: len(array.shape)]])[0]

        def work(progress: Progress) -> tuple[dict[str, np.ndarray], Comparison, list[str]]:
            # A layer of another shape goes in uncut, to fail in its own row.
            methods = {name: crop(e) if getattr(e, "shape", None) == data.shape else e for name, e in entries.items()}
            noisy = crop(data)
            for name, e in entries.items():
                if isinstance(e, Result):
                    maps, result = {role: crop(values) for role, values in e.maps.items()}, crop(e.denoised)
                    methods[name] = replace(e, denoised=result, residual=noisy - result, maps=maps)
            cropped: dict[str, Any] = {name: crop(array) for name, array in given.items()}
            methods |= {NOISY: noisy} if given else {}
            with caught_warnings() as doubts:
                found = compare(noisy, methods, axes=axes, dark_objects=dark, progress=progress, **cropped)
            images = {NOISY: noisy} | ({} if found.reference is None else {REFERENCE: found.reference})
            return images, best_first(found), doubts

        self.begin(work, lambda outcome: self._show(layer, region, *outcome))

    def _flip(self, view: str) -> None:
        self.legend.value = self.gallery.flip(view) if self.gallery else ""

    def _show(self, layer: Any, region: Region, images: Any, comparison: Comparison, doubts: list[str]) -> None:
        self.clear_results()
        self.view.value, self.comparison, self.doubt.value = VIEWS[0], comparison, in_viewer(doubts)
        self.gallery = Gallery(self.viewer, layer, images, region, comparison)
        self.table = score_table(comparison.table, self.gallery.single_out)
        self.viewer.window.add_dock_widget(self.table, name="Scores", area="bottom", add_vertical_stretch=False)
        self._after.enabled = self.save_csv.enabled = True
        if comparison.sweeps:
            self.curves.widget.visible = True
            self.curves.draw(partial(plot_sweeps, comparison.sweeps))
            reveal(self, self.curves.widget)
        failed = comparison.table[comparison.table["failure"] != ""]
        self.status.value = "\n".join(f"{name} failed: {cause}" for name, cause in failed[["method", "failure"]].values)

    def on_closed(self) -> None:
        super().on_closed()
        self.clear_results()

    def show_all(self) -> None:
        """Go back from one result to the grid."""
        if self.gallery is not None:
            self.table.clearSelection()
            self.gallery.single_out(None)

    def clear_results(self) -> None:
        """Remove the results and the table, and restore the view."""
        gallery, table, self.gallery, self.table = self.gallery, self.table, None, None
        if gallery is not None:
            gallery.remove()
            if table.parent() is not None:  # The user may have closed it.
                self.viewer.window.remove_dock_widget(table)
            table.deleteLater()
        self._after.enabled, self.legend.value, self.doubt.value = False, "", ""
        self.curves.widget.visible = False
