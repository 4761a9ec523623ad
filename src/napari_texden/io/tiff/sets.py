"""OME-TIFF: which page of which file is each plane of an image."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from ...arrays.limits import check_shape
from ...arrays.stamps import Stamp
from ..omexml import Description, descriptions
from .pages import Plane, Stack, opened
from .stacks import frames


def _beside(path: Path, name: str) -> Path:
    """Another file of the set. A header may not lead out of the folder."""
    relative = Path(name.replace("\\", "/"))
    return path.parent / (relative.name if relative.is_absolute() or ".." in relative.parts else relative)


def _present(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"it is incomplete: {path.name}, which belongs to its set, is not beside it")
    return path


@dataclass(frozen=True)
class FileSet:
    """The images that a file's OME-XML describes, which may lie in other files."""

    path: Path
    images: list[Description]
    files: dict[str | None, Path]
    """The file that each name in the XML stands for. None is for pages that name no file."""

    @classmethod
    def of(cls, path: Path, text: str) -> "FileSet":
        """From the file's own XML, which may only point to the file that has the rest."""
        root, home = ElementTree.fromstring(text), path
        uuid = root.get("UUID")
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            home = _present(_beside(path, pointer.get("MetadataFile", "")))
            if home.suffix.lower() in (".ome", ".xml"):
                root = ElementTree.parse(home).getroot()
            else:
                with opened(home) as file:
                    root = ElementTree.fromstring(file.ome_metadata or "")
        uuids = {one.get("FileName"): (one.text or "").strip() for one in root.iterfind(".//{*}UUID[@FileName]")}
        files = {name: _beside(path, name or "") for name in uuids}
        if path not in files.values():  # It was renamed or copied. Micro-Manager gives it no UUID to be known by.
            for name, other in files.items():
                if uuids[name] == uuid or (len(files) == 1 and not (uuid and other.exists())):
                    files[name] = path
        return cls(path, descriptions(root, ".ome." not in path.name.lower()), files | {None: home})

    def entries(self, image: Description) -> dict[Path, list[Element]]:
        """An image's TiffData elements, by file."""
        found = defaultdict(list)
        for entry in image.pixels.iterfind("{*}TiffData"):
            uuid = entry.find("{*}UUID")
            found[self.files[None if uuid is None else uuid.get("FileName")]].append(entry)
        return found

    def stack(self, image: Description) -> Stack:
        """Find all of an image's planes."""
        letters, sizes = _sizes(image)
        planes: dict[int, Plane] = {}
        kinds = set()
        for path, entries in self.entries(image).items():
            stamp = Stamp.of(_present(path))
            with opened(path) as file:
                if pages := page_numbers(image, entries, file):
                    key = file.pages[min(min(pages.values()), len(file.pages) - 1)].aspage()
                    kinds.add((key.shape, key.axes, key.dtype))
                    planes |= zip(pages, frames(file, stamp, key, list(pages.values())), strict=True)
        if len(planes) < math.prod(sizes):
            raise ValueError(f"it is incomplete: it lists {len(planes):,} of the {math.prod(sizes):,} planes it claims")
        claimed = tuple(int(image.pixels.attrib[f"Size{letter}"]) for letter in "YX")
        if len(kinds) > 1 or claimed != (key.imagelength, key.imagewidth):
            raise ValueError(f"it is damaged: its OME-XML describes planes of {claimed}, but its pages differ")
        axes = [axis for axis in _unfolded(image, letters, sizes) if axis[1] > 1]
        return Stack(
            [planes[n] for n in range(len(planes))],
            (*(length for _, length in axes), *key.shape),
            "".join(letter for letter, _ in axes) + key.axes,
        )


def linked_to(path: Path) -> set[Path]:
    """The files of an OME-TIFF set with the one that holds its XML, or those of a Micro-Manager acquisition."""
    found: set[Path] = set()
    with opened(path) as file:
        if file.is_ome:
            with suppress(ValueError, ElementTree.ParseError):  # The file is then read by itself.
                found.update(FileSet.of(path, file.ome_metadata or "").files.values())
        if file.is_ndtiff or (file.is_mmstack and not found):  # tifffile finds the rest by their names.
            pages = (page for series in file.series for page in series if page is not None)
            found.update(Path(page.parent.filehandle.path) for page in pages)
    return found


def _sizes(image: Description) -> tuple[str, list[int]]:
    """The axes that count planes, slowest first, and their lengths."""
    pixels = image.pixels
    letters = pixels.attrib["DimensionOrder"][:1:-1]
    samples = max((int(channel.get("SamplesPerPixel", 1)) for channel in pixels.iterfind("{*}Channel")), default=1)
    sizes = [int(pixels.attrib[f"Size{letter}"]) for letter in letters + "YX"]
    check_shape(sizes, letters + "YX")
    return letters, [max(n // samples, 1) if c == "C" else n for c, n in zip(letters, sizes, strict=False)]


def page_numbers(image: Description, entries: list[Element], file: tifffile.TiffFile) -> dict[int, int]:
    """For each of an image's planes in one file, its page. One page past the end stands for all that are."""
    letters, sizes = _sizes(image)
    pages: dict[int, int] = {}
    total = len(file.pages)
    for entry in entries:
        index = [int(entry.get(f"First{letter}", 0)) for letter in letters]
        if all(0 <= at < length for at, length in zip(index, sizes, strict=True)):
            start, first = int(np.ravel_multi_index(index, sizes)), abs(int(entry.get("IFD", 0)))
            count = int(entry.get("PlaneCount") or entry.get("NumPlanes") or "IFD" in entry.attrib) or total
            pages |= {start + n: first + n for n in range(min(count, math.prod(sizes) - start, total + 1))}
    return pages


def _unfolded(image: Description, letters: str, sizes: list[int]) -> list[tuple[str, int]]:
    """The axes, with those that a Modulo annotation folds into them: lifetimes, angles, phases."""
    axes = []
    for letter, length in zip(letters, sizes, strict=True):
        inner = 1
        for along in (e for found in image.annotations() for e in found.iterfind(f".//{{*}}ModuloAlong{letter}")):
            span = float(along.get("End", 0)) - float(along.get("Start", 0))
            inner = len(along.findall("{*}Label")) or round(span / float(along.get("Step", 1))) + 1
        axes += [(letter, length // inner), ("I", inner)] if inner > 0 and length % inner == 0 else [(letter, length)]
    return axes
