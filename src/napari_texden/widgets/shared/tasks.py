"""Work off the GUI thread, whose outcome is dropped once nobody wants it."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from napari.utils.notifications import show_error
from qtpy.QtCore import QObject, QTimer

from ...pipeline.progress import Progress, part_of

T = TypeVar("T")


def share(progress: Progress, start: float, stop: float) -> Progress:
    """The progress function of a step."""
    return part_of(progress, start, stop) or progress


def describe(error: BaseException) -> str:
    """An error as one line for a person."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Crop the layer, or write the result to OME-Zarr."
    return str(error) if isinstance(error, ValueError | TypeError | OSError) else f"{type(error).__name__}: {error}"


def notify(error: BaseException) -> None:
    """Show an error as a notification. Qt would take text between angle brackets for markup."""
    show_error(describe(error).replace("<", "‹").replace(">", "›"))


class _Cancelled(Exception):
    """Raised inside work that was cancelled, the next time that it reports progress."""


class _Run(threading.Thread):
    def __init__(self, work: Callable[[Progress], Any]) -> None:
        super().__init__(name="texden-task", daemon=True)
        self._work = work
        self.cancelled, self.fraction = False, 0.0
        self.value: Any = None
        self.error: Exception | None = None

    def _report(self, fraction: float) -> None:
        if threading.current_thread() is not self:  # dask's callbacks are shared with napari's own computing.
            return
        if self.cancelled:
            raise _Cancelled
        self.fraction = fraction

    def run(self) -> None:
        try:
            self.value = self._work(self._report)
        except Exception as error:
            self.error = error


class Task:
    """One piece of work at a time: starting another cancels the last.

    A timer on the GUI thread watches the work, which never touches Qt. So a widget may close at any moment.
    """

    def __init__(self, owner: QObject, on_change: Callable[[], None] = lambda: None) -> None:
        """``on_change`` is called when work starts and when it is over."""
        self._run: _Run | None = None
        self._on_change = on_change
        self._timer = QTimer(owner)
        self._timer.setInterval(10)
        self._timer.timeout.connect(self._poll)

    @property
    def running(self) -> bool:
        """Whether an outcome is awaited."""
        return self._run is not None

    @property
    def fraction(self) -> float | None:
        """How much of it is done."""
        return None if self._run is None else self._run.fraction

    def start(
        self,
        work: Callable[[Progress], T],
        done: Callable[[T], None],
        failed: Callable[[Exception], None] = notify,
    ) -> None:
        """Run ``work(progress)`` on a thread, and then ``done`` or ``failed`` on this one."""
        self.abandon()
        self._run, self._done, self._failed = _Run(work), done, failed
        self._run.start()
        self._timer.start()
        self._on_change()

    def abandon(self) -> None:
        """Stop the work without touching any widget."""
        if self._run is not None:
            self._run.cancelled = True
        self._run = None

    def cancel(self) -> None:
        """Stop the work. Its outcome is never delivered."""
        if self.running:
            self.abandon()
            self._on_change()

    def _poll(self) -> None:
        run = self._run
        if run is not None and run.is_alive():
            return
        self._timer.stop()
        if run is None:
            return
        self.cancel()
        try:
            if run.error is not None:
                raise run.error
            self._done(run.value)
        except Exception as error:
            self._failed(error)
