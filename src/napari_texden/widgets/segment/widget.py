"""The Segment widget: a threshold on a histogram, a live mask with its scores, tuning, and the table of objects."""

import weakref
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, SpinBox, Table
from matplotlib.figure import Figure
from napari.layers import Image, Labels, Shapes
from qtpy.QtWidgets import QAbstractItemView, QHeaderView

from ...analysis.projection import without_frames
from ...analysis.segmentation import THRESHOLDS, USUAL_NECK
from ...analysis.tuning.tuned import Tuned
from ...io.layers import TUNING
from ...numerics.threads import parallel_map
from ...pipeline.documents import json_of
from ..layers import origins
from ..layers.axes import image_of
from ..layers.looks import VERDICTS, VERDICTS_MEAN
from ..layers.overlay import Overlay
from ..measure.following import LayerTable
from ..measure.intensities import Intensities
from ..shared.controls import Line, NumberBox, choice, form, in_viewer, row, section
from ..shared.figure import MEASURED, MODEL, ThemedFigure
from ..shared.panel import Panel
from ..shared.tasks import describe
from . import tuner
from .finding import Found, find
from .folder import Folder
from .keeping import tuning_of
from .movies import Projector
from .subject import paint_on

_ERRORS, _MASK = "misses and false hits", "mask"


