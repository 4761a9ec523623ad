"""Where a TIFF image's pixels lie, whether they are all there, and decoding them."""

import itertools
import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ...arrays.layout import Region
from ...arrays.limits import check_shape
from ...arrays.sources import mapped
from ...arrays.stamps import Stamp
from .. import planes
from ..image import Calibration, Channel
from ..raw import check_packed, check_size
from .damage import RATIOS, check_pieces, check_tags


@contextmanager
def opened(path: Path, lost: list[str] | None = None, **flags: Any) -> Iterator[tifffile.TiffFile]:
    """A file. What tifffile logs of a maker's metadata is added to ``lost``. Damage is found apart from that."""
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        matters = record.levelno >= logging.ERROR or record.funcName.endswith("_metadata")  # The rest are oddities.
        if record.thread == thread and lost is not None and matters:
            lost.append(re.sub(r"<[^>]*> ", "", record.getMessage()))
        return record.thread != thread

    tifffile.logger().addFilter(collect)
    try:
        # For ScanImage it would guess where the pages lie, and miss the last.
        with tifffile.TiffFile(path, is_scanimage=False, **flags) as file:
            yield file
    finally:
        tifffile.logger().removeFilter(collect)


def page_at(file: tifffile.TiffFile, offset: int) -> Any:
    """The page whose directory starts at ``offset``."""
    if offset == file.pages.first.offset:
        return file.pages.first
    file.filehandle.seek(offset)
    return tifffile.TiffPage(file, index=1)


class Plane(NamedTuple):
    """The strips or tiles of one page. It holds no open file."""

    stamp: Stamp
    key: int
    """The offset of a directory in that file that says how to decode them."""
    offsets: tuple[int, ...]
    counts: tuple[int, ...]
    tables: bytes | None = None
    """What the JPEG streams of all its pieces share."""

    @classmethod
    def of(cls, stamp: Stamp, page: Any, key: Any = None) -> "Plane":
        """A page's plane. It must be able to hold what its directory, or that of ``key``, describes."""
        key, counts = key or page.keyframe, page.databytecounts
        check_shape(key.shape, key.axes)
        if key.dtype is None:
            raise ValueError(f"its pixel type of {key.bitspersample} bits is not supported")
        check_size(stamp.path, max(map(sum, zip(page.dataoffsets, counts, strict=True)), default=0), stamp.size)
        needed, segments = key.size * int(np.min(key.bitspersample)) // 8, math.prod(key.chunked)
        if key.is_contiguous:
            check_size(stamp.path, page.dataoffsets[0] + needed, stamp.size)
        elif len(counts) < segments:
            raise ValueError(f"it is damaged: its header describes {segments:,} pieces, but lists {len(counts):,}")
        if not key.is_tiled and not all(counts[:segments]):  # Slide scanners do leave out empty tiles.
            raise ValueError("it is incomplete: some of its strips were never written")
        if key.compression in RATIOS and not key.is_subsampled:
            check_packed(needed * np.count_nonzero(counts) // len(counts), sum(counts), RATIOS[key.compression])
        return cls(stamp, key.offset, page.dataoffsets, counts, page.jpegtables or key.jpegtables)


@dataclass
class Stack:
    """Pages that make one image. If there is one plane for many, the others follow it in the file."""

    planes: list[Plane]
    shape: tuple[int, ...]
    axes: str
    """In tifffile's letters."""
    name: str = ""
    script: dict[str, Any] = field(default_factory=dict)
    """The description that tifffile leaves when a script saves an array."""
    damage: ValueError | None = None
    """Why it cannot be read. That does not stop the file's other images."""
    calibration: Calibration = field(default_factory=dict)
    channels: tuple[Channel, ...] = ()
    warning: str = ""
    aside: bool = False
    """As in :class:`Series`."""

    def pixels(self, key: Any) -> Any:
        """The array, given the page that describes its planes."""
        check_shape(self.shape, self.axes)
        check_tags(key)
        first, count = self.planes[0], math.prod(self.shape) // key.size
        dtype, start = np.dtype(key.parent.byteorder + key.dtype.char), first.offsets[0]
        follow = (p[:2] == first[:2] and p.offsets[0] == start + n * key.nbytes for n, p in enumerate(self.planes))
        if key.is_final and len(self.planes) in (1, count) and all(follow):
            check_size(first.stamp.path, start + count * key.nbytes)
            data = mapped(first.stamp.path, dtype, start, self.shape)
            return data if data.nbytes > planes.LARGEST_LOADED else np.array(data, key.dtype)
        if len(self.planes) != count:
            raise ValueError(f"it is truncated: its header describes {count:,} planes, but it has {len(self.planes):,}")
        fetch, piece = partial(_fetch, self.planes), (1,) * (key.ndim - len(key.chunks)) + key.chunks
        depth = next(n for n in range(len(self.shape)) if math.prod(self.shape[n:]) == key.size)
        data = planes.from_planes(fetch, self.shape[:depth], key.shape, key.dtype, piece)
        if not isinstance(data, np.ndarray) and math.prod(piece) * dtype.itemsize <= planes.LARGEST_LOADED:
            list(fetch([0], (slice(0, 1),) * key.ndim))  # A wrong size shows now, and not in the middle of a run.
        return data.reshape(self.shape)


def _fetch(table: list[Plane], numbers: list[int], window: Region) -> Iterator[np.ndarray]:
    for stamp, run in itertools.groupby((table[n] for n in numbers), lambda plane: plane.stamp):
        with planes.reopened(stamp) as path, opened(path, is_lsm=False) as file:  # It would list all pages.
            key = None
            for plane in run:
                key = key if key is not None and key.offset == plane.key else page_at(file, plane.key)
                frame = tifffile.TiffFrame(
                    file, key.index, offset=0, keyframe=key, dataoffsets=plane.offsets, databytecounts=plane.counts
                )
                frame.jpegtables = plane.tables
                if tuple(part.stop - part.start for part in window) == key.shape:
                    values = frame.asarray()
                else:
                    import zarr

                    values = np.asarray(zarr.open_array(frame.aszarr(), mode="r")[window])
                check_pieces(frame, window, values)
                yield values
