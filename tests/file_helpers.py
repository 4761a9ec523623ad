"""Files as other programs write them."""

from pathlib import Path

import numpy as np
import psutil
import tifffile
import zarr


def noisy(*shape, level=100, dtype="u2"):
    return np.random.default_rng(level).normal(level, 5, shape).astype(dtype)


def level(image):
    """The mean, to the nearest ten: which of several images this is."""
    return round(float(np.asarray(image.data if hasattr(image, "axes") else image).mean()), -1)


def outputs(folder="out"):
    return sorted(path.name for path in Path(folder).iterdir() if not path.name.endswith(".json"))


def open_files():
    """Those in the working folder that this process holds."""
    return [file.path for file in psutil.Process().open_files() if Path(file.path).is_relative_to(Path.cwd())]


def ome_xml(body, uuid="urn:uuid:0"):
    namespace = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{namespace}" UUID="{uuid}">{body}</OME>'


def ome_image(number, inside, z=1, side=20, more=""):
    sizes = f'SizeX="{side}" SizeY="{side}" SizeZ="{z}" SizeC="1" SizeT="1"'
    pixels = f'<Pixels ID="Pixels:{number}" DimensionOrder="XYZCT" Type="uint16" {sizes}>{inside}</Pixels>'
    return f'<Image ID="Image:{number}">{pixels}{more}</Image>'


def write_pages(path, pages, description=None):
    with tifffile.TiffWriter(path, ome=False) as file:
        for n, page in enumerate(pages):
            file.write(page, description=None if n else description, metadata=None)


def write_ngff(path, data, axes="yx", scale=None, unit=None, **attributes):
    entries = [{"name": name, **({"unit": unit} if unit else {})} for name in axes]
    steps = [{"type": "scale", "scale": scale or [1] * len(axes)}]
    scales = {"version": "0.4", "axes": entries, "datasets": [{"path": "0", "coordinateTransformations": steps}]}
    group = zarr.create_group(path, zarr_format=2, attributes={"multiscales": [scales], **attributes})
    group.create_array("0", shape=data.shape, dtype=data.dtype)[...] = data
