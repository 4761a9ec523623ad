"""The table of objects: any labels, measured in every channel of an image."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays.layout import Layout, as_image, frame_axis
from ..arrays.sources import read_regions
from ..io.image import Image
from ..io.units import symbol_of
from ..methods import METHODS
from ..notes import Note
from ..numerics.threads import checkpoint
from .metrics import marked
from .objects import connected, joined_along, sizes_along, spatial_axes
from .regions import Regions, shapes_of
from .surroundings import Rings
from .traces import relative_change

DENOISED_ONLY = Note(
    "measured_denoised",
    "The intensities are those of a denoised image, which evens them out between objects and background.",
    "To measure the raw image, {raw}.",
    doubt=True,
)


def measure(
    labels: Any,
    image: Any,
    *,
    axes: str | None = None,
    spacing: Sequence[float | None] | None = None,
    unit: str | None = None,
    channels: Sequence[str | None] | None = None,
    dff: bool = False,
) -> pd.DataFrame:
    """Measure each labelled object: its place, size and shape, and its intensity in every channel.

    Parameters
    ----------
    labels : array, or what :func:`napari_texden.read` or :func:`napari_texden.segment` returned
        Whole numbers of any size, with 0 as background. In a mask of booleans, or of 0 and either 1 or 255, each
        connected patch is an object. They may lack the image's axes of channels and of frames, and then hold for all.
    image : array, or what :func:`napari_texden.read` returned
        The raw image. One that was read brings its own axes, pixel size and names of channels.
    axes : str, optional
        The image's, as for :func:`napari_texden.denoise`. A segmentation of this image brings them, and its spacing.
    spacing : sequence of float, optional
        The pixel's size, for each axis or for (Z,) Y and X. ``unit`` names its unit.
    channels : sequence of str, optional
        A name for each channel, to end its columns' names in place of its number.
    dff : bool
        For a movie, add ``dff_0`` and so on: the mean as ΔF/F, where F is its 20th percentile over the frames.

    Returns
    -------
    DataFrame
        A row for each object, and in a movie for each frame. Each channel has ``mean_0``, ``total_0``,
        ``background_0`` and ``net_0``, which is the total above the local background.

    Warns
    -----
    UserWarning
        If the image is known to be denoised: it is a result, or a file that names one of the methods.
    """
    if hasattr(image, "recipe") or (isinstance(image, Image) and image.method in METHODS):
        warnings.warn(DENOISED_ONLY, stacklevel=2)
    if hasattr(image, "recipe"):
        image, axes = image.denoised, axes or image.recipe.axes
    if isinstance(image, Image):
        if spacing is None:
            spacing, unit = image.spacing, unit or unit_of(image)
        image, axes, channels = image.data, axes or image.axes, channels or names_in(image)
    image = as_image(image)
    if hasattr(labels, "match"):
        if labels.layout is not None and labels.layout.shape == tuple(image.shape):
            axes, spacing = axes or labels.layout.axes, labels.spacing if spacing is None else spacing
        labels = labels.labels()
    labels = labels.data if isinstance(labels, Image) else labels
    return table_of(
        labels, image, spatial_axes(axes, len(image.shape), None, spacing), spacing, unit, channels, dff=dff
    )


def unit_of(image: Image) -> str | None:
    """The symbol of the pixel size's unit."""
    return symbol_of(unit) if (unit := image.along("X")[1]) else None


def names_in(image: Image) -> list[str | None] | None:
    """The names that a file gives its channels."""
    return [channel.name for channel in image.channels] or None


def table_of(
    labels: Any,
    image: Any,
    axes: str,
    spacing: Any,
    unit: str | None,
    names: Sequence[str | None] | None = None,
    segmented: int = 0,
    brief: bool = False,
    dff: bool = False,
) -> pd.DataFrame:
    """What :func:`measure` returns. The image is read one slice or volume at a time.

    ``mean_intensity`` is that of the ``segmented`` channel, unless the labels have channels of their own. A ``brief``
    table ends with it.
    """
    layout, labels = Layout(axes, tuple(image.shape)), as_image(labels)
    held = _axes_of(tuple(labels.shape), layout)
    lacking = {a for a, n in enumerate(layout.shape) if a not in held or labels.shape[held.index(a)] < n}
    letters = joined_along("".join(c for a, c in enumerate(axes) if a not in lacking))
    sizes = sizes_along(spacing, axes, letters) if np.size(spacing) != 3 or len(axes) == 3 else None
    if np.size(spacing) == 3 != len(axes):  # They are Z, Y and X, also where the labels are flat.
        sizes = (sizes := sizes_along(spacing, axes, joined_along(axes))) and sizes[-len(letters) :]
    spatial, c = [axes.index(letter) for letter in letters], axes.find("C")
    others = [a for a, letter in enumerate(axes) if letter not in letters + "S" and not (a == c and a in lacking)]
    endings = _endings(names, layout.shape[c] if c >= 0 else 1)
    unit = (unit or "") if sizes else "pixel"
    columns = {a: f"axis_{a}" if axes[a] == "I" else axes[a].lower() for a in others}
    if dff and not (set("TIZ") & set(axes) and frame_axis(axes) in others):
        raise ValueError(f"ΔF/F needs the frames of a movie, but the axes are {axes}. Name the axis of time T.")
    parts: list[pd.DataFrame] = []
    key, plain = None, _is_mask(labels)
    for index in np.ndindex(*(layout.shape[axis] for axis in others)):
        checkpoint()
        at = dict(zip(others, index, strict=True))
        if key != (key := tuple(slice(None) if a in spatial else 0 if a in lacking else at[a] for a in held)):
            piece = read_regions(labels, [tuple(k if isinstance(k, slice) else slice(k, k + 1) for k in key)])[0]
            regions = Regions.of(_checked(_ordered(piece, [held.index(a) for a in spatial])[0], letters, plain))
            place = _place_and_size(regions, letters, sizes or (1.0,) * len(letters), unit)
            shapes = {} if brief else shapes_of(regions, sizes or (1.0,) * len(letters))
            rings = None if brief else Rings.around(regions)
        if parts and not len(regions.labels):
            continue
        piece = read_regions(image, [layout.slice_at({a: n for a, n in at.items() if a != c})])[0]
        piece = piece[layout.opaque].mean(layout.colours, keepdims=True) if layout.colours else piece
        lights = [_light(regions, rings, channel) for channel in _ordered(piece, spatial)]
        row: dict[str, Any] = {"label": regions.labels}
        row |= {columns[a]: n for a, n in at.items()}
        row |= place | {"mean_intensity": lights[at.get(c, segmented)]["mean"]} | shapes
        for ending, light in zip(endings, [] if brief else lights, strict=False):
            row |= {f"{name}_{ending}": values for name, values in light.items()}
        parts.append(pd.DataFrame(row))
    table = pd.concat([part for part in parts if len(part)] or parts[:1])
    table = table.sort_values("label", kind="stable", ignore_index=True)
    if dff:
        traces = table.groupby(["label", *(name for a, name in columns.items() if a != frame_axis(axes))])
        table = table.assign(**{f"dff_{e}": traces[f"mean_{e}"].transform(relative_change) for e in endings})
    return table


