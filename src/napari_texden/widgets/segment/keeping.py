"""The Segment widget's settings as a tuning, which takes the raw file to the same objects."""

from typing import Any

from ...analysis.tuning.tuned import Tuned
from ...io.layers import CHANNEL_NUMBER
from ...pipeline.documents import validated
from ..layers import origins
from ..layers.axes import image_of
from ..layers.places import current_slice


def tuning_of(viewer: Any, layer: Any, options: dict[str, Any]) -> Tuned:
    """Those options, with the recipe that made the layer and the channel that it shows.

    Of a layer that has several channels, that is the one at the slider.
    """
    origin, axis = origins.origin_of(layer), image_of(layer).axes.find("C")
    channel = origins.lineage(layer)[-1].metadata.get(CHANNEL_NUMBER)
    if 0 <= axis < layer.ndim:
        channel = (origin.region or current_slice(viewer, layer, set()))[axis].start
    elif axis >= 0:
        channel = "all"
    if sum("recipe" in one.metadata for one in origins.lineage(layer)) > 1:
        raise ValueError("The image was processed more than once, and a tuning holds only one recipe.")
    options = options | {"split": float(options["split"])}
    return validated(Tuned, {"channel": channel, "options": options, "recipe": layer.metadata.get("recipe")})
