"""The Resolution widget: the Fourier ring or shell correlation of two layers."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from matplotlib.figure import Figure
from napari.layers import Image, Labels

from ..analysis.resolution import Resolution, resolution
from ..analysis.tables import save_table
from ..arrays.sources import read_regions
from ..notes import quietly
from ..pipeline.progress import Progress
from ..pipeline.recipe import Recipe
from .layers import places
from .layers.axes import image_of, unit_of, voxel_in_words, voxel_of
from .layers.origins import lineage
from .shared.controls import Line, form, matching
from .shared.figure import MEASURED, MODEL, ThemedFigure
from .shared.panel import Panel

_TOO_FINE = "Shared noise passes for signal, so this resolution is too fine. Use the raw twins."


def _shared_noise(a: Any, b: Any) -> list[str]:
    """Why two layers are not independent, as far as their making tells."""
    for layer in (*lineage(a), *lineage(b)):
        with suppress(ValueError):  # It has no recipe of ours.
            if Recipe.model_validate(layer.metadata.get("recipe")).geometry.paired:
                return [f"{layer.name!r} was made from both twins. {_TOO_FINE}"]
    root = lineage(a)[-1]
    return [f"Both come from {root.name!r}. {_TOO_FINE}"] if root is lineage(b)[-1] else []


def _paint(found: Resolution, kind: str, unit: str, figure: Figure) -> None:
    axes = figure.subplots()
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.plot(found.frequency, found.correlation, color=MEASURED)
    axes.axhline(found.threshold, color=MODEL, linestyle="--", linewidth=1, label="1/7")
    if found.crossed:
        axes.plot(1 / found.resolution, found.threshold, "o", color=MODEL, label=f"{found.resolution:.3g} {unit}")
    axes.set(xlabel=f"frequency (1/{unit})", ylabel=f"Fourier {kind} correlation", xlim=(0, None), ylim=(None, 1.03))
    axes.legend(loc="upper right")


class ResolutionPlot(Panel):
    """Correlates the selected layer with its twin."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.found: Any = None
        self.twin = self.twin_box("A second, independent exposure of the same scene.")
        self.mask = self.layer_box("Mask", (Image, Labels), "Weights from 0 to 1. Labels get a soft edge.", True)
        self.volume = CheckBox(text="Whole volume, in shells", value=True, tooltip="Else the current slice, in rings.")
        self.figure, self.answer = ThemedFigure(self, 240), Line()
        self.save_csv = self.save_button("Save as CSV…", "correlation.csv", lambda to: save_table(self.found.table, to))
        for control in (self.twin, self.mask, self.volume):
            control.changed.connect(lambda _: self.on_source())
        controls = form([self.source, self.twin, self.mask, self.volume])
        self.assemble([controls], [self.answer, self.figure.widget, self.save_csv])

    def on_source(self) -> None:
        self.cancel()
        self.figure.draw(lambda _: None)
        self.found, self.answer.value, self.doubt.value, self.save_csv.enabled = None, "", "", False

    on_edit = on_source

    def run(self) -> None:
        layer, twin = self.layer, self.twin.value
        if twin is None or twin is layer:
            raise ValueError("Choose the other exposure as the Twin.")
        image = image_of(layer)
        arrays = matching(image.data.shape, twin=self.twin, mask=self.mask).values()
        if layer.rgb:
            raise ValueError("A resolution is of one channel. Split the RGB layers first.")
        shells = self.volume.value and image.length("Z") > 1
        along = [axis for axis, letter in enumerate(image.axes) if letter in "YX" + "Z" * shells]
        region, sizes = places.current_slice(self.viewer, layer, set(along)), voxel_of(image)
        known = bool(voxel_in_words(image)) and all(sizes[axis] for axis in along)
        unit = (unit_of(image) or "unit") if known else "pixel"
        at = ", ".join(str(part.start) for axis, part in enumerate(region) if axis not in along)
        doubts = _shared_noise(layer, twin)

        def work(progress: Progress) -> Resolution:
            a, b, *mask = (read_regions(data, [region])[0] for data in (image.data, *arrays))
            weights = mask[0] if mask else None
            return quietly(resolution)(a, b, sizes if known else None, mask=weights, progress=progress)

        self.begin(work, partial(self._show, "shell" if shells else "ring", unit, at, doubts))

    def _show(self, kind: str, unit: str, at: str, doubts: list[str], found: Resolution) -> None:
        self.found, self.save_csv.enabled, self.doubt.value = found, True, "\n".join([*doubts, *found.notes])
        self.figure.draw(partial(_paint, found, kind, unit))
        length = f"{found.resolution:.3g} {unit}{'s' * (unit in ('pixel', 'unit'))}"
        length = "none" if math.isinf(found.resolution) else length if found.crossed else f"not reached by {length}"
        self.answer.value = f"Resolution at 1/7, {found.convention}{f' (at index {at})' * bool(at)}: {length}"
