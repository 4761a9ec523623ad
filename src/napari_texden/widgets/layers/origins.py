"""Adding layers over their source, and remembering where each came from."""

import weakref
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from ...arrays.layout import Region
from ...arrays.sources import is_lazy
from ...io.layers import CALIBRATION, calibration_of
from ...notes import Note
from ...pipeline.recipe import Recipe
from . import slicing
from .axes import data_of, image_of
from .canvas import guard_removal
from .places import Place, set_geometry

_TEMPORARY = "texden_temporary"
_SAMPLE = 1 << 16
"""Values in a quick checksum, which is taken whenever a layer is drawn. Reading so many takes about a millisecond."""
_changes: list[bool] = []


def checksum(data: Any, thorough: bool = True) -> Hashable:
    """It changes with an array's values. Unless ``thorough``, it is of a sample. A lazy array is not read."""
    if is_lazy(data):
        return id(data), data.shape, getattr(data, "name", None)  # dask names an array anew when it is assigned to.
    total = thorough and int(data.view(f"u{min(data.itemsize, 8)}").sum(dtype=np.uint64))
    return data.shape, data.dtype, zlib.crc32(data.flat[:: data.size // _SAMPLE | 1].tobytes()), total


def version_of(layer: Any, thorough: bool = False) -> Hashable:
    """The checksum of an Image or a Labels layer."""
    return checksum(layer.data[0] if layer.multiscale else layer.data, thorough)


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

    @property
    def twin(self) -> Any:
        """The array of its second exposure, if it had one that is still there."""
        layer = (held := self.settings.get("twin")) and held()
        return None if layer is None else data_of(layer)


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
    settings: Any = None
    """What made it, if a later layer with the same may take its place."""
    version: Hashable = None
    """The source's, at the time."""

    @classmethod
    def on(cls, source: Any, role: str = "", **more: Any) -> "Origin":
        """That of a layer which is made from ``source`` as it is now."""
        return cls(weakref.ref(source), role, version=version_of(source), **more)

    @property
    def raw(self) -> Any:
        """The source, unless it is gone or has other pixels by now."""
        source = self.source()
        return source if source is not None and version_of(source) == self.version else None

    def repeats(self, other: "Origin") -> bool:
        """Whether both are the same output, of the same pixels, under the same settings."""
        names = ("source", "role", "version", "settings")
        return self.settings is not None and all(getattr(self, name) == getattr(other, name) for name in names)


_origins: "weakref.WeakKeyDictionary[Any, Origin]" = weakref.WeakKeyDictionary()
_as_made: "weakref.WeakKeyDictionary[Any, Hashable]" = weakref.WeakKeyDictionary()
_NOWHERE = Origin(lambda: None)


def origin_of(layer: Any) -> Origin:
    """A layer's origin. It is empty for one that no widget made, and for None."""
    return _NOWHERE if layer is None else _origins.get(layer, _NOWHERE)


def source_of(layer: Any) -> Any:
    """The layer that this one was made from, or None."""
    return origin_of(layer).source()


def lineage(layer: Any) -> list[Any]:
    """A layer, the one that it was made from, and so on."""
    return [] if layer is None else [layer, *lineage(source_of(layer))]


def outputs_of(viewer: Any, run: Run | None) -> dict[str, Any]:
    """The layers of a run that are left, by role."""
    return {origin_of(layer).role: layer for layer in viewer.layers if run and origin_of(layer).run is run}


def family_of(viewer: Any, source: Any) -> list[Any]:
    """A source and the layers of its runs, from the bottom up."""
    return [x for x in viewer.layers if x is source or (origin_of(x).run and source_of(x) is source)]


def index_above(viewer: Any, source: Any) -> int:
    """The place in the layer list just above a source and its runs, where other channels still show."""
    return viewer.layers.index(family_of(viewer, source)[-1]) + 1


def is_temporary(layer: Any) -> bool:
    """Whether a widget owns the layer and will remove it again."""
    return bool(layer.metadata.get(_TEMPORARY))


def remember(layer: Any) -> None:
    """Note a new layer's name and pixels, for :func:`is_untouched`."""
    _as_made[layer] = layer.name, version_of(layer, thorough=True)


def is_untouched(layer: Any) -> bool:
    """Whether a layer is as we made it. One that the user has renamed, edited or locked is theirs."""
    return not layer.locked and _as_made.get(layer) == (layer.name, version_of(layer, thorough=True))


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
    """Add a layer over its source, by default at the top of the list. napari numbers a name that is taken.

    An untouched layer whose origin it repeats takes the data instead, and keeps its name and its look.
    """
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
    layer = next((old for old in viewer.layers if origin.repeats(origin_of(old)) and is_untouched(old)), None)
    if layer is None:
        layer = kind(data, name=name, multiscale=isinstance(data, list), **options)
        _origins[layer] = origin
        guard_removal(viewer)
        viewer.layers.insert(len(viewer.layers) if index is None else index, layer)
    else:
        _origins[layer], layer.data = origin, data
        layer.metadata.update(options["metadata"])
        set_geometry(layer, {name: options[name] for name in geometry})
    if not temporary:
        remember(layer)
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
