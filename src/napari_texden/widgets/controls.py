"""Small controls that the widgets share."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton, Widget
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QComboBox, QFileDialog, QFormLayout, QFrame, QScrollArea, QSizePolicy, QWidget
from superqt import QCollapsible

from .layers import is_temporary

_SECTION_HEIGHT = 200


def text_label(text: str = "") -> Label:
    """A label that wraps, and shows markup as the text that it is."""
    label = Label(value=text)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
    return label


def choice(label: str, choices: Any, tooltip: str = "", **options: Any) -> ComboBox:
    """A combo box that a long entry does not widen."""
    box = ComboBox(label=label, choices=choices, tooltip=tooltip, **options)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    return box


def layer_choice(viewer: Any, label: str, kinds: Any, tooltip: str = "", optional: bool = False) -> ComboBox:
    """A choice among the viewer's layers of some kinds. The panel keeps it up to date."""

    def layers(_: Any) -> list[tuple[str, Any]]:
        found = [(layer.name, layer) for layer in viewer.layers if isinstance(layer, kinds) and not is_temporary(layer)]
        return [("(none)", None), *found] if optional or not found else found

    return choice(label, layers, tooltip)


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


def section(title: str, widgets: Sequence[Widget], height: int | None = None) -> Container:
    """A form that starts collapsed, and scrolls if it is long."""
    content = form(widgets)
    area = QScrollArea()
    area.setWidget(content.native)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setFixedHeight(height or min(30 * len(widgets), _SECTION_HEIGHT))
    # Arrows as text take the theme's colour, which icons do not.
    folding: Any = QCollapsible(f"▸ {title}", expandedIcon=" ", collapsedIcon=" ")
    folding.toggleButton().setIconSize(QSize(0, 0))
    folding.toggled.connect(lambda expanded: folding.setText(f"{'▾' if expanded else '▸'} {title}"))
    folding.layout().setContentsMargins(0, 0, 0, 0)
    folding.content().layout().setContentsMargins(4, 0, 0, 0)
    folding.addWidget(area)
    return holder(folding)


def ask_path(parent: QWidget, title: str, pattern: str, suggestion: str | None = None) -> Path | None:
    """A file to open, or with a ``suggestion`` one to save. None if the user backs out."""
    dialog = QFileDialog.getOpenFileName if suggestion is None else QFileDialog.getSaveFileName
    name = dialog(parent, title, suggestion or "", pattern)[0]
    return Path(name) if name else None
