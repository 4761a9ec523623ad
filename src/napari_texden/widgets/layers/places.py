"""Where things lie: a new layer over its source, and the view on a layer."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.utils.transforms import CompositeAffine

from ...arrays.layout import Region
from ...io.image import Image
from ...pipeline.recipe import Recipe
from .axes import data_of

_SIDE, _VOLUME_SIDE, _DEPTH = 768, 256, 32
"""The most that is previewed: along Y and X of a slice; the same when many slices are needed; along others.

The first is the height of a laptop's screen. The others keep a volume's preview within four times its pixels.
"""


@dataclass(frozen=True)
class Place:
    """How an output's pixels lie on its source's."""

    region: Region | None = None
    """The part of the source that it covers, if not all."""
    steps: tuple[int, ...] = ()
    """The binning along each of the source's axes."""
    frames: int | None = None
    """The source's axis that was summed."""

    @classmethod
    def of(cls, recipe: Recipe, axes: str) -> "Place":
        """That of a recipe's result."""
        return cls(None, recipe.geometry.factors(axes), recipe.geometry.summed_axis(axes))

    def within(self, region: Region, shape: tuple[int, ...]) -> tuple["Place", Region]:
        """The place of the output's pixels that meet a region of the source, and their region in the output."""
        own = []
        for axis, (part, step, length) in enumerate(zip(region, self.steps, shape, strict=True)):
            stop = min(-(-part.stop // step), length // step)
            own.append(slice(0, length) if axis == self.frames else slice(min(part.start // step, stop - 1), stop))
        covered = tuple(slice(part.start * n, part.stop * n) for part, n in zip(own, self.steps, strict=True))
        return replace(self, region=covered), tuple(part for axis, part in enumerate(own) if axis != self.frames)

    def aligned(self, array: Any, source: Any) -> Any:
        """An output for a layer. napari lines axes up from the last, so only a first one can be left out."""
        if not self.frames:
            return array
        shape = (*array.shape[: self.frames], data_of(source).shape[self.frames], *array.shape[self.frames :])
        return np.broadcast_to(array[(slice(None),) * self.frames + (None,)], shape)

    def _steps(self, count: int) -> np.ndarray:
        return np.array(self.steps[:count] or [1] * count)

    def geometry(self, source: Any) -> dict[str, Any]:
        """What puts a layer there."""
        linear = {name: np.array(getattr(source, name)) for name in ("scale", "rotate", "shear")}
        steps, first = self._steps(source.ndim), int(self.frames == 0)
        corner = np.array([part.start for part in self.region[: source.ndim]] if self.region else [0] * source.ndim)
        return {
            "scale": (linear["scale"] * steps)[first:],
            "rotate": linear["rotate"][first:, first:],
            "shear": linear["shear"][first * (source.ndim - 1) :],
            "translate": CompositeAffine(**linear, translate=source.translate)(corner + (steps - 1) / 2)[first:],
            "affine": np.array(source.affine.affine_matrix)[first:, first:],
            "units": source.units[first:],
            "axis_labels": source.axis_labels[first:],
        }

    def calibrated(self, source: Image, data: Any) -> Image:
        """The output with its axes and pixel size. It may lack the source's colours."""
        kept = slice(first := int(self.frames == 0), first + len(data.shape))
        steps = self._steps(len(source.axes)).tolist()
        spacing = tuple(size and size * step for size, step in zip(source.spacing, steps, strict=True))
        return Image(data, source.axes[kept], spacing[kept], source.units[kept], source.origin[kept])


def set_geometry(layer: Any, geometry: dict[str, Any]) -> None:
    """Move a layer to what :meth:`Place.geometry` gave. Setting what is so already would redraw it."""
    for name, value in geometry.items():
        current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not (np.array_equal(current, value) if isinstance(current, np.ndarray) else current == value):
            setattr(layer, name, value)


def data_point(viewer: Any, layer: Any, shown: Any = None) -> np.ndarray:
    """The layer's coordinates of the current slice, at the world position ``shown`` along the displayed axes."""
    point = np.array(viewer.dims.point, float)
    if shown is not None:
        point[list(viewer.dims.displayed)] = shown
    return np.asarray(layer.world_to_data(point))


def displayed_axes(viewer: Any, layer: Any) -> list[int]:
    """The layer's axes that are on screen."""
    extra = viewer.dims.ndim - layer.ndim
    return [axis - extra for axis in viewer.dims.displayed if axis >= extra]


def current_slice(viewer: Any, layer: Any, whole: set[int]) -> Region:
    """The region at the sliders' position, complete along the axes in ``whole``."""
    shape, point = data_of(layer).shape, data_point(viewer, layer)
    index = np.clip(np.round(point), 0, np.array(shape[: layer.ndim]) - 1).astype(int).tolist()
    return tuple(
        slice(0, length) if axis in whole or axis >= layer.ndim else slice(index[axis], index[axis] + 1)
        for axis, length in enumerate(shape)
    )


def vertices_on(viewer: Any, layer: Any, shapes: Any, vertices: np.ndarray) -> np.ndarray:
    """A shape's vertices in a layer's coordinates. Along axes that the shapes lack, they are at the sliders."""
    world = np.tile(np.array(viewer.dims.point, float), (len(vertices), 1))
    world[:, -shapes.ndim :] = [shapes.data_to_world(vertex) for vertex in vertices]
    return np.array([layer.world_to_data(point) for point in world])


def visible_region(viewer: Any, layer: Any, axes: str, deep: bool, binning: int) -> tuple[Region | None, bool]:
    """The part of the layer that is on screen, if any, cut down around the centre. Also whether it was cut."""
    shown, shape = displayed_axes(viewer, layer), data_of(layer).shape
    camera, count = viewer.scene.camera, len(viewer.dims.displayed)
    centre = np.array(camera.center[-count:])
    half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / (2 * camera.zoom)
    if count == 3:  # The volume may be turned any way.
        half = np.full(3, np.hypot(*half))
    signs = itertools.product((-1, 1), repeat=count)
    corners = np.array([data_point(viewer, layer, centre + half * sign) for sign in signs])
    middle = data_point(viewer, layer, centre)

    region, cut = list(current_slice(viewer, layer, set())), False
    deep = deep or any(axes[axis] not in "YX" for axis in shown)
    for axis in shown:
        start = max(int(np.floor(corners[:, axis].min() + 0.5)), 0)
        stop = min(int(np.floor(corners[:, axis].max() + 0.5)) + 1, shape[axis])
        if start >= stop:
            return None, False
        side = min(stop - start, _DEPTH if axes[axis] not in "YX" else binning * (_VOLUME_SIDE if deep else _SIDE))
        cut = cut or side < stop - start
        start = int(np.clip(round(middle[axis] - side / 2), start, stop - side))
        region[axis] = slice(start, start + side)
    return tuple(region), cut
