"""Channels that are denoised together. The viewer gives each its own layer, so they are first stacked into one."""

from typing import Any

import numpy as np

from ...arrays.sources import as_dask, is_lazy
from ...io.layers import CHANNEL, FILE
from ..layers import axes
from ..layers.places import Place
from ..shared.panel import Panel


def stack_channels(panel: Panel) -> Any:
    """Add a layer whose C axis holds the selected layers, or else all the channels of the source's file.

    It returns None if the source has channels already, or if no other layer of its shape belongs to it.
    """
    source = panel.layer
    image = axes.stated(source)
    layers = panel.selected()
    if len(layers) < 2 and CHANNEL in source.metadata and FILE in source.metadata:
        layers = [x for x in panel.source.choices if x is not None and x.metadata.get(FILE) == source.metadata[FILE]]
    arrays = [data for data in map(axes.data_of, layers) if data.shape == image.data.shape]
    if set("CS") & set(image.axes) or source not in layers or len(arrays) < 2:
        return None
    if any(map(is_lazy, arrays)):
        arrays = [as_dask(array, tuple(-1 if letter in "YX" else 1 for letter in image.axes)) for array in arrays]
    geometry = Place().geometry(source)
    for name, first in (("scale", 1), ("translate", 0), ("units", "pixel"), ("axis_labels", "c")):
        geometry[name] = (first, *geometry[name])
    stack = panel.viewer.add_image(
        np.stack(arrays), name=f"{source.name} and the other channels", rgb=False, **geometry
    )
    axes.correct_axes(stack, "C" + image.axes)
    return stack
