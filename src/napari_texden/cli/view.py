"""``texden view``."""

import os
import sys
from typing import Annotated

from typer import Argument


def view(
    inputs: Annotated[list[str] | None, Argument(metavar="[IN]...", help="Without any, a sample.")] = None,
) -> int:
    """Open images in napari, with the automatic denoiser docked."""
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise ValueError("texden view needs a display. The other commands do not.")
    from ..batch.names import expand
    from ..io.plugin import layers_of
    from ..methods import METHODS

    layers = [layer for path in expand(inputs or []) for layer in layers_of(path)]
    try:
        import napari

        viewer = napari.Viewer()
    except ImportError:
        raise ValueError("texden view needs a Qt binding: install the 'all' extra.") from None
    for data, attributes, _ in layers:
        viewer.add_image(data, **attributes)
    if not layers:
        viewer.open_sample("napari-texden", "cells")
    viewer.window.add_plugin_dock_widget("napari-texden", METHODS["auto"].title)
    napari.run()
    return 0
