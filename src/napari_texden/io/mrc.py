"""MRC files, as the standard has them and as IMOD, SerialEM and RELION write them."""

import bz2
import gzip
import math
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from ..arrays.sources import Pieces
from .image import Image, Sink, size_or_none
from .raw import RawTarget, check_size

SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali")
COMPRESSIONS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open}
_STACKS = (".mrcs", ".st", ".ali")
_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_OTHER_MODES = {3: "complex", 4: "complex", 16: "RGB", 101: "4-bit"}
_IMOD_STAMP = 1146047817
_PIECE = 1 << 24


def _ends_in(name: str, *suffixes: str) -> bool:
    """Whether a name has one of these endings, in any letter case, before that of its compression."""
    return name.lower().removesuffix(".gz").removesuffix(".bz2").endswith(suffixes)


def holds_particles(name: str) -> bool:
    """Whether a file's name says that its slices are separate particles."""
    return _ends_in(name, ".mrcs")


def _parse_header(raw: bytes) -> Any:
    """The header in the byte order that makes sense of it, since the machine stamp is often wrong."""
    if len(raw) < HEADER_DTYPE.itemsize:
        raise ValueError(f"it is truncated, or no MRC file: it has {len(raw)} bytes, and the header alone needs 1,024")
    readings = [np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order), 1).view(np.recarray)[0] for order in "<>"]
    sound = [h for h in readings if h.mode in {*_MODES, *_OTHER_MODES} and min(h.nx, h.ny, h.nz) > 0 <= h.nsymbt]
    if not sound:
        mode = min((int(h.mode) for h in readings), key=abs)
        raise ValueError(f"it is no MRC file: its header has no valid size and mode (mode {mode})")
    header = min(sound, key=lambda h: int(h.nx) * int(h.ny) * int(h.nz))
    if header.mode in _OTHER_MODES:
        raise ValueError(
            f"it holds {_OTHER_MODES[header.mode]} data (mode {header.mode}). Convert it to mode 0, 1, 2, 6 or 12"
        )
    return header


def _pixel_type(header: Any, raw: bytes) -> np.dtype:
    order = header.dtype["mode"].byteorder
    if header.mode == 0:
        # The standard's bytes are signed. IMOD has a flag, and older programs show it only in the range.
        stamp, flags = np.frombuffer(raw, np.dtype("i4").newbyteorder(order), 2, 152)
        if not flags & 1 if stamp == _IMOD_STAMP else 0 <= header.dmin <= 127 < header.dmax:
            return np.dtype("u1")
    return np.dtype(_MODES[header.mode]).newbyteorder(order)


def read_mrc(path: Path) -> Image:
    """Map an MRC file, or load a compressed one."""
    with path.open("rb") as file:
        magic = file.read(10)
    packed = gzip.open if magic[:3] == b"\x1f\x8b\x08" else bz2.open if magic[:3] == b"BZh" else None
    with (packed or open)(path, "rb") as file:
        raw = file.read(HEADER_DTYPE.itemsize)
        header = _parse_header(raw)
        dtype, shape = _pixel_type(header, raw), (int(header.nz), int(header.ny), int(header.nx))
        offset = len(raw) + int(header.nsymbt)
        end = offset + math.prod(shape) * dtype.itemsize
        if packed:
            # In pieces, so that a header that claims too much allocates nothing.
            content = bytearray(raw)
            while len(content) <= end and (piece := file.read(_PIECE)):
                content += piece
            check_size(path, end, len(content))
            data = np.ndarray(shape, dtype, content, offset)
        else:
            check_size(path, end)
            data = np.memmap(path, dtype, "r", offset, shape)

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

    depth, height, width = data.shape
    named_volume = _ends_in(path.name, ".map", ".rec")
    if header.ispg > 400 and 0 < header.mz < depth and depth % header.mz == 0:
        data, axes = data.reshape(-1, header.mz, height, width), "IZYX"
    elif depth == 1:
        data, axes = data[0], "YX"
    else:
        axes = "ZYX" if named_volume or (header.ispg != 0 and not _ends_in(path.name, *_STACKS)) else "IYX"
    letters = "IYX" if axes == "IYX" else "ZYX"
    return Image.of(data, axes, {c: (size, "angstrom", at) for c, size, at in zip(letters, sizes, origin, strict=True)})


def create_mrc(path: Path, image: Image, name: str) -> Sink:
    """Start an MRC file. It holds slices or volumes, and no colours."""
    if "S" in image.axes or len(image.axes) > 4:
        raise ValueError(f"MRC cannot hold the axes {image.axes}. Write TIFF or OME-Zarr")
    stack = "".join(letter for letter in image.axes if letter not in "ZYX")
    axes = stack + "Z" * ("Z" in image.axes) + "YX"
    order = [i for i, letter in enumerate(image.axes) if letter not in "ZYX"] + [
        image.axes.index(c) for c in axes[len(stack) :]
    ]
    image = image.transposed(tuple(order), axes).in_one_unit("angstrom")
    data = image.data
    if data.dtype.str[1:] not in _MODES.values():  # Unsigned bytes go in 16 bits, where no program mistakes them.
        data = data.astype("u2" if data.dtype.itemsize == 1 else "f4")
    mode = next(mode for mode, code in _MODES.items() if code == data.dtype.str[1:])

    with mrcfile.new_mmap(path, data.shape, mode) as file:
        if data.ndim == 3 and ("Z" not in axes or _ends_in(name, *_STACKS)):
            file.set_image_stack()
        z, y, x = (0.0, *(size or 0.0 for size in image.spacing))[-3:]
        file.voxel_size = x, y, z or (x if axes[-3:-2] != "Z" else 0.0)
        file.header.origin = (0.0, *image.origin)[:-4:-1]
        file.reset_header_stats()
    target = RawTarget(path, HEADER_DTYPE.itemsize, data.shape, data.dtype)

    def finish() -> None:
        _write_statistics(target)
        if opener := COMPRESSIONS.get(Path(name).suffix.lower()):
            plain = path.rename(path.with_name("uncompressed"))
            with plain.open("rb") as source, opener(path, "wb") as packed:
                shutil.copyfileobj(source, packed)

    return Sink(data, target, finish)


def _write_statistics(target: RawTarget) -> None:
    """Fill in the range, mean and deviation, a piece at a time. With NaN in the data they stay undetermined."""
    count = math.prod(target.shape)
    values = Pieces(np.memmap(target.path, target.dtype, "r", target.offset, (count,)))
    parts = []
    for start in range(0, count, _PIECE // 4):
        piece = values[start : start + _PIECE // 4].astype(float)
        if not np.isfinite(piece).all():
            return
        parts.append((piece.min(), piece.max(), piece.mean(), piece.var(), piece.size))
    del values
    lows, highs, means, variances, sizes = np.transpose(parts)
    mean = np.average(means, weights=sizes)
    with mrcfile.mmap(target.path, "r+") as file:
        file.header.dmin, file.header.dmax, file.header.dmean = lows.min(), highs.max(), mean
        if target.dtype != np.float16:  # mrcfile would check it in half precision, where the sum overflows.
            file.header.rms = math.sqrt(np.average(variances + (means - mean) ** 2, weights=sizes))
