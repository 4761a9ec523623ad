"""The step ``stripes``: they are found on a few slices, and taken from each slice before its noise is measured."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from ...arrays.gaps import with_holes
from ...arrays.layout import Layout, Region
from ...arrays.sources import read_regions
from ...notes import Note
from ...numerics import networks
from ...stripes import separating, survey
from ...stripes.course import Course
from ...stripes.model import SMALLEST, Asked, Stripes
from ..per_slice import Corner, PerSlice
from ..planning.sample import middles_of, spread
from ..setup import Setup
from ..wording import by_channel
from .base import GLANCED_SIDE, ImageStep, Inputs, Outputs, Read

_SURVEYED_SIDE = 1536
_MOST_AVERAGED = 64


class Destripe(ImageStep):
    step: Literal["stripes"] = "stripes"
    stripes_found: tuple[Stripes | None, ...] = Field(min_length=1)
    """For each channel, the stripes to remove, or else those that are plain to see."""
    watches = True
    option = "stripes"
    adds = {"stripes": "The stripes that were removed, in the image's units. They are a part of the residual"}

    @classmethod
    def fit(cls, inputs: Inputs, setup: Setup) -> Self:
        layout = Layout(inputs.axes, tuple(inputs.image.shape))
        shape = np.array([layout.shape[axis] for axis in layout.spatial])
        asked = setup.stripes
        if isinstance(asked, tuple):
            if not (np.abs(np.divide(asked, setup.bin) - shape / 2) <= 1.5 * shape.max()).all():
                raise ValueError(
                    f"The rings' centre, {asked}, lies far outside the image. Give its row and its column."
                )
            asked = tuple((np.divide(asked, setup.bin) - np.maximum(shape - _SURVEYED_SIDE, 0) // 2).tolist())
        if asked != "off" and not networks.available():
            raise ValueError("Removing stripes needs onnxruntime, which cannot be imported. Install it.")

        def grey(regions: list[Region]) -> np.ndarray:
            return _mean(inputs.image, layout, regions).mean(axis=0)

        def in_slice(found: Stripes | None, side: int) -> Stripes | None:
            """Count the centre of rings from the slice's corner, and not from that of the square in its middle."""
            centre = found and found.centre and tuple((np.maximum(shape - side, 0) // 2 + found.centre).tolist())
            return found and found.model_copy(update={"centre": centre})

        def in_channel(channel: int) -> Stripes | None:
            if asked != "off":
                regions = middles_of(layout, channel, _SURVEYED_SIDE, _MOST_AVERAGED)
                planes = [grey([regions[n]]) for n in spread(len(regions), 3)]
                half = len(regions) // 2
                means = [grey(regions[:half]), grey(regions[half:])] if len(regions) > 2 else []
                if found := survey.survey(planes, means, asked):
                    return in_slice(found, _SURVEYED_SIDE)
            return in_slice(survey.seen_in(inputs.glance(channel).mean(axis=0)), GLANCED_SIDE)

        return cls(stripes_found=tuple(map(in_channel, range(math.prod(layout.plan_shape)))))

    def forward(self, inputs: Inputs, setup: Setup) -> Inputs:
        image = destriped(inputs.image, inputs.axes, self.stripes_found)
        # Stripes that differ between the twins would pass for noise. In their difference they can only add.
        added = [found and found.model_copy(update={"dark": None, "persistent": False}) for found in self.stripes_found]
        difference = None if inputs.difference is None else destriped(inputs.difference, inputs.axes, tuple(added))
        return replace(inputs, image=image, difference=difference, ways_back=(*inputs.ways_back, partial(_back, image)))

    def notes(self, setup: Setup, notes: list[Note]) -> list[Note]:
        own = by_channel([_notes_on(found, setup.stripes) for found in self.stripes_found])
        return [note for note in notes if not (own and note.code == "lines_kept")] + own


def _mean(image: Any, layout: Layout, regions: list[Region]) -> np.ndarray:
    """The mean of slices, shaped (colours, Y, X). They are read one by one."""
    total: Any = 0
    for region in regions:
        block = with_holes(layout.to_block(read_regions(image, [region])[0])[:, 0])
        with np.errstate(invalid="ignore"):
            total += block.astype(np.result_type(block.dtype, np.float32), copy=False) / len(regions)
    return total


def destriped(image: Any, axes: str, found: tuple[Stripes | None, ...]) -> PerSlice:
    """The image less its stripes. A destriped channel has NaN in its holes and gaps."""
    layout = Layout(axes, tuple(image.shape))
    remover = _Remover(tuple(layout.shape[axis] for axis in layout.spatial), {})
    for channel in range(math.prod(layout.plan_shape)):
        stripes = found[channel % len(found)]
        if not (stripes and stripes.strength and min(remover.shape) >= SMALLEST):
            continue
        remover.planes.update({(channel, colour): (stripes, None) for colour in range(layout.colour_count)})
        regions = middles_of(layout, channel, max(layout.shape), _MOST_AVERAGED)
        for colour, plane in enumerate(_mean(image, layout, regions) if stripes.persistent and regions[2:] else ()):
            course = Course(plane.shape, stripes.angle, stripes.centre)
            straight = separating.straightened(plane, course, stripes.dark)
            remover.planes[channel, colour] = stripes, separating.separated(straight, course, stripes)[0]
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


def _notes_on(found: Stripes | None, asked: Asked) -> list[Note]:
    """What was removed, or else that nothing was, and what was seen."""
    nothing = Note("no_stripes", "No stripes were found to remove.", "If you see some, {stripes_course}.")
    none = [] if asked == "off" else [nothing]
    if found is None:
        return none
    if found.centre:
        what, switch = "Rings about row {:.1f}, column {:.1f}".format(*found.centre), "{rings}"
    else:
        course = {0.0: "along the rows", 90.0: "along the columns"}.get(
            found.angle % 180, f"at {found.angle:.4g} degrees"
        )
        what, switch = f"Stripes {course}", "{stripes}"
    if not found.strength and asked == ("rings" if found.centre else "auto"):
        return [Note("no_stripes", f"{what} look like a part of the specimen, so nothing was removed as stripes.")]
    if not found.strength:
        return [*none, Note("stripes_seen", f"{what} were seen.", f"If they are no part of the specimen, {switch}.")]
    effect = "add to the image" if found.dark is None else "multiply the light, as shadows do"
    text = f"{what} were removed. They {effect}, with a standard deviation of about {found.strength:.2g}"
    text += ", and persist through the stack." if found.persistent else "."
    return [Note("stripes_removed", text, "If their map shows specimen, {no_stripes}.")]
