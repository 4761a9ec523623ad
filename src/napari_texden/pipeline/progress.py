"""How a long piece of work reports, and how many threads it takes."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ..numerics.threads import available_cores, parallel_map

Progress = Callable[[float], None]
_Result = TypeVar("_Result")


def part_of(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """The progress function of a stage that takes the whole from ``start`` to ``stop``."""
    return None if progress is None else lambda fraction: progress(start + fraction * (stop - start))


def check_workers(workers: int | None) -> int:
    """The number of threads to use."""
    if workers is None:
        return available_cores()
    if not isinstance(workers, numbers.Integral) or workers < 1:
        raise ValueError(f"workers must be a whole number of at least 1, or None, not {workers!r}.")
    return int(workers)


def stoppable(work: Callable[[], _Result], progress: Progress | None) -> _Result:
    """Do work that cannot report its progress, while ``progress`` is called with 0 so that it can cancel."""
    return parallel_map(lambda _: work(), [None], 1, part_of(progress, 0, 0))[0]


def run_each(
    work: Callable[..., _Result], items: Sequence[Any], workers: int, progress: Progress | None, many: bool
) -> list[_Result]:
    """Call ``work(item, workers, tick)`` on each item. ``many`` share the threads, and a few each use them all."""
    if many:
        return parallel_map(lambda item: work(item, 1, None), items, workers, progress)
    return [work(item, workers, part_of(progress, n / len(items), n / len(items))) for n, item in enumerate(items)]
