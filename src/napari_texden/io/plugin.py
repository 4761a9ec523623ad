"""napari's readers and writers."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.layout import as_image, with_depth
from ..arrays.sources import as_dask, is_lazy, read_regions
from ..arrays.stamps import ReadError
from .formats import MRC, format_of, stem_of, suffix_of
from .image import Channel, Image
from .layers import (
    CALIBRATION,
    CHANNEL,
    CHANNEL_NUMBER,
    FILE,
    LABELS,
    METHOD,
    OPENED,
    PARTICLE_LABEL,
    SERIES,
    STACK_LABEL,
    TUNING,
    calibration_of,
    image_of_layer,
)
from .mrc import holds_particles
from .omezarr import is_store
from .planes import dispensable
from .reading import Contents, read_stack
from .units import kind_of
from .writing import convert_type, write_all

LayerData = tuple[Any, dict[str, Any], str]
_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue", "bop orange", "bop purple")
"""For channels that have none. With more channels than these, they stay on a slider."""
_NAMED: dict[tuple[int, ...], str] = {
    (255, 255, 255): "gray", (255, 0, 0): "red", (0, 255, 0): "green", (0, 0, 255): "blue",
    (0, 255, 255): "cyan", (255, 0, 255): "magenta", (255, 255, 0): "yellow",
}  # fmt: skip
LARGEST_SINGLE_LEVEL = 4096
_SAMPLE, _CLIPPED = 250_000, 0.01
"""Values to take contrast limits from, and the per cent left out at each end: hot pixels, but not a few beads."""


def layers_of(path: str | Path | Sequence[str | Path], series: int | None = None) -> list[LayerData]:
    """A file, or the files of a stack, as a layer for each channel. By default the main series, if it is whole."""
    paths = [Path(path)] if isinstance(path, str | Path) else list(map(Path, path))
    layers = _channels(read_stack(paths), paths[0], stem_of(paths[0])) if paths[1:] else _series(paths[0], series)
    for data, options, _ in layers:
        options["metadata"][OPENED] = None
        with suppress(ReadError):  # napari says so when it comes to that slice.
            _set_contrast(data[-1] if isinstance(data, list) else data, options)
    return layers


def _series(path: Path, series: int | None) -> list[LayerData]:
    contents, stem = Contents.of(path), stem_of(path)
    if (len(contents.own) == 1 and series in (None, *contents.own)) or contents.series[0].load_all:
        return _pyramids(contents.load(contents.own[0], together=True), path, stem)
    errors = []
    for number in dict.fromkeys([contents.number_of(None), *contents.own]) if series is None else [series]:
        try:
            image = contents.load(number)
        except ReadError as error:
            errors.append(error)
            continue
        for skipped in errors:
            warnings.warn(str(skipped), stacklevel=1)
        layers = _pyramids(image, path, f"{stem} {image.name or f'series {number}'}")
        for _, options, _ in layers:
            options["metadata"][SERIES] = number
        return layers
    raise errors[0]


def _set_contrast(data: Any, options: dict[str, Any]) -> None:
    """Give limits where napari's would leave the image dark or flat: 0 to 255 for bytes, and else the extremes."""
    if options["rgb"] or data.dtype.kind not in "iuf" or math.prod(data.shape[-2:]) > 4 * LARGEST_SINGLE_LEVEL**2:
        return
    if is_lazy(data):
        data = read_regions(data, [tuple(slice(n // 2, n // 2 + 1) for n in data.shape[:-2]) + np.s_[:, :]])[0]
    values = data.flat[:: data.size // _SAMPLE | 1].astype(float)
    if (values := values[np.isfinite(values)]).size:
        least, low, high, most = np.percentile(values, (0, _CLIPPED, 100 - _CLIPPED, 100)).tolist()
        low, high = (low, high) if high > low else (least, most)
        span = (0, 255) if data.dtype == np.uint8 else (least, most)
        if 0 < high - low < (span[1] - span[0]) / 2:
            options["contrast_limits"], options["metadata"][OPENED] = (low, high), span


def _pyramids(image: Image, path: Path, name: str) -> list[LayerData]:
    """The channels' layers, with the file's coarser levels if a slice is too large to show whole."""
    layers = _channels(image, path, name)
    coarser: list[Image] = []
    if max(map(image.length, "YX")) > LARGEST_SINGLE_LEVEL:
        with dispensable(path, "coarser levels"):
            coarser = image.coarser()
    if not coarser:
        return layers
    levels = zip(layers, *(_channels(level, path, name) for level in coarser), strict=True)
    return [([data for data, _, _ in own], {**own[0][1], "multiscale": True}, "image") for own in levels]


def _channels(image: Image, path: Path, name: str) -> list[LayerData]:
    count, axis = image.length("C"), image.axes.find("C")
    if count > len(_COLOURS):
        return [_layer(image, path, name)]
    layers, channels = [], image.channels or [Channel()] * count
    for n, channel in enumerate(channels):
        one = image if axis < 0 else replace(image.reduced(axis, 1, ""), data=image.data[(slice(None),) * axis + (n,)])
        data, options, kind = _layer(one, path, name)
        if count > 1:
            options |= {"name": f"{name} {channel.name or f'channel {n + 1}'}", "blending": "additive"}
            options["metadata"][CHANNEL_NUMBER] = n
        if count > 1 or channel.name:
            options["metadata"][CHANNEL] = channel.name
        if image.black is None and not options["rgb"]:
            alike = count > 1 and len({other.colour for other in channels}) == 1
            if channel.colour and any(channel.colour) and not alike:
                options["colormap"] = _NAMED.get(channel.colour) or f"#{bytes(channel.colour).hex()}"
            elif count > 1:
                options["colormap"] = _COLOURS[n]
        layers.append((data, options, kind))
    return layers


def _layer(image: Image, path: Path, name: str) -> LayerData:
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

    labels = LABELS | ({"I": PARTICLE_LABEL} if holds_particles(path.name) else {})
    axes = image.axes[: len(image.axes) - rgb]
    known = [letter in "TZYX" and size for letter, size in zip(axes, image.spacing, strict=False)]
    scale = [size or 1.0 for size in known]
    options = {
        "name": name,
        "rgb": rgb,
        "axis_labels": [labels[letter] for letter in axes],
        "scale": scale,
        "translate": [at if size else 0.0 for size, at in zip(known, image.origin, strict=False)],
        "units": [unit if size and kind_of(unit) else "pixel" for size, unit in zip(known, image.units, strict=False)],
        # napari's Split Stack loses the labels and units, and keeps this.
        "metadata": {CALIBRATION: calibration_of(image, scale), FILE: str(path)}
        | ({METHOD: image.method} if image.method else {}),
        **({} if image.black is None or rgb else {"colormap": "gray_r"}),
    }
    return data, options, "image"


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """A reader for the formats that are known here, and None for others."""
    paths = map(Path, path if isinstance(path, list) else [path])
    return layers_of if all(is_store(one) or (suffix_of(one) and one.is_file()) for one in paths) else None


def write_image(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's hook: save an image layer, as MRC unless the name says otherwise."""
    return write_layers(path if suffix_of(Path(path)) else f"{path}.mrc", [(data, attributes, "image")])


def write_tiff(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's hook: save an image layer, as OME-TIFF unless the name says otherwise."""
    return write_layers(path, [(data, attributes, "image")])


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """napari's hook: save a layer, or several as the channels of one image."""
    from napari.utils.notifications import show_info

    target = Path(path if suffix_of(Path(path)) else f"{path}.ome.tif")
    images = [image_of_layer(as_image(data), attributes) for data, attributes, _ in layers]
    image, labels = images[0], set(layers[0][1].get("axis_labels", ()))
    if len(images) > 1:
        image = replace(_joined(images), channels=tuple(_channel(attributes) for _, attributes, _ in layers))
    elif "C" not in image.axes and "S" not in image.axes:
        channel = _channel(layers[0][1])
        name = layers[0][1].get("metadata", {}).get(CHANNEL)
        image = replace(image, channels=(Channel(name, None if channel.colour == (255,) * 3 else channel.colour),))
    if format_of(target) is MRC and image.axes == "IYX" and not labels & {PARTICLE_LABEL, STACK_LABEL, LABELS["I"]}:
        image = replace(image, axes=with_depth(image.axes))
    metadata = [attributes.get("metadata", {}) for _, attributes, _ in layers]
    image = replace(image, intensities=all(kind != "labels" for *_, kind in layers), method=_method_of(metadata))
    write_all(
        {target: image}, {target.with_name(f"{target.name}.{end}"): text for end, text in _records(metadata).items()}
    )
    show_info(f"Saved {target.absolute()}".replace("<", "‹"))
    return [str(target)]


def _method_of(metadata: list[Mapping[str, Any]]) -> str:
    """What made the first of some layers that is a result, in the words of the command's outputs."""
    for one in metadata:
        if isinstance(recipe := one.get("recipe"), dict) and "method" in recipe:
            role = one.get("role", "denoised")
            return recipe["method"] + f" {role}" * (role != "denoised")
    return next((one[METHOD] for one in metadata if METHOD in one), "")


def _records(metadata: list[Mapping[str, Any]]) -> dict[str, str]:
    """The recipes and tunings of some layers, by the ending of their files. Channels share a recipe if they can."""
    from ..pipeline.channels import joined  # Reading and writing load no kernels.
    from ..pipeline.recipe import Recipe

    recipes = {}
    for n, one in enumerate(metadata):
        with suppress(ValueError, KeyError):  # It has none, or another plugin's.
            recipes[n] = Recipe.model_validate(one["recipe"])
    if len(recipes) == len(metadata):
        with suppress(ValueError):
            return {"recipe.json": joined(list(recipes.values())).to_json()}
    texts = {(n, "recipe"): recipe.to_json() for n, recipe in recipes.items()}
    texts |= {(n, "tuning"): one[TUNING] for n, one in enumerate(metadata) if TUNING in one}
    return {f"c{n}." * (len(metadata) > 1) + f"{kind}.json": text for (n, kind), text in texts.items()}


def _channel(attributes: Mapping[str, Any]) -> Channel:
    """A layer's name, and its colour if it runs from black to one."""
    colours = np.asarray(dict(attributes.get("colormap") or {}).get("colors", [[1] * 4]))[:, :3]
    colour = np.round(255 * colours[-1]) if not colours[0].any() else None
    return Channel.of(attributes.get("metadata", {}).get(CHANNEL) or attributes.get("name"), colour)


def _joined(images: list[Image]) -> Image:
    """Images as channels, on an axis before Y and X."""
    first = images[0]
    if set("CS") & set(first.axes) or len({(one.data.shape, one.axes, one.spacing) for one in images}) > 1:
        raise ValueError(
            "Layers are saved together as channels, so each must be one channel, and all must share their shape, "
            "axes and pixel size. Save these one by one."
        )
    axis, arrays = min(map(first.axes.index, "YX")), [one.data for one in images]
    if any(map(is_lazy, arrays)):
        arrays = [as_dask(array, tuple(-1 if c in "YX" else 1 for c in first.axes)) for array in arrays]

    def grown(values: Any, new: Any) -> Any:
        return values[:axis] + new + values[axis:]

    return Image(
        np.stack(arrays, axis), grown(first.axes, "C"),
        grown(first.spacing, (None,)), grown(first.units, (None,)), grown(first.origin, (0.0,)),
    )  # fmt: skip
