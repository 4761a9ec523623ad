"""What the commands do. Each takes the parsed options, and returns how many files failed."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Table
from rich.text import Text

from ..arrays.layout import parse_axes, with_depth
from ..arrays.sources import is_lazy
from ..io.formats import format_of
from ..io.image import Image
from ..io.mrc import holds_particles
from ..io.reading import read
from ..io.writing import convert_type, write_all
from ..methods import METHODS, get_method
from ..pipeline.api import apply
from ..pipeline.applying.lazy import reporting
from ..pipeline.options import Options
from ..pipeline.planning.planner import plan
from ..pipeline.progress import Progress, part_of
from .batch import Guard, beside, expand, pair, recipe_path

_LARGEST_EAGER = 1 << 25
"""Pixels. A larger image goes from file to file piece by piece."""


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def _plain(text: object) -> str:
    """Text with no control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def complain(error: BaseException, source: Path | None = None) -> None:
    """Print an error, with the name of the file that it is about."""
    message = str(error) or type(error).__name__
    _console(stderr=True).print(
        _plain(f"Error: {source}: {message}" if source and str(source) not in message else f"Error: {message}")
    )


@contextmanager
def _bar(name: str, quiet: bool) -> Iterator[Progress]:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    console = _console(stderr=True)
    with Bars(*columns, console=console, transient=True, disable=quiet or not console.is_terminal) as bars:
        task = bars.add_task(_plain(name), total=1.0)
        yield lambda fraction: bars.update(task, completed=fraction)


def _each(
    options: Any,
    role: str,
    outputs_of: Callable[[Path], list[Path]],
    work: Callable[[Path, Path, Progress], str],
) -> int:
    """Run ``work`` on every input. One that fails does not stop the others."""
    inputs = expand(options.inputs)
    pairs = pair(inputs, options.output.expanduser(), role, options.ending)
    extra = [path for name in ("prior", "truth") if (path := getattr(options, name, None))]
    guard, failures = Guard([*pairs, *extra], options.overwrite, options.skip_existing), 0
    for n, (source, target) in enumerate(pairs.items(), 1):
        try:
            outcome = "skipped, it exists"
            if guard.is_due(outputs_of(target)):
                with _bar(f"{n}/{len(pairs)} {source.name}", options.quiet) as progress:
                    outcome = work(source, target, progress)
            if not options.quiet:
                _console().print(_plain(f"{source} -> {target}: {outcome}"))
        except Exception as error:
            failures += 1
            complain(error, source)
    if failures and len(pairs) > 1:
        _console(stderr=True).print(f"{failures} of {len(pairs)} files failed.")
    return failures


def _open(path: Path, axes: str | None) -> Image:
    image = read(path)
    return replace(image, axes=parse_axes(axes, len(image.axes))) if axes else image


