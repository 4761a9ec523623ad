"""Which files a command reads and writes. No input is overwritten, and no two share an output."""

import glob
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..io.formats import format_of, suffix_of
from ..io.omezarr import is_store

_KEPT_FORMATS = ("MRC", "TIFF", "OME-Zarr", "NumPy")
"""The others cannot hold float32, so their results become TIFF."""


def expand(patterns: Sequence[str]) -> list[Path]:
    """The images that files, folders and globs name, each once. A name that matches nothing stays, to fail."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        path = Path(pattern).expanduser()
        if path.is_dir() and not is_store(path) and not suffix_of(path):
            matches = sorted(path.iterdir())
        elif not path.exists() and glob.has_magic(pattern):
            matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        else:
            found.setdefault(path.resolve(), path)
            continue
        images = [match for match in matches if suffix_of(match) and not match.name.startswith(".")]
        if not images:
            raise ValueError(f"There is no image in a known format in {pattern}.")
        for image in images:
            found.setdefault(image.resolve(), image)
    return list(found.values())


def stem_of(path: Path) -> str:
    """A name without its format's ending."""
    return path.name[: len(path.name) - len(suffix_of(path) or path.suffix)]


def beside(output: Path, role: str) -> Path:
    """Where a further image of the same run goes."""
    return output.with_name(f"{stem_of(output)}_{role}{_lossless_ending(output)}")


def recipe_path(output: Path) -> Path:
    """Where an output's recipe goes."""
    return output.with_name(f"{output.name}.recipe.json")


def _lossless_ending(path: Path) -> str:
    suffix = suffix_of(path)
    if suffix and format_of(path).name in _KEPT_FORMATS:
        return suffix
    return ".ome.zarr" if is_store(path) else ".tif"


def pair(inputs: list[Path], output: Path, role: str, ending: str | None) -> dict[Path, Path]:
    """Each input's output. Inputs whose names clash are told apart by their folders and endings."""
    ending = ending and f".{ending.lower().lstrip('.')}"
    if ending and suffix_of(Path(f"x{ending}")) != ending:
        raise ValueError(f"Unknown --format {ending}. Use tif, ome.tif, mrc, ome.zarr, npy, png or jpg.")
    if suffix_of(output):
        if len(inputs) > 1:
            raise ValueError(f"{output} is one file, but there are {len(inputs)} inputs. Give a folder.")
        return {inputs[0]: output}
    if output.is_file() or (output.suffix[1:].isalpha() and not output.is_dir()):
        raise ValueError(f"{output} is neither a folder nor in a known format. Use .tif, .mrc or .ome.zarr.")

    # A folder that is both read and written holds the outputs of an earlier run.
    made = tuple(f"{stem_of(path)}_{role}" for path in inputs)
    inputs = [p for p in inputs if not (p.parent.resolve() == output.resolve() and p.name.startswith(made))]
    names = {path: stem_of(path) for path in inputs}
    root = Path(os.path.commonpath([path.absolute().parent for path in inputs]))

    def target(path: Path) -> Path:
        return output / f"{names[path]}_{role}{ending or _lossless_ending(path)}"

    def clashing() -> list[Path]:
        counts = Counter(target(path).name.casefold() for path in inputs)
        return [path for path in inputs if counts[target(path).name.casefold()] > 1]

    for path in clashing():
        names[path] = "_".join((*path.absolute().parent.relative_to(root).parts, names[path]))
    for path in clashing():
        names[path] += path.name[len(stem_of(path)) :].replace(".", "_")
    if still := clashing():
        raise ValueError(f"{still[0]} and {still[1]} would be written to one file. Rename one, or run them apart.")
    return {path: target(path) for path in inputs}


@dataclass(frozen=True)
class Guard:
    """Decides whether outputs may be written."""

    inputs: Sequence[Path]
    overwrite: bool = False
    skip_existing: bool = False

    def __post_init__(self) -> None:
        if self.overwrite and self.skip_existing:
            raise ValueError("--overwrite and --skip-existing contradict each other. Give one.")

    def is_due(self, outputs: Sequence[Path]) -> bool:
        """Whether to write these outputs of one input; False to skip it. The first is written last."""
        for output in outputs:
            place = output.resolve()
            if not output.exists() and not any(map(is_store, place.parents)):
                continue
            for source in (path.resolve() for path in self.inputs if path.exists()):
                if (
                    place.is_relative_to(source)
                    or source.is_relative_to(place)
                    or (output.exists() and output.samefile(source))
                ):
                    raise ValueError(f"The output {output} would overwrite an input. Choose another name.")
        if self.skip_existing:
            return not outputs[0].exists()
        if not self.overwrite and (taken := [output for output in outputs if output.exists()]):
            raise ValueError(f"{taken[0]} exists. Replace it with --overwrite, or leave it with --skip-existing.")
        return True
