"""Comparing methods on several files, and the means of their scores."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..analysis.comparison import Comparison
from ..pipeline.progress import Progress
from .names import companions_of, only
from .running import Outcome, Watch, caught_warnings, watching


def compare_files(
    sources: list[Path],
    others: Mapping[str, Path],
    one: Callable[[Path, dict[str, Path], Progress], Comparison],
    tables: list[pd.DataFrame],
    watch: Watch | None = None,
) -> Iterator[Outcome]:
    """Compare on each file as its outcome is asked for, and add its scores to ``tables``.

    ``others`` are the references, twins and truths: each one file for all, or files that are named after the images.
    """
    own = {role: companions_of(sources, pattern) for role, pattern in others.items()}
    for n, source in enumerate(sources, 1):
        outcome = Outcome(source, summary="compared")
        with caught_warnings() as caught, watching(watch, f"{n}/{len(sources)} {source.name}") as progress:
            try:
                table = one(source, {role: only(found[source], role) for role, found in own.items()}, progress).table
                table.insert(0, "file", str(source))
                tables.append(table)
            except Exception as error:
                outcome = replace(outcome, error=error.with_traceback(None))
        yield replace(outcome, warnings=tuple(dict.fromkeys(caught)))


def means_of(scores: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean scores, over the ``images`` on which it ran. A threshold belongs to one image."""
    scores = scores.drop(columns="best_threshold", errors="ignore")
    counts: Any = (scores["failure"] == "").groupby(scores["method"], sort=False).sum()
    means = scores.groupby("method", sort=False).mean(numeric_only=True)
    means.insert(0, "images", counts)
    return means.reset_index()
