"""``texden measure``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from . import options as shared
from .reports import report


def measure(
    inputs: shared.Inputs,
    labels: Annotated[
        str, Option(metavar="PATH", help="One file for all the images, or a folder of files named after them.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="CSV", help="The table, with a row for each object.")],
    dff: Annotated[bool, Option("--dff", help="For a movie, add each mean as ΔF/F.")] = False,
    spacing: shared.Spacing = None,
    axes: shared.Axes = None,
    series: shared.OneSeries = None,
    overwrite: shared.Overwrite = False,
    quiet: shared.Quiet = False,
) -> int:
    """Measure labelled objects in every channel of raw images."""
    from ..batch.measuring import measure_files

    sizes = shared.parse_spacing(spacing)
    outcomes = measure_files(
        inputs, labels, output.expanduser(), axes=axes, series=series, overwrite=overwrite, spacing=sizes, dff=dff
    )
    return report(outcomes, quiet)
