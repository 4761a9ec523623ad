"""Neurodata Without Borders. Its schema orders a series as frames, X, Y and depth."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from ..image import Calibration
from .axes import step_of
from .files import File, text

_SERIES = re.compile(r"(Photon|Image|ImageMask|Optical|Microscopy)Series$")
_PICTURES = {"Image": "XYS", "GrayscaleImage": "XY", "RGBImage": "XYS", "RGBAImage": "XYS"}


def axes_of(file: File, name: str) -> str | None:
    """Those of a dataset, or None if it is no image: traces and spikes have two axes too."""
    dataset, (group, _, key) = file.get(name), name.rpartition("/")
    if axes := _PICTURES.get(text(dataset.attrs.get("neurodata_type"))):
        return axes[: dataset.ndim] if dataset.ndim <= len(axes) else None
    kind = text(file.get(group).attrs.get("neurodata_type"))
    if key != "data" or not _SERIES.search(kind) or dataset.ndim not in (3, 4):
        return None
    colour = kind in ("OpticalSeries", "ImageSeries") and dataset.shape[-1] == 3  # A stimulus, or a video.
    return ("TXYS" if colour else "TXYZ")[: dataset.ndim]


def calibration_of(file: File, name: str) -> Calibration:
    """The rate or the time stamps of a series, and the grid of its imaging plane. Each may be absent."""
    group = file.get(name.rpartition("/")[0])
    found: Calibration = {}
    if "starting_time" in group:
        rate = float(file.get("starting_time", group).attrs["rate"])
        found["T"] = rate and 1 / rate, "second", 0.0
    elif "timestamps" in group:
        found["T"] = step_of(file.numbers("timestamps", group))[0], "second", 0.0
    with suppress(ValueError):
        grid: Any = file.numbers("imaging_plane/grid_spacing", group)
        sizes, unit = np.ravel(grid[:3]), text(grid.attrs.get("unit")) or "meter"
        scale, unit = (1e6, "micrometer") if unit in ("m", "meter", "meters") else (1, unit)
        found |= {c: (float(f"{float(size) * scale:.7g}"), unit, 0.0) for c, size in zip("XYZ", sizes, strict=False)}
    return found
