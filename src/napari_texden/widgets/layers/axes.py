"""A layer's axes and pixel size: from its labels and scale, from its file, or as the user has corrected them."""

import re
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...analysis.measuring import unit_of as unit_of
from ...arrays.layout import as_image, parse_axes, with_depth, with_time
from ...io.formats import PICTURES, format_of
from ...io.image import Image
from ...io.layers import CALIBRATION, FILE, LABELS, PARTICLE_LABEL, STACK_LABEL, calibration_of, image_of_layer
from ...io.omezarr import is_store
from ...io.reading import Contents
from ...io.units import kind_of, unit_name

CORRECTED = "texden_corrected"
"""In a layer's metadata: which of "axes" and "voxel" the user has typed."""
_NOUNS = {"T": "frame{} (T)", "Z": "slice{} (Z)", "C": "channel{}", "S": "colour{}", "I": "image{}"}
_VOXEL = re.compile(r"\s*((?:[\d.,]+(?:[eE]-?\d+)?[\s;x×]*)+)([^\W\d]*)\s*")
_chosen: "weakref.WeakKeyDictionary[Any, dict[str, Any]]" = weakref.WeakKeyDictionary()


def data_of(layer: Any) -> Any:
    """A layer's array at full resolution, not loaded if it is lazy."""
    return as_image(layer.data[0] if layer.multiscale else layer.data)


def chosen_for(layer: Any) -> dict[str, Any]:
    """The settings that belong to a layer and not to a widget, such as whether it is a volume."""
    return _chosen.setdefault(layer, {})


def twin_of(viewer: Any, layer: Any) -> Any:
    """The layer that was chosen as this one's twin, or None."""
    held = chosen_for(layer).get("twin")
    return held() if held and held() in viewer.layers else None


def _ask_file(layer: Any) -> None:
    """Note, once, what the file of a layer from another reader says. Its scale stays, so that nothing moves."""
    if CALIBRATION in layer.metadata or not layer.source.path:
        return
    try:
        if not is_store(path := Path(layer.source.path)) and format_of(path) in PICTURES:
            return  # They have neither, and would be decoded again.
        contents = Contents.of(path)
        layer.metadata[CALIBRATION] = calibration_of(contents.load(contents.own[0], together=True))
    except (ValueError, OSError):
        layer.metadata[CALIBRATION] = None  # It is in no format of ours, or gone. The axes are shown as a guess.


def stated(layer: Any) -> Image:
    """The layer's data, with the axes and the pixel size that the layer and its file state."""
    _ask_file(layer)
    names = ("rgb", "axis_labels", "scale", "units", "translate", "metadata")
    return image_of_layer(data_of(layer), {name: getattr(layer, name, False) for name in names})


def taken_as(layer: Any, volumetric: bool, temporal: bool) -> Image:
    """The same with an open axis called Z for a volume, and one called T for a time-lapse, if there are such."""
    image = stated(layer)
    axes = image.axes
    if not {PARTICLE_LABEL, STACK_LABEL} & set(layer.axis_labels):
        axes = with_depth(axes) if volumetric else axes
        axes = with_time(axes) if temporal else axes
    if temporal and not volumetric and "T" not in axes and _depth_is_a_guess(layer, image):
        axes = axes.replace("Z", "T")
    return replace(image, axes=axes)


def image_of(layer: Any) -> Image:
    """The layer as every widget takes it."""
    chosen = chosen_for(layer)
    return taken_as(layer, bool(chosen.get("volumetric")), bool(chosen.get("temporal")))


def _depth_is_a_guess(layer: Any, image: Image) -> bool:
    """Files call any stack Z. One that is a volume usually gives its step."""
    from_file = (layer.source.path or FILE in layer.metadata) and "axes" not in layer.metadata.get(CORRECTED, ())
    return bool(from_file and "Z" in image.axes and "T" not in image.axes and not image.along("Z")[0])


