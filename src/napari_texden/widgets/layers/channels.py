"""The layers that the channels of one file were opened as."""

from typing import Any

from ...io.layers import CHANNEL_NUMBER, FILE, SERIES
from .axes import data_of


def channels_of(viewer: Any, layer: Any) -> dict[int, Any]:
    """Those of a layer's file that are still open, by their number. Nothing for a layer that is not one of several."""
    if CHANNEL_NUMBER not in layer.metadata:
        return {}

    def key(one: Any) -> Any:
        return one.metadata.get(FILE), one.metadata.get(SERIES), data_of(one).shape

    alike = [one for one in viewer.layers if CHANNEL_NUMBER in one.metadata and key(one) == key(layer)]
    # Of copies, the first is the one that was opened.
    return dict(sorted({one.metadata[CHANNEL_NUMBER]: one for one in [*reversed(alike), layer]}.items()))
