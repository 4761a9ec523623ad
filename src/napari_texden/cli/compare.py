"""``texden compare``."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import Axes, DarkObjects, Noise, Overwrite, Quiet, Threshold, Workers, name_or_number
from .reports import bar, complain, say


def compare(
    image: Annotated[Path, Argument(metavar="IN", help="The noisy image.")],
    methods: Annotated[
        list[str] | None,
        Option("--method", "--methods", "-m", help="Repeat it, or list with commas. [default: all]"),
    ] = None,
    reference: Annotated[Path | None, Option(help="The clean image.")] = None,
    truth: Annotated[Path | None, Option(help="Labels, for Dice after thresholding.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="CSV", help="Save the table.")] = None,
    threshold: Threshold = "otsu",
    dark_objects: DarkObjects = False,
    noise: Noise = "auto",
    axes: Axes = None,
    series: Annotated[int | None, Option(min=0, help="Which position, scene or field. [default: the first]")] = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    quiet: Quiet = False,
) -> int:
    """Run several methods on one image, and print a table of scores."""
    from ..analysis import comparison
    from ..batch.names import Guard
    from ..batch.running import with_axes
    from ..io.reading import Contents, read
    from ..methods import METHODS

    others = {name: path for name, path in (("reference", reference), ("truth", truth)) if path}
    if output:
        Guard([image, *others.values()], overwrite).is_due([output])
    names = [name.strip() for listed in methods or METHODS for name in listed.split(",")]
    contents = Contents.of(image)
    if series is None and len(contents.own) > 1:
        warnings.warn(f"Only the first of {len(contents.own)} series is compared. Choose with --series.", stacklevel=1)
    noisy = with_axes(contents.load(contents.number_of(series)), axes)
    with bar(image.name, quiet) as progress:
        found = comparison.compare(
            noisy.data, names, axes=noisy.axes, noise=name_or_number(noise), threshold=name_or_number(threshold),
            dark_objects=dark_objects, workers=workers, progress=progress,
            **{name: read(path).data for name, path in others.items()},
        )  # fmt: skip
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        found.save(output)
    if not quiet:
        table = found.table.drop(columns="failure").to_string(index=False, float_format="{:.4g}".format, na_rep="-")
        for line in table.splitlines():
            say(line)
    failed = found.table[found.table["failure"] != ""]
    for name, cause in zip(failed["method"], failed["failure"], strict=True):
        complain(f"{name}: {cause}")
    return len(failed)
