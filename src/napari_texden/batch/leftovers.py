"""What an earlier run left beside an output, and is not true of the new one."""

import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..io.reading import Contents
from ..pipeline.recipe import Recipe
from ..pipeline.sequence import maps_of
from .names import beside, recipe_path, table_path, tuning_path


@contextmanager
def clearing(target: Path, written: Sequence[Path], may_remove: Callable[[Path], bool]) -> Iterator[None]:
    """A context in which ``target`` and the files ``written`` beside it are made. If that succeeds, the rest go.

    Only an image goes whose own header says that it is the residual or a map of the run that was replaced. Any other
    file may hold a user's work, so it stays, with a warning.
    """
    method, roles = "", ["residual"]
    with suppress(ValueError, OSError):
        old = Recipe.load(recipe_path(target))
        method, roles = old.method, [*roles, *maps_of(old)]
    yield
    marks = {beside(target, role): f"{method} {role}" for role in roles}
    for path in (*marks, recipe_path(target), tuning_path(target), table_path(target)):
        if path in written or not path.exists():
            continue
        if path in marks and _mark_of(path) == marks[path] and may_remove(path):
            with suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        fate = "Delete it, or make it anew." if path.exists() else "It was removed."
        warnings.warn(f"{path.name} is from an earlier run, and does not belong to this result. {fate}", stacklevel=1)


def _mark_of(path: Path) -> str | None:
    with suppress(ValueError, OSError):
        return Contents.of(path).load(0).method
    return None
