"""Running a folder of files with the widget's settings."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...batch.denoising import denoise_files
from ...batch.names import expand
from ...batch.running import Batch, Outcome
from ...io.layers import CHANNEL
from ...notes import worded
from ...pipeline.documents import changed
from ...pipeline.progress import Progress
from ..layers import axes
from ..shared.tasks import describe, share
from .settings import Settings

_MOST_LISTED = 5
"""Files that are named for one problem: two lines of the dock."""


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

    def work(progress: Progress) -> list[Outcome]:
        outcomes: list[Outcome] = []
        count = len(expand(batch.inputs))

        def done() -> int:
            return min(len({outcome.source for outcome in outcomes}), count - 1)

        @contextmanager
        def watch(name: str) -> Iterator[Progress]:
            say(name)
            yield share(progress, done() / count, (done() + 1) / count)

        for outcome in denoise_files(batch, recipe or options, redo=redo, watch=watch):
            outcomes.append(outcome)
            progress(done() / count)  # The batch takes Cancel for one file's failure, and would go on.
        return outcomes

    return work


def summary_of(outcomes: list[Outcome], output: Path) -> tuple[str, str]:
    """What was done, and what went wrong or is in doubt."""
    failed, skipped = sum(one.error is not None for one in outcomes), sum(one.skipped for one in outcomes)
    outdated = sum(one.outdated for one in outcomes)
    text = f"Denoised {len(outcomes) - failed - skipped} of {len(outcomes)} images into {output}."
    counts = {"skipped, as done before": skipped - outdated, "left with other settings": outdated, "failed": failed}
    text += "".join(f" {count} {what}." for what, count in counts.items() if count)
    names: dict[str, list[str]] = {}
    for one in sorted(outcomes, key=lambda one: one.error is None):
        for problem in one.warnings if one.error is None else [describe(one.error)]:
            names.setdefault(worded(problem, "viewer"), []).append(Path(one.label).name)
    lines = [
        f"{', '.join(files[:_MOST_LISTED])}{f' and {len(files) - _MOST_LISTED} more' * (len(files) > _MOST_LISTED)}: "
        + problem
        for problem, files in names.items()
    ]
    return text, "\n".join(lines)
