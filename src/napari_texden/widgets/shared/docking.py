"""A panel's life in its dock: sharing a place with the others, and learning when it is hidden or closed."""

import weakref
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow

_OURS = "texden_panel"
_on_destroyed: set[Callable[..., None]] = set()
"""The garbage collector empties a function that only a dead widget holds. Qt would still call it, and crash."""


def _release_when_destroyed(native: QObject, reference: "weakref.ref[Any]") -> None:
    def release(*_: Any) -> None:
        _on_destroyed.discard(release)
        if (panel := reference()) is not None:
            panel.release()

    _on_destroyed.add(release)
    native.destroyed.connect(release)


class Docking(QObject):
    """A dock is hidden, or taken away, without any close event. So this watches the panel's Qt widget."""

    def __init__(self, panel: Any) -> None:
        """It calls the panel's ``set_shown``, ``leave`` and ``release``."""
        super().__init__(panel.native)
        # Weak, since Qt also calls while the garbage collector takes the panel apart.
        self._panel = reference = weakref.ref(panel)
        self._joining = QTimer(self)
        self._joining.setSingleShot(True)
        self._joining.timeout.connect(self._join_tabs)
        panel.native.setProperty(_OURS, True)
        panel.native.installEventFilter(self)
        _release_when_destroyed(panel.native, reference)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        panel, kind = getattr(self, "_panel", lambda: None)(), event.type()
        if panel is None:
            return False
        if kind == QEvent.Type.ParentChange and isinstance(watched.parent(), QDockWidget):
            watched.parent().visibilityChanged.connect(self._on_tab)
            self._joining.start(0)
        elif kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and watched.parent() is None):
            panel.leave()
        elif kind in (QEvent.Type.Show, QEvent.Type.Hide) and not event.spontaneous():
            panel.set_shown(kind == QEvent.Type.Show)
        return False

    def _on_tab(self, visible: bool) -> None:
        panel = getattr(self, "_panel", lambda: None)()
        if panel is not None and not panel.closed and not panel.native.window().isMinimized():
            panel.set_shown(visible)

    def _join_tabs(self) -> None:
        """Become a tab beside our other panels. One above the other, they would be slits on a small screen."""
        dock: Any = getattr(self.parent(), "parent", lambda: None)()
        window = dock.parent() if isinstance(dock, QDockWidget) and not dock.isFloating() else None
        if not isinstance(window, QMainWindow):
            return
        for other in window.findChildren(QDockWidget):
            ours = other is not dock and (inner := other.widget()) is not None and inner.property(_OURS)
            docked = ours and not other.isFloating() and not other.isHidden()
            if docked and window.dockWidgetArea(other) == window.dockWidgetArea(dock):
                window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                return
