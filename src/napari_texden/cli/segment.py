"""``texden segment``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from . import options as shared
from .reports import bar, report


def segment(
    inputs: shared.Inputs,
    output: shared.Output,
    tuned: Annotated[
        Path | None, Option(metavar="JSON", help="Denoise and threshold raw images with saved settings.")
    ] = None,
    denoise: Annotated[
        str | None, Option(metavar="METHOD", help="Denoise first, with this method or this recipe file.")
    ] = None,
    pool: shared.Pool = False,
    channel: Annotated[
        int | None, Option(min=0, help="Find objects in this channel, from 0, and measure them in all. [default: each]")
    ] = None,
    threshold: shared.Threshold = "otsu",
    dark_objects: shared.DarkObjects = False,
    min_size: Annotated[int, Option(min=0, help="Drop objects with fewer pixels than this.")] = 0,
    fill_holes: Annotated[bool, Option("--fill-holes", help="Fill what an object encloses.")] = False,
    flatten: Annotated[float | None, Option(metavar="WIDTH", help="First subtract a blur of this width.")] = None,
    per_slice: Annotated[bool, Option("--per-slice", help="One threshold for each slice.")] = False,
    project: Annotated[
        str | None, Option(metavar="mean|activity", help="Find a movie's objects once, for all its frames.")
    ] = None,
    volumetric: Annotated[bool, Option("--volumetric", help="Judge holes and sizes in 3D, not in each slice.")] = False,
    split: Annotated[bool, Option("--split", help="Part touching objects. With a Z axis it is volumetric.")] = False,
    neck: Annotated[
        float | None, Option(metavar="SHARE", help="Split at necks narrower than this share, in place of 0.95.")
    ] = None,
    split_scale: Annotated[
        float | None,
        Option(metavar="WIDTH", help="Split by brightness, under a blur of about half an object's radius."),
    ] = None,
    spacing: shared.Spacing = None,
    labels: Annotated[bool, Option("--labels", help="Write one number for each object, not 0 and 1.")] = False,
    table: Annotated[bool, Option("--table", help="Also write the objects' measures, and a folder's report.")] = False,
    raw: Annotated[Path | None, Option(help="The image before denoising, for the table's intensities.")] = None,
    truth: Annotated[Path | None, Option(help="Labels to print Dice, IoU and F1 against.")] = None,
    where: shared.Where = None,
    axes: shared.Axes = None,
    series: shared.Series = None,
    stack: shared.Stack = False,
    ending: shared.Ending = None,
    overwrite: shared.Overwrite = False,
    skip_existing: shared.SkipExisting = False,
    workers: shared.Workers = None,
    quiet: shared.Quiet = False,
) -> int:
    """Threshold images into masks."""
    batch = shared.batch_among(locals())
    from ..batch.segmenting import segment_files

    choices = {
        "dark_objects": dark_objects, "min_size": min_size, "fill_holes": fill_holes, "per_slice": per_slice,
        "volumetric": volumetric, "split": split if neck is None else neck, "project": project,
    }  # fmt: skip
    given: dict[str, Any] = {name: value for name, value in choices.items() if value}
    given |= {name: value for name, value in (("flatten", flatten), ("split_scale", split_scale)) if value is not None}
    given |= {} if threshold == "otsu" else {"threshold": shared.name_or_number(threshold)}
    outcomes = segment_files(
        batch, tuned=tuned, denoise=denoise, pool=pool, channel=channel,
        labels=labels, table=table, raw=raw, truth=truth, where=where,
        spacing=shared.parse_spacing(spacing), workers=workers, watch=partial(bar, quiet=quiet), **given,
    )  # fmt: skip
    return report(outcomes, quiet)
