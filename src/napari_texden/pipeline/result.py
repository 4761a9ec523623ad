"""What a run returns."""

from dataclasses import dataclass, field
from typing import Any

from ..notes import Note
from .recipe import Recipe


@dataclass(frozen=True, eq=False)
class Result:
    """The outputs of one run. Each array is float32 with the input's shape: NumPy, or dask for lazy input."""

    denoised: Any = field(repr=False)
    """In the input's intensity units."""
    residual: Any = field(repr=False)
    """The input minus ``denoised``."""
    maps: dict[str, Any] = field(repr=False)
    """The method's adaptive parameters by name. The first is the main one."""
    recipe: Recipe
    """Every resolved number, to save or replay."""
    notes: tuple[Note, ...] = ()
    """Plain sentences: what was found, and any doubt. Each has a ``code``, and each doubt is also a ``UserWarning``."""
