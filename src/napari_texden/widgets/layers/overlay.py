"""A temporary layer over a source layer."""

from typing import Any

from napari.layers import Image

from . import origins
from .places import Place, set_geometry


class Overlay:
    """An image lies just above its source and that one's results, so that other channels still show."""

    def __init__(self, viewer: Any, name: str, kind: Any = Image) -> None:
        self._viewer, self._name, self._kind = viewer, name, kind
        self._source: Any = None
        self._place = Place()
        self._look: dict[str, Any] = {}
        self.layer: Any = None

    @property
    def was_deleted(self) -> bool:
        """Whether the user has removed the layer."""
        return self.layer is not None and self.layer not in self._viewer.layers

    def show(self, source: Any, data: Any, place: Place | None = None, **look: Any) -> None:
        """Show ``data`` at a place on the source."""
        viewer, place = self._viewer, place or Place()
        alike = self.layer is not None and (data.ndim, type(data)) == (self.layer.data.ndim, type(self.layer.data))
        if alike and not self.was_deleted and source is self._source and place.frames == self._place.frames:
            self.layer.data, self._place = data, place
            self.restyle(**look)
            return
        self.remove()
        index = origins.index_above(viewer, source) if self._kind is Image else None
        origin, options = origins.Origin.on(source), {"kind": self._kind, "index": index, **look}
        with origins.changing(viewer, keep_selection=True):
            self.layer = origins.add(viewer, origin, data, self._name, place, temporary=True, **options)
        self._source, self._place, self._look = source, place, look

    def restyle(self, **look: Any) -> None:
        """Follow the source's place, and take on what is new in this look. The rest is the user's to adjust."""
        if self.layer is None:
            return
        set_geometry(self.layer, self._place.geometry(self._source))
        for name, value in look.items():
            if value is not (old := self._look.get(name)) and (name == "colormap" or value != old):
                if name == "contrast_limits":
                    self.layer.contrast_limits_range = value
                setattr(self.layer, name, value)
        self._look |= look

    def remove(self) -> None:
        """Take the layer away."""
        layer, self.layer, self._source = self.layer, None, None
        origins.remove(self._viewer, layer)
