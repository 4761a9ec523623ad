"""Reading MRC files, as the standard has them and as IMOD, SerialEM and RELION write them."""

import bz2
import gzip
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from ...arrays.limits import check_limit, check_piece
from ...arrays.sources import mapped
from ..image import Image, method_in, size_or_none
from ..planes import LARGEST_LOADED
from ..raw import DEFLATE_RATIO, check_packed, check_size
from . import ends_in

COMPRESSIONS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open}
STACKS = (".mrcs", ".st", ".ali")
MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_OTHER_MODES = {3: "complex", 4: "complex", 16: "RGB", 101: "4-bit"}
_IMOD_STAMP = 1146047817
IMOD_SIGNED, _IMOD_PACKED = 1, 16
_EXTRA = np.dtype({"record": ("2i2", 128), "stamp": ("i4", 152), "flags": ("i4", 156)})  # type: ignore[call-overload]
_PIECE = 1 << 24
_LONGEST_EXTENDED = 1 << 28
"""Bytes: FEI's records of 300,000 sections."""


class Headers(NamedTuple):
    """A file's two headers, as they were read."""

    main: Any
    extended: bytes
    order: list[int]
    """Which stored axis is Z, Y and X."""


def _parse_header(raw: bytes) -> Any:
    """The header in the byte order that makes sense of it, since the machine stamp is often wrong."""
    if len(raw) < HEADER_DTYPE.itemsize:
        raise ValueError(f"it is truncated, or no MRC file: it has {len(raw)} bytes, and the header alone needs 1,024")
    readings = [np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order), 1).view(np.recarray)[0] for order in "<>"]
    sound = [h for h in readings if h.mode in {*MODES, *_OTHER_MODES} and min(h.nx, h.ny, h.nz) > 0 <= h.nsymbt]
    if not sound:
        mode = min((int(h.mode) for h in readings), key=abs)
        raise ValueError(f"it is no MRC file: its header has no valid size and mode (mode {mode})")
    header = min(sound, key=lambda h: int(h.nx) * int(h.ny) * int(h.nz))
    if header.mode in _OTHER_MODES:
        raise ValueError(
            f"it holds {_OTHER_MODES[header.mode]} data (mode {header.mode}). Convert it to mode 0, 1, 2, 6 or 12"
        )
    return header


def extra(header: Any) -> Any:
    """A view of the fields that the standard leaves to programs: the layout of a section's record, and IMOD's."""
    return np.ndarray((), _EXTRA.newbyteorder(header.dtype["mode"].byteorder), header.data)


def imod_flags(header: Any) -> int | None:
    """IMOD's flags, if the header has its stamp."""
    return int(extra(header)["flags"]) if extra(header)["stamp"] == _IMOD_STAMP else None


def _pixel_type(header: Any) -> np.dtype:
    if header.mode == 0:
        # The standard's bytes are signed. IMOD has a flag, and older programs show it only in the range.
        flags = imod_flags(header)
        if flags and flags & _IMOD_PACKED:
            raise ValueError("it holds two 4-bit values in each byte. Convert it to mode 0, 1, 2, 6 or 12")
        if 0 <= header.dmin <= 127 < header.dmax if flags is None else not flags & IMOD_SIGNED:
            return np.dtype("u1")
    return np.dtype(MODES[header.mode]).newbyteorder(header.dtype["mode"].byteorder)


def axes_of(name: str, space_group: int, sections: int, depth: int) -> str:
    """What a file's ``depth`` planes are, by its name, its space group and its cell's number of sections."""
    if space_group > 400 and 0 < sections < depth and depth % sections == 0:
        return "IZYX"
    if depth == 1:
        return "YX"
    return "ZYX" if ends_in(name, ".map", ".rec") or (space_group != 0 and not ends_in(name, *STACKS)) else "IYX"


def _unpacked(path: Path, file: Any, end: int) -> bytearray:
    """A compressed file's content. A header that claims too much allocates little."""
    if isinstance(file, gzip.GzipFile):
        check_packed(end, path.stat().st_size, DEFLATE_RATIO)
    check_piece(end - HEADER_DTYPE.itemsize)
    if end > LARGEST_LOADED:
        check_size(path, end, file.seek(end))
    file.seek(0)
    content = bytearray()
    while len(content) <= end and (piece := file.read(_PIECE)):
        content += piece
    check_size(path, end, len(content))
    return content


def read_mrc(path: Path) -> Image:
    """Map an MRC file, or load a compressed one."""
    with path.open("rb") as file:
        magic = file.read(10)
    packed = gzip.open if magic[:3] == b"\x1f\x8b\x08" else bz2.open if magic[:3] == b"BZh" else None
    with (packed or open)(path, "rb") as file:
        header = _parse_header(file.read(HEADER_DTYPE.itemsize))
        dtype, shape = _pixel_type(header), (int(header.nz), int(header.ny), int(header.nx))
        check_limit(int(header.nsymbt), _LONGEST_EXTENDED, "bytes of extended header")
        extended, offset = file.read(int(header.nsymbt)), HEADER_DTYPE.itemsize + int(header.nsymbt)
        end = offset + math.prod(shape) * dtype.itemsize
        if packed:
            data = np.ndarray(shape, dtype, _unpacked(path, file, end), offset)
        else:
            check_size(path, end)
            data = mapped(path, dtype, offset, shape)

    stored = [int(header.maps), int(header.mapr), int(header.mapc)]  # 1 is X, 2 is Y and 3 is Z.
    stored = stored if sorted(stored) == [1, 2, 3] else [3, 2, 1]
    order = [stored.index(axis) for axis in (3, 2, 1)]
    data, starts = data.transpose(order), np.array([header.nzstart, header.nystart, header.nxstart])[order]
    sizes = [
        size_or_none(f"{float(header.cella[axis]) / (int(header['m' + axis]) or length):.7g}")
        for axis, length in zip("zyx", data.shape, strict=True)
    ]
    origin = np.nan_to_num([float(header.origin[axis]) for axis in "zyx"], posinf=0, neginf=0)
    if not origin.any():
        origin = starts * [size or 0.0 for size in sizes]

    axes = axes_of(path.name, int(header.ispg), int(header.mz), len(data))
    data = data.reshape(-1, header.mz, *data.shape[1:]) if axes == "IZYX" else data[0] if axes == "YX" else data
    letters = "IYX" if axes == "IYX" else "ZYX"
    calibration = {c: (size, "angstrom", at) for c, size, at in zip(letters, sizes, origin, strict=True)}
    last_title = bytes(header.label[min(max(int(header.nlabl), 1), len(header.label)) - 1]).decode("latin-1")
    native = {"mrc": Headers(header, extended, order)}
    return Image.of(data, axes, calibration, native=native, method=method_in(last_title))
