"""Which files a batch reads and writes. No input is overwritten, and no two share an output."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..io.formats import PICTURES, creator_of, format_of, stem_of, suffix_of
from ..io.omezarr import is_store
from ..io.reading import linked_files, natural_order
from ..io.star import Micrographs, is_star
from ..numerics.once import once

_LONGEST_SERIES_NAME = 40
"""Characters. It leaves room for the folder, where a path may have only 260, as on Windows."""


def is_folder(path: Path) -> bool:
    """Whether it is a folder of images, and not one image."""
    return path.is_dir() and not is_store(path) and not suffix_of(path)


def is_glob(pattern: str) -> bool:
    """Whether it has wildcards, and is no file's own name."""
    return glob.has_magic(pattern) and not Path(pattern).expanduser().exists()


def _named_by(pattern: str) -> list[Path]:
    """Images, or STAR files. Those are taken only if they are asked for, as a folder has one beside each micrograph."""
    path = Path(pattern).expanduser()
    if is_folder(path):
        matches, is_wanted = natural_order(path.iterdir()), False
    elif is_glob(pattern):
        matches = natural_order(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        is_wanted = is_star(path)
    else:
        return [path]
    if not (found := [match for match in matches if (is_wanted or suffix_of(match)) and match.name[0] != "."]):
        raise ValueError(f"There is no image in a known format in {pattern}.")
    return found


def _each_once(paths: Iterable[Path]) -> list[Path]:
    found: dict[Path, Path] = {}
    for path in paths:
        found.setdefault(path.resolve(), path)
    return list(found.values())


def stars_among(patterns: Sequence[str]) -> list[Path]:
    """The STAR files that some inputs name."""
    named = (path for pattern in patterns if is_star(Path(pattern)) for path in _named_by(pattern))
    return _each_once(filter(is_star, named))


def expand(patterns: Sequence[str]) -> list[Path]:
    """The images that files, folders, globs and STAR files name, each once. A missing one stays, to fail."""
    named = (path for pattern in patterns for path in _named_by(pattern))
    return _each_once(file for path in named for file in (Micrographs.read(path).files if is_star(path) else [path]))


def stacks(patterns: Sequence[str], output: Path, role: str) -> dict[Path, list[Path]]:
    """The slices of each folder and each glob, and the files that are named singly, under a name for each stack."""
    groups = [[pattern] for pattern in patterns if is_folder(Path(pattern).expanduser()) or is_glob(pattern)]
    single = [pattern for pattern in patterns if [pattern] not in groups]
    found: dict[Path, list[Path]] = {}
    for group in groups + [single] * bool(single):
        slices = [p for p in expand(group) if not (p.parent.resolve() == output.resolve() and f"_{role}" in p.name)]
        if not slices:
            raise ValueError(f"There are only outputs in {group[0]}.")
        stems = [stem_of(path) for path in slices]
        start = os.path.commonprefix(stems).rstrip("0123456789")  # noqa: RUF071
        end = os.path.commonprefix([stem[len(start) :][::-1] for stem in stems])[::-1].lstrip("0123456789")  # noqa: RUF071
        name = "" if is_folder(Path(group[0]).expanduser()) else (start.rstrip("_-. ") + end).strip("_-. ")
        first = slices[0]
        place = first.with_name((name or first.resolve().parent.name) + first.name[len(stems[0]) :])
        if found.setdefault(place, slices) != slices:
            raise ValueError(f"Two stacks would both be called {stem_of(place)}. Run them apart.")
    return found


def for_series(output: Path, role: str, number: int, count: int, name: str) -> Path:
    """The output of one of a file's several series: its number and name go before the role."""
    words = "-".join(re.findall(r"[^\W_]+", re.sub(r"^Image:?\d+$", "", name)))[:_LONGEST_SERIES_NAME]
    stem = stem_of(output).removesuffix(f"_{role}")
    label = f"_s{number:0{len(str(count - 1))}}" + f"_{words}" * (bool(words) and name != stem)
    return output.with_name(stem + label + output.name[len(stem) :])


def beside(output: Path, role: str) -> Path:
    """Where a further image of the same run goes."""
    return output.with_name(f"{stem_of(output)}_{role}{_lossless_ending(output)}")


def recipe_path(output: Path) -> Path:
    """Where an output's recipe goes."""
    return output.with_name(f"{output.name}.recipe.json")


def tuning_path(output: Path) -> Path:
    """Where a mask's settings go."""
    return output.with_name(f"{output.name}.tuning.json")


def table_path(output: Path) -> Path:
    """Where a mask's table of objects goes."""
    return output.with_name(f"{stem_of(output)}_objects.csv")


def _lossless_ending(path: Path) -> str:
    """The file's own ending, unless its format is only read or cannot hold float32."""
    if not (suffix := suffix_of(path)):
        return ".ome.zarr" if is_store(path) else ".tif"
    return ".tif" if format_of(path) in PICTURES else suffix if format_of(path).create else ".ome.tif"


def pair(inputs: list[Path], output: Path, role: str, ending: str | None) -> dict[Path, Path]:
    """Each input's output. Inputs whose names clash are told apart by their folders and endings."""
    ending = ending and f".{ending.lower().lstrip('.')}"
    if ending and suffix_of(Path(f"x{ending}")) != ending:
        raise ValueError(f"Unknown --format {ending}. Use tif, ome.tif, mrc, ome.zarr, npy, png or jpg.")
    if suffix_of(output) or ending:
        creator_of(output if suffix_of(output) else Path(f"x{ending}"))
    if suffix_of(output):
        if len(inputs) > 1:
            raise ValueError(f"{output} is one file, but there are {len(inputs)} inputs. Give a folder.")
        return {inputs[0]: output}
    if output.is_file() or (output.suffix[1:].isalpha() and not output.is_dir()):
        raise ValueError(f"{output} is neither a folder nor in a known format. Use .tif, .mrc or .ome.zarr.")

    inputs = without_outputs(inputs, output, role)
    return told_apart(inputs, lambda path, name: output / f"{name}_{role}{ending or _lossless_ending(path)}")


def without_outputs(paths: list[Path], output: Path, role: str) -> list[Path]:
    """The files less the outputs of an earlier run, which a folder holds that is both read and written."""
    stems, place = {stem_of(path) for path in paths}, output.resolve()

    def is_output(path: Path) -> bool:
        ends = re.finditer(rf"(?=(_s\d+.*)?_{re.escape(role)})", path.name)
        return any(path.name[: end.start()] in stems for end in ends) and path.parent.resolve() == place

    return [path for path in paths if not is_output(path)]


def told_apart(inputs: list[Path], named: Callable[[Path, str], Path]) -> dict[Path, Path]:
    """Each input's output. ``named`` makes that of the input and its stem, which is longer where two would clash."""
    names = {path: stem_of(path) for path in inputs}
    targets = {path: named(path, name) for path, name in names.items()}

    def clashing() -> list[Path]:
        counts = Counter(target.name.casefold() for target in targets.values())
        return [path for path in inputs if counts[targets[path].name.casefold()] > 1]

    if alike := clashing():
        folders = {path: Path(os.path.abspath(path)).parent for path in inputs}  # noqa: PTH100
        root = os.path.commonpath(list(folders.values()))
    for path in alike:
        names[path] = "_".join((*folders[path].relative_to(root).parts, names[path]))
        targets[path] = named(path, names[path])
    for path in clashing():
        targets[path] = named(path, names[path] + path.name[len(stem_of(path)) :].replace(".", "_"))
    if still := clashing():
        raise ValueError(f"{still[0]} and {still[1]} would be written to one file. Rename one, or run them apart.")
    return targets


class _Places(NamedTuple):
    """Where some files are, as sets, so that checking an output does not take longer in a larger batch."""

    paths: set[Path]
    folders: set[Path]
    identities: set[tuple[int, int]]

    @classmethod
    def of(cls, files: Sequence[Path]) -> "_Places":
        paths = {path.resolve() for path in files if path.exists()}
        return cls(paths, {folder for path in paths for folder in path.parents}, set(map(_identity, paths)))

    def meet(self, output: Path) -> bool:
        """Whether an output is one of the files, lies in one, or holds one."""
        place = output.resolve()
        linked = output.exists() and _identity(output) in self.identities
        return linked or place in self.folders or not self.paths.isdisjoint((place, *place.parents))


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


@dataclass(frozen=True)
class Guard:
    """Decides whether outputs may be written."""

    inputs: Sequence[Path]
    overwrite: bool = False
    skip_existing: bool = False
    _places: _Places = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if self.overwrite and self.skip_existing:
            raise ValueError("--overwrite and --skip-existing contradict each other. Give one.")
        object.__setattr__(self, "_places", _Places.of(self.inputs))

    def is_due(self, outputs: Sequence[Path], also: Sequence[Path] = ()) -> bool:
        """Whether to write these outputs of one input; False to skip it. The first is written last.

        ``also`` are further files that this input reads.
        """
        for output in outputs:
            if not output.exists() and not any(map(is_store, output.resolve().parents)):
                continue
            if self._places.meet(output) or (also and _Places.of(also).meet(output)):
                raise ValueError(f"The output {output} would overwrite an input. Choose another name.")
        if self.skip_existing and outputs[0].exists():
            return False
        self.check_links(outputs)
        if not (self.overwrite or self.skip_existing) and (taken := [output for output in outputs if output.exists()]):
            raise ValueError(f"{taken[0]} exists. Replace it with --overwrite, or leave it with --skip-existing.")
        return True

    @once
    def _linked(self) -> _Places:
        """Finding these opens every input, so it is put off until a file is about to be replaced."""
        return _Places.of([file for path in self.inputs for file in linked_files(path)])

    def check_links(self, outputs: Sequence[Path]) -> None:
        """Raise if one of the outputs is a file that an input draws its pixels from."""
        for output in outputs:
            if output.exists() and self._linked.meet(output):
                raise ValueError(
                    f"The output {output} would overwrite a file that an input links to. Choose another name."
                )

    def is_read(self, path: Path) -> bool:
        """Whether a file is an input, or one that an input links to."""
        return self._places.meet(path) or self._linked.meet(path)


def companions_of(sources: list[Path], pattern: str | Path) -> dict[Path, list[Path]]:
    """For each image, what a file, a folder or a glob holds for it. One file is for all.

    Of several, each goes to the image whose name is the longest start of its own: a_1_mask to a_1, and not to a.
    """
    others = expand([str(pattern)])
    if others == [Path(pattern).expanduser()]:
        return dict.fromkeys(sources, others)
    named: dict[str, list[Path]] = {stem_of(source): [] for source in sources}
    for other in others:
        stem = stem_of(other)
        ends = [len(stem), *(found.start() for found in re.finditer(r"[\W_](?!\d)", stem))]
        if starts := [stem[:end] for end in ends if stem[:end] in named]:
            named[max(starts, key=len)].append(other)
    return {source: named[stem_of(source)] for source in sources}


def only(found: list[Path], noun: str) -> Path:
    """An image's one companion."""
    if len(found) != 1:
        listed = " and ".join(path.name for path in found) or "none"
        raise ValueError(f"It needs one {noun} that is named after it, but has {listed}.")
    return found[0]
