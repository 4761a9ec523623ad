"""A before and after wipe: the raw image left of a line on the canvas, and the result right of it.

napari cannot clip a 2D layer, so its visuals are clipped. That costs nothing, whatever the data's size.
"""

from typing import Any

from qtpy.QtWidgets import QFrame
from vispy.visuals.filters import Clipper

from . import origins
from .canvas import canvas_of
from .looks import is_blended

Pair = tuple[Any, list[Any]]
"""A source, and the layers that stand for it."""


class Wipe:
    """Clips pairs of layers until it is given none."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._pairs: list[Pair] = []
        self._clippers: dict[Any, Clipper] = {}
        self._line: Any = None
        self._state: Any = None

    def set(self, pairs: list[Pair], fraction: float = 0.5) -> None:
        """Show the sources in this share of the canvas's width."""
        if not (pairs or self._pairs):
            return
        canvas = canvas_of(self._viewer)
        sides = {layer: False for _, after in pairs for layer in after}
        sides |= {source: True for source, _ in pairs if is_blended(source)}
        nodes = {canvas.layer_to_visual[layer].node: left for layer, left in sides.items()}
        with origins.changing(self._viewer):
            for source, after in self._pairs:
                replaced = any(layer.visible and layer in self._viewer.layers for layer in after)
                if replaced and is_blended(source) and source not in sides:
                    source.visible = False
            for source, _ in pairs:
                origins.set_visible(source, True)
        self._pairs, state = pairs, (nodes, fraction, canvas.native.size())
        if state != self._state:
            self._state = state
            self._clip(nodes, fraction, canvas.native)

    def _clip(self, nodes: dict[Any, bool], fraction: float, screen: Any) -> None:
        width, height = (side * screen.devicePixelRatioF() for side in (screen.width(), screen.height()))
        for node in self._clippers.keys() - nodes.keys():
            node.detach(self._clippers.pop(node))
        for node, left in nodes.items():
            if node not in self._clippers:
                self._clippers[node] = Clipper()
                node.attach(self._clippers[node])
            edge = round(fraction * width)
            self._clippers[node].bounds = (0, 0, edge, height) if left else (edge, 0, width, height)
        if self._line is None:
            self._line = QFrame(screen)
            self._line.setStyleSheet("background: #f0c419")
        self._line.setGeometry(round(fraction * screen.width()) - 1, 0, 2, screen.height())
        self._line.setVisible(bool(nodes))
        screen.update()
