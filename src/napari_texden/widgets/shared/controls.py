"""Small controls that the widgets share."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, LineEdit, PushButton, Widget
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QComboBox, QFileDialog, QFormLayout, QFrame, QScrollArea, QSizePolicy, QVBoxLayout, QWidget
from superqt import QCollapsible

from ...notes import worded
from ..layers.axes import data_of

_WARNING = "QLabel { background: #f5c451; color: #1d1d1d; padding: 4px; border-radius: 3px }"
_WIDTH = 335
"""Pixels. The widest row fits, and half of a screen of 1366 is left for the canvas."""


class Line(Label):
    """Text that wraps, shows markup as the text that it is, and takes no room while it is empty."""

    def __init__(self, text: str = "", warning: bool = False) -> None:
        super().__init__(value=text)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setWordWrap(True)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)
        self.native.setStyleSheet(_WARNING * warning)
        if not text:
            self.native.hide()

    @property
    def value(self) -> Any:
        return self.native.text()

    @value.setter
    def value(self, text: Any) -> None:
        self.native.setText(text)
        if self.native.parent() is not None:  # It would become a window.
            self.native.setVisible(bool(text))


class NumberBox(LineEdit):
    """A typed number, with a decimal point or comma. Values run from 1e-9 to 1e12, which no spin box handles well."""

    def __init__(self, name: str, placeholder: str = "", **options: Any) -> None:
        super().__init__(name=name, **options)
        self.native.setPlaceholderText(placeholder)
        self._exact: dict[str, float | None] = {}

    def number(self) -> float | None:
        """What the box holds, or None if it is empty."""
        try:
            return self._exact.get(self.value) or (float(self.value.replace(",", ".")) if self.value.strip() else None)
        except ValueError:
            raise ValueError(f"{self.name} must be a number, not {self.value!r}.") from None

    def set_number(self, value: float | None) -> None:
        """Show a number rounded, and from its first digit on. It counts in full until the text is changed."""
        text = "" if value is None else f"{value:.7g}"
        self._exact = {text: value}
        self.value = text
        self.native.setCursorPosition(0)


def in_viewer(notes: Iterable[str]) -> str:
    """Notes and other warnings, each once on a line, with their remedies in the viewer's words."""
    return "\n".join(dict.fromkeys(worded(note, "viewer") for note in notes))


def choice(label: str, choices: Any, tooltip: str = "", **options: Any) -> ComboBox:
    """A combo box that a long entry does not widen."""
    box = ComboBox(label=label, choices=choices, tooltip=tooltip, **options)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    return box


def matching(shape: tuple[int, ...], **boxes: ComboBox) -> dict[str, Any]:
    """The arrays of the layers that are chosen in some boxes, by name. Each must have the image's shape."""
    arrays = {name: data_of(box.value) for name, box in boxes.items() if box.value is not None}
    for name, array in arrays.items():
        if array.shape != shape:
            raise ValueError(f"The {name} has shape {array.shape}, but it must match the image's, {shape}.")
    return arrays


def button(text: str, action: Callable[[], None], tooltip: str = "") -> PushButton:
    """A push button."""
    control = PushButton(text=text, tooltip=tooltip)
    control.native.clicked.connect(lambda *_: action())
    return control


def row(*widgets: Widget, label: str = "") -> Container:
    """Widgets side by side."""
    container = Container(widgets=widgets, layout="horizontal", labels=False, label=label)
    container.margins = (0, 0, 0, 0)
    return container


def holder(native: QWidget) -> Container:
    """A Qt widget as a magicgui one."""
    container: Container = Container(labels=False)
    container.margins = (0, 0, 0, 0)
    container.native.layout().addWidget(native)
    return container


def form(widgets: Iterable[Widget]) -> Container:
    """Labelled rows. A check box has its own label."""
    page = QWidget()
    layout = QFormLayout(page)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(3)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for widget in widgets:
        if widget.label and not hasattr(widget, "text"):
            layout.addRow(widget.label, widget.native)
        else:
            layout.addRow(widget.native)
    return holder(page)


def scrolling(widgets: Sequence[Widget]) -> QScrollArea:
    """Widgets one above the other, which never ask the window for more height than it has."""
    page, area = QWidget(), QScrollArea()
    layout = QVBoxLayout(page)
    layout.setContentsMargins(6, 4, 6, 4)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget.native)
    layout.addStretch()
    area.setWidget(page)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setMinimumWidth(_WIDTH)
    return area


def section(title: str, widgets: Sequence[Widget]) -> Container:
    """A form that starts collapsed."""
    # Arrows as text take the theme's colour, which icons do not.
    folding: Any = QCollapsible(f"▸ {title}", expandedIcon=" ", collapsedIcon=" ")
    folding.toggleButton().setIconSize(QSize(0, 0))
    folding.toggled.connect(lambda expanded: folding.setText(f"{'▾' if expanded else '▸'} {title}"))
    folding.layout().setContentsMargins(0, 0, 0, 0)
    folding.content().layout().setContentsMargins(4, 0, 0, 0)
    folding.addWidget(form(widgets).native)
    return holder(folding)


def ask_path(parent: QWidget, title: str, pattern: str, suggestion: str | None = None) -> Path | None:
    """A file to open, or with a ``suggestion`` one to save. None if the user backs out."""
    dialog = QFileDialog.getOpenFileName if suggestion is None else QFileDialog.getSaveFileName
    name = dialog(parent, title, suggestion or "", pattern)[0]
    return Path(name) if name else None


def ask_folder(parent: QWidget, title: str, start: Path | None = None) -> Path | None:
    """A folder, or None if the user backs out."""
    name = QFileDialog.getExistingDirectory(parent, title, str(start or ""))
    return Path(name) if name else None