def _name_or_number(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.lower()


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


def _spacing(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"--spacing takes three numbers such as 0.5,0.1,0.1, not {text!r}.") from None


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs dask.distributed: install the 'cluster' extra.") from None
    return Client(address, timeout=10)


def denoise(options: Any) -> int:
    """``texden denoise``."""
    import dask

    spacing, noise = _spacing(options.spacing), _name_or_number(options.noise)
    asked = Options.among(
        vars(options),
        noise=noise,
        spacing=spacing,
        needs_prior=bool(options.prior),
        parameters=_settings(options.settings),
    )
    replay = options.recipe and asked.replay(options.recipe)
    method = get_method(replay.method if replay else options.method)
    if not replay:  # A mistake in the options is reported once, before any file is touched.
        plan(np.ones((2, 2, 2)), replace(asked, axes=None))
    prior = read(options.prior).data if options.prior else None
    roles = ["residual"] * options.residual + list(method.maps) * options.maps

    def work(source: Path, target: Path, progress: Progress) -> str:
        image = _open(source.absolute() if options.scheduler else source, options.axes)
        axes = image.axes
        if (replay.volumetric if replay else options.volumetric) and "Z" not in axes:
            if holds_particles(source.name):
                raise ValueError("It is a stack of particles. If it is really one volume, add --axes ZYX.")
            axes = with_depth(axes)
        shared = {"axes": axes, "workers": options.workers}
        own = replace(asked, axes=axes, spacing=spacing or image.spacing)
        recipe = replay or plan(image.data, own, options.workers, part_of(progress, 0, 0.1))
        lazy = bool(options.scheduler) or is_lazy(image.data) or image.data.size > _LARGEST_EAGER
        result = apply(
            image.data,
            recipe,
            **shared,
            prior=prior,
            lazy=lazy,
            progress=None if lazy else part_of(progress, 0.1, 1),
        )
        denoised, picture = result.denoised, format_of(target).name in ("PNG", "JPEG", "BMP")
        if (options.keep_dtype or picture) and image.data.dtype.kind != "f":
            denoised = convert_type(denoised, image.data.dtype)
        layers = {"residual": result.residual, **result.maps}
        outputs = {target: denoised} | {beside(target, role): layers[role] for role in roles}
        target.parent.mkdir(parents=True, exist_ok=True)
        with reporting(part_of(progress, 0.1, 1)):
            write_all(
                {path: replace(image, data=data) for path, data in outputs.items()},
                {recipe_path(target): recipe.to_json()},
            )
        return str(recipe.plans[0].noise[0]).replace("σ", "sigma")

    with ExitStack() as stack:
        stack.enter_context(
            _client(options.scheduler) if options.scheduler else dask.config.set(num_workers=options.workers)
        )
        return _each(
            options,
            "denoised",
            lambda out: [out, recipe_path(out), *(beside(out, role) for role in roles)],
            work,
        )


def segment(options: Any) -> int:
    """``texden segment``."""
    from ..analysis import segmentation
    from ..analysis.metrics import overlap_scores

    choices = {
        name: getattr(options, name) for name in ("dark_objects", "min_size", "fill_holes", "flatten", "per_slice")
    }
    choices["threshold"] = _name_or_number(options.threshold)
    segmentation.segment(np.ones((2, 2)), **choices)
    truth = read(options.truth).data if options.truth else None

    def work(source: Path, target: Path, progress: Progress) -> str:
        image = _open(source, options.axes)
        found = segmentation.segment(image.data, axes=image.axes, **choices)
        low, high = np.fmin.reduce(found.threshold, None), np.fmax.reduce(found.threshold, None)
        outcome = f"threshold {low:.6g}" + (f" to {high:.6g}" if high > low else "")
        if truth is not None:
            outcome += ", Dice {:.4f}, IoU {:.4f}".format(*overlap_scores(found.mask, truth))
        mask = found.labels() if options.labels else found.mask.astype(np.uint8)
        if options.labels and mask.max() < 2**16:
            mask = mask.astype(np.uint16)
        target.parent.mkdir(parents=True, exist_ok=True)
        with reporting(progress):
            write_all({target: Image.of(mask, found.axes, {letter: image.along(letter) for letter in found.axes})})
        return outcome

    return _each(options, "mask", lambda out: [out], work)


def compare(options: Any) -> int:
    """``texden compare``."""
    from ..analysis import comparison

    others = {name: path for name in ("reference", "truth") if (path := getattr(options, name))}
    if options.output:
        Guard([options.image, *others.values()], options.overwrite).is_due([options.output])
    names = [name.strip() for listed in options.methods or METHODS for name in listed.split(",")]
    image = _open(options.image, options.axes)
    with _bar(options.image.name, options.quiet) as progress:
        found = comparison.compare(
            image.data, names, axes=image.axes, noise=_name_or_number(options.noise),
            threshold=_name_or_number(options.threshold), dark_objects=options.dark_objects, workers=options.workers,
            progress=progress, **{name: read(path).data for name, path in others.items()},
        )  # fmt: skip
    if options.output:
        options.output.parent.mkdir(parents=True, exist_ok=True)
        found.save(options.output)
    if not options.quiet:
        _console().print(
            found.table.drop(columns="failure").to_string(index=False, float_format="{:.4g}".format, na_rep="-")
        )
    failed = found.table[found.table["failure"] != ""]
    for name, cause in zip(failed["method"], failed["failure"], strict=True):
        complain(ValueError(f"{name}: {cause}"))
    return len(failed)


def view(options: Any) -> int:
    """``texden view``."""
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise ValueError("texden view needs a display. The other commands do not.")
    from ..io.plugin import layer_data

    layers = [layer_data(path) for path in expand(options.inputs or [])]
    try:
        import napari

        viewer = napari.Viewer()
    except ImportError:
        raise ValueError("texden view needs a Qt binding: install the 'all' extra.") from None
    for data, attributes, _ in layers:
        viewer.add_image(data, **attributes)
    if not layers:
        viewer.open_sample("napari-texden", "cells")
    viewer.window.add_plugin_dock_widget("napari-texden", METHODS["auto"].title)
    napari.run()
    return 0


def methods(options: Any) -> int:
    """``texden methods``."""
    console = Console(highlight=False)
    for name, method in METHODS.items():
        console.print(Text.assemble((name, "bold"), f": {method.summary}{' (2D and 3D)' * method.volumetric}"))
        table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
        for key, field in method.parameters.model_fields.items():
            table.add_row(f"{key}={json.dumps(field.default)}", Text(field.description or ""))
        for key, meaning in method.maps.items():
            table.add_row(f"map {key}", Text(meaning))
        console.print(table, "")
    return 0
