"""The ``texden`` command. Each command's module imports its work only when it runs, so that ``--help`` is quick."""

import gc
from typing import Annotated

import typer

from .. import __version__
from . import compare, deconvolve, denoise, measure, methods, resolution, segment, tune, view
from .interrupts import handle_interrupts
from .reports import as_command

app = typer.Typer(
    help="Denoise microscopy and cryo-EM images, and keep their texture.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
# Each module is named as its command.
for _module in (denoise, deconvolve, segment, measure, tune, compare, resolution, view, methods):
    app.command(cls=getattr(_module, "Command", None))(as_command(getattr(_module, _module.__name__.split(".")[-1])))


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"napari-texden {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """The entry point."""
    handle_interrupts()
    try:
        app(prog_name="texden")
    finally:
        gc.freeze()  # The process ends here, and a last search for garbage would only delay that.
