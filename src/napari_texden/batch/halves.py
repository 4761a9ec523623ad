"""Pairing half-sets by what is left of their names. Two that are in any doubt are not paired."""

import errno
import glob
import itertools
import os
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..io.formats import stem_of
from ..io.image import Image
from ..io.reading import Contents, read, read_stack
from ..io.star import is_star
from .names import expand, is_folder, is_glob, stacks, without_outputs
from .running import Batch, Outcome

_MARK = r"(?<![a-z])(?:(?:{})(?![a-z])|half[-_ ]?(?:map[-_ ]?|set[-_ ]?)?(?:{})(?![a-z\d]))"
_EITHER = re.compile(_MARK.format("even|evn|odd", "[12ab]"), re.IGNORECASE)
_SECOND = re.compile(_MARK.format("odd", "[2b]"), re.IGNORECASE)
_WORD = re.compile(r"[\W_]?(?:\d+|[A-Z]?[a-z]+|[^\W\d_]+)|.")
"""With the separator before it."""
_NO_PARTNER = "It has no partner: no file of the other half-set has the rest of its name."
_Keys = dict[Path, Hashable]


@dataclass(frozen=True)
class HalfSets:
    """The files of two half-sets."""

    firsts: list[Path]
    """Those that get an output, whether or not they have a partner."""
    partners: dict[Path, list[Path]]
    """For each file of either set, those of the other that its name fits."""
    seconds: list[Path]

    @classmethod
    def of(cls, inputs: Sequence[str], twins: str, output: Path, role: str) -> "HalfSets":
        """Pair what some files, folders and globs name with what another names. Both may name the same folder."""
        firsts, seconds = expand(inputs), expand([twins])
        images = set(without_outputs(firsts + seconds, output, role))
        firsts, seconds = _apart(*([path for path in side if path in images] for side in (firsts, seconds)))
        if not firsts or not seconds:
            raise ValueError(
                f"The inputs and the twins in {twins} are the same files, and their names do not tell the halves apart "
                "as _EVN and _ODD, or _half1 and _half2, would. Give a folder or a glob for each half."
            )
        sides = [_relative(firsts, inputs), _relative(seconds, [twins])]
        whole = [{path: _name_of(Path(os.path.abspath(path))) for path in side} for side in sides]  # noqa: PTH100
        tried = [_matched(*map(_unmarked, whole)), _matched(*map(_unmarked, sides)), _matched(*sides)]
        if not any(map(_count, tried)):
            tried += [_matched(*keys) for keys in _without_a_word(*sides)]
        return cls(firsts, max(tried, key=_count), seconds)

    def twin_of(self, path: Path) -> Path:
        """A file's one partner."""
        found = self.partners[path]
        if not found:
            raise ValueError(_NO_PARTNER)
        if len(alike := found if len(found) > 1 else self.partners[found[0]]) > 1:
            raise ValueError(f"Its partner is in doubt, since {alike[0]} and {alike[1]} are called alike.")
        return found[0]


class Twins:
    """The twin of each image of a batch: one file for one image, or whatever names the other half-set."""

    def __init__(self, batch: Batch, twin: str | Path, role: str) -> None:
        self._batch, self._sets, path, output = batch, None, Path(twin).expanduser(), batch.output.expanduser()
        several = is_folder(path) or is_glob(str(twin)) or is_star(path)
        self.files = expand([str(twin)])
        self.taken: list[Path] | None = None
        """The inputs that get an output, if that is not all of them."""
        self.unpaired: list[Outcome] = []
        """An error for each twin that no input is paired with."""
        inputs = list(stacks(batch.inputs, output, role)) if batch.stack else expand(batch.inputs)
        if several and not batch.stack:
            self._sets = sets = HalfSets.of(batch.inputs, str(twin), output, role)
            self.files, self.taken = sets.seconds, sets.firsts
            picked = inputs == [Path(batch.inputs[0]).expanduser()]  # Whoever names one file asks for no others.
            lonely = [path for path in sets.seconds if not sets.partners[path] and not picked]
            self.unpaired = [Outcome(path, error=ValueError(_NO_PARTNER)) for path in lonely]
        elif not several and not path.exists():
            raise FileNotFoundError(errno.ENOENT, "No such file or folder of twins", str(twin))
        elif len(inputs) > 1 and batch.stack:
            raise ValueError("With --stack, a twin belongs to one stack, but there are several. Run them one by one.")
        elif len(inputs) > 1:
            raise ValueError(
                f"The twin {twin} belongs to one input, but there are several. Give the folder of their twins, or a "
                "glob in quotes."
            )
        elif not several:
            Contents.of(path)
        self._stacked = several and batch.stack

    def of(self, image: Image, source: Path) -> tuple[Any, Path]:
        """The pixels of an image's twin, and their file. Where both files have as many series, those are paired."""
        path = self._sets.twin_of(source) if self._sets else self.files[0]
        if self._stacked:
            return read_stack(self.files, self._batch.series[0] if self._batch.series else None).data, path
        alike = image.series_count > 1 and len(Contents.of(path).series) == image.series_count
        if image.series_count > 1 and not alike and len(self._batch.series or ()) != 1:
            raise ValueError(
                f"Its twin {path} does not have its {image.series_count} series. Choose one with --series."
            )
        return read(path, image.series if alike else None).data, path


