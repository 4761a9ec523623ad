"""napari computes the slices of lazy layers off the GUI thread for as long as one of ours is open.

That takes its setting "Render Images Asynchronously", which it stores. So the user's own value is put back.
"""

import atexit
import weakref
from typing import Any

from napari.settings import get_settings

_lazy: "weakref.WeakSet[Any]" = weakref.WeakSet()
_switched_on = False


def start(viewer: Any) -> None:
    """Call before making a lazy layer, which would compute its first slice at once."""
    global _switched_on
    if not get_settings().experimental.async_:
        get_settings().experimental.async_ = _switched_on = True
    viewer.layers.events.removed.connect(_on_removed)


def keep_for(layer: Any) -> None:
    """Keep the setting until this layer is removed."""
    _lazy.add(layer)


def is_computing(viewer: Any) -> bool:
    """Whether the picture waits for a slice of one of those layers."""
    return any(layer in _lazy and layer.visible and not layer.loaded for layer in viewer.layers)


def _on_removed(event: Any) -> None:
    _lazy.discard(event.value)
    if not _lazy:
        _restore()


@atexit.register
def _restore() -> None:
    global _switched_on
    if _switched_on:
        get_settings().experimental.async_ = _switched_on = False
