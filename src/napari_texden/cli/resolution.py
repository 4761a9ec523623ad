"""``texden resolution``."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import Axes, OneSeries, Overwrite, Quiet, Spacing, parse_spacing
from .reports import bar, say


def resolution(
    first: Annotated[Path, Argument(metavar="A", help="A slice or a volume.")],
    second: Annotated[Path, Argument(metavar="B", help="An independent exposure, not denoised together with A.")],
    output: Annotated[Path | None, Option("--output", "-o", metavar="CSV", help="Save the curve.")] = None,
    mask: Annotated[Path | None, Option(metavar="FILE", help="Weights from 0 to 1. A hard mask is softened.")] = None,
    spacing: Spacing = None,
    axes: Axes = None,
    series: OneSeries = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> int:
    """Print the resolution at which the Fourier ring or shell correlation of two exposures falls to 1/7."""
    from ..analysis import resolution as correlation
    from ..analysis.objects import sizes_along
    from ..analysis.tables import save_table
    from ..batch.names import Guard
    from ..batch.running import one_series
    from ..io.units import symbol_of

    if output:
        Guard([first, second, mask or first], overwrite).is_due([output])
    a, b = (one_series(path, series, axes) for path in (first, second))
    if others := [letter for letter in "TCS" if a.length(letter) > 1]:
        raise ValueError(f"{first} has a {others[0]} axis, but a resolution is of one slice or one volume.")
    unit = a.along("X")[1]
    letters = "".join(letter for letter, n in zip(a.axes, a.data.shape, strict=True) if n > 1)
    known, other = (sizes_along(one.in_one_unit(unit).spacing, one.axes, "YX") for one in (a, b))
    if not spacing and known and other and not math.isclose(known[-1], other[-1], rel_tol=1e-3):
        raise ValueError(f"The pixel sizes differ, {known[-1]:g} and {other[-1]:g}. Give the right one as --spacing.")
    sizes = parse_spacing(spacing) or sizes_along(a.spacing, a.axes, letters)
    weights = one_series(mask, None, None).data if mask else None
    with bar(first.name, quiet) as progress:
        found = correlation.resolution(a.data, b.data, sizes, mask=weights, progress=progress)
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        save_table(found.table, output)
    name = "pixels" if not sizes else symbol_of(unit) if unit and not spacing else "in the unit of the pixel size"
    if math.isinf(found.resolution):
        say("No resolution can be measured.")
    elif not quiet:
        bound = "" if found.crossed else " (only a bound)"
        say(f"Resolution at 1/7: {found.resolution:.4g} {name}{bound}, {found.convention}")
    return int(math.isinf(found.resolution))
