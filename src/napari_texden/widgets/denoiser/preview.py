"""The live preview: the visible part of the current slice, in its source's place."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analysis.noise_units import in_noise_units
from ...arrays.layout import Region
from ...arrays.sources import read_regions
from ...notes import Note
from ...pipeline.api import apply
from ...pipeline.applying.tiles import shape_of, within
from ...pipeline.per_slice import uncorrected
from ...pipeline.progress import Progress
from ...pipeline.recipe import Recipe, layout_for
from ..layers import looks, origins, places, showing
from ..layers.looks import DENOISED, IN_NOISE, RAW
from ..layers.overlay import Overlay
from ..layers.places import Place
from ..shared.panel import Panel
from .planning import Planner, Request
from .results import by_role, contrast_of, look_of_result

_OUTLINE = "#f0c419"


@dataclass(frozen=True)
class _Piece:
    source: Any
    recipe: Recipe
    place: Place
    arrays: dict[str, np.ndarray]
    in_noise: Callable[[], np.ndarray]
    contrast: looks.Span | None
    cut: bool
    """Whether it is smaller than the view."""
    surround: tuple[np.ndarray, Place] | None
    """The raw slice with a hole, for a source that must be hidden since it would shine through the piece."""
    notes: tuple[Note, ...]


class Preview:
    """Computes what is on screen, and shows one ``role`` of it."""

    def __init__(self, panel: Panel, name: str, noted: Callable[..., None], failed: Callable[..., None]) -> None:
        self._viewer, self._task, self._noted, self._failed = panel.viewer, panel.new_task(), noted, failed
        self._overlay, self._surround = Overlay(self._viewer, name), Overlay(self._viewer, f"around the {name}")
        self._asked: Any = None
        self._limits: dict[str, Any] = {}
        """Kept from the first piece of a plan and channel, so that panning does not change the contrast."""
        self._before: tuple[origins.Run | None, str] = None, RAW
        """What was shown of the source before the preview."""
        self.piece: _Piece | None = None
        self.role = DENOISED

    @property
    def was_deleted(self) -> bool:
        """Whether the user has removed the layer."""
        return self._overlay.was_deleted

    @property
    def layers(self) -> list[Any]:
        """The layers that stand for the source now."""
        shown = (overlay.layer for overlay in (self._overlay, self._surround))
        return [layer for layer in shown if layer is not None and layer.visible and layer in self._viewer.layers]

    def update(self, layer: Any, request: Request, recipe: Recipe, planner: Planner) -> None:
        """Compute the view, unless that is done or under way."""
        viewer, data, axes = self._viewer, request.image.data, request.image.axes
        deep = recipe.volumetric or bool(recipe.psf and "Z" in axes)
        region, cut = places.visible_region(viewer, layer, axes, deep, recipe.geometry.factor)
        channel = region[axes.index("C")] if region and "C" in axes else None
        asked = (request.key, channel), recipe, region, looks.is_blended(layer)
        if region is None or (asked == self._asked and request.prior is None):
            return
        if self._asked is None or self._asked[0] != asked[0]:
            self._limits = {}
        self._asked, whole = asked, places.current_slice(viewer, layer, set(places.displayed_axes(viewer, layer)))
        surrounded = (
            cut and asked[-1] and not recipe.geometry.summed and math.prod(shape_of(whole)) <= looks.LARGEST_SLICE
        )
        limits = self._limits

        def work(progress: Progress) -> _Piece:
            inputs, place = planner.prepare(request, progress, check=False)[0], Place.of(recipe, axes)
            shape, wanted = inputs.image.shape, list(region)
            for letter in (recipe.axes[axis] for axis in layout_for(recipe, shape, inputs.axes).colours):
                wanted[axes.index(letter)] = slice(0, data.shape[axes.index(letter)])
            place, own = place.within(tuple(wanted), data.shape)
            result = apply(inputs, recipe, prior=request.prior, region=own, progress=progress)

            def in_noise() -> np.ndarray:
                noise, scene = looks.noise_and_scene(by_role(result))
                return in_noise_units(noise, scene, recipe, shape, [part.start for part in own])

            surround = (_with_hole(data, whole, region), Place(whole)) if surrounded else None
            if DENOISED not in limits:
                scene = looks.scene_range(uncorrected(inputs.image), recipe.axes, own)
                limits[DENOISED] = contrast_of(by_role(result), recipe, scene)
            return _Piece(
                layer, recipe, place, by_role(result), in_noise, limits[DENOISED], cut, surround, result.notes
            )

        self._task.start(work, self._arrived, self._failed)

    def _arrived(self, piece: _Piece) -> None:
        if self.piece is None:
            run = showing.current_run(self._viewer, piece.source)
            role = showing.shown_role(self._viewer, run) if run else RAW
            self._before = None if role == RAW else run, role
        self.piece = piece
        self._noted(piece.notes)
        self.show(self.role)

    def show(self, role: str) -> None:
        """Show one of the outputs, or with ``RAW`` the source."""
        if (piece := self.piece) is None:
            return
        source, recipe = piece.source, piece.recipe
        self.role = role if role in looks.roles_of(recipe) else DENOISED
        role = DENOISED if self.role == RAW else self.role
        values = looks.for_colour(role, piece.in_noise() if role == IN_NOISE else piece.arrays[role], source, recipe)
        if intensity := looks.is_intensity(role, recipe.method):
            look = look_of_result(source, piece.contrast, recipe)
        else:
            look = self._limits.setdefault(role, looks.look_for(role, values))
        if piece.surround:
            self._surround.show(source, *piece.surround, **looks.look_of(source))
        else:
            self._surround.remove()
        self._overlay.show(source, piece.place.aligned(values, source), piece.place, **look)
        layer = self._overlay.layer
        layer.events.visible.connect(self._on_eye)
        looks.show_colour_bar(layer, None if intensity else role)
        layer.bounding_box.update({"visible": piece.cut, "points": False, "line_color": _OUTLINE})
        showing.stand_in(self._viewer, source, source if self.role == RAW else layer, intensity)
        with origins.changing(self._viewer):
            for own in filter(None, (layer, self._surround.layer)):
                origins.set_visible(own, self.role != RAW)

    def _on_eye(self, event: Any) -> None:
        if not origins.is_changing():
            self.show(DENOISED if event.source.visible else RAW)

    def cancel(self) -> None:
        """Stop computing. What is shown stays."""
        self._task.cancel()
        self._asked = None

    def remove(self) -> None:
        """Take the preview away, and put back what it stood for."""
        self.cancel()
        if self.piece is None:
            return
        source, self.piece, self.role = self.piece.source, None, DENOISED
        self._overlay.remove()
        self._surround.remove()
        showing.put_aside(self._viewer, [])
        if source in self._viewer.layers:
            showing.show(self._viewer, source, *self._before)


def _with_hole(data: Any, whole: Region, hole: Region) -> np.ndarray:
    values = read_regions(data, [whole])[0].astype(np.float32)
    values[within(hole, whole)] = np.nan
    return values
