"""Writing TIFF files that Fiji opens: ImageJ hyperstacks, or OME-TIFF where the name or the data ask for it."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..image import NOTE, Image, Sink
from ..omexml import to_xml
from ..raw import RawTarget
from ..units import convert, kind_of
from . import imagej

_CLASSIC_LIMIT = 2**32 - 2**25
_DIRECTORY_BYTES = 256


def create_tiff(path: Path, image: Image, name: str) -> Sink:
    """Start a TIFF file."""
    dtype = image.data.dtype
    if dtype.kind == "b" or dtype == np.float16:
        dtype = np.dtype("u1" if dtype.kind == "b" else "f4")
    named_ome, big = ".ome." in name.lower(), name.lower().endswith((".btf", ".tf8"))
    ome = named_ome or big or dtype.char not in "BHhf" or ("ome" in image.native and image.native["ome"].unannounced)
    # ImageJ takes only 8-bit samples as colours. Others become its channels.
    rgb = dtype == np.uint8 and image.length("S") in ((3, 4) if ome else (3,))
    fitted = image.arranged("TZCYXS" if rgb else "TZCYX")
    if fitted is None and named_ome:
        raise ValueError(f"OME-TIFF cannot hold the axes {image.axes}. Write plain TIFF or NumPy")
    plain = fitted is None  # A plain stack takes any axes, under any distinct letters.
    if (fitted := fitted or image.arranged("QRTZCYX", "ZTCRQ")) is None:
        raise ValueError(f"TIFF cannot hold the axes {image.axes}. Write NumPy")
    stored, note = fitted
    rgb, shape = "S" in stored.axes, stored.data.shape
    pages = stored.data.size // (stored.length("Y") * stored.length("X") * stored.length("S"))
    big = big or plain or stored.data.size * dtype.itemsize + pages * _DIRECTORY_BYTES > _CLASSIC_LIMIT
    options: dict[str, Any] = {"ome": False, "bigtiff": big, **_resolution(stored)}
    if plain:
        options["metadata"] = {"axes": stored.axes, NOTE: note}
    elif ome:
        options |= {"metadata": None, "description": to_xml(image, stored, dtype, note).encode()}
    else:
        options = {"imagej": True, "bigtiff": False, **imagej.options_for(image, stored, note)}
        shape = shape if rgb else (*shape, 1)  # Or a width of 1 would be taken for the samples.
    grey = "palette" if "colormap" in options and dtype == np.uint8 else "minisblack"
    options["photometric"] = "rgb" if rgb else grey if image.black is None else "miniswhite"
    with warnings.catch_warnings():
        # Beyond 4 GB only the first slice gets a directory. That is how ImageJ itself writes such stacks.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        offset, _ = tifffile.imwrite(  # type: ignore[misc]
            path, shape=shape, dtype=dtype, software=image.creator, returnoffset=True, **options
        )
    return Sink(stored.data, RawTarget(path, offset, stored.data.shape, dtype))


def _resolution(image: Image) -> dict[str, Any]:
    """The pixel size in TIFF's own tags, as far as their 32-bit fractions reach."""
    (x, unit, _), (y, _, _) = map(image.along, "XY")
    if not (x and y) or (unit and kind_of(unit) != "space"):
        return {}
    per_unit = [1e4 / convert(size, unit, "micrometer") if unit else 1 / size for size in (x, y)]
    if not all(2**-31 < value < 2**32 - 1 for value in per_unit):
        return {}
    return {"resolution": per_unit, "resolutionunit": "CENTIMETER" if unit else "NONE"}