def other_half_of(folder: Path) -> Path:
    """The folder beside this one that is called like it but for its half, as odd is for even; or else itself."""
    name = _EITHER.sub("\0", folder.name)
    beside = folder.parent.iterdir() if name != folder.name else ()
    others = [path for path in beside if path != folder and _EITHER.sub("\0", path.name) == name and is_folder(path)]
    return others[0] if len(others) == 1 else folder


def _apart(firsts: list[Path], seconds: list[Path]) -> tuple[list[Path], list[Path]]:
    """The sets with no file in both. The one that was named more narrowly keeps it, or else its name decides."""
    places = {path: path.resolve() for path in (*firsts, *seconds)}
    one, other = ({places[path] for path in side} for side in (firsts, seconds))

    def is_second(path: Path) -> bool:
        if one < other or other < one:
            return other < one
        marks = _EITHER.findall(path.as_posix())
        return bool(marks and _SECOND.fullmatch(marks[-1]))

    return (
        [path for path in firsts if places[path] not in other or not is_second(path)],
        [path for path in seconds if places[path] not in one or is_second(path)],
    )


def _name_of(path: Path) -> str:
    return path.with_name(stem_of(path) or path.name).as_posix()


def _relative(paths: list[Path], patterns: Sequence[str]) -> dict[Path, str]:
    """The names, from the folder that they share. What a glob leaves open is a part of the name."""
    folders = [path.absolute().parent for path in paths]
    for pattern in filter(is_glob, patterns):
        fixed = itertools.takewhile(lambda part: not glob.has_magic(part), Path(pattern).expanduser().parts)
        folders.append(Path(*fixed).absolute())
    root = os.path.commonpath(folders)
    return {path: _name_of(path.absolute().relative_to(root)) for path in paths}


def _unmarked(names: dict[Path, str]) -> _Keys:
    """A mark leaves a gap, so that a half is never paired with the whole, which has no mark."""
    return {path: _EITHER.sub("\0", name) for path, name in names.items()}


def _without_a_word(*sides: dict[Path, str]) -> Iterator[tuple[_Keys, _Keys]]:
    """For other marks, such as _a and _b: the names less a word that all of a set have in one place."""
    if any(_EITHER.search(name) for side in sides for name in side.values()):
        return
    first, second = ({path: _WORD.findall(name) for path, name in side.items()} for side in sides)

    def without(side: dict[Path, list[str]], at: int | None) -> _Keys | None:
        if at is None:
            return {path: tuple(words) for path, words in side.items()}
        marks = {words[at] if -len(words) <= at < len(words) else "" for words in side.values()}
        # In one pair of names, a number that differs is as likely to count the specimens.
        if len(marks) > 1 or "" in marks or (len(first) == len(second) == 1 and marks.pop()[-1].isdigit()):
            return None
        return {path: (*words[:at], *words[at:][1:]) for path, words in side.items()}

    count = max(map(len, (*first.values(), *second.values())))
    for at in range(-count, count):
        for here, there in ((at, at), (None, at), (at, None)):
            if (one := without(first, here)) and (other := without(second, there)):
                yield one, other


def _matched(first: Mapping[Path, Hashable], second: Mapping[Path, Hashable]) -> dict[Path, list[Path]]:
    partners: dict[Path, list[Path]] = {}
    for own, other in ((first, second), (second, first)):
        by_key: dict[Hashable, list[Path]] = {}
        for path, key in other.items():
            by_key.setdefault(key, []).append(path)
        partners |= {path: by_key.get(key, []) for path, key in own.items()}
    return partners


def _count(partners: dict[Path, list[Path]]) -> int:
    return sum(len(found) == 1 and len(partners[found[0]]) == 1 for found in partners.values())
