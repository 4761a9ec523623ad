"""Doing one piece of work on every series of every input. One that fails does not stop the others."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..arrays.layout import doubt_about, parse_axes
from ..io.formats import suffix_of
from ..io.image import Image
from ..io.placing import Overtaken, expecting
from ..io.reading import Contents, read_stack
from ..notes import Note, text_of, warn_of
from ..pipeline.planning.sample import spread
from ..pipeline.progress import Progress
from .leftovers import clearing
from .names import Guard, expand, for_series, pair, stacks

_CATCHING = threading.RLock()
Work = Callable[[Image, Path, Path, Progress], "Done"]
"""Takes an image, its file and its output, writes that, and tells about it."""
Watch = Callable[[str], AbstractContextManager[Progress]]
"""Takes the name of an image whose turn it is, and gives the function to report its progress to."""


@dataclass(frozen=True)
class Batch:
    """Which images to take, and where their outputs go."""

    inputs: Sequence[str]
    """Files, folders and globs."""
    output: Path
    ending: str | None = None
    axes: str | None = None
    """In place of the files' own."""
    series: Sequence[int | str] | None = None
    """Numbers or names. By default all that a file holds."""
    stack: bool = False
    overwrite: bool = False
    skip_existing: bool = False

    @property
    def folder(self) -> Path | None:
        """The folder of the outputs, or None if there is one output with a name of its own."""
        return None if suffix_of(self.output) else self.output.expanduser()


class Done(NamedTuple):
    """What some work tells about one image."""

    summary: str
    noise: tuple[float, ...] = ()
    """Each channel's typical standard deviation, if it was measured."""
    details: dict[str, Any] | None = None
    """What a report needs, as plain JSON values."""


@dataclass(frozen=True)
class Outcome:
    """How one image fared."""

    source: Path
    series: int | None = None
    """None if the file has only one, or could not be opened."""
    slices: int = 1
    """How many files were stacked, of which ``source`` is the first."""
    target: Path | None = None
    summary: str = ""
    skipped: bool = False
    outdated: bool = False
    """Whether it was skipped although its output was made with other settings."""
    error: Exception | None = None
    warnings: tuple[str, ...] = ()
    noise: tuple[float, ...] = ()
    details: dict[str, Any] | None = None
    """As in :class:`Done`. A report takes them off, since they hold pictures."""
    listing: bool = False
    """Whether it is about a STAR file that lists the images, and so counts as none of them."""

    @property
    def label(self) -> str:
        """The file, and the series if it has several."""
        files = f"{self.source}" + f" and {self.slices - 1} more" * (self.slices > 1)
        return files if self.series is None else f"{files} series {self.series}"


class _Item(NamedTuple):
    outcome: Outcome
    load: Callable[[], Image] | None = None
    """None if the outcome is settled."""
    files: Sequence[Path] = ()


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """The warnings that some work gives, as notes or text. On a widget's thread, the window's go their usual way.

    Python keeps one handler for the whole process, so two such threads take turns.
    """
    caught: list[str] = []
    owner = threading.current_thread()
    with _CATCHING, warnings.catch_warnings(action="always", category=UserWarning):
        usual = warnings.showwarning

        def show(message: Warning | str, *where: Any, **more: Any) -> None:
            if threading.current_thread() is threading.main_thread() and owner is not threading.main_thread():
                usual(message, *where, **more)
            else:
                caught.append(text_of(message))

        warnings.showwarning = show  # type: ignore[assignment]
        yield caught


def watching(watch: Watch | None, name: str) -> AbstractContextManager[Progress]:
    """The context of one piece of work, also if nobody watches."""
    return watch(name) if watch else nullcontext(lambda _: None)


def with_axes(image: Image, axes: str | None) -> Image:
    """The image under the axes that a user gave. Without any, a doubt about its own is a warning."""
    if axes:
        return replace(image, axes=parse_axes(axes, len(image.axes)))
    if image.axes == "IYX" and (doubt := doubt_about(image.data.shape)):
        warnings.warn(doubt, stacklevel=1)
    return image


def one_series(path: Path, series: int | str | None, axes: str | None) -> Image:
    """The image for a command that takes only one. Without ``series`` it is the main one, with a warning."""
    contents = Contents.of(path)
    if series is None and len(contents.own) > 1:
        warnings.warn(f"{contents.default_said}. Choose with --series.", stacklevel=1)
    return with_axes(contents.load(contents.number_of(series)), axes)


