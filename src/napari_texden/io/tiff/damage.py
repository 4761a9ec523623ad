"""Finding what a TIFF file has lost.

tifffile skips a tag that it cannot read and pads a strip that is short. It only logs that, in ways that differ from
version to version, and a program may have turned logging off.
"""

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PREDICTOR

from ...arrays.layout import Region
from ..raw import DEFLATE_RATIO

RATIOS = {
    COMPRESSION.NONE: 1, COMPRESSION.PACKBITS: 64, COMPRESSION.ADOBE_DEFLATE: DEFLATE_RATIO,
    COMPRESSION.DEFLATE: DEFLATE_RATIO, COMPRESSION.LZW: 4096, COMPRESSION.LZMA: 1 << 13,
    COMPRESSION.ZSTD: 1 << 15,
}  # fmt: skip
"""For each compression of plain bytes, the most that one byte can become."""
_DECODING = {256, 257, 258, 259, 262, 273, 277, 278, 279, 284, 317, 320, 322, 323, 324, 325, 339, 347}
"""The tags without which a page's bytes cannot become its pixels."""
_LZW_ZEROS = 4
"""Bytes that may be zero at the end of an LZW stream. A longer run was never written, but it decodes as pixels."""
_ENDINGS: dict[int, Callable[[bytes], bool]] = {
    COMPRESSION.JPEG: lambda packed: b"\xff\xd9" in packed,
    COMPRESSION.ZSTD: lambda packed: any(packed[-len(packed) // 8 - 64 :]),  # So long a run would be compressed.
}
"""Whether a stream ends as it should, for the compressions that make pixels of a wrong end."""
_SHORTEST_DESCRIPTION = 256
"""Bytes of any OME-XML, which is written last."""


def is_cut_short(file: tifffile.TiffFile) -> bool:
    """Whether the last page that can be found points to a further one, or is only zeros."""
    file.filehandle.seek(file.pages.next_page_offset or 0)
    return file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize) or ends_in_zeros(file)


def ends_in_zeros(file: tifffile.TiffFile) -> bool:
    """Whether the last directory's last entry is blank, as when a copy was given its full size and then stopped."""
    handle, layout, end = file.filehandle, file.tiff, file.pages.next_page_offset or 0
    handle.seek(max(end - layout.tagsize, 0))
    entry = handle.read(layout.tagsize)
    if len(entry) < layout.tagsize or any(entry[-layout.tagnosize :]):
        return False
    if not any(entry):
        return True
    try:  # Those zeros are either a tag's value, or the count of a directory without tags.
        return file.pages[len(file.pages) - 1].offset == end - layout.tagnosize
    except (ValueError, RuntimeError):  # tifffile refuses it as a frame.
        return True


def _codes(page: Any) -> list[int]:
    """The tags that a page's directory lists."""
    handle, layout = page.parent.filehandle, page.parent.tiff
    handle.seek(page.offset)
    entries = handle.read(struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))[0] * layout.tagsize)
    return np.frombuffer(entries, f"{layout.byteorder}u2")[:: layout.tagsize // 2].tolist()


def _lost_tags(page: Any) -> list[int]:
    size = page.parent.filehandle.size
    tags = {code: page.tags.get(code) for code in _codes(page)}
    return [code for code, tag in tags.items() if tag is None or tag.valueoffset + tag.valuebytecount > size]


def check_tags(page: Any) -> None:
    """Refuse a page that has lost a tag that decoding needs. tifffile would use a default instead."""
    if lost := [code for code in _lost_tags(page) if code in _DECODING]:
        raise ValueError(f"it is truncated or damaged: its tag {tifffile.TIFF.TAGS[lost[0]]} cannot be read")


def lost_parts(file: tifffile.TiffFile) -> list[str]:
    """What is amiss in a file's metadata, in words."""
    page = file.pages.first
    lost = [f"its tag {tifffile.TIFF.TAGS.get(code, str(code))} is damaged" for code in _lost_tags(page)]
    if not page.is_ome and page.description.startswith(("<?xml", "<OME", "<!--")) and "<OME" in page.description:
        lost.append("its OME-XML breaks off")
    elif (tag := page.tags.get(270)) and not page.description and tag.valueoffset > max(page.dataoffsets, default=0):
        lost += ["its description, after the pixels, is only zeros"] * (tag.count > _SHORTEST_DESCRIPTION)
    if ends_in_zeros(file):
        lost.append("it ends in zeros, as an unfinished copy does, so its last pixels may be lost too")
    return lost


def check_pieces(frame: Any, window: Region, values: np.ndarray) -> None:
    """Refuse a window of a page, given its decoded values, if a strip or tile in it holds too little."""
    key = frame.keyframe
    ending = _ENDINGS.get(key.compression) if key.jpegheader is None else None
    if key.is_contiguous or not (ending or key.compression in RATIOS):
        return
    piece = (1,) * (key.ndim - len(key.chunks)) + key.chunks
    grid = [math.ceil(length / side) for length, side in zip(key.shape, piece, strict=True)]
    cells = [np.arange(p.start // side, math.ceil(p.stop / side)) for p, side in zip(window, piece, strict=True)]
    numbers = np.ravel_multi_index(np.ix_(*cells), grid)
    # Decoding a piece again is slow, so only those are that end as padding does.
    ends = [np.minimum((c + 1) * side, p.stop) - 1 - p.start for c, p, side in zip(cells, window, piece, strict=True)]
    padded = _looks_padded(key, values.reshape([p.stop - p.start for p in window]), ends)
    doubtful = set(numbers[padded].tolist() if key.compression in RATIOS else ())
    handle = frame.parent.filehandle
    for number in numbers.ravel().tolist() if ending else sorted(doubtful):
        if frame.databytecounts[number] and frame.dataoffsets[number]:  # Slide scanners leave out empty tiles.
            handle.seek(frame.dataoffsets[number])
            packed = handle.read(frame.databytecounts[number])
            short = number in doubtful and not _is_whole(key, packed, np.unravel_index(number, grid))
            if short or (ending and not ending(packed)):
                raise ValueError(f"it is truncated or damaged: a {'tile' if key.is_tiled else 'strip'} breaks off")


def _looks_padded(key: Any, values: np.ndarray, ends: list[np.ndarray]) -> np.ndarray:
    """For each piece, whether its last value is what zeros decode to."""
    last = values[np.ix_(*ends)]
    if key.nodata != 0 or key.predictor not in (PREDICTOR.NONE, PREDICTOR.HORIZONTAL):
        return np.ones(last.shape, bool)
    if key.predictor == PREDICTOR.NONE:
        return last == 0
    before = [np.maximum(end - 1, 0) if letter == "X" else end for end, letter in zip(ends, key.axes, strict=True)]
    return (last == 0) | (last == values[np.ix_(*before)])


def _is_whole(key: Any, packed: bytes, cell: tuple[Any, ...]) -> bool:
    """Whether a piece has all its bytes. One at the edge may leave out what lies beyond the image."""
    height, width = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, key.imagewidth)
    rows = min(height, key.imagelength - int(cell[key.axes.index("Y")]) * height)
    columns = min(width, key.imagewidth - int(cell[key.axes.index("X")]) * width)
    bits = int(np.sum(np.broadcast_to(key.bitspersample, key.shaped[-1])))
    line, short_line = (math.ceil(n * bits / 8) for n in (width, columns))
    if key.fillorder == 2:
        packed = np.packbits(np.unpackbits(np.frombuffer(packed, "u1"), bitorder="little")).tobytes()
    if key.compression == COMPRESSION.LZW:
        packed = packed[: len(packed.rstrip(b"\0")) + _LZW_ZEROS]
    held = len(tifffile.TIFF.DECOMPRESSORS[key.compression](packed, out=key.tiledepth * height * line))
    return held >= rows * line or held == rows * short_line
