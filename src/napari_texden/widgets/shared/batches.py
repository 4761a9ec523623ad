"""A batch of files on a worker, and its summary."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...batch.names import expand
from ...batch.noise import odd_ones
from ...batch.running import Batch, Outcome, Watch
from ...notes import worded
from ...pipeline.progress import Progress
from .tasks import describe, share

_MOST_LISTED = 5
"""Files that are named for one problem: two lines of the dock."""


def worked_through(
    batch: Batch,
    start: Callable[[Watch], Iterable[Outcome]],
    say: Callable[[str], None],
    progress: Progress,
    twins: Path | None = None,
) -> list[Outcome]:
    """All the outcomes that ``start`` gives. ``say`` is told whose turn it is."""
    outcomes: list[Outcome] = []
    count, sources = len(expand(batch.inputs)), set[Path]()

    if twins and [str(twins)] == list(batch.inputs):
        count = max(count // 2, 1)

    def done() -> int:
        return min(len(sources), count - 1)

    @contextmanager
    def watch(name: str) -> Iterator[Progress]:
        say(name)
        yield share(progress, done() / count, (done() + 1) / count)

    for outcome in start(watch):
        outcomes.append(outcome)
        sources.add(outcome.source)
        progress(done() / count)  # The batch takes Cancel for one file's failure, and would go on.
    return outcomes


def summary_of(outcomes: list[Outcome], output: Path, verb: str) -> tuple[str, str]:
    """What was done, and what went wrong or is in doubt."""
    failed, skipped = sum(one.error is not None for one in outcomes), sum(one.skipped for one in outcomes)
    outdated = sum(one.outdated for one in outcomes)
    text = f"{verb} {len(outcomes) - failed - skipped} of {len(outcomes)} images into {output}."
    counts = {"skipped, as done before": skipped - outdated, "left with other settings": outdated, "failed": failed}
    text += "".join(f" {count} {what}." for what, count in counts.items() if count)
    names: dict[str, list[str]] = {}
    for one in sorted(outcomes, key=lambda one: one.error is None):
        for problem in one.warnings if one.error is None else [describe(one.error)]:
            names.setdefault(worded(problem, "viewer"), []).append(Path(one.label).name)
    for n, note in odd_ones([one.noise for one in outcomes]).items():
        names.setdefault(worded(note, "viewer"), []).append(Path(outcomes[n].label).name)
    lines = [
        f"{', '.join(files[:_MOST_LISTED])}{f' and {len(files) - _MOST_LISTED} more' * (len(files) > _MOST_LISTED)}: "
        + problem
        for problem, files in names.items()
    ]
    return text, "\n".join(lines)
