"""The images of an HDF5 file. Unless it has a known layout, each dataset that is an image is a series."""

import json
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..image import NOTE, Calibration, Channel, Image, Series, natural_key
from ..planes import dispensable
from ..raw import WIDEST_TABLE, guessed_axes
from . import bdv, imaris, nexus, nwb
from .axes import axes_of, calibration_of
from .files import File, text


def scan_hdf5(path: Path) -> list[Series]:
    """The images of a file. The main one is NeXus's signal, or else the largest."""
    with File(path) as file:
        if series := imaris.scan(file) or bdv.scan(file):
            return series
        found = dict(sorted(file.walk(), key=lambda entry: natural_key(entry[0])))
        refused = {name: found.pop(name) for name in list(found) if isinstance(found[name], Exception)}
        arrays = {name: one for name, one in found.items() if one.ndim > 1 and one.size and one.dtype.kind in "biuf"}
        if "nwb_version" in file.root.attrs:
            arrays = {name: one for name, one in arrays.items() if nwb.axes_of(file, name)} or arrays
        names = [key for key, one in arrays.items() if "axistags" in one.attrs or sorted(one.shape)[-2] > WIDEST_TABLE]
        plotted = {one.dataset: one for one in sorted(nexus.signals(file), key=lambda one: one.default)}
        signals = {name: plotted[one] for name, one in arrays.items() if one in plotted}
        ranks = {
            name: (name in signals, name in signals and signals[name].default, one.size) for name, one in arrays.items()
        }
    if refused and not arrays:
        raise next(iter(refused.values()))
    for name, error in refused.items():
        warnings.warn(f"{name!r} of {path.name} is left out: {error}.", stacklevel=1)
    main = max(names or arrays, key=ranks.__getitem__, default=None)
    plots = {name: (one.group, one.name) for name, one in signals.items()}
    return [Series(partial(_load, path, name, plots.get(name)), name, main=name == main) for name in names or arrays]


def _load(path: Path, name: str, plot: tuple[str, str] | None) -> Image:
    """``plot`` is the NXdata group whose signal the dataset is, and its name there."""
    with File(path) as file:
        dataset, is_nwb = file.get(name), "nwb_version" in file.root.attrs
        axes = guessed_axes(dataset.shape, dataset.dtype)
        calibration: Calibration = {}
        with dispensable(path, "axes"):
            described = nexus.described(file, *plot) if plot else None
            axes, calibration = described or ((is_nwb and nwb.axes_of(file, name)) or axes_of(dataset), {})
        with dispensable(path, "pixel size"):
            calibration |= nwb.calibration_of(file, name) if is_nwb else calibration_of(dataset.attrs)
        image = Image.of(file.pixels([name], axes), axes, calibration)
        with dispensable(path, "channel names and origin"):
            note = json.loads(text(dataset.attrs.get(NOTE)) or "{}")
            listed = note.get("channels") or [[text(one)] for one in np.ravel(dataset.attrs.get("channel_names", ()))]
            image = replace(image, channels=tuple(Channel.of(*one) for one in listed)).restored(note)
    return image
