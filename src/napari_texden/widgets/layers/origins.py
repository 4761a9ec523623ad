"""Adding layers over their source, and remembering where each came from."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from napari.layers import Image, Labels

from ...arrays.layout import Region
from ...arrays.sources import is_lazy
from ...io.layers import CALIBRATION, calibration_of
from ...notes import Note
from ...pipeline.recipe import Recipe
from . import slicing
from .axes import image_of
from .canvas import guard_removal
from .places import Place

_TEMPORARY = "texden_temporary"
_changes: list[bool] = []


@dataclass(eq=False)
class Run:
    """What the layers of one run share."""

    recipe: Recipe
    place: Place
    axes: str
    """The source's, at the time."""
    settings: dict[str, Any] = field(default_factory=dict)
    """What the controls held. Layers are weak references."""
    tag: str = ""
    """What tells it from the first run on its source."""
    notes: tuple[Note, ...] = ()
    shown_at: int = 0
    """Larger for a run that was shown later."""


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a layer that a widget made came from."""

    source: Callable[[], Any]
    """A weak reference."""
    role: str = ""
    run: Run | None = None
    region: Region | None = None
    denoised: Any = None
    """For a cell of a comparison, its image, whatever it shows now."""


_origins: "weakref.WeakKeyDictionary[Any, Origin]" = weakref.WeakKeyDictionary()
_NOWHERE = Origin(lambda: None)


def origin_of(layer: Any) -> Origin:
    """A layer's origin. It is empty for one that no widget made, and for None."""
    return _NOWHERE if layer is None else _origins.get(layer, _NOWHERE)


def source_of(layer: Any) -> Any:
    """The layer that this one was made from, or None."""
    return origin_of(layer).source()


def outputs_of(viewer: Any, run: Run | None) -> dict[str, Any]:
    """The layers of a run that are left, by role."""
    return {origin_of(layer).role: layer for layer in viewer.layers if run and origin_of(layer).run is run}


def family_of(viewer: Any, source: Any) -> list[Any]:
    """A source and the layers of its runs, from the bottom up."""
    return [x for x in viewer.layers if x is source or (origin_of(x).run and source_of(x) is source)]


def is_temporary(layer: Any) -> bool:
    """Whether a widget owns the layer and will remove it again."""
    return bool(layer.metadata.get(_TEMPORARY))


def is_changing(quietly: bool = False) -> bool:
    """Whether it is a widget that changes the layers, and not the user; ``quietly``, also keeping the selection."""
    return any(_changes) if quietly else bool(_changes)


@contextmanager
def changing(viewer: Any, keep_selection: bool = False) -> Iterator[None]:
    """Add, remove, show or hide layers without the widgets taking it for the user's choice."""
    selection = list(viewer.layers.selection)
    _changes.append(keep_selection)
    try:
        yield
        if keep_selection and set(selection) != set(viewer.layers.selection):
            viewer.layers.selection = [layer for layer in selection if layer in viewer.layers]
    finally:
        _changes.pop()


def add(
    viewer: Any,
    origin: Origin,
    data: Any,
    name: str,
    place: Place | None = None,
    *,
    kind: Any = Image,
    index: int | None = None,
    temporary: bool = False,
    **options: Any,
) -> Any:
    """Add a layer over its source, by default at the top of the list. napari numbers a name that is taken."""
    source, place, finest = origin.source(), place or Place(), data[0] if isinstance(data, list) else data
    own: dict[str, Any] = {_TEMPORARY: True} if temporary else {}
    geometry = place.geometry(source)
    if "scale" not in options:
        own[CALIBRATION] = calibration_of(place.calibrated(image_of(source), finest), geometry["scale"])
    options = {**geometry, **options, "metadata": options.get("metadata", {}) | own}
    if kind is not Labels:
        options["rgb"] = finest.ndim > len(options["scale"])
    if lazy := is_lazy(finest):
        slicing.start(viewer)
    layer = kind(data, name=name, multiscale=isinstance(data, list), **options)
    _origins[layer] = origin
    guard_removal(viewer)
    viewer.layers.insert(len(viewer.layers) if index is None else index, layer)
    if lazy:
        slicing.keep_for(layer)
    return layer


def remove(viewer: Any, layer: Any) -> None:
    """Remove a layer, unless the user has done so."""
    if layer is not None and layer in viewer.layers:
        with changing(viewer, keep_selection=True):
            viewer.layers.remove(layer)


def set_visible(layer: Any, visible: bool) -> None:
    """Show or hide a layer. napari would slice one again that is visible already."""
    if layer.visible != visible:
        layer.visible = visible
