"""``texden denoise``."""

import itertools
import json
import os
import re
from contextlib import nullcontext
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option
from typer.core import TyperCommand

from . import options as shared
from .flags import with_flags
from .reports import bar, loading, report

_STRIPES_VALUE = re.compile(r"off|auto|rings|vertical|horizontal|nan|inf|[-+.,\d ]+", re.IGNORECASE)
_PASSED_ON = ("prior", "twin", "background", "residual", "maps", "keep_dtype", "pool", "workers")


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
        str | None,
        Option(
            metavar="[Z,]Y,X[UNIT]", help="The input's pixel size, in place of the file's and by default in its unit."
        ),
    ] = None,
    twin: shared.Twin = None,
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
    return run(dict(locals()), flags)


def run(given: dict[str, Any], flags: dict[str, Any], **more: Any) -> int:
    """Run a command that has the arguments of :func:`denoise`. ``more`` goes on to ``denoise_files``."""
    with loading():
        from ..batch.denoising import denoise_files
        from ..pipeline.recipe import asked_for

    learned = {} if given["learned"] is None else {"learned": given["learned"]}
    options = asked_for(flags | {"recipe": given["recipe"]}, parameters=_settings(given["settings"]) | learned)
    spacing, unit = shared.parse_sizes(given["spacing"])
    outcomes = denoise_files(
        shared.batch_among(given), options, spacing=spacing, unit=unit, lazy=bool(given["scheduler"]),
        report=given["with_report"], watch=partial(bar, quiet=given["quiet"]),
        **{name: given[name] for name in _PASSED_ON} | more,
    )  # fmt: skip
    with _scheduled(given["scheduler"], given["workers"]):
        return report(outcomes, given["quiet"])


class Command(TyperCommand):
    """Lets ``--stripes`` stand alone, which typer has no way to declare."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        pairs = itertools.pairwise([*args, ""])
        alone = (word == "--stripes" and not _is_value(following) for word, following in pairs)
        return super().parse_args(ctx, [word + "=auto" * bare for word, bare in zip(args, alone, strict=True)])


def _is_value(word: str) -> bool:
    """Whether what follows ``--stripes`` is meant for it. So is a word that names no file, to be refused there."""
    if word.lower() in ("vertical", "horizontal") and Path(word).exists():
        raise BadParameter(f"{word} is also a folder. Write --stripes={word}, or ./{word} for the folder.")
    return bool(_STRIPES_VALUE.fullmatch(word) or (re.fullmatch(r"\w[\w°-]*", word) and not os.path.exists(word)))  # noqa: PTH110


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
