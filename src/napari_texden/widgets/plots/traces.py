"""The raw and the denoised values through a stack, at a point that the user clicks."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...io.units import symbol_of
from ...pipeline.applying.lazy import reporting
from ...pipeline.progress import Progress
from ..layers import origins
from ..layers.axes import data_of, image_of
from ..layers.looks import RAW
from ..shared.controls import Line
from ..shared.figure import MODEL, ThemedFigure
from ..shared.panel import Panel
from ..shared.tasks import describe

_STEPS = {"T": "frame", "I": "image", "Z": "slice"}
"""What a trace runs along: the first of these that the layer has."""
_DRAG_DISTANCE = 4
"""Screen pixels. A press that moves further is panning. It is the distance that Windows uses."""
_HINT = "Click in the image for that pixel's trace."


class Traced(NamedTuple):
    """What the traces of a layer are read from, and what they run along."""

    layers: dict[str, Any]
    """By name: the raw image if the layer is a result that still has it, and the layer."""
    axis: int
    noun: str
    """What one step along it is."""
    step: float
    label: str
    """Of the axis, whose unit ``step`` is in."""

    @classmethod
    def of(cls, layer: Any) -> "Traced | None":
        """None for a layer that is no stack."""
        image, origin = image_of(layer), origins.origin_of(layer)
        stacked = [n for c in _STEPS for n, own in enumerate(image.axes) if own == c and image.data.shape[n] > 1]
        if not stacked:
            return None
        axis, source, letter = stacked[0], origin.raw, image.axes[stacked[0]]
        found = {origin.role or RAW: layer}
        alike = origin.role and source is not None and not (origin.run and origin.run.recipe.geometry.summed)
        if alike and data_of(source).shape[axis] == image.data.shape[axis]:
            found = {RAW: source} | found
        size, unit = image.spacing[axis], image.units[axis]
        step, label = (size, f"{letter} ({symbol_of(unit)})") if size and unit else (1, _STEPS[letter])
        return cls(found, axis, _STEPS[letter], step, label)

    def plot(self, axes: Axes, lines: dict[str, np.ndarray], legend: bool = True) -> None:
        """Draw one trace of each layer."""
        for name, values in lines.items():
            colour, width = ("grey", 0.7) if name == RAW else (MODEL, 1.1)
            axes.plot(self.step * np.arange(len(values)), values, color=colour, linewidth=width, label=name)
        if legend:
            key = axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0, borderpad=0)
            for text in key.get_texts():
                text.set_parse_math(False)


def _line_through(layer: Any, position: Any, axis: int) -> tuple[list[int], Any]:
    """The pixel at a world position, and all the values along an axis there, not yet read."""
    data, pixel = data_of(layer), np.round(layer.world_to_data(position)).astype(int).tolist()
    if not all(n == axis or 0 <= index < data.shape[n] for n, index in enumerate(pixel)):
        raise ValueError(f"That point is outside {layer.name!r}. {_HINT}")
    return pixel, partial(data.__getitem__, tuple(slice(None) if n == axis else i for n, i in enumerate(pixel)))


def _read(lines: dict[str, Any], progress: Progress) -> dict[str, np.ndarray]:
    with reporting(progress):
        values = {name: np.asarray(line(), float) for name, line in lines.items()}
    return {name: line if line.ndim == 1 else line[:, :3].mean(axis=1) for name, line in values.items()}


def _paint(traced: Traced, lines: dict[str, np.ndarray], figure: Figure) -> None:
    traced.plot(axes := figure.subplots(), lines)
    axes.set(xlabel=traced.label, ylabel="intensity")


class Traces:
    """Follows the clicks on the canvas for a panel."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._task, self._position = panel, panel.new_task(), None
        self.line, self.figure = Line(), ThemedFigure(panel, 150)
        self.widgets = [self.line, self.figure.widget]

    def take_clicks(self, take: bool) -> None:
        """Start or stop listening."""
        callbacks = self._panel.viewer.mouse_drag_callbacks
        if self._on_press in callbacks:
            callbacks.remove(self._on_press)
        if take:
            callbacks.append(self._on_press)

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        position, start, button = event.position, np.array(event.pos), event.button
        yield
        while event.type == "mouse_move":
            yield
        if button == 1 and viewer.dims.ndisplay == 2 and np.abs(event.pos - start).max() <= _DRAG_DISTANCE:
            self._position = position
            self.refresh()

    def refresh(self) -> None:
        """Show the source layer's trace at the last click."""
        self._task.cancel()
        self.line.value, self.figure.widget.visible = "", False
        try:
            if self._panel.source.value is not None:
                self._start(self._panel.layer)
        except (ValueError, TypeError) as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.line.value = describe(error)

    def _start(self, layer: Any) -> None:
        if (traced := Traced.of(layer)) is None:
            return
        if self._position is None or len(self._position) < layer.ndim:
            self.line.value = _HINT
            return
        pixel = _line_through(layer, self._position, traced.axis)[0]
        lines = {name: _line_through(own, self._position, traced.axis)[1] for name, own in traced.layers.items()}
        indices = enumerate(zip(image_of(layer).axes, pixel, strict=False))
        place = ", ".join(f"{letter.lower()} {index}" for axis, (letter, index) in indices if axis != traced.axis)

        def show(values: dict[str, np.ndarray]) -> None:
            self.line.value, self.figure.widget.visible = f"The pixel at {place}", True
            self.figure.draw(partial(_paint, traced, values))

        self.line.value = "Reading the trace…"
        self._task.start(partial(_read, lines), show, self._fail)
