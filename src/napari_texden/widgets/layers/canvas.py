"""The one reach into napari's private canvas."""

import weakref
from contextlib import suppress
from typing import Any


def canvas_of(viewer: Any) -> Any:
    """What draws the viewer's layers."""
    return viewer.window._qt_viewer.canvas


def guard_removal(viewer: Any) -> None:
    """Have a removed layer's buffers freed in the canvas's own OpenGL context.

    napari frees them with ``finish()``, in whichever context is current, and that is often Qt's. If the layer had a
    colour bar, a name or an outline, a later frame then crashes the process on Mesa.
    """
    with suppress(AttributeError):  # A napari that is built otherwise.
        scene = canvas_of(viewer)._scene_canvas
        reference, finish = weakref.ref(scene), type(scene.context).finish

        def finish_in_own_context() -> None:
            if (canvas := reference()) is not None:
                canvas.set_current()
                finish(canvas.context)

        scene.context.finish = finish_in_own_context
