"""The part of a segmented image that was painted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analysis.metrics import marked
from ...analysis.projection import time_axis
from ..layers import origins
from ..layers.axes import data_of, image_of
from ..layers.marks import marks_on
from ..measure.intensities import raw_layer_of


@dataclass(frozen=True)
class Paint:
    """A truth, and where it counts."""

    truth: np.ndarray
    where: np.ndarray | None
    scope: str
    """That in words. Nothing if it is everywhere."""


def paint_on(
    viewer: Any, layer: Any, labels: Any, shapes: Any, everywhere: bool, flat: bool = False
) -> Callable[[], Paint]:
    """For a worker to call. The truth counts in the ``shapes``, or else ``everywhere`` or on the slices with paint.

    A ``flat`` one is that of a movie's projection. It may be painted in any frames, or have none.
    """
    origin, axes = origins.origin_of(layer), image_of(layer).axes[: layer.ndim]
    base = raw_layer_of(layer) if origin.region else layer  # A result may be of a part.
    part = origin.region[: layer.ndim] if origin.region and base is not layer else ()
    whole, shape = (data_of(one).shape[: layer.ndim] for one in (base, layer))
    data, plane = data_of(labels), tuple(axes.index(letter) for letter in "YX")
    marks = None if shapes is None else marks_on(viewer, base, axes, shapes, "the painted region")
    time = time_axis(axes) if flat else 0
    if flat and data.shape == shape[:time] + shape[time + 1 :]:
        data = np.broadcast_to(np.expand_dims(data, time), shape)
    if data.shape not in (whole, shape):
        raise ValueError(f"The truth has shape {data.shape}, but it must match the image's, {shape}.")

    def read() -> Paint:
        truth = np.array(data[part] if data.shape == whole else data)  # The user may paint on.
        slices = marked(truth).any(plane, keepdims=True) | everywhere
        if marks is None:
            if slices.all():
                return Paint(truth, None, "")
            scope = f"on the painted slices alone, {slices.sum()} of {slices.size}"
            return Paint(truth, np.broadcast_to(slices, shape), scope)
        inside = marks.mask()
        if inside.ndim < truth.ndim:  # Flat shapes lie on every slice, also on those that nobody painted.
            inside = np.expand_dims(inside, [axis for axis in range(truth.ndim) if axis not in plane])
            return Paint(truth, np.broadcast_to(inside, whole)[part] & slices, "inside the shapes, on painted slices")
        return Paint(truth, inside[part], "inside the shapes alone")

    def read_flat() -> Paint:
        painted = read()
        where = None if painted.where is None else np.asarray(painted.where.any(time))
        return Paint(painted.truth.max(time), where, "" if where is None or where.all() else painted.scope)

    return read_flat if flat else read
