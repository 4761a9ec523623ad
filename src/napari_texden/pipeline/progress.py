"""How a long piece of work reports, and how many threads it takes."""

import numbers
from collections.abc import Callable

from ..numerics.threads import available_cores

Progress = Callable[[float], None]


def part_of(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """The progress function of a step that takes the whole from ``start`` to ``stop``."""
    return None if progress is None else lambda fraction: progress(start + fraction * (stop - start))


def check_workers(workers: int | None) -> int:
    """The number of threads to use."""
    if workers is None:
        return available_cores()
    if not isinstance(workers, numbers.Integral) or workers < 1:
        raise ValueError(f"workers must be a whole number of at least 1, or None, not {workers!r}.")
    return int(workers)
