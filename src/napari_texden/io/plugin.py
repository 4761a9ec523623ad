"""napari's reader and writer for MRC, and how a file's axes appear on a layer."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.layout import as_image, with_depth
from .formats import MRC, format_of, stem_of, suffix_of
from .image import Image
from .mrc import holds_particles
from .reading import read
from .units import kind_of, unit_name
from .writing import convert_type, write_all

LayerData = tuple[Any, dict[str, Any], str]
_LABELS = {"T": "t", "Z": "z", "C": "c", "Y": "y", "X": "x", "I": "slice"}
_LETTERS = {label: letter for letter, label in _LABELS.items()} | {"time": "T", "channel": "C", "depth": "Z"}
PARTICLE_LABEL = "particle"


def axes_from_labels(labels: Sequence[str], rgb: bool) -> str:
    """A layer's axes. Labels that say nothing make the last two Y and X, and the others slices."""
    letters = [_LETTERS.get(str(label).strip().lower(), "I") for label in labels]
    letters = [c if c not in letters[n + 1 :] else "I" for n, c in enumerate(letters)]
    if not {"Y", "X"} <= set(letters):
        letters = [c if c not in "YX" else "I" for c in letters[:-2]] + ["Y", "X"]
    return "".join(letters) + "S" * rgb


def image_of_layer(
    data: Any, axes: str, scale: Sequence[float], units: Sequence[Any], translate: Sequence[float]
) -> Image:
    """A layer's data with its calibration. A scale of 1 with no unit is no calibration."""
    extra = len(axes) - len(scale)  # An RGB layer has no scale for its colours.
    names = [unit_name(unit) for unit in units]
    spacing = [abs(float(size)) if name or size != 1 else None for size, name in zip(scale, names, strict=True)]
    origin = (*map(float, translate), *[0.0] * extra)
    return Image(data, axes, (*spacing, *[None] * extra), (*names, *[None] * extra), origin).in_one_unit()


def layer_data(path: str | Path) -> LayerData:
    """Any file that :func:`read` opens, as an image layer."""
    path = Path(path)
    image = read(path)
    if "line" in image.units:  # The one unit of OME that napari lacks.
        image = image.in_one_unit("millimeter")
    rgb = "S" in image.axes and image.data.shape[image.axes.index("S")] in (3, 4)
    last = [image.axes.index(letter) for letter in ("YXS" if rgb else "YX")]
    order = (*(axis for axis in range(len(image.axes)) if axis not in last), *last)
    image = image.transposed(order, "".join(image.axes[axis] for axis in order))
    data = image.data
    if data.dtype == np.float16 or not data.dtype.isnative:  # Neither can become a texture.
        native = np.float32 if data.dtype.kind == "f" else data.dtype.newbyteorder("=")
        data = convert_type(data, native)

    labels = {**_LABELS, "S": "sample", **({"I": PARTICLE_LABEL} if holds_particles(path.name) else {})}
    axes = image.axes[: len(image.axes) - rgb]
    known = [letter in "TZYX" and size for letter, size in zip(axes, image.spacing, strict=False)]
    options = {
        "name": stem_of(path),
        "rgb": rgb,
        "axis_labels": [labels[letter] for letter in axes],
        "scale": [size or 1.0 for size in known],
        "translate": [at if size else 0.0 for size, at in zip(known, image.origin, strict=False)],
        "units": [unit if size and kind_of(unit) else "pixel" for size, unit in zip(known, image.units, strict=False)],
        **({} if image.black is None or rgb else {"colormap": "gray_r"}),
    }
    return data, options, "image"


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """napari's hook: a reader for MRC files, and None for others."""

    def paths(given: str | list[str]) -> list[Path]:
        return [Path(one) for one in (given if isinstance(given, list) else [given])]

    if not all(suffix_of(one) and format_of(one) is MRC for one in paths(path)):
        return None
    return lambda given: [layer_data(one) for one in paths(given)]


def write_image(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's hook: save an image layer as MRC."""
    data, rgb = as_image(data), bool(attributes.get("rgb"))
    ndim = len(data.shape) - rgb
    axes = axes_from_labels(attributes.get("axis_labels", [""] * ndim), rgb)
    target = Path(path if suffix_of(Path(path)) else f"{path}.mrc")
    if ndim == 3 and PARTICLE_LABEL not in attributes.get("axis_labels", ()):
        axes = axes if "slice" in attributes.get("axis_labels", ()) else with_depth(axes)
    geometry = (attributes.get(key, [usual] * ndim) for key, usual in (("scale", 1), ("units", None), ("translate", 0)))
    write_all({target: image_of_layer(data, axes, *geometry)})
    return [str(target)]