def run(
    batch: Batch,
    role: str,
    work: Work,
    *,
    companions: Callable[[Path], list[Path]] = lambda _: [],
    protected: Sequence[Path] = (),
    differences: Callable[[Path], str] = lambda _: "",
    own_differences: Callable[[Callable[[], Image], Path, Path], str] = lambda *_: "",
    taken: list[Path] | None = None,
    redo: bool = False,
    embedded: bool = False,
    watch: Watch | None = None,
) -> Iterator[Outcome]:
    """The outcomes, each worked out when it is asked for. A mistake in ``batch`` itself is raised at once.

    ``role`` ends the outputs' names. ``companions`` are the further files that ``work`` writes beside an
    output, and ``protected`` those that it reads beside the inputs. ``differences`` says in words how an
    existing output is not what ``work`` would write. Such a one is skipped with a warning, unless ``redo``.
    ``own_differences`` does the same where that depends on the image, and also takes what opens it, and its file.
    ``embedded`` says that the recipe is pooled or part of a tuning, so that the user has none to leave out.
    ``taken`` are the files to work on, if not all that the inputs name.
    """
    slices, pairs = _listed(batch, role, taken)
    inputs = [path for listed in slices.values() for path in listed] or list(pairs)
    guard = Guard([*inputs, *protected], batch.overwrite, batch.skip_existing)
    finder = _Finder(batch, role, pairs)

    def may_remove(path: Path) -> bool:
        return (batch.overwrite or redo) and not guard.is_read(path)

    def made(item: _Item, load: Callable[[], Image], target: Path, name: str) -> Outcome:
        outcome, outputs = item.outcome, [target, *companions(target)]
        with expecting(outputs, keep=not batch.skip_existing):
            due = guard.is_due(outputs, item.files)
            other = "" if due else differences(target) or own_differences(load, outcome.source, target)
            if due or (other and redo):
                guard.check_links(outputs)
                with watching(watch, name) as progress, clearing(target, outputs, may_remove):
                    return replace(outcome, **work(load(), outcome.source, target, progress)._asdict())
        if not other:
            return replace(outcome, summary="skipped, it exists", skipped=True)
        text = f"Its output was made with other settings ({other}), and was left as it is."
        warn_of([Note("other_settings", text, "To make it anew, {overwrite}.", doubt=True)])
        return replace(outcome, summary="skipped, with other settings", skipped=True, outdated=True)

    def settle(item: _Item, name: str) -> Outcome:
        outcome, target = item.outcome, item.outcome.target
        if item.load is None or target is None:
            return outcome
        attempt = partial(made, item, partial(_opened, item.load, batch.axes), target, name)
        with caught_warnings() as caught:
            try:
                try:
                    outcome = attempt()
                except Overtaken:
                    if not batch.skip_existing:
                        raise
                    outcome = attempt()  # Now it exists, and is skipped like any other.
            except Exception as error:
                outcome = replace(outcome, error=error.with_traceback(None))  # Its frames hold the image.
        lines = (*outcome.warnings, *(map(_without_recipe, caught) if embedded else caught))
        return replace(outcome, warnings=tuple(dict.fromkeys(lines)))

    def outcomes() -> Iterator[Outcome]:
        for n, (source, target) in enumerate(pairs.items(), 1):
            for item in _items(batch, finder, slices, source, target):
                yield settle(item, f"{n}/{len(pairs)} {Path(item.outcome.label).name}")

    return outcomes()


def _without_recipe(line: str) -> str:
    if isinstance(line, Note) and line.code == "other_noise":
        return Note(line.code, line.finding, "Process it apart from the others.", doubt=True)
    return line


def _listed(
    batch: Batch, role: str, taken: list[Path] | None = None
) -> tuple[dict[Path, list[Path]], dict[Path, Path]]:
    """The slices of each stack, if the files are stacked, and each input's output."""
    output = batch.output.expanduser()
    if batch.stack and len(batch.series or ()) > 1:
        raise ValueError("--stack takes one series at a time.")
    slices = stacks(batch.inputs, output, role) if batch.stack else {}
    return slices, pair(list(slices) or taken or expand(batch.inputs), output, role, batch.ending)


