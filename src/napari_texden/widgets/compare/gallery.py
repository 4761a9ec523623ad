"""A comparison on screen: a labelled grid of layers."""

from typing import Any

import numpy as np

from ...analysis.comparison import Comparison
from ...arrays.layout import Region
from ...io.writing import convert_type
from ..layers import looks, origins
from ..layers.looks import DENOISED, RESIDUAL
from ..layers.places import Place

MASK, ERRORS = "mask", "misses and false hits"
VIEWS = (DENOISED, RESIDUAL, "map", "similarity", MASK, ERRORS)
NOISY, REFERENCE = "noisy", "reference"
_BLANK = {"colormap": "gray", "contrast_limits": (0, 1)}
"""Black, since every colour of a map means something."""


class Gallery:
    """A layer for each of the given ``images`` and for each result, in a grid that can be undone."""

    def __init__(
        self, viewer: Any, source: Any, images: dict[str, np.ndarray], region: Region, comparison: Comparison
    ) -> None:
        self._viewer, self._source, self._comparison, self._images = viewer, source, comparison, images
        self._linked = False
        grid, camera = viewer.canvas.grid, viewer.scene.camera
        self._before = grid.model_dump(), {"center": camera.center, "zoom": camera.zoom}
        self._visible = [layer for layer in viewer.layers if layer.visible]
        results = {name: result for name, result in comparison.results.items() if name not in images}
        best = next(iter(results.values()), None)
        self._contrast = looks.own_contrast(vars(best), None) if best else None
        self.layers: dict[str, Any] = {}
        with origins.changing(viewer, keep_selection=True):
            for layer in self._visible:
                layer.visible = False
            for name, image in (images | {name: result.denoised for name, result in results.items()}).items():
                recipe = results[name].recipe if name in results else None
                metadata = {"recipe": recipe.model_dump(mode="json")} if recipe else {}
                origin = origins.Origin.on(source, DENOISED, region=region, denoised=image)
                layer = origins.add(viewer, origin, image, name, Place(region), temporary=True, metadata=metadata)
                layer.name_overlay.visible = True
                layer.colorbar.update({"size": (10, 70), "font_size": 7, "position": "bottom_right"})
                layer.events.contrast_limits.connect(self._share_contrast)
                self.layers[name] = layer
        grid.stride, grid.shape, grid.spacing = 1, (-1, -1), 2
        self.flip(DENOISED)
        self.single_out(None)

    def _content(self, name: str, view: str) -> tuple[str, np.ndarray]:
        """What one cell shows: its role and its values."""
        if view in (MASK, ERRORS) and (sweep := self._comparison.sweeps.get(name)):
            values = (sweep.mask if view == MASK else sweep.matches.verdicts).astype(np.float32)
            if self._source.rgb:
                values = (
                    np.stack([values] * 3, -1) if view == MASK else looks.VERDICT_STEPS.colors[sweep.matches.verdicts]
                )
            return view, values
        if name in self._images:
            return DENOISED, self._images[name]
        result = self._comparison.results[name]
        if view in (DENOISED, RESIDUAL):
            return view, getattr(result, view)
        if view == "similarity" and name in self._comparison.similarity:
            return view, self._comparison.similarity[name]
        if view == "map" and result.maps:
            return next(iter(result.maps.items()))
        return f"no {view}", np.zeros_like(result.denoised)

    def flip(self, view: str) -> str:
        """Show the same kind of output in every cell, and say what it means. Only maps have limits of their own."""
        self._linked, self._view, source = False, view, self._source
        alike = f"{'White' if source.rgb else 'Yellow'}, 1, is like the reference. 0 is not."
        legends = {RESIDUAL: f"What was removed. {looks.signs(source.rgb)}", "similarity": alike}
        if self._comparison.sweeps:
            legends |= {MASK: "Each at its best threshold.", ERRORS: f"At the best threshold. {looks.VERDICTS_MEAN}"}
        else:
            legends |= dict.fromkeys((MASK, ERRORS), "Choose a Truth, and run again.")
        shared, legend = (0, 1) if view == "similarity" else None, [legends.get(view, "")]
        for name, layer in self.layers.items():
            role, values = self._content(name, view)
            title = "errors" if role == ERRORS else role  # A cell is narrow.
            if role == DENOISED:
                look = looks.look_of(source, None if name == NOISY else self._contrast)
                values = convert_type(values, source.dtype) if source.rgb else values
            elif role in (MASK, ERRORS):
                colours, top = ("gray", 1) if role == MASK or source.rgb else (looks.VERDICT_STEPS, 3)
                look = looks.look_for(role, values) | {"colormap": colours, "contrast_limits": (0, top)}
            else:
                look = looks.look_for(role, values) | (_BLANK if role == "no map" else {})
                if view != "map":
                    look["contrast_limits"] = shared = shared or look["contrast_limits"]
                elif (recipe := self._comparison.results[name].recipe) and role != "no map":
                    legend.append(f"{name}: {looks.meaning_of(role, recipe, source.rgb)}")
                    title = looks.title_of(role, recipe.method)
            layer.data = values[..., :3] if layer.rgb else values
            layer.name = name if name in self._images else f"[{name}]" + f" {title}" * (role != DENOISED)
            layer.contrast_limits_range = look["contrast_limits"]
            for key, value in look.items():
                setattr(layer, key, value)
            looks.show_colour_bar(layer, None if role in (DENOISED, MASK, ERRORS, f"no {view}") else role)
        self._linked = view not in ("map", MASK, ERRORS)
        return "\n".join(filter(None, legend))

    def _share_contrast(self, event: Any) -> None:
        group = [layer for name, layer in self.layers.items() if name not in self._images or self._view == DENOISED]
        if self._linked and event.source in group:
            self._linked = False
            for layer in group:
                layer.contrast_limits = event.source.contrast_limits
            self._linked = True

    def single_out(self, name: str | None) -> None:
        """Show one result alone, or with None all of them."""
        alone = self.layers.get(name) if name is not None else None
        together = alone is None
        for layer in self.layers.values():
            layer.visible = together or layer is alone
        if alone in self._viewer.layers:
            self._viewer.layers.selection.active = alone
        if self._viewer.canvas.grid.enabled != together or together:
            self._viewer.canvas.grid.enabled = together
            self._viewer.fit_to_view(layers=[self.layers[NOISY]], margin=0.02)  # It may be a small part of all.

    def remove(self) -> None:
        """Remove the layers, and put the view back as it was."""
        viewer = self._viewer
        viewer.canvas.grid.update(self._before[0])
        for layer in self.layers.values():
            origins.remove(viewer, layer)
        with origins.changing(viewer):
            for layer in self._visible:
                layer.visible = True
        viewer.scene.camera.update(self._before[1])
