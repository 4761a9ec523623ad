"""Finding datasets and reading their pixels, without leaving the file's folder. No file stays open."""

import math
import posixpath
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py.h5z import filter_avail

from ...arrays.layout import Region
from ...arrays.limits import check_limit, check_piece, check_shape
from ...arrays.stamps import Stamp
from ..image import Image
from ..planes import from_planes, reopened
from .links import opened, virtual_sources

_MOST_LINKS = 16
"""In a row. More are taken for a circle."""
_LARGEST_SLAB, _WIDEST = 1 << 26, 2048
"""Bytes, of the planes that are read together; and pixels, as far as their sides count."""
_MOST_TIME_POINTS = 10**6
_MOST_HELD = 32
"""Files. There may be thousands, so further ones close with the last reference to them."""


def text(value: Any) -> str:
    """An attribute as text. Imaris stores an array of single characters, in UTF-8 or in Latin-1."""
    parts = np.ravel(() if value is None else value).tolist()
    raw = b"".join(part if isinstance(part, bytes) else str(part).encode(errors="surrogateescape") for part in parts)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


class File(ExitStack):
    """An open file. The library would follow its links anywhere, so they are followed here."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path, self._stamps, self._checked = path, {path: Stamp.of(path)}, set[Any]()
        self._held: dict[Path, Any] = {}
        self.groups: list[tuple[str, Any]] = []
        """Those that :meth:`walk` has found, with their paths."""
        self.root = self._open(path.resolve())

    def _open(self, path: Path) -> Any:
        self._stamps.setdefault(path, Stamp.of(path))
        if path not in self._held and len(self._held) < _MOST_HELD:
            self._held[path] = self.enter_context(opened(path))
        return self._held[path] if path in self._held else opened(path)

    def _beside(self, node: Any, name: str) -> Any:
        path = Path(node.file.filename).parent.joinpath(name).resolve()
        if not path.is_relative_to(self.path.resolve().parent):
            raise ValueError(f"it leads to {name!r}, which is outside its folder and so is not followed")
        if not path.is_file():
            raise ValueError(f"it is incomplete: {name!r}, which it leads to, is not beside it")
        return self._open(path)

    def get(self, name: str, start: Any = None, depth: int = 0) -> Any:
        """The group or dataset at a path, from the root or from ``start``."""
        if depth > _MOST_LINKS:
            raise ValueError("its links lead in a circle")
        node = self.root if start is None else start.file if name.startswith("/") else start
        for part in (part for part in name.split("/") if part not in ("", ".")):
            link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None:
                raise ValueError(f"it is incomplete: its part {name!r} is missing")
            if isinstance(link, h5py.ExternalLink):
                node = self._beside(node, link.filename)
            node = node[part] if isinstance(link, h5py.HardLink) else self.get(link.path, node, depth + 1)
        return node

    def walk(self) -> Iterator[tuple[str, Any]]:
        """Each dataset once, with its path. An external link that is not followed comes with its error instead."""
        seen, self.groups = {self.root["/"]}, [("", self.root)]
        for prefix, group in self.groups:
            for key in group:
                if isinstance(group.get(key, getlink=True), h5py.SoftLink):
                    continue
                name = posixpath.join(prefix, text(key))
                try:
                    node = self.get(key, group)
                except (ValueError, OSError, KeyError) as error:
                    yield name, error
                    continue
                if node not in seen and isinstance(node, h5py.Group):
                    self.groups.append((name, node))
                elif node not in seen and isinstance(node, h5py.Dataset):
                    yield name, node
                seen.add(node)

    def check(self, dataset: Any, depth: int = 0) -> None:
        """Refuse a dataset whose pixels are elsewhere or nowhere. The library would fill in what it cannot find."""
        if dataset.external:
            raise ValueError("its pixels are in raw files that may be outside its folder, which are not followed")
        if not (dataset.is_virtual or dataset.chunks or dataset.id.get_storage_size()):
            raise ValueError("it is incomplete: its pixels were never written")
        for file_name, name in virtual_sources(dataset):
            file = dataset.file if file_name == "." else self._beside(dataset, file_name)
            if (key := (file.filename, name)) not in self._checked:
                self.check(self.get(name, file, depth + 1), depth + 1)
                self._checked.add(key)
        _check_filters(dataset)

    def numbers(self, name: str, start: Any = None) -> Any:
        """A dataset of metadata, checked like one of pixels."""
        if not isinstance(dataset := self.get(name, start), h5py.Dataset):
            raise ValueError(f"its part {name!r} is no dataset")
        self.check(dataset)
        return dataset

    def pixels(
        self, names: Sequence[str], axes: str, stack: tuple[int, ...] = (), shape: Any = None, dtype: Any = None
    ) -> Any:
        """Datasets as one array of shape ``stack + shape``. Of a larger one the corner is taken, and "" is zeros."""
        first, types = self.get(next(filter(None, names))), set()
        shape = tuple(shape or first.shape)
        check_shape(stack + shape, axes)
        for dataset in map(self.get, filter(None, names)):
            if dataset.dtype.kind not in "biuf":
                raise ValueError(f"its pixel type {dataset.dtype} is not supported")
            if dataset.ndim != len(shape) or any(np.less(dataset.shape, shape)):
                raise ValueError(f"it is truncated: its header describes {shape}, but it holds {dataset.shape}")
            self.check(dataset)
            types.add(dataset.dtype)
        dtype = np.dtype(dtype or np.result_type(*types)).newbyteorder("=")
        fetch = partial(_fetch, list(self._stamps.values()), "hdf5plugin" in sys.modules, names)
        return from_planes(fetch, stack, shape, dtype, _piece(first, axes[len(stack) :]))

    def hyperstack(self, names: list[list[str]], kept: str, shape: Any = None, dtype: Any = None) -> Image:
        """Volumes, listed by time and channel, as one image. Other axes of length 1 than those ``kept`` are dropped."""
        data = self.pixels([name for row in names for name in row], "TCZYX", np.shape(names), shape, dtype)
        axes = "".join(c for c, length in zip("TCZYX", data.shape, strict=True) if c in kept + "YX" or length > 1)
        return Image.of(data[tuple(slice(None) if c in axes else 0 for c in "TCZYX")], axes)


def timeline(path: Path, held: list[set[int]], step: int = 1) -> range:
    """The time points from the first to the last that some channels hold. It warns of those that any of them lacks."""
    points = range(min(map(min, held)), max(map(max, held)) + 1, step)
    check_limit(points.stop // step - points.start // step, _MOST_TIME_POINTS, "time points")
    if missing := [point for point in points if not all(point in own for own in held)]:
        listed = ", ".join(map(str, missing[:5])) + f" and {len(missing) - 5:,} more" * (len(missing) > 5)
        warnings.warn(f"{path.name} lacks volumes at the time points {listed}. They are read as 0.", stacklevel=1)
    return points


def _piece(dataset: Any, axes: str) -> tuple[int, ...]:
    """What to read at once: a chunk, or some of its planes, since a run holds all the pieces of a plane together."""
    piece = list(dataset.chunks or (1,) * dataset.ndim)
    check_piece(math.prod(piece) * dataset.dtype.itemsize)
    plane = math.prod(min(n, _WIDEST) for n, letter in zip(dataset.shape, axes, strict=True) if letter in "YX")
    stack = [axis for axis, letter in enumerate(axes) if letter not in "YXS"]
    while math.prod(piece[axis] for axis in stack) * plane * dataset.dtype.itemsize > _LARGEST_SLAB:
        deepest = max(stack, key=piece.__getitem__)
        piece[deepest] = -(-piece[deepest] // 2)
    return tuple(piece)


def _check_filters(dataset: Any) -> None:
    listed = dataset.id.get_create_plist()
    for code, _, _, name in map(listed.get_filter, range(listed.get_nfilters())):
        if not filter_avail(code):
            import hdf5plugin  # noqa: F401  It adds LZ4, Blosc, Zstandard and more.
        if not filter_avail(code):
            raise ValueError(f"its compression, filter {code} {text(name)!r}, is not supported")


def _fetch(
    stamps: list[Stamp], filters: bool, names: Sequence[str], numbers: list[int], window: Region
) -> Iterator[np.ndarray]:
    if filters:  # A worker has yet to load them.
        import hdf5plugin  # noqa: F401
    with reopened(stamps[0]) as path, File(path) as file, ExitStack() as others:
        for stamp in stamps[1:]:
            others.enter_context(stamp.held())
        for number in numbers:
            name = names[number]
            yield file.get(name)[window] if name else np.zeros([part.stop - part.start for part in window], "u1")