def voxel_of(image: Image) -> tuple[float | None, ...]:
    """The pixel size along each axis, for a run. Where no length has a unit, a scale of 1 is meant as 1."""
    unitless = not any(image.along(letter)[1] for letter in "ZYX")
    return tuple(size or (1.0 if unitless else None) for size in image.spacing)


def voxel_in_words(image: Image) -> str:
    """The sizes along Z, Y and X, or nothing if none is known."""
    letters = [letter for letter in "ZYX" if letter in image.axes]
    if not any(image.along(letter)[0] for letter in letters):
        return ""
    sizes, unit = (voxel_of(image)[image.axes.index(letter)] for letter in letters), unit_of(image)
    return " x ".join(f"{size:.3g}" if size else "?" for size in sizes) + f" {unit}" * bool(unit)


def spacing_of(image: Image) -> tuple[float | None, ...] | None:
    """The pixel size for measuring, or None if lengths are to be in pixels."""
    return voxel_of(image) if voxel_in_words(image) else None


def in_words(layer: Any) -> str:
    """Such as "45 slices (Z) x 2 channels, 0.2 x 0.1 x 0.1 µm", with a mark if the axes are a guess."""
    image, labels = image_of(layer), set(layer.axis_labels)
    nouns = _NOUNS | ({"I": "particle{}"} if PARTICLE_LABEL in labels else {})
    counts = [(n, nouns[c]) for c, n in zip(image.axes, image.data.shape, strict=True) if c in nouns]
    text = " x ".join(f"{n:,} {noun.format('s' * (n > 1))}" for n, noun in counts) or "One image"
    text += f", {voxel_in_words(image) or 'no pixel size'}"
    unnamed = any(c == "I" and n > 1 for c, n in zip(image.axes, image.data.shape, strict=True))
    if unnamed and not {PARTICLE_LABEL, STACK_LABEL} & labels:
        return f"{text}. A guess: are they time, depth or channels?"
    unsure = "Z" in image.axes and _depth_is_a_guess(layer, image) and not chosen_for(layer).get("volumetric")
    return f"{text}. Z is a guess: the file gives no step." if unsure else text


def correct_axes(layer: Any, typed: str) -> None:
    """Give a layer these axes, as its labels."""
    axes = parse_axes(typed.strip(), layer.ndim + layer.rgb)
    if layer.rgb and (axes[-1] not in "SC" or "S" in axes[:-1]):
        raise ValueError(f"The layer is RGB, so its axes must end in S or C, but they are {axes!r}.")
    _mark(layer, "axes")
    layer.axis_labels = [(LABELS | {"I": STACK_LABEL})[letter] for letter in axes[: layer.ndim]]


def correct_voxel(layer: Any, typed: str) -> None:
    """Give a layer a pixel size such as "0.2 x 0.1 x 0.1 µm". Its scale stays, so that nothing moves."""
    image, match = image_of(layer), _VOXEL.fullmatch(typed)
    letters = [letter for letter in "ZYX" if letter in image.axes]
    try:
        sizes = [float(part.replace(",", ".")) for part in re.split(r",?[\s;x×]+", match[1] if match else "") if part]
    except ValueError:
        sizes = []
    unit = unit_name(match[2]) if match and match[2] else image.along("X")[1]
    if len(sizes) != len(letters) or min(sizes) <= 0 or (unit and kind_of(unit) != "space"):
        example = " x ".join(["0.3", "0.1", "0.1"][-len(letters) :])
        raise ValueError(f"The pixel size needs a length along each of {', '.join(letters)}, such as {example} µm.")
    spacing, units = list(image.spacing), list(image.units)
    for letter, size in zip(letters, sizes, strict=True):
        spacing[image.axes.index(letter)], units[image.axes.index(letter)] = size, unit
    corrected = replace(stated(layer), spacing=tuple(spacing), units=tuple(units))
    layer.metadata[CALIBRATION] = calibration_of(corrected, layer.scale)
    _mark(layer, "voxel")
    layer.events.scale()


def _mark(layer: Any, what: str) -> None:
    layer.metadata[CORRECTED] = sorted({*layer.metadata.get(CORRECTED, ()), what})
