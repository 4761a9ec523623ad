"""Of a source and the layers of its runs, one is in the picture at a time."""

import itertools
import weakref
from typing import Any

from napari.layers import Image

from . import origins
from .looks import DENOISED, RAW, is_intensity, shines_through
from .origins import Run

_clock = itertools.count(1)
_put_aside: "weakref.WeakSet[Any]" = weakref.WeakSet()
"""Other channels, hidden while a residual or a map is shown that they would tint."""
_viewers: "weakref.WeakKeyDictionary[Any, weakref.ref[Any]]" = weakref.WeakKeyDictionary()


def current_run(viewer: Any, source: Any) -> Run | None:
    """The run on a source that was shown last."""
    runs = (origins.origin_of(layer).run for layer in origins.family_of(viewer, source) if layer is not source)
    return max(filter(None, runs), key=lambda run: run.shown_at, default=None)


def shown_role(viewer: Any, run: Run) -> str:
    """What is to be seen of a run."""
    return next((role for role, layer in reversed(origins.outputs_of(viewer, run).items()) if layer.visible), RAW)


def images_above(viewer: Any, layer: Any) -> list[Any]:
    """The visible images that are drawn after this one."""
    above = list(viewer.layers)[viewer.layers.index(layer) + 1 :]
    return [other for other in above if isinstance(other, Image) and other.visible]


def clear_above(viewer: Any, layer: Any) -> None:
    """Hide the images above a residual or a map. With None, only bring back those that were hidden for one."""
    with origins.changing(viewer):
        for other in [other for other in viewer.layers if other in _put_aside]:
            _put_aside.discard(other)
            origins.set_visible(other, True)
        for other in images_above(viewer, layer) if layer is not None else ():
            _put_aside.add(other)
            other.visible = False


def show(viewer: Any, source: Any, run: Run, role: str) -> None:
    """Put one of a run's layers, or with ``RAW`` the source, in the source's place."""
    chosen, run.shown_at = origins.outputs_of(viewer, run).get(role, source), next(_clock)
    clear_above(viewer, None)
    with origins.changing(viewer):
        for layer in origins.family_of(viewer, source):
            # A source that is covered stays on, so that the result's eye flips between the two.
            origins.set_visible(layer, layer is chosen or (layer is source and not shines_through(source)))
    if chosen is not source and not is_intensity(role, run.recipe.method):
        clear_above(viewer, chosen)


def follow_eye(viewer: Any, layer: Any) -> None:
    """Let an output's eye in the layer list do what :func:`show` does, also once the widget is closed."""
    _viewers[layer] = weakref.ref(viewer)
    layer.events.visible.connect(_on_eye)
    viewer.layers.events.removed.connect(_on_removed)


def _on_eye(event: Any) -> None:
    layer = event.source
    origin, viewer = origins.origin_of(layer), _viewers[layer]()
    if origin.run and viewer is not None and not origins.is_changing() and (layer.visible or origin.role != DENOISED):
        show(viewer, origin.source(), origin.run, origin.role if layer.visible else DENOISED)


def _on_removed(event: Any) -> None:
    """A channel does not leave the picture with the layer that stood for it."""
    layer, source = event.value, origins.source_of(event.value)
    viewer = _viewers[layer]() if layer in _viewers else None
    if viewer is not None and layer.visible:
        clear_above(viewer, None)
        if source in viewer.layers and not any(other.visible for other in origins.family_of(viewer, source)):
            source.visible = True
