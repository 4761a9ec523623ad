"""Running a folder of files with the widget's settings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...batch.denoising import denoise_files
from ...batch.running import Batch, Outcome
from ...io.layers import CHANNEL
from ...pipeline.documents import changed
from ...pipeline.progress import Progress
from ..layers import axes
from ..shared.batches import worked_through
from .settings import Settings


def work_for(
    settings: Settings, layer: Any, folder: Path, output: Path, redo: bool, say: Callable[[str], None]
) -> Callable[[Progress], list[Outcome]]:
    """What a worker calls. Files keep their own axes and pixel size, unless those of ``layer`` were corrected."""
    for name, box in (("twin", settings.twin), ("background", settings.background), ("mask", settings.prior)):
        if box.value is not None and not (name == "background" and settings.loaded):
            raise ValueError(f"A {name} belongs to one image. For a folder, choose none in the {box.label} box.")
    if settings.owner:
        raise ValueError("The recipe is for one image. Press Unload, or save it and load it for all.")
    options, batch = settings.options(), Batch([str(folder)], output, skip_existing=True)
    corrected = () if layer is None else layer.metadata.get(axes.CORRECTED, ())
    if "axes" in corrected and CHANNEL not in layer.metadata:
        batch = replace(batch, axes=axes.stated(layer).axes)
    if "voxel" in corrected:
        options = changed(options, spacing=[axes.image_of(layer).along(letter)[0] for letter in "ZYX"])
    recipe = settings.loaded and changed(settings.loaded, strength=options.strength)

    return partial(
        worked_through, batch, lambda watch: denoise_files(batch, recipe or options, redo=redo, watch=watch), say
    )
