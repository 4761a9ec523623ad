"""Writing MRC files, with as much of the source's headers as is still true."""

import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import machine_stamp_from_byte_order

from ...arrays.sources import Pieces, mapped
from ..image import Image, Sink
from ..raw import RawTarget
from ..units import kind_of
from . import ends_in
from .reading import COMPRESSIONS, IMOD_SIGNED, MODES, STACKS, Headers, axes_of, extra, imod_flags

_PIECE = 1 << 22
_SERIALEM_ITEMS = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)
"""The bytes that each bit of a layout's second short adds to a section's record in the extended header."""
_FEI_PIXEL_SIZE_AT = 156


def create_mrc(path: Path, image: Image, name: str) -> Sink:
    """Start an MRC file. It holds slices or volumes, and no colours."""
    if "S" in image.axes or len(image.axes) > 4:
        raise ValueError(f"MRC cannot hold the axes {image.axes}. Write TIFF or OME-Zarr")
    order = sorted(range(len(image.axes)), key=lambda axis: "ZYX".find(image.axes[axis]))
    image = image.transposed(tuple(order), "".join(image.axes[axis] for axis in order)).in_one_unit("angstrom")
    data = image.data
    if data.dtype.str[1:] not in MODES.values():  # Unsigned bytes go in 16 bits, where no program mistakes them.
        data = data.astype("u2" if data.dtype.itemsize == 1 else "f4")

    source: Headers | None = image.native.get("mrc")
    extended = _extended(image, source) if source else b""
    # An extended header's fields are not all known, so the rest takes its byte order.
    byte_order = source.main.dtype["mode"].str[0] if source and extended else "<"
    header = _new_header(image, name, byte_order)
    header.mode = next(mode for mode, code in MODES.items() if code == data.dtype.str[1:])
    if source:
        _keep_description(header, source, extended)
        if _keep_grid(header, source, image, name) and source.order != [0, 1, 2]:
            data = data.reshape(-1, *data.shape[-2:]).transpose(np.argsort(source.order).tolist())
    _add_titles(header, source, image.creator)
    target = RawTarget(path, header.nbytes + len(extended), data.shape, data.dtype.newbyteorder(byte_order))
    path.write_bytes(header.tobytes() + extended)

    def finish() -> None:
        _fill_statistics(header, target)
        with path.open("r+b") as file:
            file.write(header.tobytes())
        if opener := COMPRESSIONS.get(Path(name).suffix.lower()):
            plain = path.rename(path.with_name("plain"))
            with plain.open("rb") as unpacked, opener(path, "wb") as packed:
                shutil.copyfileobj(unpacked, packed)

    return Sink(data, target, finish)


def _new_header(image: Image, name: str, byte_order: str) -> Any:
    header = np.zeros((), HEADER_DTYPE.newbyteorder(byte_order)).view(np.recarray)
    *stack, height, width = image.data.shape
    volume = "Z" in image.axes and not ends_in(name, *STACKS)
    header.ispg, sections = (401, stack[1]) if len(stack) == 2 else (1, stack[0]) if volume else (0, 1)
    header.nx, header.ny, header.nz = width, height, math.prod(stack)
    header.mx, header.my, header.mz = width, height, sections
    lengths = [unit is None or kind_of(unit) == "space" for unit in image.units]
    z, y, x = (0.0, *(size if size and fits else 0.0 for size, fits in zip(image.spacing, lengths, strict=True)))[-3:]
    header.cella = x * width, y * height, (z or (0.0 if "Z" in image.axes else x)) * sections
    header.origin = (0.0, *(at * fits for at, fits in zip(image.origin, lengths, strict=True)))[:-4:-1]
    header.cellb = 90, 90, 90
    header.mapc, header.mapr, header.maps = 1, 2, 3
    header.dmin, header.dmax, header.dmean, header.rms = 0, -1, -2, -1  # The standard's "undetermined".
    header.map, header.nversion, header.machst = b"MAP ", 20141, machine_stamp_from_byte_order(byte_order)
    return header