def _paint(found: Found, figure: Figure) -> None:
    axes = figure.subplots()
    axes.stairs(np.sqrt(found.histogram[0]), found.histogram[1], fill=True, color=MEASURED)
    levels = found.thresholds[:: len(found.thresholds) // 64 + 1]
    axes.vlines(levels, 0, 1, MODEL, transform=axes.get_xaxis_transform())
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


class Segment(Panel):
    """Thresholds the selected image layer into a Labels layer."""

    follows_results = True

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._overlay, self._errors = Overlay(self.viewer, "live mask", Labels), Overlay(self.viewer, _ERRORS, Labels)
        self._live_task, self._doubted = self.new_task(), False
        self._tuned_on: Any = lambda: None
        self._hidden: list[Any] = []
        """The masks that a live layer stands in for."""

        self.rule = choice(
            "",
            [*((name.title(), name) for name in THRESHOLDS), ("manual", None)],
            "Local cuts each object at its own height.",
        )
        self.level = NumberBox("The threshold", tooltip="Type one, or click or drag in the histogram.")
        self.histogram = ThemedFigure(self, 70)
        self.histogram.canvas.setMaximumHeight(80)
        self.dark_objects = CheckBox(text="Dark objects", tooltip="Objects lie below the threshold, as in cryo-EM.")
        self.live = CheckBox(text="Live mask", value=True, tooltip="Show the mask as you go.")
        self.truth = self.layer_box("Truth", Labels, "Painted objects, to score against and to tune on.", True)
        self.region = self.layer_box("Painted in", Shapes, "Where every object is painted. Else whole slices.", True)
        frames = [("each frame", None), ("mean of the frames", "mean"), ("activity over time", "activity")]
        self.project = choice("in a movie", frames, "Find the objects once, for all the frames.")
        self._projector = Projector()
        self.per_slice = CheckBox(text="one threshold for each slice")
        self.flatten = SpinBox(label="flatten", max=1000, tooltip="Subtract a blur of this width in pixels. 0 is off.")
        self.min_size = SpinBox(label="smallest object", max=10**9, tooltip="Pixels in a slice, or in 3D voxels.")
        self.fill_holes = CheckBox(text="fill holes")
        self.volumetric = CheckBox(text="in 3D", value=True, tooltip="Holes, sizes and Tune's denoising. Needs a Z.")
        self.split = CheckBox(text="split at necks under", tooltip="Part touching objects, by the pixel size.")
        self.neck = FloatSpinBox(value=USUAL_NECK, min=0.05, max=0.99, step=0.01, tooltip="Larger splits more.")
        self.blobs = CheckBox(text="split by brightness at", tooltip="Part touching objects that have no neck.")
        tooltip = "A width in pixels: about half an object's radius. Smaller splits more."
        self.scale = FloatSpinBox(value=4, min=0.1, max=1000, step=0.1, tooltip=tooltip)
        self.numbered = CheckBox(text="one label for each object", value=True, tooltip="The table needs this.")
        self.everywhere = CheckBox(text="slices with no paint count as empty", tooltip="For a complete truth.")
        self.raw = self.layer_box("intensities from", Image, "For the table. By default a result's raw image.", True)
        self.errors = CheckBox(text=f"Show {_ERRORS}", tooltip="Against the truth, in colour.")
        self.score, self.legend, self.chosen, self.slices = Line(), Line(), Line(), Table(visible=False)
        self.slices.native.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.slices.native.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.slices.native.setFixedHeight(110)
        self.tune_button = self.button("Tune", self.tune, "Find the settings that best give the truth.")
        tooltip = "The settings as they are, with the image's channel and recipe. For texden segment --tuned."
        self.save_tuning = self.save_button("Save tuning…", "tuned.json", lambda to: self._tuning().save(to), tooltip)
        self.folder = Folder(self, self._tuning)
        self.objects = LayerTable(self)
        self.save_csv = self.objects.save
        self._rows = [row(self.rule, self.level, label="Threshold"), row(self.dark_objects, self.live)]
        self._rows += [row(self.fill_holes, self.volumetric), row(self.split, self.neck)]
        self._rows += [row(self.blobs, self.scale), row(self.save_tuning, self.save_csv)]

        settings: list[Any] = [self.rule, self.dark_objects, self.live, self.truth, self.region, self.per_slice]
        settings += [self.flatten, self.min_size, self.fill_holes, self.volumetric, self.split, self.neck]
        for control in (*settings, self.blobs, self.scale, self.project, self.everywhere, self.errors):
            control.changed.connect(self._on_setting)
        self.level.changed.connect(self._on_level)
        for name in ("button_press_event", "motion_notify_event"):
            self.histogram.canvas.mpl_connect(name, self._on_mouse)
        options: list[Any] = [self.project, self.per_slice, self.flatten, self.min_size, *self._rows[2:5]]
        self.assemble(
            [
                form([self.source, self._rows[0], self.histogram.widget, self._rows[1], self.truth, self.region]),
                section("Options", [*options, self.numbered, self.everywhere, self.raw]),
            ],
            [
                self.chosen,
                self.score,
                self.errors,
                self.legend,
                *self.objects.lines,
                self._rows[5],
                *self.folder.widgets,
                self.slices,
            ],
            [self.tune_button],
        )

    def _painted(self, layer: Any) -> Any:
        if self.truth.value is None:
            return None
        flat = self._projection() is not None
        return paint_on(self.viewer, layer, self.truth.value, self.region.value, self.everywhere.value, flat)

    def _projection(self) -> str | None:
        return self.project.value if set("TIZ") & set(image_of(self.layer).axes) else None

    def _options(self) -> dict[str, Any]:
        threshold = self.rule.value or self.level.number()
        if threshold is None:
            raise ValueError("Type a threshold, or click in the histogram.")
        options = {name: getattr(self, name).value for name in ("dark_objects", "min_size", "fill_holes", "per_slice")}
        options |= {"threshold": threshold, "flatten": self.flatten.value or None}
        options |= {"split": self.split.value and self.neck.value}
        options |= {"split_scale": round(self.scale.value, 2) if self.blobs.value else None}
        axes = image_of(self.layer).axes
        axes = without_frames(axes, None)[0] if self._projection() else axes
        return options | {"volumetric": self.volumetric.value and "Z" in axes}

    def _tuning(self) -> Tuned:
        return tuning_of(self.viewer, self.layer, self._options() | {"project": self._projection()})

    def _record(self) -> dict[str, str]:
        """What a mask is saved with. Not every image's way can be put into one tuning."""
        try:
            return {TUNING: json_of(self._tuning())}
        except ValueError:
            return {}

    def _origin(self) -> origins.Origin:
        """That of the mask which Run would add."""
        settings = self._options(), self._projection(), self.numbered.value, image_of(self.layer).axes
        return origins.Origin.on(self.layer, _MASK, settings=settings)

    def _intensities(self) -> Intensities:
        return Intensities.of(self.viewer, self.layer, self.raw.value)

    def _work(self, final: bool) -> Any:
        image, denoised = image_of(self.layer), origins.origin_of(self.layer).denoised
        image = image if denoised is None else replace(image, data=denoised)
        measure = self._intensities().table if final else None
        subject, options = self._projector.of(image, self._projection(), final), self._options()
        paint, numbered, place = self._painted(self.layer), final and self.numbered.value, self._projection()

        def job(_: Any) -> Found:
            return find(subject(), options, paint, measure, numbered).on_movie(image, place)

        return lambda progress: parallel_map(job, [None], 1, progress)[0]

    def _masks(self, layer: Any) -> list[Any]:
        """The masks of a layer, of its raw image and of that one's other results. The truth is none of them."""
        masks = (x for x in self.viewer.layers if origins.origin_of(x).role == _MASK and x is not self.truth.value)
        return [mask for mask in masks if origins.lineage(mask)[-1] is origins.lineage(layer)[-1]]

    def _hide(self, masks: list[Any]) -> None:
        """Hide these masks, whose colours would mix with a live layer's, and bring back the others."""
        for mask in self._hidden:
            origins.set_visible(mask, mask not in masks)
        self._hidden = [mask for mask in masks if mask.visible or mask in self._hidden]
        for mask in masks:
            origins.set_visible(mask, False)

    def on_source(self) -> None:
        self._live_task.cancel()
        self.score.value = ""
        if self._tuned_on() not in origins.lineage(self.source.value):  # What was said is of another image.
            self.chosen.value = self.doubt.value = ""
        self.status.value = ""
        self.refresh_soon(0)

    def on_look(self) -> None:
        self._overlay.restyle()
        self._errors.restyle()

    def on_shown(self) -> None:
        self._remove_overlays()
        if self.on_screen:
            self.refresh_soon(0)

    def on_tick(self) -> None:
        super().on_tick()
        self.tune_button.enabled = not self.task.running
        self.save_tuning.enabled = self.source.value is not None
        self.folder.start.enabled = self.save_tuning.enabled and not self.task.running

    def _remove_overlays(self) -> None:
        self._overlay.remove()
        self._errors.remove()
        self._hide([])
        self.legend.value = ""

    def _on_setting(self, _: Any = None) -> None:
        if not self.live.value:
            self._overlay.remove()
        self.refresh_soon(30)

    def _on_level(self, _: Any = None) -> None:
        self.rule.value = None
        self._on_setting()

    def _on_mouse(self, event: Any) -> None:
        if event.button is not None and event.xdata is not None:
            self.level.set_number(float(f"{event.xdata:.7g}"))

    def refresh(self) -> None:
        for overlay, box in ((self._overlay, self.live), (self._errors, self.errors)):
            if overlay.was_deleted:
                overlay.remove()
                box.value = False
        if self.source.value is None or self.closed:
            self._remove_overlays()
            return
        try:
            axes = image_of(self.layer).axes
            self.volumetric.enabled, self.project.enabled = "Z" in axes, bool(set("TIZ") & set(axes))
            self._live_task.start(self._work(final=False), partial(self._show_live, self._origin()), self._show_problem)
        except (ValueError, TypeError) as error:
            self._live_task.cancel()
            self._show_problem(error)

    def _show_problem(self, error: Exception) -> None:
        self._remove_overlays()
        self.score.value, self.slices.visible = describe(error), False

    def _show_live(self, origin: origins.Origin, found: Found) -> None:
        layer, shown = origin.source(), self.on_screen
        masks = self._masks(layer)
        added = any(origin.repeats(origins.origin_of(x)) and (x.visible or x in self._hidden) for x in masks)
        if self.errors.value and shown and found.matches:
            self._overlay.remove()
            self._errors.show(layer, found.matches.verdicts, found.place, colormap=VERDICTS, opacity=0.7)
            self._hide(masks)
        elif self.live.value and shown and not added:
            self._errors.remove()
            self._overlay.show(layer, found.mask, found.place, opacity=0.5)
            self._hide(masks)
        else:
            self._remove_overlays()
        self._show(found)

    def _show(self, found: Found) -> None:
        self.histogram.draw(partial(_paint, found))
        if self.rule.value:
            with self.level.changed.blocked():
                self.level.set_number(float(np.median(found.thresholds)))
        self.score.value, self.errors.enabled = found.score, found.matches is not None
        if found.notes or self._doubted:  # Those of a tuning stay.
            self.doubt.value, self._doubted = in_viewer(found.notes), bool(found.notes)
        self.legend.value = VERDICTS_MEAN * (self._errors.layer is not None)
        self.slices.visible = stack = found.by_slice is not None and len(found.by_slice) > 1
        if stack and found.by_slice is not None:
            self.slices.value = found.by_slice.round(4).to_dict("split")

    def _add(self, origin: origins.Origin, intensities: Intensities, record: dict[str, str], found: Found) -> None:
        self._live_task.cancel()
        self._remove_overlays()
        layer, metadata = origin.source(), {"threshold": found.thresholds.tolist(), **record}
        name = f"{layer.name} {_MASK}"
        if any(origins.source_of(earlier) is layer for earlier in self._masks(layer)):
            name += f" (threshold {np.median(found.thresholds):.4g})"
        mask = origins.add(self.viewer, origin, found.mask, name, found.place, kind=Labels, metadata=metadata)
        for other in self._masks(layer):
            origins.set_visible(other, other is mask)
        if found.table is None:
            self.objects.forget()
        else:
            self.objects.follow(mask, intensities.table, intensities.said, found.table, intensities.notes)
        self._show_live(origin, found)

    def run(self) -> None:
        self.begin(self._work(final=True), partial(self._add, self._origin(), self._intensities(), self._record()))

    def tune(self) -> None:
        """Search the denoising and the settings on the raw image, and apply the best."""
        if self._projection():
            raise ValueError("Tuning works on the frames themselves. Under Options, set 'in a movie' to 'each frame'.")
        raw = origins.source_of(self.layer) or self.layer
        if raw not in self.viewer.layers:
            raise ValueError("Tuning starts from the raw image, which was removed. Open it again.")
        if (paint := self._painted(raw)) is None:
            raise ValueError("Paint a few objects in a Labels layer, and choose it as the Truth.")
        image = image_of(raw)
        work = partial(
            tuner.work, image, paint, self.volumetric.value and "Z" in image.axes, Intensities.of(self.viewer, raw)
        )
        self.begin(work, partial(self._take_tuning, raw, image.axes), [raw])

    def _take_tuning(self, raw: Any, axes: str, outcome: tuner.Outcome) -> None:
        options = outcome.tuning.tuned.options
        with origins.changing(self.viewer):
            layer = tuner.add_denoised(self.viewer, raw, axes, outcome)
        self.source.value = layer
        self.rule.value, self.per_slice.value = None, False
        self.level.set_number(float(options.threshold))
        self.flatten.value, self.split.value = round(options.flatten or 0), bool(options.split)
        self.neck.value = options.split or USUAL_NECK
        self.blobs.value, self.scale.value = bool(options.split_scale), options.split_scale or self.scale.value
        for name in ("dark_objects", "min_size", "fill_holes"):
            getattr(self, name).value = getattr(options, name)
        self._add(self._origin(), Intensities.of(self.viewer, layer), self._record(), outcome.found)
        self._tuned_on = weakref.ref(raw)
        self.chosen.value, self.doubt.value = str(outcome), in_viewer(outcome.doubts)
