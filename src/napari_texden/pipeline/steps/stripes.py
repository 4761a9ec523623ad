"""The step ``stripes``: they are found on a few slices, and taken from each slice before its noise is measured."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from ...arrays.layout import Layout
from ...notes import Note
from ...numerics import networks
from ...stripes import separating
from ...stripes.model import SMALLEST, Asked, Stripes
from ..per_slice import Corner, PerSlice
from ..setup import Setup, layout_of
from ..wording import by_channel
from . import stripe_search as search
from .base import ImageStep, Inputs, Outputs, Read

_CODES = ("no_stripes", "stripes_seen", "stripes_removed")


class Destripe(ImageStep):
    step: Literal["stripes"] = "stripes"
    stripes_found: tuple[Stripes | None, ...] = Field(min_length=1)
    """For each channel, the stripes to remove, or else those that are plain to see."""
    stride: int | None = Field(None, ge=1)
    """With ``per_slice``, how many plans in a row belong to one channel. Format 3 did not record it."""
    watches = True
    option = "stripes"
    adds = {"stripes": "The stripes that were removed, in the image's units. They are a part of the residual"}

    @classmethod
    def fit(cls, inputs: Inputs, setup: Setup) -> Self:
        if setup.stripes != "off" and not networks.available():
            raise ValueError("Removing stripes needs onnxruntime, which cannot be imported. Install it.")
        layout = Layout(inputs.axes, tuple(inputs.image.shape))
        found = search.in_channels(inputs, search.asked_of(layout, setup))
        for channel, stripes in enumerate(found):
            if stripes and stripes.persistent:
                found[channel] = stripes.model_copy(
                    update={"shared": search.shared_in(inputs.image, layout, channel, stripes)}
                )
        planned = layout_of(setup, inputs.axes, layout.shape).planned if setup.per_slice else ()
        later = [layout.shape[axis] for axis in planned if axis > inputs.axes.find("C")]
        return cls(stripes_found=tuple(found), stride=math.prod(later) if setup.per_slice else None)

    def forward(self, inputs: Inputs, setup: Setup) -> Inputs:
        image = destriped(inputs.image, inputs.axes, self.stripes_found)
        # Stripes that differ between the twins would pass for noise. In their difference they can only add.
        added = [found and found.model_copy(update={"dark": None, "persistent": False}) for found in self.stripes_found]
        difference = None if inputs.difference is None else destriped(inputs.difference, inputs.axes, tuple(added))
        inputs = replace(inputs, checks=(*inputs.checks, partial(self.checked, inputs, setup)))
        return replace(inputs, image=image, difference=difference, ways_back=(*inputs.ways_back, partial(_back, image)))

    def notes(self, setup: Setup, notes: list[Note]) -> list[Note]:
        own = by_channel([_notes_on(found, setup.stripes) for found in self.stripes_found])
        return [note for note in notes if not (own and note.code == "lines_kept")] + own

    def channel_of(self, plan: int, plans: int, setup: Setup) -> int | None:
        """The channel of one of the plans of a run with ``per_slice``, or None if a plan is for all the channels."""
        planned = layout_of(setup, setup.axes, (1,) * len(setup.axes)).planned
        axis, channels = setup.axes.find("C"), len(self.stripes_found)
        if axis not in planned:
            return None
        stride = self.stride or (1 if axis == planned[-1] else plans // channels if axis == planned[0] else None)
        if stride is None and self.is_on(setup) and len(set(self.stripes_found)) > 1:
            raise ValueError("This recipe of an earlier version does not say which channel a slice is of. Plan anew.")
        return plan // (stride or 1) % channels

    def checked(self, inputs: Inputs, setup: Setup, notes: list[Note]) -> list[Note]:
        """The notes of a replay, with what is true of this image in place of what was true of the recipe's."""
        layout = Layout(inputs.axes, tuple(inputs.image.shape))
        asked, said = search.asked_of(layout, setup, replayed=True), []
        for channel, new in enumerate(search.in_channels(inputs, asked)):
            old = self.stripes_found[channel % len(self.stripes_found)]
            removing = old if old and old.strength else None
            same = bool(removing and new and new.strength and search.same_course(removing, new))
            own = new if same else removing and search.in_channel(inputs, channel, removing.centre or removing.angle)
            if removing and own and own.strength:
                said.append(_notes_on(removing.model_copy(update={"strength": own.strength}), asked))
            elif removing:
                text = f"{_named(removing)}, which the recipe removes, were not found in this image."
                said.append([Note("no_stripes", text, "If their map shows specimen, {no_recipe}.")])
            else:
                said.append([] if new and new.strength else _notes_on(new, asked))
            if new and new.strength and not same:
                text = f"{_named(new)} were found, but they are not those of the recipe, so they stay."
                said[-1].append(Note("other_stripes", text, "To remove them, {no_recipe}.", doubt=True))
        return [note for note in notes if note.code not in _CODES] + by_channel(said)


