"""How an image's axes and calibration appear on a napari layer, and how they are read back from one."""

from collections.abc import Mapping, Sequence
from typing import Any

from .image import Image
from .units import kind_of, unit_name

LABELS = {"T": "t", "Z": "z", "C": "c", "Y": "y", "X": "x", "S": "sample", "I": "slice"}
PARTICLE_LABEL = "particle"
STACK_LABEL = "image"
"""An axis of which the user has said that it is neither time, depth nor channels."""
CALIBRATION = "texden_calibration"
"""In a layer's metadata: the axes and pixel size that hold where its labels and scale do not give them."""
FILE = "texden_file"
"""In a layer's metadata: the file that our reader took it from."""
CHANNEL = "texden_channel"
"""In a layer's metadata: the name of the file's channel that it shows."""
CHANNEL_NUMBER = "texden_channel_number"
"""In a layer's metadata: which of its file's several channels it shows, from 0."""
OPTICS = "texden_optics"
"""In a layer's metadata: the known fields of an ``Optics`` for each channel of its file."""
METHOD = "texden_method"
"""In a layer's metadata: what made its file, if this package did."""
TUNING = "texden_tuning"
"""In a mask's metadata: the settings that made it, as the text of a tuning."""
SERIES = "texden_series"
"""In a layer's metadata: the number of its series, if the file has several."""
OPENED = "texden_opened"
"""In a layer's metadata until the viewer has arranged it: the range for its contrast slider, or None."""
_LETTERS = {label: letter for letter, label in LABELS.items()} | {
    "time": "T", "channel": "C", "depth": "Z", PARTICLE_LABEL: "I", STACK_LABEL: "I",
}  # fmt: skip


def _letter(label: str) -> str | None:
    return _LETTERS.get(str(label).strip().lower())


def _completed(letters: Sequence[str | None], rgb: bool) -> str:
    """Axes from what is known of them. Without Y and X those are the last two, and the unknown ones are slices."""
    known = [*(c or "I" for c in letters), *"S" * rgb]
    known = [c if c not in known[n + 1 :] else "I" for n, c in enumerate(known)][: len(letters)]
    if not {"Y", "X"} <= set(known):
        known = [c if c not in "YX" else "I" for c in known[:-2]] + ["Y", "X"]
    return "".join(known) + "S" * rgb


def calibration_of(image: Image, scale: Sequence[float] | None = None) -> dict[str, Any]:
    """What to keep under ``CALIBRATION``. The pixel size holds for as long as the layer has this ``scale``."""
    shape = list(image.data.shape)
    scale = [*map(float, () if scale is None else scale), *[1.0] * len(shape)][: len(shape)]
    return {"shape": shape, "axes": image.axes, "spacing": image.spacing, "units": image.units, "scale": scale}


def _matched(noted: Mapping[str, Any], shape: Sequence[int]) -> dict[int, int]:
    """For axes of a layer, the noted ones that they are. Readers drop axes of length 1, and split or stack others."""
    letters, lengths = noted["axes"], noted["shape"]
    if list(shape) == list(lengths):
        return {axis: axis for axis in range(len(shape))}
    own, long = ([axis for axis, n in enumerate(sizes) if n > 1] for sizes in (shape, lengths))
    split = sorted((axis for axis in long if letters[axis] not in "YX"), key=lambda axis: letters[axis] not in "CS")
    colours_last = sorted(long, key=lambda axis: letters[axis] in "CS")
    pairings = [(own, long), (own, colours_last), *((own, [a for a in long if a != gone]) for gone in split)]
    for mine, theirs in [*pairings, (own[-len(long) :], long)]:
        if [shape[axis] for axis in mine] == [lengths[axis] for axis in theirs]:
            return dict(zip(mine, theirs, strict=True))
    return {}


def image_of_layer(data: Any, attributes: Mapping[str, Any]) -> Image:
    """A layer's data with its axes and calibration. A scale of 1 with no unit is no calibration."""
    rgb = bool(attributes.get("rgb"))
    ndim = len(data.shape) - rgb
    labels, scale, units, origin = (
        list(attributes.get(key, [usual] * ndim))
        for key, usual in (("axis_labels", ""), ("scale", 1), ("units", None), ("translate", 0))
    )
    letters, units = list(map(_letter, labels)), list(map(unit_name, units))
    spacing = [abs(float(size)) if unit or size != 1 else None for size, unit in zip(scale, units, strict=True)]
    noted = attributes.get("metadata", {}).get(CALIBRATION)
    pairs = {axis: at for axis, at in (_matched(noted, data.shape) if noted else {}).items() if axis < ndim}
    if pairs and not set(letters) - {None, "Y", "X"}:
        letters = [letter or (noted["axes"][pairs[n]] if n in pairs else None) for n, letter in enumerate(letters)]
    if all(scale[axis] == noted["scale"][at] for axis, at in pairs.items()):
        for axis, at in pairs.items():
            if size := noted["spacing"][at]:
                origin[axis] *= size / abs(scale[axis])
                spacing[axis], units[axis] = size, noted["units"][at]
    axes = _completed(letters, rgb)
    for axis, letter in enumerate(axes[:ndim]):  # Once a file's T is called Z, its seconds are no depth.
        if letter in "TZYX" and kind_of(units[axis]) == ("space" if letter == "T" else "time"):
            spacing[axis] = units[axis] = None
    none = [None] * rgb
    return Image(data, axes, (*spacing, *none), (*units, *none), (*map(float, origin), *[0.0] * rgb)).in_one_unit()
