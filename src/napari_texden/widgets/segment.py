"""The Segment widget: a threshold on a histogram, a live mask, and its Dice."""

import math
import weakref
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit, SpinBox, Table
from matplotlib.figure import Figure
from napari.layers import Labels
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QAbstractItemView, QHeaderView

from ..analysis.metrics import overlap_scores
from ..analysis.segmentation import RULES, Segmenter, sample_grey, segment
from ..arrays.layout import Layout
from ..arrays.sources import as_dask
from ..numerics.threads import parallel_map
from ..pipeline.progress import Progress
from . import layers
from .axes import data_of, image_of
from .controls import Line, choice, form, number_or_none, row, section
from .figure import MEASURED, MODEL, ThemedFigure
from .overlay import Overlay
from .panel import Panel
from .tasks import describe

_LARGEST_LIVE = 1 << 24
"""Pixels. The live mask of a larger stack is computed slice by slice as it is shown, and is not scored."""


@dataclass(frozen=True)
class _Found:
    mask: Any
    thresholds: np.ndarray
    histogram: tuple[np.ndarray, np.ndarray]
    overall: tuple[float, float] | None = None
    by_slice: tuple[np.ndarray, np.ndarray] | None = None


def _find(data: Any, axes: str, options: dict[str, Any], truth: Any, final: bool, numbered: bool) -> _Found:
    large = math.prod(data.shape) > _LARGEST_LIVE and not final
    found = segment(
        as_dask(data, tuple(-1 if c in "YXS" else 1 for c in axes)) if large else data, axes=axes, **options
    )
    layout = Layout(axes, data.shape)
    grey = sample_grey(data, layout, Segmenter(flatten=options["flatten"]), (0,) * len(layout.planned))
    histogram = np.histogram(grey[~np.isnan(grey)], 128)
    mask = found.labels() if final and numbered else found.mask.astype(np.uint8)
    if truth is None or large:
        return _Found(mask, np.ravel(found.threshold), histogram)
    if truth.shape != mask.shape:
        raise ValueError(f"The truth has shape {truth.shape}, but it must match the image's, {mask.shape}.")
    plane = tuple(found.axes.index(letter) for letter in "YX")
    return _Found(
        mask,
        np.ravel(found.threshold),
        histogram,
        overlap_scores(mask, truth),
        overlap_scores(mask, truth, plane),
    )


