"""Writing one dataset, with the attributes by which ilastik and Fiji know its axes and pixel size."""

import io
import itertools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...arrays.layout import Region
from ..image import NOTE, Image, Sink
from ..raw import RawTarget
from ..units import convert, kind_of, symbol_of

_FLAGS = {"C": 1, "X": 2, "Y": 2, "Z": 2, "T": 8}
"""The type of each axis in ilastik's tags."""
_LARGEST_UNCHUNKED = 1 << 22
"""Bytes."""
_PLANE_CHUNK, _VOLUME_CHUNK = {"Y": 256, "X": 256}, {"Z": 16, "Y": 128, "X": 128}


def create_hdf5(path: Path, image: Image, name: str) -> Sink:
    """Start an HDF5 file. Its pixels have their places from the start, so any thread or process can write some."""
    order = "TZYXC" if "S" in image.axes and "C" not in image.axes else "TZCYX" if "ZC" in image.axes else "TCZYX"
    if (fitted := image.arranged(order)) is None:
        raise ValueError(f"ilastik's HDF5 cannot hold the axes {image.axes}. Write TIFF or NumPy")
    stored, note = fitted
    shape, dtype = stored.data.shape, stored.data.dtype
    dtype = np.dtype("u1" if dtype.kind == "b" else "f4" if dtype == np.float16 else dtype)
    along = list(zip(stored.axes.lower(), stored.spacing, stored.units, strict=True))
    tags = [
        {"key": c, "typeFlags": _FLAGS[c.upper()], "resolution": size or 0, "description": ""} for c, size, _ in along
    ]
    attributes: dict[str, Any] = {
        "axistags": json.dumps({"axes": tags}),
        "axis_units": json.dumps({c: symbol_of(unit) if unit else "" for c, _, unit in along}),
        NOTE: json.dumps(note | {"channels": image.channels}),
    }
    z, y, x = (
        size and kind_of(unit) == "space" and convert(size, unit, "micrometer")
        for size, unit, _ in map(stored.along, "ZYX")
    )
    if y and x:  # Fiji takes three sizes, whatever the axes.
        attributes["element_size_um"] = [z or 1.0, y, x]
    chunks = _chunks(shape, stored.axes) if math.prod(shape) * dtype.itemsize > _LARGEST_UNCHUNKED else None
    offsets = _started(path, shape, dtype, chunks, attributes)
    return Sink(stored.data, _Target(path, offsets, shape, chunks or shape, dtype))


def _chunks(shape: tuple[int, ...], axes: str) -> tuple[int, ...]:
    """Blocks, so that ilastik reads any small part quickly. They divide an axis evenly, so little is padding."""
    limits = _VOLUME_CHUNK if "Z" in axes and shape[axes.index("Z")] > 1 else _PLANE_CHUNK
    sides = [limits.get(letter, 1) for letter in axes[:-1]] + [limits.get(axes[-1], shape[-1])]
    return tuple(math.ceil(length / math.ceil(length / side)) for length, side in zip(shape, sides, strict=True))


def _started(
    path: Path, shape: tuple[int, ...], dtype: np.dtype, chunks: tuple[int, ...] | None, attributes: dict[str, Any]
) -> np.ndarray:
    """Write all but the pixels, and give the place of each chunk in the file."""
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    if chunks:
        layout.set_chunk(chunks)
    offsets = np.zeros(-(-np.array(shape) // (chunks or shape)), np.int64)

    def place(chunk: Any) -> None:
        offsets[tuple(at // side for at, side in zip(chunk.chunk_offset, chunks or shape, strict=True))] = (
            chunk.byte_offset
        )

    with _Patient(path, "w+") as raw, h5py.File(raw, "w") as file:
        dataset = file.create_dataset("data", shape, dtype, dcpl=layout)
        dataset.attrs.update(attributes)
        if chunks:
            dataset.id.chunk_iter(place)
        else:
            offsets[...] = dataset.id.get_offset()
    if raw.error:
        raise raw.error
    return offsets


class _Patient(io.FileIO):
    """A file that keeps a failure for later. HDF5 would raise RuntimeError for it, and some versions then crash."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@dataclass(frozen=True, eq=False)
class _Target:
    """Writes regions into the chunks of a file."""

    path: Path
    offsets: np.ndarray
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        values = np.asarray(values)
        starts = np.array([part.start or 0 for part in region])
        stops, chunks = starts + values.shape, np.array(self.chunks)
        for cell in itertools.product(*map(range, starts // chunks, -(-stops // chunks))):
            corner = cell * chunks
            low, high = np.maximum(starts, corner), np.minimum(stops, corner + chunks)
            part = values[tuple(map(slice, low - starts, high - starts))]
            if (beyond := np.where(high == self.shape, corner + chunks - high, 0)).any():  # Whole rows make one run.
                part = np.pad(part, [(0, length) for length in beyond])
            target = RawTarget(self.path, int(self.offsets[cell]), self.chunks, self.dtype)
            target[tuple(map(slice, low - corner, high + beyond - corner))] = part