def _items(batch: Batch, finder: "_Finder", slices: dict[Path, list[Path]], source: Path, target: Path) -> list[_Item]:
    if not batch.stack:
        return finder.items(source)
    load = partial(read_stack, slices[source], batch.series[0] if batch.series else None)
    return [_Item(Outcome(slices[source][0], slices=len(slices[source]), target=target), load)]


def sampled(batch: Batch, role: str, most: int) -> list[tuple[str, Callable[[], Image]]]:
    """The file's path and what opens it, for at most so many images, spread evenly over the files and their series."""
    slices, pairs = _listed(batch, role)
    finder, listed = _Finder(batch, role, pairs), list(pairs.items())
    items = (item for n in spread(len(listed), most) for item in _items(batch, finder, slices, *listed[n]))
    loads = [(str(item.outcome.source), partial(_opened, item.load, batch.axes)) for item in items if item.load]
    return [loads[n] for n in spread(len(loads), most)]


def _opened(load: Callable[[], Image], axes: str | None) -> Image:
    return with_axes(load(), axes)


def _anew(path: Path, number: int) -> Image:
    return Contents.of(path).load(number)


class _Finder:
    """Lists each input's series with their outputs. An image that several inputs lead to is taken once."""

    def __init__(self, batch: Batch, role: str, pairs: dict[Path, Path]) -> None:
        self._batch, self._role, self._pairs = batch, role, pairs
        self._inputs = {source.absolute() for source in pairs}
        self._taken = {target.name.casefold() for target in pairs.values()}
        self._seen: dict[tuple[Path, Path, int, int], Path] = {}
        self._members: dict[Path, tuple[Contents, list[int], int]] = {}
        """For each file of the sets that were opened: the set, the file's series, and how many series no input has."""

    def items(self, source: Path) -> list[_Item]:
        """Each file of a set describes all of it. So one that needs no work is not opened, or resuming is quadratic."""
        if member := self._members.get(source.absolute()):
            contents, own, left = member
            items = self._items(source, replace(contents, path=source.absolute()), own, own, left, [])
            targets = [item.outcome.target for item in items if item.outcome.target]
            if all(map(Path.exists, targets)):
                return [
                    item._replace(load=item.load and partial(_anew, source, n))
                    for n, item in zip(own, items, strict=True)
                ]
            self._taken -= {target.name.casefold() for target in targets if target != self._pairs[source]}
        try:
            contents = Contents.of(source)
            own, asked = contents.own, self._batch.series
            with caught_warnings() as caught:
                numbers = list(dict.fromkeys(map(contents.number_of, asked))) if asked else own
        except Exception as error:
            return [_Item(Outcome(source, error=error))]
        left = sum(bool(one.files) and self._inputs.isdisjoint(one.files) for one in contents.series)
        if self._batch.skip_existing and not asked and not member and all(one.files for one in contents.series):
            for number, series in enumerate(contents.series):
                for file in () if series.aside else series.files:
                    if (known := self._members.setdefault(file, (contents, [], left)))[0] is contents:
                        known[1].append(number)
        return self._items(source, contents, numbers, own, left, caught)

    def _items(
        self, source: Path, contents: Contents, numbers: list[int], own: list[int], left: int, caught: list[str]
    ) -> list[_Item]:
        items = [self._item(source, contents, number, own, len(numbers)) for number in numbers]
        if left and not self._batch.series and len(own) < len(contents.series):
            caught.append(f"Its set has {left} more series, in files that are not among the inputs.")
        items[0] = items[0]._replace(outcome=replace(items[0].outcome, warnings=tuple(caught)))
        return items

    def _item(self, source: Path, contents: Contents, number: int, own: list[int], asked: int) -> _Item:
        series, target = contents.series[number], self._pairs[source]
        outcome = Outcome(source, None if own == [number] else number)
        if series.files:
            holder = contents.path if number in own else next((f for f in series.files if f in self._inputs), None)
            first = self._seen.setdefault(
                (series.files[0], series.files[-1], len(series.files), number), holder or contents.path
            )
            if first != contents.path:
                return _Item(replace(outcome, summary=f"skipped, it is the image of {first.name}", skipped=True))
        if outcome.series is not None and not (asked == 1 and target == self._batch.output.expanduser()):
            target = for_series(target, self._role, number, len(contents.series), series.name)
            while target.name.casefold() in self._taken:  # Another input is called like this series.
                target = target.with_name(f"_{target.name}")
            self._taken.add(target.name.casefold())
        return _Item(replace(outcome, target=target), partial(contents.load, number), series.files)
