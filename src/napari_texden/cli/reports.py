"""What the commands print, and their exit codes."""

import functools
import gc
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from ..notes import text_of, worded

if TYPE_CHECKING:
    from ..batch.running import Outcome


def _plain(text: object) -> str:
    """Text with no control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def say(text: object, *, stderr: bool = False) -> None:
    """Print one plain line."""
    typer.echo(_plain(text), err=stderr)


def complain(error: BaseException | str, about: str = "") -> None:
    """Print an error, with the name of what it is about."""
    message = str(error) or type(error).__name__
    say(f"Error: {about}: {message}" if about not in message else f"Error: {message}", stderr=True)


def as_command(function: Callable[..., int]) -> Callable[..., None]:
    """A command from a function that returns how many things failed, and raises if its options are wrong."""

    @functools.wraps(function)
    def command(**options: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(
                f"Warning: {worded(text_of(message), 'shell')}", stderr=True
            )
            try:
                failures = function(**options)
            except (ValueError, TypeError, OSError) as error:
                complain(error)
                raise typer.Exit(2) from None
        raise typer.Exit(1 if failures else 0)

    return command


@contextmanager
def loading() -> Iterator[None]:
    """For imports, which make many objects that last. The garbage collector would search them again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def bar(name: str, quiet: bool) -> Iterator[Callable[[float], None]]:
    """A progress bar, on a terminal."""
    if quiet or not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    with Progress(*columns, console=console, transient=True) as bars:
        task = bars.add_task(_plain(name), total=1.0)
        yield lambda fraction: bars.update(task, completed=fraction)


def report(outcomes: Iterable["Outcome"], quiet: bool) -> int:
    """Print each outcome as it comes, and return how many failed. Odd noise shows only after the last."""
    from ..batch.noise import odd_ones

    total = failures = listings = 0
    series, labels, noises = False, [], []
    for outcome in outcomes:
        labels.append(outcome.label)
        noises.append(outcome.noise)
        total, series = total + (not outcome.listing), series or outcome.series is not None
        for line in outcome.warnings:
            say(f"Warning: {outcome.label}: {worded(line, 'shell')}", stderr=True)
        if outcome.error is not None:
            failures, listings = failures + (not outcome.listing), listings + outcome.listing
            complain(outcome.error, outcome.label)
        elif not quiet:
            say(outcome.label + f" -> {outcome.target}" * bool(outcome.target) + f": {outcome.summary}")
    for n, note in sorted(odd_ones(noises).items()):
        say(f"Warning: {labels[n]}: {worded(note, 'shell')}", stderr=True)
    if failures and total > 1:
        say(f"{failures} of {total} {'images' if series else 'files'} failed.", stderr=True)
    return failures + listings
