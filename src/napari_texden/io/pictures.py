"""PNG, JPEG and BMP. They hold one slice, with no calibration."""

from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image

from .image import Image, Sink


def read_picture(path: Path) -> Image:
    """Decode a picture. A palette becomes its colours."""
    with PIL.Image.open(path) as picture:
        picture.load()
        if picture.format == "PNG" and picture.mode != "P" and path.read_bytes()[24] == 16:
            data = imagecodecs.png_decode(path.read_bytes())  # Pillow cuts 16-bit colour to 8 bits.
        elif picture.mode in ("P", "PA", "CMYK", "YCbCr"):
            data = np.array(picture.convert("RGBA" if picture.has_transparency_data else "RGB"))
        else:
            data = np.array(picture)
    return Image.of(data, "YXS"[: data.ndim])


def create_picture(path: Path, image: Image, name: str) -> Sink:
    """Write a picture."""
    kind = {".png": "PNG", ".bmp": "BMP"}.get(Path(name).suffix.lower(), "JPEG")
    if not set(image.axes) <= set("YXS"):
        raise ValueError(f"{kind} holds one slice, but the axes are {image.axes}. Write TIFF, MRC or OME-Zarr")
    data = image.data.transpose([image.axes.index(letter) for letter in "YXS"[: len(image.axes)]])
    if data.dtype.char not in ("?BH" if kind == "PNG" else "?B"):
        raise ValueError(f"{kind} cannot hold {data.dtype}. Write TIFF, or round and clip with dtype='uint8'")
    if data.shape[2:] not in ((), (3,)) and not (kind == "PNG" and data.shape[2] <= 4):
        raise ValueError(f"{kind} cannot hold {data.shape[2]} samples a pixel. Write PNG or TIFF")

    def finish() -> None:
        pixels = np.ascontiguousarray(data * np.uint8(255) if data.dtype.kind == "b" else data)
        if kind == "PNG":
            path.write_bytes(imagecodecs.png_encode(pixels))
        else:
            PIL.Image.fromarray(pixels).save(path, kind, quality=95)

    return Sink(None, None, finish)
