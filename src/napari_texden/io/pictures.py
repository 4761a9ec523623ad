"""PNG, JPEG and BMP. They hold one slice, with no calibration."""

import zlib
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import PIL.Image
from PIL import BmpImagePlugin, ImageSequence, JpegImagePlugin, PngImagePlugin

from ..arrays.limits import check_piece
from .image import Image, Sink
from .raw import DEFLATE_RATIO, check_packed

# Not PIL.Image.open, which takes any picture above 179 million pixels for an attack.
_OPENERS = {b"\x89": PngImagePlugin.PngImageFile, b"B": BmpImagePlugin.BmpImageFile}
_JPEG_RATIO = 512
"""Pixels a byte: each block of 8 x 8 takes a bit at least."""
_PNG_DEPTH_AT, _PNG_HEADER = 24, 33


def read_picture(path: Path) -> Image:
    """Decode a picture. A palette becomes its colours or its greys, and an animated PNG a stack."""
    content = path.read_bytes()
    picture: Any
    with _OPENERS.get(content[:1], JpegImagePlugin.JpegImageFile)(path) as picture:
        png, bands = picture.format == "PNG", len(picture.getbands())
        frames, depth = (picture.n_frames, content[_PNG_DEPTH_AT]) if png else (1, 8)
        pixels, palette = picture.width * picture.height, picture.mode in ("P", "PA")
        if picture.format == "JPEG":
            check_packed(pixels, len(content), _JPEG_RATIO)
        else:
            check_packed(pixels * bands * depth // 8, len(content), DEFLATE_RATIO)
        check_piece(frames * pixels * (4 if palette else bands) * max(depth // 8, 1))
        if frames > 1:
            data = np.stack([_decoded(frame) for frame in ImageSequence.Iterator(picture)])
        elif png:  # Pillow cuts 16-bit colour to 8 bits, and leaves rows that are missing black.
            data = imagecodecs.png_decode(content)
            if data.ndim == 3 and not palette:  # A colour that stands for "transparent" adds no sample.
                data = data[..., :bands] if bands > 1 else data[..., 0]
            data = data.astype(bool) if picture.mode == "1" else data
        else:
            data = _decoded(picture)
    if palette and (data[..., 1:3] == data[..., :1]).all():
        data = data[..., 0] if (data[..., 3:] == 255).all() else data[..., ::3]
    return Image.of(data, ("IYXS" if frames > 1 else "YXS")[: data.ndim])


def _decoded(picture: Any) -> np.ndarray:
    if picture.mode in ("P", "PA", "CMYK", "YCbCr"):
        picture = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
    return np.array(picture)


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
            content, text = imagecodecs.png_encode(pixels), b"tEXtSoftware\0" + image.creator.encode()
            chunk = (len(text) - 4).to_bytes(4) + text + zlib.crc32(text).to_bytes(4)
            path.write_bytes(content[:_PNG_HEADER] + chunk + content[_PNG_HEADER:])
        else:
            PIL.Image.fromarray(pixels).save(path, kind, quality=95, comment=image.creator)

    return Sink(None, None, finish)
