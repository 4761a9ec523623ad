"""``texden tune``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import Axes, Noise, OneSeries, Overwrite, Quiet, Spacing, Where, Workers, name_or_number, parse_spacing
from .reports import bar, say


def tune(
    image: Annotated[Path, Argument(metavar="IN", help="The raw image.")],
    truth: Annotated[Path, Option(help="Labels of the painted objects.")],
    output: Annotated[Path, Option("--output", "-o", metavar="JSON", help="The file for 'texden segment --tuned'.")],
    where: Where = None,
    methods: Annotated[
        list[str] | None,
        Option("--method", "-m", help="Repeat it, or list with commas. [default: auto, mttv, rof, gaussian]"),
    ] = None,
    channel: Annotated[int | None, Option(min=0, help="Which channel shows the objects, from 0.")] = None,
    volumetric: Annotated[
        bool | None, Option("--volumetric/--slices", help="Denoise and clean up in 3D. [default: with a Z axis]")
    ] = None,
    spacing: Spacing = None,
    noise: Noise = "auto",
    axes: Axes = None,
    series: OneSeries = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    quiet: Quiet = False,
) -> int:
    """Find the denoising and the threshold that best reproduce a few painted objects."""
    from ..analysis.tuning import api
    from ..arrays.layout import with_depth
    from ..batch.names import Guard
    from ..batch.running import one_series
    from ..io.reading import read

    Guard([path for path in (image, truth, where) if path], overwrite).is_due([output])
    raw, painted, region = one_series(image, series, axes), read(truth).data, read(where).data if where else None
    with bar(image.name, quiet) as progress:
        found = api.tune(
            raw.data, painted, region, axes=with_depth(raw.axes) if volumetric else raw.axes, volumetric=volumetric,
            spacing=parse_spacing(spacing) or raw.spacing, channel=channel, noise=name_or_number(noise),
            methods=methods and [name.strip() for listed in methods for name in listed.split(",")],
            workers=workers, progress=progress,
        )  # fmt: skip
    output.parent.mkdir(parents=True, exist_ok=True)
    found.save(output)
    if not quiet:
        say(f"{image} -> {output}: {found}")
    return 0
