"""The signs of work: the progress bar, and a line while the code is compiled or a slice is computed."""

import math
import time

from magicgui.widgets import ProgressBar

from ...numerics.compiler import is_compiling
from .controls import Line

COMPILING = "Compiling, on first use only"
COMPUTING = "Computing this slice…"
_USUAL_COMPILE = 10.0
"""Seconds, about what ``auto`` takes. numba reports no progress, so the bar goes by the clock, and never arrives."""
_PAUSE = 2.0
"""Seconds without compiling after which it counts as over: longer than the runs between two kernels."""


class Activity:
    """Brought up to date by the panel's timer."""

    def __init__(self) -> None:
        self.bar, self.line = ProgressBar(min=0, max=100, visible=False), Line()
        self.doing = ""
        """What the main work is at. Its thread may set this."""
        self._compiled, self._last_seen, self._last_update = 0.0, -math.inf, time.monotonic()

    def update(self, fraction: float | None, waiting: bool, computing: bool) -> None:
        """``fraction`` is that of the main work, if it runs; ``waiting`` says whether any work does."""
        now = time.monotonic()
        if waiting and is_compiling():
            self._last_seen = now
        compiling = waiting and now - self._last_seen < _PAUSE
        self._compiled = self._compiled + compiling * (now - self._last_update) if waiting else 0.0
        self._last_update, left = now, math.exp(-self._compiled / _USUAL_COMPILE)
        endless = computing and fraction is None and not compiling
        self.bar.native.setMaximum(0 if endless else 100)
        self.bar.value = round(100 * (1 - left * (1 - (fraction or 0))))
        self.bar.visible = compiling or computing or fraction is not None
        if fraction is None:
            self.doing = ""
        self.line.value = f"{COMPILING}: {self._compiled:.0f} s" if compiling else self.doing or COMPUTING * computing
