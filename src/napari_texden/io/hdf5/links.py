"""Opening an HDF5 file, and the other files that it leads to."""

import errno
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py


def opened(path: Path) -> Any:
    """A file, for reading. The library gives one kind of error for a damaged file and for one that is in use."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):  # A network drive that has no locks.
            return h5py.File(path, "r", locking=False)
        if "unable to lock" in str(error).lower():
            raise ValueError(
                f"it is in use: another program has {path.name} open for writing. Close it there"
            ) from error
        if "already open for write" in str(error):
            raise ValueError(
                f"it is in use: {path.name} is marked as open for writing. Wait until it is closed, or if its "
                "writer has crashed, clear the mark with 'h5clear -s'"
            ) from error
        raise


def virtual_sources(dataset: Any) -> Iterator[tuple[str, str]]:
    """The file and the dataset of each source. In those names %% is a per cent sign, and %b counts blocks from 0."""
    listed = dataset.id.get_create_plist()
    for n in range(listed.get_virtual_count() if dataset.is_virtual else 0):
        patterns = listed.get_virtual_filename(n), listed.get_virtual_dsetname(n)
        counted = _spelled(patterns, 0) != _spelled(patterns, 1)
        blocks = _blocks(dataset, listed.get_virtual_vspace(n)) if counted else 1
        yield from (_spelled(patterns, block) for block in range(blocks))


def _spelled(patterns: tuple[str, str], block: int) -> tuple[str, str]:
    file, name = (re.sub("%[%b]", lambda code: str(block) if code[0] == "%b" else "%", one) for one in patterns)
    return file, name


def _blocks(dataset: Any, space: Any) -> int:
    """How many blocks of an unlimited selection lie in the dataset."""
    starts, strides, counts, _ = space.get_regular_hyperslab()
    axis = counts.index(h5py.h5s.UNLIMITED)
    return len(range(starts[axis], dataset.shape[axis], strides[axis]))


def _named_in(file: Any) -> Iterator[str]:
    """The names of the files behind external links, virtual datasets and raw storage."""
    seen, groups = {file["/"]}, [file]
    for group in groups:
        for key in group:
            link = group.get(key, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                yield link.filename
            elif isinstance(link, h5py.HardLink) and (node := group[key]) not in seen:
                if isinstance(node, h5py.Group):
                    seen.add(node)
                    groups.append(node)
                elif isinstance(node, h5py.Dataset):
                    yield from (name for name, _ in virtual_sources(node) if name != ".")
                    yield from (name for name, _, _ in node.external or ())


def linked_to(path: Path) -> set[Path]:
    """All that a file leads to, and BigDataViewer's XML file. Only those in its folder are opened to look further."""
    home = path.resolve()
    found, waiting = {home}, [home]
    for one in waiting:
        with suppress(OSError, ValueError, KeyError, RuntimeError), opened(one) as file:
            if one == home and any(re.fullmatch(r"t\d{5,}", str(key)) for key in file):
                found.add(path.with_suffix(".xml"))
            for name in _named_in(file):
                other = (one.parent / name).resolve()
                waiting += [other] * (other not in found and other.is_relative_to(home.parent) and other.is_file())
                found.add(other)
    return found
