"""Which format a file's name stands for."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from . import hdf5, mrc, omezarr, pictures, raw, tiff
from .image import Image, Series, Sink
from .vendor import czi, emd, gatan, lif, nikon, oib


class Format(NamedTuple):
    """A family of files."""

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    """What a file starts with. MRC has no such mark."""
    scan: Callable[[Path], list[Series]]
    create: Callable[..., Sink] | None = None
    """None for the microscopes' own formats, which are only read."""


def _single(read: Callable[[Path], Image]) -> Callable[[Path], list[Series]]:
    return lambda path: [Series(partial(read, path))]


_MRC_SUFFIXES = tuple(suffix + packing for packing in (*mrc.COMPRESSIONS, "") for suffix in mrc.SUFFIXES)
_PICTURE = _single(pictures.read_picture), pictures.create_picture
MRC = Format("MRC", _MRC_SUFFIXES, (), _single(mrc.read_mrc), mrc.create_mrc)
ZARR = Format("OME-Zarr", (".ome.zarr", ".zarr"), (), omezarr.scan_zarr, omezarr.create_zarr)
HDF5 = Format("HDF5", (".h5", ".hdf5", ".hdf"), (b"\x89HDF",), hdf5.scan_hdf5, hdf5.create_hdf5)
PICTURES = (
    Format("PNG", (".png",), (b"\x89PNG",), *_PICTURE),
    Format("JPEG", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), *_PICTURE),
    Format("BMP", (".bmp",), (b"BM",), *_PICTURE),
)
FORMATS = (
    MRC,
    Format("TIFF", tiff.SUFFIXES, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), tiff.scan_tiff, tiff.create_tiff),
    ZARR,
    HDF5,
    *PICTURES,
    Format("NumPy", (".npy",), (b"\x93NUMPY",), _single(raw.read_npy), raw.create_npy),
    Format("CZI", (".czi",), (b"ZISRAW",), czi.scan_czi),
    Format("ND2", (".nd2",), (b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP"), nikon.scan_nd2),
    Format("LIF", (".lif",), (b"p\0\0\0",), lif.scan_lif),
    Format("OIB", (".oib",), (b"\xd0\xcf\x11\xe0",), oib.scan_oib),
    Format("DigitalMicrograph", (".dm3", ".dm4"), (b"\0\0\0\3", b"\0\0\0\4"), gatan.scan_dm),
    Format("EMD", (".emd",), HDF5.signatures, emd.scan_emd),
    Format("Imaris", (".ims",), HDF5.signatures, hdf5.scan_hdf5),
)


def suffix_of(path: Path) -> str | None:
    """The known ending of a name, in lower case: ``.ome.tif``, ``.mrc.gz``."""
    return next((s for form in FORMATS for s in form.suffixes if path.name.lower().endswith(s)), None)


def stem_of(path: Path) -> str:
    """A name without its format's ending."""
    return path.name[: len(path.name) - len(suffix_of(path) or path.suffix)]


def format_of(path: Path) -> Format:
    """The format that a name stands for."""
    suffix = suffix_of(path)
    for form in FORMATS:
        if suffix in form.suffixes:
            return form
    names = ", ".join(form.name for form in FORMATS)
    raise ValueError(f"its ending {path.suffix!r} is that of no format known here ({names})")


def creator_of(path: Path) -> Callable[..., Sink]:
    """What starts a file of this name."""
    form = format_of(path)
    if form.create is None:
        raise ValueError(f"{form.name} files are only read. Write .ome.tif, .ome.zarr or .mrc")
    return form.create
