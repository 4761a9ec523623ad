"""``texden compare``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .options import Axes, DarkObjects, Noise, OneSeries, Overwrite, Quiet, Threshold, Workers, name_or_number
from .reports import bar, complain, report, say


def compare(
    image: Annotated[Path, Argument(metavar="IN", help="The noisy image, or a folder or glob of them.")],
    methods: Annotated[
        list[str] | None,
        Option("--method", "--methods", "-m", help="Repeat it, or list with commas. [default: all]"),
    ] = None,
    strengths: Annotated[str, Option("--strength", metavar="0.7,1,1.4", help="Each gives every method a row.")] = "1",
    paper: Annotated[bool, Option("--paper", help="Also run each paper's method with its preset.")] = False,
    volumetric: Annotated[bool, Option("--volumetric", help="Also run in 3D the methods that can.")] = False,
    reference: Annotated[Path | None, Option(help="The clean image, or a long exposure on any scale.")] = None,
    twin: Annotated[
        Path | None, Option(metavar="FILE", help="A second, independent exposure, to measure each error against.")
    ] = None,
    truth: Annotated[Path | None, Option(help="Labels, for Dice and F1 after thresholding.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="CSV", help="Save the table.")] = None,
    plot: Annotated[Path | None, Option(metavar="PNG", help="With --truth, save Dice against threshold.")] = None,
    channel: Annotated[int | None, Option(min=0, help="Compare on this channel alone, from 0. [default: all]")] = None,
    threshold: Threshold = "otsu",
    dark_objects: DarkObjects = False,
    noise: Noise = "auto",
    axes: Axes = None,
    series: OneSeries = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    quiet: Quiet = False,
) -> int:
    """Run several methods on one image or on a folder, and print a table of scores."""
    import pandas as pd

    from ..analysis import comparison
    from ..analysis.sweep import plot_sweeps
    from ..analysis.tables import save_table
    from ..analysis.tuning.tuned import Channel
    from ..arrays.layout import with_depth
    from ..batch.comparing import compare_files, means_of
    from ..batch.names import Guard, expand
    from ..batch.running import one_series
    from ..io.reading import read
    from ..methods import METHODS

    others = {name: path for name, path in (("reference", reference), ("twin", twin), ("truth", truth)) if path}
    sources = expand([str(image)])
    several = sources != [image.expanduser()]
    if plot and (several or not (truth and plot.suffix.lower() in (".png", ".pdf", ".svg"))):
        raise ValueError("--plot needs one image, --truth, and a name that ends in .png, .pdf or .svg.")
    each = output.with_name(f"{output.stem}_images.csv") if output and several else None
    Guard([*sources, *expand(list(map(str, others.values())))], overwrite).is_due(
        [p for p in (output, each, plot) if p]
    )
    names = [name.strip() for listed in methods or METHODS for name in listed.split(",")]
    entries = partial(comparison.variants, names, comparison.parse_strengths(strengths), paper, volumetric)
    entries()

    def one(source: Path, own: dict[str, Path], progress: Any) -> Any:
        noisy = one_series(source, series, axes)
        take = partial(Channel.of, axes=noisy.axes, spacing=noisy.spacing, index="all" if channel is None else channel)
        data, letters, sizes = take(noisy.data)
        given = {name: read(path).data for name, path in own.items()}
        given = {name: take(a).image if a.shape == noisy.data.shape else a for name, a in given.items()}
        if "truth" in given and "C" in letters and given["truth"].ndim < len(letters.replace("S", "")):
            raise ValueError("The image has channels, but the truth has none. Say which it is of, with --channel.")
        return comparison.compare(
            data, entries(sizes), axes=with_depth(letters) if volumetric else letters,
            noise=name_or_number(noise), threshold=name_or_number(threshold), dark_objects=dark_objects,
            workers=workers, progress=progress, **given,
        )  # fmt: skip

    if several:
        tables: list[pd.DataFrame] = []
        failures = report(compare_files(sources, others, one, tables, partial(bar, quiet=quiet)), quiet=True)
        if not tables:
            return failures
        scores = pd.concat(tables, ignore_index=True)
        shown = means_of(scores)
    else:
        with bar(image.name, quiet) as progress:
            found = one(image, others, progress)
        scores, shown, failures = found.table, found.table, 0
    for path, table in ((output, shown), (each, scores)):
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            save_table(table, path)
    if plot:
        from matplotlib.figure import Figure

        plot_sweeps(found.sweeps, figure := Figure((6, 4), layout="constrained"))
        plot.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(plot, dpi=150)
    if not quiet:
        shown = shown.drop(columns="failure", errors="ignore")
        for line in shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-").splitlines():
            say(line)
    failed = scores[scores["failure"] != ""]
    for row in failed.itertuples():
        complain((f"{row.file}: " if several else "") + f"{row.method}: {row.failure}")
    return failures + len(failed)
