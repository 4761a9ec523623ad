"""Words beside a layer's colour bar, which in napari has only numbers.

The one text that napari draws for a layer is its name, so a caption is that overlay with a text of its own.
"""

from contextlib import suppress
from functools import cache
from typing import Any

_KEY = "texden caption"


@cache
def _caption_class() -> Any:
    from napari._vispy.overlays.text import VispyLayerNameOverlay
    from napari._vispy.utils.visual import overlay_to_visual
    from napari.components.overlays import LayerNameOverlay

    class Caption(LayerNameOverlay):
        text: str = ""

    class CaptionVisual(VispyLayerNameOverlay):
        overlay: Any

        def _connect_events(self) -> None:
            self.overlay.events.text.connect(self._on_text_change)

        def _on_text_change(self) -> None:
            self.node.text = self.overlay.text
            self._on_position_change()

    overlay_to_visual[Caption] = CaptionVisual
    return Caption


def caption_colour_bar(layer: Any, text: str) -> None:
    """Set the caption. It comes, goes and moves with the colour bar, and an empty one is not drawn."""
    with suppress(ImportError, AttributeError):  # A napari that is built otherwise.
        bar, overlays = layer.colorbar, layer._overlays
        if text and _KEY not in overlays:
            overlays[_KEY] = caption = _caption_class()()

            def follow(_: Any) -> None:
                caption.update({name: getattr(bar, name) for name in ("position", "font_size", "box")})
                caption.visible = bar.visible and bool(caption.text)

            bar.events.connect(follow)
            caption.events.text.connect(follow)
        if _KEY in overlays:
            overlays[_KEY].text = text
