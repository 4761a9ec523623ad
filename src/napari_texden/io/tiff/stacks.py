"""Which pages of a TIFF file make which images, where there is no OME-XML to say."""

import json
import math
from collections.abc import Callable, Container, Iterator
from pathlib import Path
from typing import Any

import tifffile

from ...arrays.limits import check_shape
from ...arrays.stamps import Stamp
from ..omexml import THUMBNAILS
from ..planes import dispensable
from .damage import is_cut_short
from .pages import Plane, Stack, page_at
from .scanimage import Settings, scanimage_stacks

_DIALECTS = (
    "lsm", "mmstack", "ndtiff", "fluoview", "stk", "sis", "svs", "scn", "qpi", "ndpi", "bif", "avs", "eer", "philips",
    "nih",
)  # fmt: skip
"""Those whose pages tifffile knows how to arrange."""
_SLIDE_PICTURES = (*THUMBNAILS, "label", "macro", "overview", "map")
_CUT = "it is truncated or damaged: its list of pages breaks off"
_THUMBNAIL_SHRINK = 4
"""An unmarked page with sides this many times shorter than another's is likely its thumbnail."""


def find_stacks(file: tifffile.TiffFile, stamp: Stamp) -> list[Stack]:
    """All the images of a file, without thumbnails and coarser levels."""
    imagej = file.imagej_metadata or {}
    if file.is_shaped:
        return plain_stacks(file, stamp)
    if not imagej and (settings := Settings.of(file.pages.first)):
        return scanimage_stacks(file, stamp, settings)
    if any(getattr(file, f"is_{name}", False) for name in _DIALECTS):
        return _of_dialect(file, stamp)
    if any(imagej.get(key, 1) != 1 for key in ("channels", "slices", "frames")):
        series = file.series[0]
        # tifffile falls back on the pages that it could find, or fills in the rest.
        if series.kind != "imagej" or (series.dataoffset is None and None in list(series)):
            raise ValueError("it is truncated or damaged: it lacks planes that its ImageJ header lists")
        return [_known(series), *plain_stacks(file, stamp, range(series.size // series.keyframe.size))]
    if imagej.get("images", 1) > len(file.pages):  # Beyond 4 GB, ImageJ writes only the first directory.
        page = file.pages.first
        if len(file.pages) > 1:
            raise ValueError(f"it is truncated: it has {len(file.pages):,} of its {imagej['images']:,} planes")
        return [Stack([Plane.of(stamp, page)], (imagej["images"], *page.shape), "I" + page.axes)]
    return plain_stacks(file, stamp)


def _of_dialect(file: tifffile.TiffFile, stamp: Stamp) -> list[Stack]:
    """The series that tifffile finds. It passes over pages that a header leaves out, so those are further series."""
    indexed = file.is_mmstack or file.is_ndtiff  # These have an index of their own.
    if is_cut_short(file) and not indexed:
        raise ValueError(_CUT)
    wanted = [s for s in file.series if s.name.lower() not in _SLIDE_PICTURES and not s.keyframe.is_reduced]
    stacks = [_guarded(series.keyframe, _known, series) for series in wanted or file.series]
    levels = [level for series in file.series for level in series.levels]
    pages = (page for level in levels for page in _pages_of(level) if page is not None)
    own = [page for page in pages if page.parent.filehandle.path == file.filehandle.path]
    taken = {page.dataoffsets[0] if indexed else page.index for page in own}
    if len(taken) >= len(file.pages) or any(stack.damage for stack in stacks):
        return stacks
    if indexed:
        stacks[0].warning = f"Its index lists only {len(taken):,} of its {len(file.pages):,} pages."
        return stacks
    if len(levels) == 1 and levels[0].size == levels[0].keyframe.size:  # Each page has a header for itself alone.
        return plain_stacks(file, stamp)
    return stacks + plain_stacks(file, stamp, taken)


def _pages_of(series: Any) -> list[Any]:
    """The pages that a series' shape has room for."""
    return list(series)[: series.size // series.keyframe.size]


def _guarded(page: Any, find: Callable[..., Stack], *arguments: Any) -> Stack:
    try:
        return find(*arguments)
    except ValueError as error:
        return Stack([], page.shape, page.axes, damage=error)


def _known(series: Any) -> Stack:
    """A series as tifffile found it."""
    check_shape(series.shape, series.axes)
    pages = [series.keyframe] if series.dataoffset is not None else _pages_of(series)
    if any(page is None for page in pages):
        raise ValueError("it is incomplete: planes that it lists are missing, or in files that are not beside it")
    stamps = {path: Stamp.of(path) for path in {page.parent.filehandle.path for page in pages}}
    planes = [Plane.of(stamps[page.parent.filehandle.path], page) for page in pages]
    return Stack(planes, series.shape, series.axes, series.name)


def frames(file: tifffile.TiffFile, stamp: Stamp, key: Any, indices: list[int]) -> list[Plane]:
    """Pages that are said to be like ``key``. Only where their pixels lie is read."""
    if max(indices) >= len(file.pages):
        raise ValueError(f"it is truncated: {stamp.path.name} lacks planes that the header lists")
    file.pages.set_keyframe(key.index)
    file.pages.useframes = True
    pages = (file.pages[index] for index in indices)
    planes = [Plane.of(stamp, page, key) for page in pages]
    file.pages.useframes = False
    if key.compression == tifffile.COMPRESSION.NONE and len({sum(plane.counts) for plane in planes}) > 1:
        raise ValueError("it is damaged: the planes of one image differ in size")
    return planes


def _script(page: Any) -> dict[str, Any]:
    """What tifffile noted of the array that starts at this page, if it fits the page."""
    text = page.shaped_description or ""
    script: dict[str, Any] = {}
    with dispensable(Path(page.parent.filename), "description"):
        script = json.loads(text) if text.startswith("{") else {"shape": json.loads(f"[{text[7:-1]}]")}
    shape = script.get("shape")
    fits = shape and any(math.prod(shape[n:]) == page.size for n in range(len(shape)))
    return script if fits else {}


def _scripted(file: tifffile.TiffFile, stamp: Stamp, page: Any, script: dict[str, Any], count: int) -> Stack:
    """The array that a script saved in so many pages, from this one on. Without a script, the page."""
    shape, axes = tuple(script.get("shape", page.shape)), script.get("axes", "")
    if len(axes) != len(shape):
        letters = list(zip(page.axes, page.shape, strict=True))
        taken = [letters.pop()[0] if letters and letters[-1][1] == n else "Q" for n in reversed(shape)]
        axes = "".join(reversed(taken))
        if letters:  # The array's last axes are not the page's.
            shape, axes = (math.prod(shape) // page.size, *page.shape), "Q" + page.axes
    check_shape(shape, axes)
    indices = range(page.index, min(page.index + count, len(file.pages) + 1)) if count > 1 else ()
    planes = frames(file, stamp, page, list(indices)) if indices else [Plane.of(stamp, page)]
    return Stack(planes, shape, axes, str(script.get("name", "")), script)


def _with_children(file: tifffile.TiffFile, page: Any) -> Iterator[Any]:
    """A page, and those of its SubIFDs that are no coarser levels of it."""
    yield page
    for offset in page.subifds or ():
        if offset >= 8 and (child := page_at(file, offset)).size >= page.size:
            yield child


def plain_stacks(file: tifffile.TiffFile, stamp: Stamp, taken: Container[int] = ()) -> list[Stack]:
    """The pages that are not ``taken``. Single pages of one size and type make a stack, wherever they lie."""
    found: dict[Any, tuple[Stack, Any]] = {}
    keys: dict[Any, int] = {}
    index, file.pages.useframes = 0, False
    while index < len(file.pages):
        count, parent = 1, None if index in taken else file.pages[index].aspage()
        for page in () if parent is None else _with_children(file, parent):
            if not page.shape or page.is_mask:
                continue
            script = _script(page) if page is parent else {}
            planes = math.prod(script["shape"]) // page.size if script else 1
            count = max(count, 1 if script.get("truncated") else planes)
            stack = _guarded(page, _scripted, file, stamp, page, script, count if script else 1)
            kind = page.offset
            if planes == 1:
                palette = page.colormap.tobytes() if page.photometric == tifffile.PHOTOMETRIC.PALETTE else None
                kind = page.shape, page.dtype, page.photometric, palette, page.is_reduced, stack.name
                key = keys.setdefault((kind, page.hash, page.jpegtables), page.offset)  # One decodes all its like.
                stack.planes = [plane._replace(key=key) for plane in stack.planes]
            first, _ = found.setdefault(kind, (stack, page))
            if first is not stack:
                first.planes += stack.planes
                first.damage = first.damage or stack.damage
                first.shape, first.axes = (len(first.planes), *page.shape), "I" + page.axes
        index += count
    if not taken and is_cut_short(file):  # Any of the pages that are lost may belong to a stack of single ones.
        for kind, (stack, _) in found.items():
            stack.damage = stack.damage or (ValueError(_CUT) if isinstance(kind, tuple) else None)
    return _without_thumbnails(list(found.values()), only_extras=bool(taken))


def _without_thumbnails(found: list[tuple[Stack, Any]], only_extras: bool) -> list[Stack]:
    """Drop the pages that are marked as reduced, and levels of tiles. Likely thumbnails without a mark go last."""
    full = [(stack, page) for stack, page in found if not page.is_reduced and stack.name.lower() not in THUMBNAILS]
    if not full:
        return [max(found, key=lambda pair: pair[1].size)[0]] if found and not only_extras else []
    largest = max((page for _, page in full), key=lambda page: page.imagewidth * page.imagelength)

    def shrink(page: Any) -> float:
        """By how much the page is a smaller copy of the largest, or 1."""
        factor = largest.imagewidth / page.imagewidth
        return factor if abs(largest.imagelength / factor - page.imagelength) <= 1 else 1.0

    def is_level(page: Any) -> bool:
        return largest.is_tiled and page.is_tiled and page.dtype == largest.dtype and shrink(page) > 1.5

    def is_doubtful(pair: tuple[Stack, Any]) -> bool:
        stack, page = pair
        small = page.imagewidth * _THUMBNAIL_SHRINK <= largest.imagewidth
        copy = shrink(page) > 1 and largest.bitspersample != 8
        return math.prod(stack.shape) == page.size and ((page.bitspersample == 8 and copy) or small)

    return [stack for stack, page in sorted(full, key=is_doubtful) if stack.script or not is_level(page)]
