"""The live preview: the visible part of the current slice, in one temporary layer."""

import itertools
from typing import Any

import numpy as np

from ..arrays.layout import Region
from . import layers

_SIDE, _VOLUME_SIDE, _DEPTH = 768, 256, 32
"""The most that is previewed: along Y and X of a slice; the same when many slices are needed; along others."""


def visible_region(viewer: Any, layer: Any, axes: str, volumetric: bool) -> Region | None:
    """The part of the layer that is on screen, cut down around the centre. None if none of it is."""
    shown, shape = layers.displayed_axes(viewer, layer), layers.data_of(layer).shape
    camera, count = viewer.scene.camera, len(viewer.dims.displayed)
    centre = np.array(camera.center[-count:])
    half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / (2 * camera.zoom)
    if count == 3:  # The volume may be turned any way.
        half = np.full(3, np.hypot(*half))
    signs = itertools.product((-1, 1), repeat=count)
    corners = np.array([layers.data_point(viewer, layer, centre + half * sign) for sign in signs])
    middle = layers.data_point(viewer, layer, centre)

    region = list(layers.current_slice(viewer, layer, set()))
    deep = volumetric or any(axes[axis] not in "YX" for axis in shown)
    for axis in shown:
        start = max(int(np.floor(corners[:, axis].min() + 0.5)), 0)
        stop = min(int(np.floor(corners[:, axis].max() + 0.5)) + 1, shape[axis])
        if start >= stop:
            return None
        side = min(stop - start, _DEPTH if axes[axis] not in "YX" else _VOLUME_SIDE if deep else _SIDE)
        start = int(np.clip(round(middle[axis] - side / 2), start, stop - side))
        region[axis] = slice(start, start + side)
    return tuple(region)


class Overlay:
    """A temporary layer over a source layer."""

    def __init__(self, viewer: Any, name: str) -> None:
        self._viewer, self._name = viewer, name
        self._source: Any = None
        self._region: Region | None = None
        self.layer: Any = None

    @property
    def was_deleted(self) -> bool:
        """Whether the user has removed the layer."""
        return self.layer is not None and self.layer not in self._viewer.layers

    def show(self, source: Any, data: Any, region: Region | None = None, **look: Any) -> None:
        """Show ``data`` over a region of the source."""
        self._region = region
        if self.layer is None or self.was_deleted or source is not self._source or data.ndim != self.layer.data.ndim:
            self.remove()
            with layers.adding(self._viewer, keep_selection=True):
                self.layer = layers.add(self._viewer, source, data, self._name, region, temporary=True, **look)
            self._source = source
            return
        self.layer.data = data
        self.restyle(**look)

    def restyle(self, **look: Any) -> None:
        """Follow the source's place, and take on this look."""
        if self.layer is None:
            return
        for name, value in {**layers.geometry(self._source, self._region), **look}.items():
            current = self.layer.affine.affine_matrix if name == "affine" else getattr(self.layer, name)
            if not (np.array_equal(current, value) if isinstance(value, np.ndarray) else current == value):
                setattr(self.layer, name, value)

    def remove(self) -> None:
        """Take the layer away."""
        layer, self.layer, self._source = self.layer, None, None
        layers.remove(self._viewer, layer)
