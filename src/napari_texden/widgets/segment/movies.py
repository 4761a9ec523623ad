"""A movie's projection, which is kept while its threshold is chosen."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from ...analysis.projection import projected, time_axis
from ...io.image import Image
from ..layers.origins import checksum


class Projector:
    """Remembers the last projection."""

    def __init__(self) -> None:
        self._key: Any = None

    def of(self, image: Image, how: str | None, afresh: bool) -> Callable[[], Image]:
        """For a worker to call: the image to threshold."""
        if how is None:
            return lambda: image
        key = id(image.data), checksum(image.data, thorough=False), image.axes, how
        if afresh or key != self._key:
            self._key, self._data = key, cache(lambda: projected(image.data, image.axes, how))
        data, flat = self._data, image.reduced(time_axis(image.axes), 1, "")
        return lambda: replace(flat, data=data())
