"""The options that several commands share."""

import re
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from ..batch.running import Batch

Inputs = Annotated[list[str], Argument(metavar="IN...", help="Files, folders, globs, or STAR files of micrographs.")]
Output = Annotated[Path, Option("--output", "-o", metavar="OUT", help="A file for one input, or else a folder.")]
Ending = Annotated[
    str | None,
    Option("--format", help="Ending of the files in a folder, such as tif, mrc or ome.zarr. [default: the input's]"),
]
Axes = Annotated[str | None, Option(help="Axes, from T Z C Y X S I, in place of the file's.")]
Series = Annotated[
    list[str] | None,
    Option(metavar="0,2-4", help="Positions, scenes or fields, by number from 0 or by name. [default: all]"),
]
OneSeries = Annotated[
    Any,
    Option(
        parser=lambda text: int(text) if text.isdecimal() else text,
        metavar="N|NAME",
        help="Which position, scene, field or dataset, by number from 0 or by name. [default: the file's main one]",
    ),
]
Spacing = Annotated[str | None, Option(metavar="[Z,]Y,X", help="The pixel's size, in place of the file's.")]
Twin = Annotated[
    str | None,
    Option(
        metavar="FILE|FOLDER|GLOB",
        help="A second, independent exposure of the scene; or the other half-set, which is paired by name.",
    ),
]
Where = Annotated[Path | None, Option(metavar="MASK", help="The region in which the truth was painted.")]
Stack = Annotated[bool, Option("--stack", help="Take each folder or glob of numbered slices as one stack.")]
Noise = Annotated[str, Option(help="auto, gaussian, poisson, speckle, or a standard deviation.")]
Workers = Annotated[int | None, Option(min=1, help="Threads. [default: one for each core]")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace outputs that exist.")]
SkipExisting = Annotated[bool, Option("--skip-existing", help="Leave outputs that exist, to resume a batch.")]
Pool = Annotated[bool, Option("--pool", help="Plan once, on a sample of all the files, and denoise all alike.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only errors and warnings.")]
Threshold = Annotated[str, Option(help="otsu, li, yen, triangle, local (each object at its own height), or a value.")]
DarkObjects = Annotated[bool, Option("--dark-objects", help="Objects are darker than the background.")]


def name_or_number(text: str) -> str | float:
    """An option that takes either."""
    try:
        return float(text)
    except ValueError:
        return text.lower()


def parse_spacing(text: str | None) -> list[float] | None:
    """The sizes that ``--spacing`` lists."""
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"--spacing takes numbers such as 0.5,0.1,0.1, not {text!r}.") from None


def parse_sizes(text: str | None) -> tuple[list[float] | None, str | None]:
    """The sizes that ``--spacing`` lists, and the unit that may follow them."""
    found = re.fullmatch(r"(.*[\d.])\s*([^\W\d]+)\s*", text or "")
    return (parse_spacing(found[1]), found[2]) if found else (parse_spacing(text), None)


def parse_series(texts: list[str] | None) -> list[int | str]:
    """The numbers, ranges and names that ``--series`` lists."""
    series: list[int | str] = []
    for part in (part.strip() for text in texts or () for part in text.split(",")):
        span = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", part)
        listed = range(int(span[1]), int(span[2] or span[1]) + 1) if span else [part] * bool(part)
        if not listed:
            raise ValueError(f"--series takes numbers, rising ranges and names, such as 0,2-4, not {part!r}.")
        series += listed
    return series


def batch_among(values: dict[str, Any]) -> "Batch":
    """The batch that a command's arguments describe."""
    from ..batch.running import Batch

    values = values | {"series": parse_series(values["series"])}
    return Batch(**{field.name: values[field.name] for field in fields(Batch)})
