"""``texden compare``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import Axes, DarkObjects, Noise, OneSeries, Overwrite, Quiet, Threshold, Workers, name_or_number
from .reports import bar, complain, say


def compare(
    image: Annotated[Path, Argument(metavar="IN", help="The noisy image.")],
    methods: Annotated[
        list[str] | None,
        Option("--method", "--methods", "-m", help="Repeat it, or list with commas. [default: all]"),
    ] = None,
    reference: Annotated[Path | None, Option(help="The clean image.")] = None,
    twin: Annotated[
        Path | None, Option(metavar="FILE", help="A second, independent exposure, to measure each error against.")
    ] = None,
    truth: Annotated[Path | None, Option(help="Labels, for Dice and F1 after thresholding.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="CSV", help="Save the table.")] = None,
    plot: Annotated[Path | None, Option(metavar="PNG", help="With --truth, save Dice against threshold.")] = None,
    threshold: Threshold = "otsu",
    dark_objects: DarkObjects = False,
    noise: Noise = "auto",
    axes: Axes = None,
    series: OneSeries = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    quiet: Quiet = False,
) -> int:
    """Run several methods on one image, and print a table of scores."""
    from ..analysis import comparison
    from ..analysis.sweep import plot_sweeps
    from ..batch.names import Guard
    from ..batch.running import one_series
    from ..io.reading import read
    from ..methods import METHODS

    others = {name: path for name, path in (("reference", reference), ("twin", twin), ("truth", truth)) if path}
    if plot and not (truth and plot.suffix.lower() in (".png", ".pdf", ".svg")):
        raise ValueError("--plot needs --truth, and a name that ends in .png, .pdf or .svg.")
    Guard([image, *others.values()], overwrite).is_due([path for path in (output, plot) if path])
    names = [name.strip() for listed in methods or METHODS for name in listed.split(",")]
    noisy = one_series(image, series, axes)
    with bar(image.name, quiet) as progress:
        found = comparison.compare(
            noisy.data, names, axes=noisy.axes, noise=name_or_number(noise), threshold=name_or_number(threshold),
            dark_objects=dark_objects, workers=workers, progress=progress,
            **{name: read(path).data for name, path in others.items()},
        )  # fmt: skip
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        found.save(output)
    if plot:
        from matplotlib.figure import Figure

        plot_sweeps(found.sweeps, figure := Figure((6, 4), layout="constrained"))
        plot.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(plot, dpi=150)
    if not quiet:
        table = found.table.drop(columns="failure").to_string(index=False, float_format="{:.4g}".format, na_rep="-")
        for line in table.splitlines():
            say(line)
    failed = found.table[found.table["failure"] != ""]
    for name, cause in zip(failed["method"], failed["failure"], strict=True):
        complain(f"{name}: {cause}")
    return len(failed)