def _axes_of(shape: tuple[int, ...], layout: Layout) -> list[int]:
    """The image's axes that labels of this shape have. Along any but Y and X, their length may be 1."""
    for without in ("S", "SC", "SCT", "ST", "SCTI", "SCZ", "SCTIZ"):
        held = [axis for axis, letter in enumerate(layout.axes) if letter not in without]
        fits = (
            n == layout.shape[a] or (n == 1 and layout.axes[a] not in "YX") for a, n in zip(held, shape, strict=True)
        )
        if len(held) == len(shape) and all(fits):
            return held
    raise ValueError(
        f"The labels have shape {shape}, but the image has {layout.shape}, with the axes {layout.axes}. "
        "They must match, except that the labels may lack the axes of channels and of frames."
    )


def _ordered(piece: np.ndarray, spatial: list[int]) -> np.ndarray:
    """A piece as a stack of slices or volumes."""
    moved = np.moveaxis(piece, spatial, range(-len(spatial), 0))
    return moved.reshape(-1, *moved.shape[-len(spatial) :])


def _is_mask(labels: Any) -> bool:
    """Whether the only label is 1, or 255. One frame cannot tell: it may hold just one of several objects."""
    seen: set[Any] = set()
    whole, stacked = [slice(0, n) for n in labels.shape], len(labels.shape) > 2
    for first in [slice(n, n + 1) for n in range(labels.shape[0])] if stacked else whole[:1]:
        piece = read_regions(labels, [(first, *whole[1:])])[0]
        values = piece[marked(piece)]
        seen |= {values.min().item(), values.max().item()} if values.size else set()
        if seen not in (set(), {1}, {255}):
            return False
    return True


def _checked(labels: np.ndarray, letters: str, plain: bool) -> np.ndarray:
    """Labels as whole numbers, with the patches of a ``plain`` mask numbered."""
    if plain:
        return connected(marked(labels), letters, letters)
    if labels.dtype.kind in "iu":
        return labels
    values = labels[mask := marked(labels)]
    if not (np.isfinite(values).all() and (values == values.round()).all()):
        raise ValueError("Labels must be whole numbers, but these have fractions. Were labels and image swapped?")
    return np.where(mask, labels, 0).astype(np.int64)


def _endings(names: Sequence[str | None] | None, count: int) -> list[str]:
    """What each channel's columns end in: its name, if that tells it from the others, and else its number."""
    if names is not None and (isinstance(names, str) or len(names) != count):
        raise ValueError(f"channels needs one name for each of the image's {count} channels, not {names!r}.")
    endings = [str(name or n) for n, name in enumerate(names or [None] * count)]
    return endings if len({*endings, "intensity"}) > count else list(map(str, range(count)))


def _place_and_size(regions: Regions, letters: str, sizes: Sequence[float], unit: str) -> dict[str, Any]:
    pixels, size = regions.sums(), "volume" if "Z" in letters else "area"
    centre = dict(zip(letters.lower(), (regions.centres() * sizes).T, strict=True))
    return centre | {size: pixels * math.prod(sizes), "unit": unit, "pixels": pixels}


def _light(regions: Regions, rings: Rings | None, channel: np.ndarray) -> dict[str, np.ndarray]:
    values = channel.ravel()[regions.places].astype(float)
    known = np.isfinite(values)
    count = regions.sums(known)
    total = np.where(count > 0, regions.sums(np.where(known, values, 0)), np.nan)
    found = {"mean": total / count, "total": total}
    if rings is None:
        return found
    background = rings.levels(channel)
    return found | {"background": background, "net": total - count * background}
