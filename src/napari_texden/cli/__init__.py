"""The ``texden`` command. Only the options are declared here, so that ``--help`` imports nothing heavy."""

import signal
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .. import __version__

app = typer.Typer(
    help="Denoise microscopy and cryo-EM images, and keep their texture.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Inputs = Annotated[list[str], Argument(metavar="IN...", help="Files, folders or globs.")]
Output = Annotated[Path, Option("--output", "-o", metavar="OUT", help="A file for one input, or else a folder.")]
Ending = Annotated[
    str | None,
    Option(
        "--format",
        help="Ending of the files in a folder, such as tif, mrc or ome.zarr. [default: the input's]",
    ),
]
Axes = Annotated[str | None, Option(help="Axes, from T Z C Y X S I, in place of the file's.")]
Noise = Annotated[str, Option(help="auto, gaussian, poisson, speckle, or a standard deviation.")]
Workers = Annotated[int | None, Option(min=1, help="Threads. [default: one for each core]")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace outputs that exist.")]
SkipExisting = Annotated[bool, Option("--skip-existing", help="Leave outputs that exist, to resume a batch.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only errors.")]
Threshold = Annotated[str, Option(help="otsu, li, yen, triangle, or a value.")]
DarkObjects = Annotated[bool, Option("--dark-objects", help="Objects are darker than the background.")]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"napari-texden {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _run(command: str, options: dict[str, Any]) -> None:
    """Exit with 0 if all went well, 1 if some file failed, and 2 if the command itself is at fault."""
    from types import SimpleNamespace

    from . import commands

    try:
        failures = getattr(commands, command)(SimpleNamespace(**options))
    except (ValueError, TypeError, OSError) as error:
        commands.complain(error)
        raise typer.Exit(2) from None
    raise typer.Exit(1 if failures else 0)


@app.command()
def denoise(
    inputs: Inputs,
    output: Output,
    method: Annotated[
        str, Option("--method", "-m", help="auto, rof, gilboa, li, grasmair, casaca, mttv, gaussian or nlm.")
    ] = "auto",
    strength: Annotated[float, Option(help="Multiplies the automatic amount. Larger is smoother.")] = 1.0,
    noise: Noise = "auto",
    preset: Annotated[str | None, Option(help="'paper' for the published constants.")] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="A parameter; 'texden methods' lists them."),
    ] = None,
    recipe: Annotated[Path | None, Option(help="Replay a saved recipe, with no estimation.")] = None,
    prior: Annotated[Path | None, Option(help="For gilboa: an image that marks what to protect.")] = None,
    axes: Axes = None,
    per_slice: Annotated[bool, Option("--per-slice", help="Plan each slice alone, as for a tilt series.")] = False,
    volumetric: Annotated[bool, Option("--volumetric", help="Denoise along Z too.")] = False,
    spacing: Annotated[
        str | None, Option(metavar="Z,Y,X", help="Voxel size for --volumetric, in place of the file's.")
    ] = None,
    residual: Annotated[bool, Option("--residual", help="Also write what was removed.")] = False,
    maps: Annotated[bool, Option("--maps", help="Also write the method's maps.")] = False,
    keep_dtype: Annotated[bool, Option("--keep-dtype", help="Round and clip to the input's integer type.")] = False,
    ending: Ending = None,
    overwrite: Overwrite = False,
    skip_existing: SkipExisting = False,
    workers: Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")] = None,
    quiet: Quiet = False,
) -> None:
    """Denoise images, and save each one's recipe beside it."""
    _run("denoise", locals())


@app.command()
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
    ending: Ending = None,
    overwrite: Overwrite = False,
    skip_existing: SkipExisting = False,
    quiet: Quiet = False,
) -> None:
    """Threshold images into masks."""
    _run("segment", locals())


@app.command()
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
    overwrite: Overwrite = False,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Run several methods on one image, and print a table of scores."""
    _run("compare", locals())


@app.command()
def view(
    inputs: Annotated[list[str] | None, Argument(metavar="[IN]...", help="Without any, a sample.")] = None,
) -> None:
    """Open images in napari, with the automatic denoiser docked."""
    _run("view", locals())


@app.command()
def methods() -> None:
    """List the methods with their parameters and maps."""
    _run("methods", {})


def main() -> None:
    """The entry point."""
    # A batch system stops a job with SIGTERM. As an interrupt, it lets half-written files be removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    app(prog_name="texden")
