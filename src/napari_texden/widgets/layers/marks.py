"""A region, as the user has marked it in a Shapes or a Labels layer."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from skimage.draw import polygon

from .axes import data_of
from .origins import checksum
from .places import vertices_on

_OPEN = ("line", "path")
_ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]


@dataclass(frozen=True)
class Marks:
    """Two are equal if they mark the same pixels."""

    key: Hashable
    mask: Callable[[], Any] = field(compare=False)
    """For a worker to call."""


def marks_on(viewer: Any, layer: Any, axes: str, marking: Any, what: str = "some empty background") -> Marks:
    """What ``marking`` marks on a layer. ``what`` it should mark is for the error if it has no shape."""
    if isinstance(marking, Labels):
        data = data_of(marking)
        return Marks(checksum(data), lambda: data)
    outlines = [outline for outline, closed in outlines_on(viewer, layer, marking) if closed]
    if not outlines:
        raise ValueError(f"Draw a rectangle around {what} in {marking.name!r}.")
    shape, plane = data_of(layer).shape[: layer.ndim], (axes.index("Y"), axes.index("X"))
    if marking.ndim == 2:  # Such shapes lie on every slice.
        outlines = [outline[:, sorted(plane)] for outline in outlines]
        shape, plane = [shape[axis] for axis in sorted(plane)], (0, 1)
    return Marks(np.concatenate(outlines).tobytes(), partial(_filled, outlines, tuple(shape), plane))


def outlines_on(viewer: Any, layer: Any, shapes: Any) -> list[tuple[np.ndarray, bool]]:
    """Each shape's outline in a layer's coordinates, and whether it is closed."""
    return [
        (vertices_on(viewer, layer, shapes, _ellipse(points) if kind == "ellipse" else points), kind not in _OPEN)
        for points, kind in zip(shapes.data, shapes.shape_type, strict=True)
    ]


def _ellipse(box: np.ndarray) -> np.ndarray:
    return box.mean(axis=0) + (np.cos(_ANGLES) * (box[1] - box[0]) + np.sin(_ANGLES) * (box[3] - box[0])) / 2


def _filled(outlines: list[np.ndarray], shape: tuple[int, ...], plane: tuple[int, int]) -> np.ndarray:
    mask = np.zeros(shape, bool)
    for outline in outlines:
        index = np.clip(np.round(outline[0]), 0, np.array(shape) - 1).astype(int).tolist()
        y, x = plane
        index[y], index[x] = polygon(outline[:, y], outline[:, x], (shape[y], shape[x]))
        mask[tuple(index)] = True
    return mask
