"""The widget that adds Gilboa's cartoon pyramid as a stack."""

import math
from typing import Any

import numpy as np
import psutil
from magicgui.widgets import CheckBox, SpinBox
from scipy.linalg import block_diag

from ..analysis.pyramid import Pyramid, cartoon_pyramid
from .layers import origins
from .layers.axes import image_of
from .layers.looks import RESIDUAL, look_for, look_of
from .layers.places import Place
from .shared.controls import Line, form
from .shared.panel import Panel


def _with_leading_axis(geometry: dict[str, Any]) -> dict[str, Any]:
    count = len(geometry["scale"])
    return {
        "scale": [1.0, *geometry["scale"]],
        "translate": [0.0, *geometry["translate"]],
        "rotate": block_diag(1.0, geometry["rotate"]),
        "shear": [*[0.0] * count, *geometry["shear"]],
        "affine": block_diag(1.0, geometry["affine"]),
        "units": ["pixel", *geometry["units"]],
        "axis_labels": ["scale", *geometry["axis_labels"]],
    }


class CartoonPyramid(Panel):
    """Ever simpler sketches of the selected layer, along a new slider."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.levels = SpinBox(label="Scales", value=10, min=2, max=64, tooltip="How many cartoons to make.")
        self.residues = CheckBox(text="Add the residues too", tooltip="What each scale loses to the next.")
        summary = Line("Ever simpler sketches of the image, along a new slider.")
        self.assemble([summary, form([self.source, self.levels, self.residues])], [])

    def run(self) -> None:
        layer, levels = self.layer, self.levels.value
        data, axes = (image := image_of(layer)).data, image.axes
        if 8 * (levels + 4) * math.prod(data.shape) > psutil.virtual_memory().available:
            raise ValueError("The pyramid would not fit in memory. Crop the layer, or use fewer scales.")

        def add(pyramid: Pyramid) -> None:
            metadata = {"scales": pyramid.scales.tolist(), "representative": pyramid.representative}
            options: Any = _with_leading_axis(Place().geometry(layer)) | {"metadata": metadata}

            def add_stack(role: str, values: np.ndarray, **look: Any) -> Any:
                origin = origins.Origin.on(layer, settings=(role, levels, axes))
                return origins.add(self.viewer, origin, values, f"{layer.name} {role}", **options, **look)

            with origins.changing(self.viewer):
                if self.residues.value:
                    residues = pyramid.residues[..., :3] if layer.rgb else pyramid.residues
                    look = look_for(RESIDUAL, residues)
                    add_stack("residues", residues, visible=False, **look).colorbar.visible = not layer.rgb
                stack = add_stack("cartoons", pyramid.cartoons, **look_of(layer))
                origins.set_visible(stack, True)
            self.viewer.dims.set_point(self.viewer.dims.ndim - stack.ndim, pyramid.representative)
            scale = pyramid.scales[pyramid.representative]
            self.status.value = f"The representative scale is {scale:.3g}, at step {pyramid.representative}."

        self.begin(lambda progress: cartoon_pyramid(data, levels, axes=axes, progress=progress), add)
