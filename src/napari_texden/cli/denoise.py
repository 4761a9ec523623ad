"""``texden denoise``."""

import itertools
import json
import re
from contextlib import nullcontext
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from . import options as shared
from .flags import with_flags
from .reports import bar, loading, report

_STRIPES_VALUE = re.compile(r"off|auto|rings|nan|inf|[-+.,\d ]+", re.IGNORECASE)


@with_flags
def denoise(
    inputs: shared.Inputs,
    output: shared.Output,
    learned: Annotated[
        bool | None,
        Option("--learned/--no-learned", help="For auto: give the small network a share. [default: learned]"),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="A parameter; 'texden methods' lists them."),
    ] = None,
    recipe: Annotated[Path | None, Option(help="Replay a saved recipe, with no new planning.")] = None,
    prior: Annotated[Path | None, Option(help="For gilboa: an image that marks what to protect.")] = None,
    axes: shared.Axes = None,
    series: shared.Series = None,
    stack: shared.Stack = False,
    spacing: Annotated[
        str | None, Option(metavar="Z,Y,X", help="Voxel size for --volumetric, in place of the file's.")
    ] = None,
    twin: Annotated[Path | None, Option(metavar="FILE", help="A second, independent exposure of the scene.")] = None,
    background: Annotated[
        Path | None, Option(metavar="MASK", help="Measure the noise where this image is not 0: in empty places.")
    ] = None,
    residual: Annotated[bool, Option("--residual", help="Also write what was removed.")] = False,
    maps: Annotated[bool, Option("--maps", help="Also write the method's maps.")] = False,
    keep_dtype: Annotated[bool, Option("--keep-dtype", help="Round and clip to the input's integer type.")] = False,
    pool: shared.Pool = False,
    with_report: Annotated[bool, Option("--report", help="Also write report.html and images.csv.")] = False,
    ending: shared.Ending = None,
    overwrite: shared.Overwrite = False,
    skip_existing: shared.SkipExisting = False,
    workers: shared.Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")] = None,
    quiet: shared.Quiet = False,
    **flags: Any,
) -> int:
    """Denoise images, and save each one's recipe beside it."""
    given = dict(locals())
    with loading():
        from ..batch.denoising import denoise_files
        from ..pipeline.recipe import asked_for

    options = asked_for(
        flags | {"recipe": recipe},
        spacing=shared.parse_spacing(spacing),
        parameters=_settings(settings) | ({} if learned is None else {"learned": learned}),
    )
    outcomes = denoise_files(
        shared.batch_among(given), options, prior=prior, twin=twin, background=background,
        residual=residual, maps=maps, keep_dtype=keep_dtype, lazy=bool(scheduler), workers=workers,
        pool=pool, report=with_report, watch=partial(bar, quiet=quiet),
    )  # fmt: skip
    with _scheduled(scheduler, workers):
        return report(outcomes, quiet)


class Command(TyperCommand):
    """Lets ``--stripes`` stand alone, which typer has no way to declare."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        pairs = itertools.pairwise([*args, ""])
        alone = (word == "--stripes" and not _STRIPES_VALUE.fullmatch(following) for word, following in pairs)
        return super().parse_args(ctx, [word + "=auto" * bare for word, bare in zip(args, alone, strict=True)])


def _settings(pairs: list[str] | None) -> dict[str, Any]:
    settings = {}
    for text in pairs or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, not {text!r}.")
        try:
            settings[name.strip()] = json.loads("null" if value.lower() == "none" else value)
        except ValueError:
            settings[name.strip()] = value
    return settings


def _scheduled(address: str | None, workers: int | None) -> Any:
    """A context in which dask runs there, or on so many threads. It is imported only if either is given."""
    if not address:
        return import_module("dask.config").set(num_workers=workers) if workers else nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs dask.distributed: install the 'cluster' extra.") from None
    return Client(address, timeout=10)
