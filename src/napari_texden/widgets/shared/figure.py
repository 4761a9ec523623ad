"""A matplotlib canvas that follows napari's theme."""

from collections.abc import Callable
from typing import Any

import matplotlib
import qtpy.QtWidgets  # noqa: F401  # matplotlib then takes the Qt binding that napari uses.
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme

from .controls import holder
from .panel import Panel

MEASURED, MODEL = "#3d9be9", "#f08a24"
"""Two colours that show on dark and on light."""


class ThemedFigure:
    """Draws with a function, and again whenever the theme changes."""

    def __init__(self, panel: Panel, height: int) -> None:
        self._viewer = panel.viewer
        self._paint: Callable[[Figure], None] = lambda _: None
        self.figure = Figure((3, height / 100), layout="constrained")
        self.canvas = FigureCanvasQTAgg(self.figure)
        self.canvas.setMinimumHeight(height)
        self.widget = holder(self.canvas)
        panel.listen(self._viewer.events.theme, self._redraw)
        self._redraw()

    def draw(self, paint: Callable[[Figure], None]) -> None:
        """Replace what is shown."""
        self._paint = paint
        self._redraw()

    def _redraw(self, _: Any = None) -> None:
        theme = get_theme(self._viewer.theme)
        paper, ink = theme.background.as_hex(), theme.text.as_hex()
        style: Any = dict.fromkeys(
            ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"), ink
        )
        style |= {"axes.facecolor": paper, "font.size": 7, "legend.frameon": False}
        style |= {"axes.spines.top": False, "axes.spines.right": False}
        self.figure.clear()
        self.figure.set_facecolor(paper)
        with matplotlib.rc_context(style):
            self._paint(self.figure)
        for axes in self.figure.axes:  # Ticks are made later, outside the style.
            axes.tick_params(which="both", colors=ink, labelsize=7)
        self.canvas.draw_idle()
