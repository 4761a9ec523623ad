"""Scrolling a panel to an outcome that a small screen would hide."""

from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QScrollArea

from .panel import Panel

_SETTLING = 100
"""Milliseconds in which the window lays out what has just appeared."""


def reveal(panel: Panel, widget: Any) -> None:
    """Bring one of the panel's widgets into view, with a little of what follows it."""
    area: Any = panel.native.findChild(QScrollArea)
    timer = QTimer(area)  # It goes with the panel.
    timer.timeout.connect(lambda: area.ensureWidgetVisible(widget.native, 0, 50))
    timer.timeout.connect(timer.deleteLater)
    timer.setSingleShot(True)
    timer.start(_SETTLING)
