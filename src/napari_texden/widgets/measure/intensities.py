"""What labels are measured in: the raw image behind a layer, with all its channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.measuring import DENOISED_ONLY, table_of, unit_of
from ...arrays.sources import as_dask, is_lazy
from ...io.layers import CHANNEL, METHOD
from ...methods import METHODS
from ...notes import Note
from ...pipeline.inputs import prepare
from ...pipeline.per_slice import uncorrected
from ..layers import origins
from ..layers.axes import data_of, image_of, spacing_of
from ..layers.channels import channels_of


def raw_layer_of(layer: Any) -> Any:
    """The layer that one of our results was made from, while it has those pixels. Any other stands for itself."""
    return origins.origin_of(layer).raw or layer


def _on_pixels_of(layer: Any, source: Any, whole: int) -> Callable[[], Any]:
    """For a worker to call: a source on the layer's pixels. Of a part, it keeps all of the axis ``whole``."""
    origin, data = origins.origin_of(layer), data_of(source)
    run = origin.run
    if source is layer or (source is not origin.source() and data.shape == data_of(layer).shape):
        return lambda: data
    if run is None or not run.recipe.geometry.resampled:
        region = tuple(slice(None) if axis == whole else part for axis, part in enumerate(origin.region or ()))
        return lambda: data[region] if region else data
    twin = run.twin
    return lambda: run.place.aligned(uncorrected(prepare(data, run.recipe, run.axes, twin).image), source)


@dataclass(frozen=True)
class Intensities:
    """All that measuring needs, so that a worker reads no layer."""

    reads: Sequence[Callable[[], Any]]
    """One for each layer. Several are the channels."""
    axes: str
    spacing: Any
    unit: str | None
    names: list[str | None] | None
    segmented: int
    said: str
    """A sentence that names the layers."""
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, viewer: Any, layer: Any, chosen: Any = None, selected: Sequence[Any] = ()) -> "Intensities":
        """Those of the ``chosen`` layer, or else of the raw image behind ``layer``, and of its file's other channels.

        Several ``selected`` layers are the channels instead.
        """
        image, origin = image_of(layer), origins.origin_of(layer)
        source, c = raw_layer_of(layer) if chosen is None else chosen, image.axes.find("C")
        layers, names, segmented = [source], None, origin.region[c].start if origin.region and c >= 0 else 0
        if c < 0 and not (origin.run and origin.run.recipe.geometry.resampled):
            raws = list(dict.fromkeys(map(raw_layer_of, selected)))
            if len(raws) > 1 and source in raws:
                layers, names = raws, [one.metadata.get(CHANNEL) or one.name for one in raws]
            elif channels := channels_of(viewer, source):
                layers, names = (
                    list(channels.values()),
                    [x.metadata.get(CHANNEL) or str(n) for n, x in channels.items()],
                )
            segmented = layers.index(source)
        if len(shapes := {data_of(one).shape for one in layers}) > 1:
            raise ValueError(f"The selected layers count as channels, but their shapes differ: {sorted(shapes)}.")
        denoised = any("recipe" in one.metadata or one.metadata.get(METHOD) in METHODS for one in layers)
        reads, said = [_on_pixels_of(layer, one, c) for one in layers], ", ".join(repr(one.name) for one in layers)
        said = f"Their intensities are from {said}."
        return cls(
            reads, image.axes, spacing_of(image), unit_of(image), names, segmented, said, (DENOISED_ONLY,) * denoised
        )

    def table(self, labels: Any, dff: bool = False) -> pd.DataFrame:
        """The labels' objects."""
        arrays, axes, spacing = [read() for read in self.reads], self.axes, self.spacing
        if len(arrays) == 1:
            return table_of(labels, arrays[0], axes, spacing, self.unit, self.names, self.segmented, dff=dff)
        if any(map(is_lazy, arrays)):
            arrays = [as_dask(array, tuple(-1 if c in "YXS" else 1 for c in axes)) for array in arrays]
        # The channels come last, so that the other axes keep their numbers.
        stack, spacing = np.stack(arrays, -1), spacing and (*spacing, None)
        return table_of(labels, stack, axes + "C", spacing, self.unit, self.names, self.segmented, dff=dff)
