"""Writing an OME-Zarr image, with coarser levels if it is large."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from ...arrays.layout import Region
from ...arrays.sources import as_dask
from ..image import NOTE, Channel, Image, Sink
from ..units import convert, kind_of
from . import is_store
from .reading import TYPES
from .store import DraftStore

_SIDE = 1024
"""Of a chunk, and at most of the coarsest level."""
_FOREIGN_UNITS = ("decameter", "thou", "line", "point", "astronomical_unit", "light_year", "decasecond")
"""Those of OME-XML that OME-Zarr lacks."""
_WINDOW_PLANES = 3
"""Along each of T and Z, for a display range."""


@dataclass(frozen=True)
class _Target:
    """A level that is being written. A worker that cannot see it would else make a store of its own."""

    folder: Path
    array: Any

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        if not is_store(self.folder):
            raise ValueError(f"a worker cannot see the folder {self.folder.parent.parent}")
        self.array[region] = values


def create_zarr(path: Path, image: Image, name: str, version: str = "0.5") -> Sink:
    """Start an OME-Zarr image."""
    fitted = image.arranged("TCZYX")
    if fitted is None:
        raise ValueError(f"OME-Zarr cannot hold the axes {image.axes}. Write TIFF or NumPy")
    stored, note = fitted
    chunks = tuple(_SIDE if letter in "YX" else 1 for letter in stored.axes)
    data = as_dask(stored.data, chunks)
    data = data.rechunk(data.chunksize)  # Each task then writes whole chunks, and needs no lock.
    options: dict[str, Any] = {"dimension_names": list(stored.axes.lower())}
    if version == "0.4":
        options = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    group = zarr.create_group(DraftStore(path), zarr_format=2 if version == "0.4" else 3)

    def target(number: int, level: Any) -> _Target:
        array = group.create_array(str(number), shape=level.shape, chunks=level.chunksize, dtype=level.dtype, **options)
        return _Target(path / str(number), array)

    def finish() -> None:
        level, factors = da.from_zarr(finest.array), [np.ones(data.ndim)]
        # The mean of two labels would be a third.
        averaged = data.dtype.kind == "f" or (image.intensities and data.dtype.char in "bBhH")
        averaged = averaged and not (max(level.shape[-2:]) > _SIDE and _holds_labels(level))
        while max(level.shape[-2:]) > _SIDE:
            step = np.array([1] * (data.ndim - 2) + [min(length, 2) for length in level.shape[-2:]])
            level = _halved(level, step, averaged).rechunk(chunks)
            level.store(coarser := target(len(factors), level), lock=False)
            level, factors = da.from_zarr(coarser.array), [*factors, factors[-1] * step]
        scales = {"name": image.name or Path(name).stem, **_multiscales(stored, factors, averaged)}
        ome: dict[str, Any] = {"multiscales": [scales | {"version": version} if version == "0.4" else scales]}
        if omero := _omero(image, stored, level):
            ome["omero"] = omero | {"version": version} if "version" in omero else omero
        group.attrs.update({NOTE: note, **(ome if version == "0.4" else {"ome": {"version": version, **ome}})})

    finest = target(0, data)
    return Sink(data, finest, finish)


def _holds_labels(level: Any) -> bool:
    """Whether a sample is made of whole numbers in flat patches, apart from its background."""
    planes = (slice(n // (2 * _WINDOW_PLANES), None, n // _WINDOW_PLANES + 1) for n in level.shape[:-2])
    middle = (slice(max(n // 2 - _SIDE, 0), n // 2 + _SIDE) for n in level.shape[-2:])
    values = np.asarray(level[(*planes, *middle)][..., ::8, :])
    if (values != np.round(values)).any():
        return False
    inside = values[..., 1:] != np.median(values)
    return bool(2 * np.sum(inside & (values[..., 1:] == values[..., :-1])) >= inside.sum())


def _halved(level: Any, step: np.ndarray, averaged: bool) -> Any:
    if not averaged:
        return level[tuple(slice(None, None, int(n)) for n in step)]
    mean = da.coarsen(np.mean, level, dict(enumerate(step.tolist())), trim_excess=True)
    return (mean if level.dtype.kind == "f" else mean.round()).astype(level.dtype)


def _multiscales(image: Image, factors: list[np.ndarray], averaged: bool) -> dict[str, Any]:
    """The axes, and each level's place. ``factors`` say how many of the finest pixels make one of a level's."""
    axes, sizes, origin = [], [], []
    for letter in image.axes:
        size, unit, at = image.along(letter)
        known = {"space": "meter", "time": "second"}[TYPES[letter]] if unit in _FOREIGN_UNITS else unit
        axes.append({"name": letter.lower(), "type": TYPES[letter], **({"unit": known} if kind_of(known) else {})})
        sizes.append(convert(size or 1.0, unit, known))
        origin.append(convert(at, unit, known))
    datasets = []
    for number, factor in enumerate(factors):
        scale, shift = factor * sizes, origin + averaged * (factor - 1) / 2 * sizes
        steps = [{"type": "scale", "scale": scale.tolist()}, {"type": "translation", "translation": shift.tolist()}]
        datasets.append({"path": str(number), "coordinateTransformations": steps})
    kind = "mean" if averaged else "nearest"
    return {"axes": axes, "datasets": datasets, "type": kind, "metadata": {"creator": image.creator}}


def _omero(image: Image, stored: Image, coarsest: Any) -> dict[str, Any]:
    """How the channels are shown: as in the source, with a new window where that one is false or there is none."""
    count, omero = stored.length("C"), dict(image.native.get("omero", {}))
    if len(omero.get("channels") or ()) != count:
        omero = {}
    if not omero and len(image.channels) != count and image.black is None:
        return {}
    if not image.has_same("planes"):
        omero.pop("rdefs", None)
    channels = image.channels if len(image.channels) == count else [Channel()] * count
    entries = [dict(entry) for entry in omero.get("channels") or [{"active": True}] * count]
    for n, (entry, channel) in enumerate(zip(entries, channels, strict=True)):
        entry["color"] = bytes(channel.colour or (255, 255, 255)).hex().upper()
        entry |= {"label": channel.name} if channel.name else {}
        if image.black is not None or not image.intensities:
            entry["inverted"] = image.black is not None
        if not image.intensities or "window" not in entry:
            entry["window"] = _window(coarsest, stored.axes, n)
    return omero | {"channels": entries}


def _window(level: Any, axes: str, channel: int) -> dict[str, float]:
    steps = [length // _WINDOW_PLANES + 1 for length in level.shape]
    index = [
        channel if c == "C" else slice(None) if c in "YX" else slice(n // 2, None, n)
        for c, n in zip(axes, steps, strict=True)
    ]
    values = np.asarray(level[tuple(index)], float)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    high = high if high > low else low + 1
    return {"min": low, "max": high, "start": low, "end": high}
