"""``texden segment``."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from .options import (
    Axes,
    DarkObjects,
    Ending,
    Inputs,
    Output,
    Overwrite,
    Quiet,
    Series,
    SkipExisting,
    Stack,
    Threshold,
    batch_among,
    name_or_number,
)
from .reports import bar, report


def segment(
    inputs: Inputs,
    output: Output,
    threshold: Threshold = "otsu",
    dark_objects: DarkObjects = False,
    min_size: Annotated[int, Option(min=0, help="Drop objects with fewer pixels than this in a slice.")] = 0,
    fill_holes: Annotated[bool, Option("--fill-holes", help="Fill what an object encloses.")] = False,
    flatten: Annotated[float | None, Option(metavar="WIDTH", help="First subtract a blur of this width.")] = None,
    per_slice: Annotated[bool, Option("--per-slice", help="One threshold for each slice.")] = False,
    labels: Annotated[bool, Option("--labels", help="Write one number for each object, not 0 and 1.")] = False,
    truth: Annotated[Path | None, Option(help="Labels to print Dice and IoU against.")] = None,
    axes: Axes = None,
    series: Series = None,
    stack: Stack = False,
    ending: Ending = None,
    overwrite: Overwrite = False,
    skip_existing: SkipExisting = False,
    quiet: Quiet = False,
) -> int:
    """Threshold images into masks."""
    batch = batch_among(locals())
    from ..batch.segmenting import segment_files

    outcomes = segment_files(
        batch, labels=labels, truth=truth, watch=partial(bar, quiet=quiet), threshold=name_or_number(threshold),
        dark_objects=dark_objects, min_size=min_size, fill_holes=fill_holes, flatten=flatten, per_slice=per_slice,
    )  # fmt: skip
    return report(outcomes, quiet)
