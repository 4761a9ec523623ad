"""Reading layers, and adding new ones that sit exactly over them."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap
from napari.utils.transforms import CompositeAffine

from ..arrays.layout import Region, as_image, parse_axes, with_depth
from ..io.plugin import PARTICLE_LABEL, axes_from_labels

DIVERGING = Colormap(["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"], name="texden residual")
_TEMPORARY = "texden_temporary"
_sources: "weakref.WeakKeyDictionary[Any, weakref.ref[Any]]" = weakref.WeakKeyDictionary()
_busy_viewers: list[Any] = []


def is_temporary(layer: Any) -> bool:
    """Whether a widget owns the layer and will remove it again."""
    return bool(layer.metadata.get(_TEMPORARY))


def source_of(layer: Any) -> Any:
    """The layer that this one was denoised from, or None."""
    return _sources[layer]() if layer in _sources else None


def is_adding() -> bool:
    """Whether the selection is changing because a widget adds layers, and not because the user chose one."""
    return bool(_busy_viewers)


@contextmanager
def adding(viewer: Any, keep_selection: bool = False) -> Iterator[None]:
    """Add or remove layers without the denoisers following the selection."""
    selection = list(viewer.layers.selection)
    _busy_viewers.append(viewer)
    try:
        yield
        if keep_selection:
            viewer.layers.selection = [layer for layer in selection if layer in viewer.layers]
    finally:
        _busy_viewers.pop()


def data_of(layer: Any) -> Any:
    """A layer's array at full resolution, not loaded if it is lazy."""
    return as_image(layer.data[0] if layer.multiscale else layer.data)


def axes_of(layer: Any, typed: str = "", volumetric: bool = False) -> str:
    """The axes that the user typed, or else those that the layer's labels and ``rgb`` flag give."""
    rgb = getattr(layer, "rgb", False)
    if typed.strip():
        axes = parse_axes(typed.strip(), layer.ndim + rgb)
        if rgb and axes[-1] not in "SC":
            raise ValueError(f"The layer is RGB, so its axes must end in S or C, but they are {axes!r}.")
        return axes
    axes = axes_from_labels(layer.axis_labels, rgb)
    if volumetric and "Z" not in axes and PARTICLE_LABEL in layer.axis_labels:
        raise ValueError("The layer is a stack of particles. If it is really one volume, set its axes to ZYX.")
    return with_depth(axes) if volumetric else axes


def geometry(layer: Any, region: Region | None = None) -> dict[str, Any]:
    """What puts a new layer over ``layer``, or over a region of it."""
    linear = {name: np.array(getattr(layer, name)) for name in ("scale", "rotate", "shear")}
    corner = [part.start for part in region[: layer.ndim]] if region else [0] * layer.ndim
    return {
        **linear,
        "translate": CompositeAffine(**linear, translate=layer.translate)(corner),
        "affine": np.array(layer.affine.affine_matrix),
        "units": layer.units,
        "axis_labels": layer.axis_labels,
    }


def look_of(layer: Any) -> dict[str, Any]:
    """What makes a new image look like ``layer``."""
    names = ("colormap", "contrast_limits", "gamma", "blending", "interpolation2d", "rendering")
    return {name: getattr(layer, name) for name in names}


def limits(values: np.ndarray, centred: bool = False) -> tuple[float, float]:
    """Contrast limits that leave out the most extreme values."""
    known = values.ravel()[:: values.size // 250_000 + 1]
    known = known[np.isfinite(known)]
    low, high = np.percentile(known, (0.3, 99.7)).tolist() if known.size else (0.0, 0.0)
    if centred:
        high = max(abs(low), abs(high)) or 1.0
        return -high, high
    return (low, high) if high > low else (low - 0.5, low + 0.5)


def add(
    viewer: Any,
    source: Any,
    data: Any,
    name: str,
    region: Region | None = None,
    temporary: bool = False,
    **options: Any,
) -> Any:
    """Add an image, or labels for integer data, over ``source``. napari numbers a name that is taken."""
    finest = data[0] if isinstance(data, list) else data
    options = {**geometry(source, region), "name": name, "multiscale": isinstance(data, list), **options}
    if temporary:
        options["metadata"] = {**options.get("metadata", {}), _TEMPORARY: True}
    if finest.dtype.kind != "f":
        return viewer.add_labels(data, **options)
    layer = viewer.add_image(data, rgb=finest.ndim > len(options["scale"]), **options)
    if not temporary:
        _sources[layer] = weakref.ref(source)
    return layer


def remove(viewer: Any, layer: Any) -> None:
    """Remove a layer, unless the user has done so."""
    if layer is not None and layer in viewer.layers:
        with adding(viewer, keep_selection=True):
            viewer.layers.remove(layer)


def data_point(viewer: Any, layer: Any, shown: Any = None) -> np.ndarray:
    """The layer's coordinates of the current slice, at the world position ``shown`` along the displayed axes."""
    point = np.array(viewer.dims.point, float)
    if shown is not None:
        point[list(viewer.dims.displayed)] = shown
    return np.asarray(layer.world_to_data(point))


def displayed_axes(viewer: Any, layer: Any) -> list[int]:
    """The layer's axes that are on screen."""
    extra = viewer.dims.ndim - layer.ndim
    return [axis - extra for axis in viewer.dims.displayed if axis >= extra]


def current_slice(viewer: Any, layer: Any, whole: set[int]) -> Region:
    """The region at the sliders' position, complete along the axes in ``whole``."""
    shape, point = data_of(layer).shape, data_point(viewer, layer)
    index = np.clip(np.round(point), 0, np.array(shape[: layer.ndim]) - 1).astype(int).tolist()
    return tuple(
        slice(0, length) if axis in whole or axis >= layer.ndim else slice(index[axis], index[axis] + 1)
        for axis, length in enumerate(shape)
    )
