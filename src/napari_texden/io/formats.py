"""Which format a file's name stands for."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from . import mrc, omezarr, pictures, raw, tiff
from .image import Image, Sink


class Format(NamedTuple):
    """A family of files."""

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    """What a file starts with. MRC has no such mark."""
    read: Callable[[Path], Image]
    create: Callable[..., Sink]


_MRC_SUFFIXES = tuple(suffix + packing for packing in (*mrc.COMPRESSIONS, "") for suffix in mrc.SUFFIXES)
ZARR = Format("OME-Zarr", (".ome.zarr", ".zarr"), (), omezarr.read_zarr, omezarr.create_zarr)
FORMATS = (
    Format("MRC", _MRC_SUFFIXES, (), mrc.read_mrc, mrc.create_mrc),
    Format("TIFF", tiff.SUFFIXES, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), tiff.read_tiff, tiff.create_tiff),
    ZARR,
    Format("PNG", (".png",), (b"\x89PNG",), pictures.read_picture, pictures.create_picture),
    Format("JPEG", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), pictures.read_picture, pictures.create_picture),
    Format("BMP", (".bmp",), (b"BM",), pictures.read_picture, pictures.create_picture),
    Format("NumPy", (".npy",), (b"\x93NUMPY",), raw.read_npy, raw.create_npy),
)


def suffix_of(path: Path) -> str | None:
    """The known ending of a name, in lower case: ``.ome.tif``, ``.mrc.gz``."""
    return next((s for form in FORMATS for s in form.suffixes if path.name.lower().endswith(s)), None)


def format_of(path: Path) -> Format:
    """The format that a name stands for."""
    suffix = suffix_of(path)
    for form in FORMATS:
        if suffix in form.suffixes:
            return form
    names = ", ".join(form.name for form in FORMATS)
    raise ValueError(f"its ending {path.suffix!r} is that of no format known here ({names})")