def destriped(image: Any, axes: str, found: tuple[Stripes | None, ...]) -> PerSlice:
    """The image less its stripes. A destriped channel has NaN in its holes and gaps."""
    layout = Layout(axes, tuple(image.shape))
    remover = _Remover(search.plane_of(layout), {})
    for channel in range(math.prod(layout.plan_shape)):
        stripes = found[channel % len(found)]
        if not (stripes and stripes.strength and min(remover.shape) >= SMALLEST):
            continue
        remover.planes.update({(channel, colour): (stripes, None) for colour in range(layout.colour_count)})
        for colour, pattern in enumerate(
            search.patterns_for(image, layout, channel, stripes) if stripes.persistent else ()
        ):
            remover.planes[channel, colour] = stripes, pattern
    return PerSlice(image, axes, remover.pattern, remover.corrected)


@dataclass(frozen=True)
class _Remover:
    shape: tuple[int, ...]
    planes: dict[tuple[int, int], tuple[Stripes, np.ndarray | None]]
    """For each channel and colour that has stripes: those, and their pattern in the stack's mean if they persist."""

    def pattern(self, plane: np.ndarray, corner: Corner) -> np.ndarray:
        own = self.planes.get((corner.get("C", 0), corner.get("S", 0)))
        return separating.pattern_of(plane, *own) if own else np.empty(0)

    def corrected(self, part: np.ndarray, pattern: np.ndarray, corner: Corner) -> np.ndarray:
        if own := self.planes.get((corner.get("C", 0), corner.get("S", 0))):
            return part - separating.drawn(pattern, own[0], self.shape, part, (corner["Y"], corner["X"]))
        return part


def _back(image: PerSlice, outputs: Outputs, read: Read) -> Outputs:
    """Add the stripes to the residual and to the maps. The gaps of an integer image get their marker value again."""
    raw = read(image.image)
    with np.errstate(invalid="ignore"):
        stripes = (raw - read(image)).astype(np.float32)
    outputs = outputs | {"residual": outputs["residual"] + stripes, "stripes": stripes}
    if raw.dtype.kind == "f" or (isinstance(stripes, np.ndarray) and not np.isnan(stripes).any()):
        return outputs
    fills = {"denoised": raw.astype(np.float32)}
    return {name: np.where(np.isnan(stripes), fills.get(name, np.float32(0)), array) for name, array in outputs.items()}


def _named(found: Stripes) -> str:
    if found.centre:
        return "Rings about row {:.1f}, column {:.1f}".format(*found.centre)
    axes = {0.0: "along the rows", 90.0: "along the columns"}
    return f"Stripes {axes.get(found.angle % 180, f'at {found.angle:.4g} degrees')}"


def _notes_on(found: Stripes | None, asked: Asked) -> list[Note]:
    """What was removed, or else that nothing was, and what was seen."""
    nothing = Note("no_stripes", "No stripes were found to remove.", "If you see some, {stripes_course}.")
    none = [] if asked == "off" else [nothing]
    if found is None:
        return none
    what, switch = _named(found), "{rings}" if found.centre else "{stripes}"
    if not found.strength and asked == ("rings" if found.centre else "auto"):
        return [Note("no_stripes", f"{what} look like a part of the specimen, so nothing was removed as stripes.")]
    if not found.strength:
        return [*none, Note("stripes_seen", f"{what} were seen.", f"If they are no part of the specimen, {switch}.")]
    effect = "add to the image" if found.dark is None else "multiply the light, as shadows do"
    text = f"{what} were removed. They {effect}, with a standard deviation of about {found.strength:.2g}"
    text += ", and persist through the stack." if found.persistent else "."
    return [Note("stripes_removed", text, "If their map shows specimen, {no_stripes}.")]
