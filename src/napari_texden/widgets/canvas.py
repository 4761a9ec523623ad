"""The one reach into napari's private canvas."""

import weakref
from contextlib import suppress
from typing import Any

_guarded: "weakref.WeakSet[Any]" = weakref.WeakSet()


def canvas_of(viewer: Any) -> Any:
    """What draws the viewer's layers."""
    return viewer.window._qt_viewer.canvas


def guard_removal(viewer: Any) -> None:
    """Make the canvas's OpenGL context the current one whenever a layer is removed.

    napari frees a layer's buffers in whichever is current. With a colour bar, name or outline on the layer,
    a later frame then crashes the process on Mesa.
    """
    reference = weakref.ref(viewer)

    def make_current(_: Any) -> None:
        with suppress(AttributeError, RuntimeError):  # The window is closing.
            canvas_of(reference()).native.makeCurrent()

    if viewer not in _guarded:
        _guarded.add(viewer)
        viewer.layers.events.removed.connect(make_current, position="first")