def _paint(found: _Found, figure: Figure) -> None:
    axes = figure.subplots()
    axes.stairs(np.sqrt(found.histogram[0]), found.histogram[1], fill=True, color=MEASURED)
    axes.vlines(
        found.thresholds[:: len(found.thresholds) // 64 + 1],
        0,
        1,
        MODEL,
        transform=axes.get_xaxis_transform(),
    )
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


class Segment(Panel):
    """Thresholds the selected image layer into a Labels layer."""

    follows_results = True

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._overlay, self._live_task = Overlay(self.viewer, "live mask", Labels), self.new_task()
        self._settle = QTimer(self.native)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._refresh)

        self.rule = choice(
            "", [*((name.title(), name) for name in RULES), ("manual", None)], "How the threshold is found."
        )
        self.level = LineEdit(tooltip="The threshold. Type one, or click or drag in the histogram.")
        self.histogram = ThemedFigure(self, 90)
        self.histogram.canvas.setMaximumHeight(110)
        self.dark_objects = CheckBox(text="Dark objects", tooltip="Objects lie below the threshold, as in cryo-EM.")
        self.live = CheckBox(text="Live mask", value=True, tooltip="Show the mask as you go.")
        self.truth = self.layer_box("Truth", Labels, "Labels to score the mask against.", optional=True)
        self.per_slice = CheckBox(text="one threshold for each slice")
        self.flatten = SpinBox(label="flatten", max=1000, tooltip="Subtract a blur of this width in pixels. 0 is off.")
        self.min_size = SpinBox(label="smallest object", max=10**7, tooltip="Pixels in a slice.")
        self.fill_holes = CheckBox(text="fill holes")
        self.numbered = CheckBox(text="one label for each object")
        self.score, self.slices = Line(), Table(visible=False)
        self.slices.native.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.slices.native.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.slices.native.setFixedHeight(110)
        self._rows = row(self.rule, self.level, label="Threshold"), row(self.dark_objects, self.live)

        settings: list[Any] = [self.per_slice, self.flatten, self.min_size, self.fill_holes]
        for control in (self.rule, self.dark_objects, self.live, self.truth, *settings):
            control.changed.connect(self._on_setting)
        self.level.changed.connect(self._on_level)
        for name in ("button_press_event", "motion_notify_event"):
            self.histogram.canvas.mpl_connect(name, self._on_mouse)
        self.assemble(
            [
                form([self.source, self._rows[0], self.histogram.widget, self._rows[1], self.truth]),
                section("Options", [*settings, self.numbered]),
            ],
            [self.score, self.slices],
        )

    def _work(self, final: bool) -> Any:
        threshold = self.rule.value or number_or_none(self.level.value, "The threshold")
        if threshold is None:
            raise ValueError("Type a threshold, or click in the histogram.")
        options = {name: getattr(self, name).value for name in ("dark_objects", "min_size", "fill_holes", "per_slice")}
        options |= {"threshold": threshold, "flatten": self.flatten.value or None}
        image, origin = image_of(self.layer), layers.origin_of(self.layer)
        truth = None if self.truth.value is None else data_of(self.truth.value)
        data = image.data if origin.denoised is None else origin.denoised
        if truth is not None and origin.region and origin.source() is not None:  # A comparison may be of a part.
            whole = data_of(origin.source()).shape[: origin.source().ndim]
            truth = np.asarray(truth[origin.region[: len(whole)]]) if truth.shape == whole else truth
        find = partial(_find, data, image.axes, options, truth, final)
        numbered = self.numbered.value

        def work(progress: Progress) -> _Found:
            return parallel_map(find, [numbered], 1, progress)[0]

        return work

    def on_source(self) -> None:
        self._live_task.cancel()
        self.score.value = ""
        self._settle.start(0)

    def on_look(self) -> None:
        self._overlay.restyle()

    def on_shown(self) -> None:
        self._overlay.remove()
        if self.on_screen:
            self._settle.start(0)

    def _on_setting(self, _: Any = None) -> None:
        if not self.live.value:
            self._overlay.remove()
        self._settle.start(30)

    def _on_level(self, _: Any = None) -> None:
        self.rule.value = None
        self._on_setting()

    def _on_mouse(self, event: Any) -> None:
        if event.button is not None and event.xdata is not None:
            self.level.value = f"{event.xdata:.7g}"

    def _refresh(self) -> None:
        if self._overlay.was_deleted:
            self.live.value = False
        if self.source.value is None or self.closed:
            self._overlay.remove()
            return
        try:
            self._live_task.start(self._work(final=False), partial(self._show_live, self.layer), self._show_problem)
        except (ValueError, TypeError) as error:
            self._show_problem(error)

    def _show_problem(self, error: Exception) -> None:
        self.score.value, self.slices.visible = describe(error), False

    def _show_live(self, layer: Any, found: _Found) -> None:
        if self.live.value and self.on_screen:
            self._overlay.show(layer, found.mask, opacity=0.5)
        self._show(found)

    def _show(self, found: _Found) -> None:
        self.histogram.draw(partial(_paint, found))
        if self.rule.value:
            with self.level.changed.blocked():
                self.level.value = f"{np.median(found.thresholds):.7g}"
        self.score.value = "Dice {:.4f}    IoU {:.4f}".format(*found.overall) if found.overall else ""
        self.slices.visible = stack = found.by_slice is not None and np.size(found.by_slice[0]) > 1
        if stack and found.by_slice is not None:
            self.slices.value = {
                "data": np.round(np.reshape(found.by_slice, (2, -1)).T, 4).tolist(),
                "index": [", ".join(map(str, index)) for index in np.ndindex(found.by_slice[0].shape)],
                "columns": ["Dice", "IoU"],
            }

    def run(self) -> None:
        layer = self.layer

        def add(found: _Found) -> None:
            self.live.value = False
            self._settle.stop()
            self._live_task.cancel()
            self._show(found)
            layers.add(
                self.viewer,
                layers.Origin(weakref.ref(layer)),
                found.mask,
                f"{layer.name} mask",
                kind=Labels,
                metadata={"threshold": found.thresholds.tolist()},
            )

        self.begin(self._work(final=True), add)
