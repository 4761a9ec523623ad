"""Of a source and the layers of its runs, one is in the picture at a time."""

import itertools
import weakref
from typing import Any

import numpy as np
from napari.layers import Image

from . import origins
from .axes import twin_of
from .looks import DENOISED, RAW, is_blended, is_intensity
from .origins import Run

_clock = itertools.count(1)
_put_aside: "weakref.WeakSet[Any]" = weakref.WeakSet()
"""Other images, hidden for as long as they would cover or tint what is shown."""
_viewers: "weakref.WeakKeyDictionary[Any, weakref.ref[Any]]" = weakref.WeakKeyDictionary()


def current_run(viewer: Any, source: Any) -> Run | None:
    """The run on a source that was shown last."""
    runs = (origins.origin_of(layer).run for layer in origins.family_of(viewer, source) if layer is not source)
    return max(filter(None, runs), key=lambda run: run.shown_at, default=None)


def shown_role(viewer: Any, run: Run) -> str:
    """What is to be seen of a run."""
    return next((role for role, layer in reversed(origins.outputs_of(viewer, run).items()) if layer.visible), RAW)


def in_the_way(viewer: Any, layer: Any, tinting: bool = False) -> list[Any]:
    """The images that are drawn over this one and cover it, and with ``tinting`` also those that blend with it."""
    if viewer.canvas.grid.enabled:
        return []
    above, (low, high) = list(viewer.layers)[viewer.layers.index(layer) + 1 :], layer.extent.world[:, -2:]
    images = [other for other in above if isinstance(other, Image) and (tinting or not is_blended(other))]
    return [x for x in images if np.all(x.extent.world[0, -2:] <= high) and np.all(low <= x.extent.world[1, -2:])]


def put_aside(viewer: Any, hidden: list[Any]) -> None:
    """Hide these layers, and bring back the others that were hidden in this way."""
    with origins.changing(viewer):
        for layer in viewer.layers:
            if layer in hidden and layer.visible:
                _put_aside.add(layer)
                layer.visible = False
            elif layer in _put_aside and layer not in hidden:
                _put_aside.discard(layer)
                origins.set_visible(layer, True)


def stand_in(viewer: Any, source: Any, chosen: Any, intensity: bool) -> None:
    """Let a layer stand for a source in the picture. Only an ``intensity`` image blends with other channels."""
    family, twin = origins.family_of(viewer, source), twin_of(viewer, source)
    others = [x for x in in_the_way(viewer, chosen, not intensity) if x not in family and not origins.is_temporary(x)]
    put_aside(viewer, others + [twin] * (twin is not None and (is_blended(twin) or is_blended(source))))
    with origins.changing(viewer):
        for layer in family:
            # A source that is covered stays on, so that the result's eye flips between the two.
            origins.set_visible(layer, layer is chosen or (layer is source and not is_blended(source)))


def show(viewer: Any, source: Any, run: Run | None, role: str = DENOISED) -> None:
    """Put one of a run's layers, or with ``RAW`` the source, in the source's place. With no run, all is as at first."""
    chosen = origins.outputs_of(viewer, run).get(role, source)
    stand_in(viewer, source, chosen, run is None or chosen is source or is_intensity(role, run.recipe.method))
    if run is None:
        put_aside(viewer, [])
    else:
        run.shown_at = next(_clock)


def follow_eye(viewer: Any, layer: Any) -> None:
    """Let an output's eye in the layer list do what :func:`show` does, also once the widget is closed."""
    _viewers[layer] = weakref.ref(viewer)
    layer.events.visible.connect(_on_eye)
    viewer.layers.events.removed.connect(_on_removed)


def _on_eye(event: Any) -> None:
    layer = event.source
    origin, viewer = origins.origin_of(layer), _viewers[layer]()
    alive = viewer is not None and origin.source() in viewer.layers
    if alive and not origins.is_changing() and (layer.visible or origin.role != DENOISED):
        show(viewer, origin.source(), origin.run, origin.role if layer.visible else DENOISED)


def _on_removed(event: Any) -> None:
    """A channel does not leave the picture with the layer that stood for it."""
    layer, source = event.value, origins.source_of(event.value)
    viewer = _viewers[layer]() if layer in _viewers else None
    if viewer is not None and layer.visible:
        put_aside(viewer, [])
        if source in viewer.layers and not any(other.visible for other in origins.family_of(viewer, source)):
            source.visible = True
