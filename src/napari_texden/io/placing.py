"""Drafts in hidden folders, and moving those of one run into place: all of them or none, and over nobody's result."""

import errno
import itertools
import os
import secrets
import shutil
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from .formats import stem_of

_State = tuple[int, int] | None
_EXPECTED: ContextVar[tuple[Mapping[Path, _State], bool] | None] = ContextVar("expected", default=None)
_PATIENCE = 10.0
"""Seconds. A turn takes a few renames, so a lock that is held for longer was left by a run that was killed."""
_SWEEPS = 20


class Overtaken(FileExistsError):
    """Another run has written an output while this one was working on it."""


def _state_of(path: Path) -> _State:
    try:
        status = path.lstat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


@contextmanager
def expecting(paths: Iterable[Path], *, absent: Iterable[Path] = (), keep: bool = True) -> Iterator[None]:
    """A context in which these files are written only if they are still as they are now, and those still ``absent``.

    If they are not, writing raises :class:`Overtaken`, after it has saved the result under another name if ``keep``.
    """
    token = _EXPECTED.set(({path: _state_of(path) for path in paths} | dict.fromkeys(absent), keep))
    try:
        yield
    finally:
        _EXPECTED.reset(token)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Where to make a file before it is moved to ``path``. Whatever is left there is removed."""
    folder = path.absolute().with_name(f".texden-{secrets.token_hex(8)}.partial")
    try:
        folder.mkdir()
        yield folder / "draft"
    finally:
        for _ in range(_SWEEPS):  # After a failure, other threads may still be adding chunks.
            shutil.rmtree(folder, ignore_errors=True)
            if not folder.exists():
                break
            time.sleep(0.01)


def place(drafts: Mapping[Path, Path]) -> None:
    """Move each draft to its path. The first moves last, so if it exists then so do the rest."""
    first, (expected, keep) = next(iter(drafts)), _EXPECTED.get() or ({}, True)
    with _turn_for(first):
        if any(_state_of(path) != expected[path] for path in drafts if path in expected):
            kept = f", so this result was saved as {_kept_beside(drafts).name}" if keep else ""
            raise Overtaken(errno.EEXIST, f"Another run has written it meanwhile{kept}", str(first))
        try:
            _swap(drafts)
        except PermissionError as error:  # Windows replaces no file that is open or mapped.
            advice = (
                f"Cannot replace it, so the result was saved as {_kept_beside(drafts).name}. It is read-only, or in "
                "use: close it in other programs, remove its layers, and delete the arrays that were read from it"
            )
            raise PermissionError(error.errno, advice, error.filename) from None


@contextmanager
def _turn_for(path: Path) -> Iterator[None]:
    """Runs take turns at one output. The lock is a folder, since making one is atomic on network drives too."""
    lock = path.with_name(f".texden-{zlib.crc32(os.fsencode(path.name.casefold())):08x}.partial")
    deadline = time.monotonic() + _PATIENCE
    try:
        while time.monotonic() < deadline:
            with suppress(FileExistsError):
                lock.mkdir()
                break
            time.sleep(0.01)
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()


def _swap(drafts: Mapping[Path, Path]) -> None:
    """Put the drafts in place of the old files. If one cannot be moved, the old files are put back."""
    first = next(iter(drafts))
    moves: list[tuple[Path, Path]] = []
    try:
        for path, draft in reversed(list(drafts.items())):
            # The last move needs no way back, so a file there is replaced in one step and is never absent.
            if os.path.lexists(path) and (path != first or path.is_dir() or draft.is_dir()):
                moves.append((path, draft.with_name("replaced")))
                path.rename(moves[-1][1])
            moves.append((draft, path))
            draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write: {error.strerror}", str(path)) from error
    finally:  # An interrupt may have come just before or after any move.
        for source, target in reversed(moves) if drafts[first].exists() else ():
            if not os.path.lexists(source):
                target.rename(source)


def _kept_beside(drafts: Mapping[Path, Path]) -> Path:
    """Move the drafts to names that are free, as a_new.tif with a_new_residual.tif, and return the first."""
    stem = stem_of(next(iter(drafts)))
    for n in itertools.count():
        names = [path.with_name(f"{stem}_new{n or ''}{path.name.removeprefix(stem)}") for path in drafts]
        if not any(map(os.path.lexists, names)):
            break
    for draft, name in zip(drafts.values(), names, strict=True):
        draft.rename(name)
    return names[0]
