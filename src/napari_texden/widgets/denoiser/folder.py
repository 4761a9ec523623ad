"""Running a folder of files with the widget's settings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...batch.denoising import denoise_files
from ...batch.halves import other_half_of
from ...batch.running import Batch, Outcome
from ...io.layers import CHANNEL
from ...pipeline.documents import changed
from ...pipeline.progress import Progress
from ..layers import axes
from ..shared.batches import worked_through
from ..shared.controls import ask_folder
from .settings import Settings


def _has_halves(settings: Settings) -> bool:
    return (
        settings.loaded.needs_twin and not settings.loaded.halves
        if settings.loaded
        else settings.twin.value is not None
    )


def ask(parent: Any, settings: Settings) -> tuple[Path, Path, Path | None] | None:
    """The folders of the images, of the results and, if the settings have a twin, of the other halves."""
    source, twins = ask_folder(parent, "The folder of images to denoise"), None
    if source and _has_halves(settings):
        twins = ask_folder(parent, "The folder of their other halves, which may be the same", other_half_of(source))
        if not twins:
            return None
    output = source and ask_folder(parent, "The folder for the results", source)
    return (source, output, twins) if source and output else None


def work_for(
    settings: Settings,
    layer: Any,
    folder: Path,
    output: Path,
    redo: bool,
    say: Callable[[str], None],
    twins: Path | None = None,
) -> Callable[[Progress], list[Outcome]]:
    """What a worker calls. Files keep their own axes and pixel size, unless those of ``layer`` were corrected.

    With a twin among the settings, the other halves are in ``twins``, or else in ``folder`` or the one beside it.
    """
    for name, box in (("background", settings.background), ("mask", settings.prior)):
        if box.value is not None and not (name == "background" and settings.loaded):
            raise ValueError(f"A {name} belongs to one image. For a folder, choose none in the {box.label} box.")
    if settings.owner:
        raise ValueError("The recipe is for one image. Press Unload, or save it and load it for all.")
    options, batch = settings.options(), Batch([str(folder)], output, skip_existing=True)
    corrected = () if layer is None else layer.metadata.get(axes.CORRECTED, ())
    if "axes" in corrected and CHANNEL not in layer.metadata:
        batch = replace(batch, axes=axes.stated(layer).axes)
    sizes, unit = None, None
    if "voxel" in corrected:
        image = axes.image_of(layer)
        sizes, unit = [image.along(letter)[0] for letter in "ZYX"], image.along("X")[1]
    recipe = settings.loaded and changed(settings.loaded, strength=options.strength)
    twins = twins or (other_half_of(folder) if _has_halves(settings) else None)
    start = partial(denoise_files, batch, recipe or options, twin=twins, spacing=sizes, unit=unit, redo=redo)
    more = settings.for_files()
    return partial(worked_through, batch, lambda watch: start(watch=watch, **more), say, twins=twins)
