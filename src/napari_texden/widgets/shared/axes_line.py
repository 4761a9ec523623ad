"""The line above Run that says what the axes are, with the boxes that correct them."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import LineEdit

from ..layers import axes, origins
from .controls import Line, button, form, row


class AxesLine:
    """What is typed goes to the layer as soon as it makes sense."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._layer = viewer, None
        self._problems: dict[str, str] = {}
        self.text = Line()
        self.letters = LineEdit(
            label="Axes",
            tooltip="A letter for each axis: T time, Z depth, C channels, Y, X, S colour samples, I any other stack.",
        )
        self.voxel = LineEdit(label="Pixel size", tooltip="Along Z if there is one, Y and X, and then the unit.")
        self._boxes = form([self.letters, self.voxel])
        self._boxes.visible = False
        self._edit = button("Edit", self._toggle, "Correct the axes or the pixel size of this layer.")
        self._edit.max_width = 48
        self.widgets = [row(self.text, self._edit), self._boxes]
        self.letters.changed.connect(lambda typed: self._correct(self._correct_axes, typed))
        self.voxel.changed.connect(lambda typed: self._correct(axes.correct_voxel, typed))

    def show(self, layer: Any) -> None:
        """Describe a layer, or None."""
        if layer is not self._layer:
            self._layer = None
            self.letters.value = self.voxel.value = ""
            self._layer, self._problems = layer, {}
        self._edit.enabled = layer is not None
        try:
            self.text.value = next(iter(self._problems.values()), "" if layer is None else axes.in_words(layer))
            if layer is not None:
                self.letters.native.setPlaceholderText((image := axes.image_of(layer)).axes)
                self.voxel.native.setPlaceholderText(axes.voxel_in_words(image))
        except (ValueError, TypeError) as error:
            self.text.value = str(error)

    def check(self) -> None:
        """Raise what is wrong with the typed text, so that no run ignores it."""
        for problem in self._problems.values():
            raise ValueError(problem)

    def _toggle(self) -> None:
        self._boxes.visible = self._boxes.native.isHidden()

    def _correct_axes(self, layer: Any, typed: str) -> None:
        axes.correct_axes(layer, typed)
        for output in self._viewer.layers:
            if origins.source_of(output) is layer and output.ndim == layer.ndim:
                output.axis_labels = layer.axis_labels

    def _correct(self, correct: Callable[[Any, str], None], typed: str) -> None:
        if self._layer is None:
            return
        self._problems.pop(correct.__name__, None)
        try:
            if typed.strip():
                correct(self._layer, typed)
        except (ValueError, TypeError) as error:
            self._problems[correct.__name__] = str(error)
        self.show(self._layer)