def _keep_grid(header: Any, source: Headers, image: Image, name: str) -> bool:
    """Copy the cell, the space group, the order of the axes and the start indices, if the grid is the source's."""
    old = source.main
    if all(0 < angle < 180 for angle in old.cellb.item()):
        header.cellb = old.cellb.item()
    permuted_volumes = image.data.ndim == 4 and source.order != [0, 1, 2]
    if not image.has_same("shape", "spacing") or permuted_volumes:
        return False
    depth = int(header.nz)
    kind = axes_of(name, int(header.ispg), int(header.mz), depth)
    same_kind = kind == axes_of(name, int(old.ispg), int(old.mz), depth)
    if min(old.mx, old.my, old.mz) > 0 and (same_kind or kind != "IZYX"):
        header.mx, header.my, header.mz = old.mx, old.my, old.mz
        header.cella = tuple(side if 0 < side < math.inf else 0 for side in old.cella.item())
    if same_kind and (0 <= old.ispg <= 400 or old.nz % header.mz == 0):
        header.ispg = old.ispg
    header.nx, header.ny, header.nz = old.nx, old.ny, old.nz
    header.maps, header.mapr, header.mapc = 3 - np.argsort(source.order)
    if image.has_same("origin"):
        header.nxstart, header.nystart, header.nzstart = old.nxstart, old.nystart, old.nzstart
        header.origin = old.origin.item()
    return True


def _extended_type(source: Headers) -> bytes:
    """The type of the extended header. Files from before 2014 do not name it."""
    old = source.main
    if named := old.exttyp.strip():
        return bytes(named)
    size, items = extra(old)["record"].tolist()
    if size > 0 and size == sum(n for bit, n in enumerate(_SERIALEM_ITEMS) if items >> bit & 1):
        return b"SERI"
    return b"AGAR" if size or items else b"CCP4" if old.ispg > 0 and source.extended.isascii() else b""


def _extended(image: Image, source: Headers) -> bytes:
    """The extended header, if it is still true. Symmetry needs the same grid, and the rest the same sections."""
    kind, whole = _extended_type(source), image.has_same("shape", "spacing")
    if not whole and (kind == b"CCP4" or source.order != [0, 1, 2] or not image.has_same("planes")):
        return b""
    content = bytearray(source.extended)
    record = int.from_bytes(content[:4], "little")
    if kind in (b"FEI1", b"FEI2") and record >= _FEI_PIXEL_SIZE_AT + 16 and image.as_read:
        count = min(len(content) // record, int(source.main.nz))
        for axis, letter in enumerate("XY" * bool(count)):
            if (new := image.along(letter)[0]) and (old := image.as_read.along(letter)[0]):
                np.ndarray(count, "<f8", content, _FEI_PIXEL_SIZE_AT + 8 * axis, (record,))[:] *= new / old
    return bytes(content)


def _keep_description(header: Any, source: Headers, extended: bytes) -> None:
    """Copy the fields that the standard leaves to programs: IMOD's flags and tilt angles, and the records' layout."""
    old, fields = source.main, extra(header)
    if old.dtype["mode"] == header.dtype["mode"]:
        header.extra1, header.extra2 = old.extra1, old.extra2
    if extended:
        header.nsymbt, header.exttyp = len(extended), _extended_type(source)
    else:
        fields["record"] = 0
    if (flags := imod_flags(old)) is not None:
        fields["stamp"], fields["flags"] = extra(old)["stamp"], flags | IMOD_SIGNED * (header.mode == 0)


def _add_titles(header: Any, source: Headers | None, creator: str) -> None:
    """The source's titles and ours. As in IMOD, an eleventh takes the place of the tenth."""
    titles = [bytes(title) for title in source.main.label[: source.main.nlabl or None]] if source else []
    titles = [title for title in titles if title.strip(b" \0")][: len(header.label) - 1]
    titles.append(creator.encode())
    header.label[: len(titles)], header.nlabl = titles, len(titles)


def _fill_statistics(header: Any, target: RawTarget) -> None:
    """Fill in the range, mean and deviation, a piece at a time. With NaN in the data they stay undetermined."""
    count = math.prod(target.shape)
    values = Pieces(mapped(target.path, target.dtype, target.offset, (count,)))
    parts = []
    for start in range(0, count, _PIECE):
        piece = values[start : start + _PIECE].astype(float)
        if not np.isfinite(piece).all():
            return
        parts.append((piece.min(), piece.max(), piece.mean(), piece.var(), piece.size))
    lows, highs, means, variances, sizes = np.transpose(parts)
    mean = np.average(means, weights=sizes)
    header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), mean
    if target.dtype.char != "e":  # mrcfile would check it in half precision, where the sum overflows.
        header.rms = math.sqrt(np.average(variances + (means - mean) ** 2, weights=sizes))
