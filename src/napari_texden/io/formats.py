"""Which format a file's name stands for."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from .image import Series, Sink


class Format(NamedTuple):
    """A family of files."""

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    """What a file starts with. MRC has no such mark."""
    scan: Callable[[Path], list[Series]]
    create: Callable[..., Sink] | None = None
    """None for the microscopes' own formats, which are only read."""
    linked: Callable[[Path], set[Path]] | None = None
    """Lists the files that one leads to, where the format can do that."""


def _lazy(name: str) -> Callable[..., Any]:
    """A function of this folder. Its module, and so its format's library, is imported on the first call."""
    return lambda *arguments: resolve_name(f"{__package__}.{name}")(*arguments)


def _single(name: str) -> Callable[[Path], list[Series]]:
    return lambda path: [Series(partial(_lazy(name), path))]


_MRC_SUFFIXES = tuple(s + z for z in (".gz", ".bz2", "") for s in (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"))
_TIFF_SUFFIXES = tuple(ome + s for ome in (".ome", "") for s in (".tif", ".tiff", ".btf", ".tf8"))
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TIFF = _lazy("tiff.reading:scan_tiff"), _lazy("tiff.writing:create_tiff"), _lazy("tiff.sets:linked_to")
_ZARR = _lazy("omezarr.reading:scan_zarr"), _lazy("omezarr.writing:create_zarr")
_HDF5 = _lazy("hdf5.reading:scan_hdf5"), _lazy("hdf5.writing:create_hdf5"), _lazy("hdf5.links:linked_to")
_PICTURE = _single("pictures:read_picture"), _lazy("pictures:create_picture")
MRC = Format("MRC", _MRC_SUFFIXES, (), _single("mrc.reading:read_mrc"), _lazy("mrc.writing:create_mrc"))
ZARR = Format("OME-Zarr", (".ome.zarr", ".zarr"), (), *_ZARR)
HDF5 = Format("HDF5", (".h5", ".hdf5", ".hdf"), (b"\x89HDF",), *_HDF5)
NUMPY = Format("NumPy", (".npy",), (b"\x93NUMPY",), _single("raw:read_npy"), _lazy("raw:create_npy"))
PICTURES = (
    Format("PNG", (".png",), (b"\x89PNG",), *_PICTURE),
    Format("JPEG", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), *_PICTURE),
    Format("BMP", (".bmp",), (b"BM",), *_PICTURE),
)
FORMATS = (
    MRC,
    Format("TIFF", _TIFF_SUFFIXES, _TIFF_SIGNATURES, *_TIFF),
    ZARR,
    HDF5,
    *PICTURES,
    NUMPY,
    Format("CZI", (".czi",), (b"ZISRAW",), _lazy("vendor.czi:scan_czi")),
    Format("ND2", (".nd2",), (b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP"), _lazy("vendor.nikon:scan_nd2")),
    Format("LIF", (".lif",), (b"p\0\0\0",), _lazy("vendor.lif:scan_lif")),
    Format("OIB", (".oib",), (b"\xd0\xcf\x11\xe0",), _lazy("vendor.oib:scan_oib")),
    Format("DigitalMicrograph", (".dm3", ".dm4"), (b"\0\0\0\3", b"\0\0\0\4"), _lazy("vendor.gatan:scan_dm")),
    Format("EMD", (".emd",), HDF5.signatures, _lazy("vendor.emd:scan_emd"), linked=HDF5.linked),
    Format("Imaris", (".ims",), HDF5.signatures, HDF5.scan, linked=HDF5.linked),
    Format("NWB", (".nwb",), HDF5.signatures, HDF5.scan, linked=HDF5.linked),
    Format("NeXus", (".nxs",), HDF5.signatures, HDF5.scan, linked=HDF5.linked),
    Format("LSM", (".lsm",), _TIFF_SIGNATURES, _TIFF[0]),
    Format("MetaMorph", (".stk",), _TIFF_SIGNATURES, _TIFF[0]),
    Format("QPTIFF", (".qptiff",), _TIFF_SIGNATURES, _TIFF[0]),
    Format("DeltaVision", (".dv", ".r3d"), (), _single("vendor.deltavision:read_deltavision")),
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
