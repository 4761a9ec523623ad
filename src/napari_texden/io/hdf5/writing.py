"""Writing one dataset, with the attributes by which ilastik and Fiji know its axes and pixel size."""

import json
from pathlib import Path

import h5py
import numpy as np

from ..image import NOTE, Image, Sink
from ..raw import RawTarget
from ..units import convert, kind_of, symbol_of

_FLAGS = {"C": 1, "X": 2, "Y": 2, "Z": 2, "T": 8}
"""The type of each axis in ilastik's tags."""


def create_hdf5(path: Path, image: Image, name: str) -> Sink:
    """Start an HDF5 file. Its pixels lie in one run, so that any thread or process can write some of them."""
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
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("data", shape, dtype, dcpl=layout)
        dataset.attrs["axistags"] = json.dumps({"axes": tags})
        dataset.attrs["axis_units"] = json.dumps({c: symbol_of(unit) if unit else "" for c, _, unit in along})
        dataset.attrs[NOTE] = json.dumps(note | {"channels": image.channels})
        sizes = [stored.along(letter)[:2] for letter in "ZYX" if letter in stored.axes]
        if all(size and kind_of(unit) == "space" for size, unit in sizes):
            dataset.attrs["element_size_um"] = [convert(size or 0, unit, "micrometer") for size, unit in sizes]
        return Sink(stored.data, RawTarget(path, dataset.id.get_offset(), shape, dtype))
