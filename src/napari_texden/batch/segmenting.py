"""Thresholding files into masks, each with its settings saved beside it, and measuring their objects."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.measuring import names_in, table_of, unit_of
from ..analysis.metrics import overlap_scores
from ..analysis.projection import without_frames
from ..analysis.segmentation import LOCAL, segment
from ..analysis.tables import csv_text
from ..analysis.tuning.tuned import Thresholding, Tuned
from ..arrays.layout import with_depth
from ..io.image import Image
from ..io.reading import read
from ..io.writing import write_all
from ..pipeline.applying.lazy import reporting
from ..pipeline.documents import changed, json_of, validated
from ..pipeline.progress import Progress, part_of
from .measuring import warn_if_denoised
from .names import expand, table_path, tuning_path
from .running import Batch, Outcome, Watch, run


def segment_files(
    batch: Batch,
    *,
    tuned: Tuned | Path | None = None,
    channel: int | None = None,
    labels: bool = False,
    table: bool = False,
    raw: Path | None = None,
    truth: Path | None = None,
    where: Path | None = None,
    spacing: Sequence[float] | None = None,
    workers: int | None = None,
    watch: Watch | None = None,
    **choices: Any,
) -> Iterator[Outcome]:
    """Segment each image as its outcome is asked for. A mistake in the options is raised before any file is touched.

    ``choices`` are those of :func:`napari_texden.segment`; or else ``tuned`` denoises and chooses. With ``table``
    each output gets a CSV file of its objects, whose intensities are those of ``raw`` or else of the input.
    """
    neck = segment(np.ones((2, 3, 2, 2)), **choices).neck
    if tuned and choices:
        raise ValueError(f"The tuning fixes {' and '.join(choices)} already. Leave that out, or edit its file.")
    asked = Tuned.load(tuned) if isinstance(tuned, Path) else tuned
    asked = asked or Tuned(channel="all", options=validated(Thresholding, choices | {"split": neck}), recipe=None)
    asked = asked if channel is None else changed(asked, channel=channel)
    if raw and (asked.recipe or not table or (len(expand(batch.inputs)) > 1 and not batch.stack)):
        raise ValueError("--raw gives the intensities for the --table of one denoised input.")
    if where and not truth:
        raise ValueError("--where is the region in which --truth was painted. Give that too.")
    objects, painted = (read(path).data if path else None for path in (truth, where))
    intensities, options = read(raw) if raw else None, asked.options

    def settings_for(image: Image) -> Tuned:
        axes = without_frames(image.axes, None)[0] if options.project else image.axes
        # A file's voxel size alone does not ask for 3D.
        deep = not tuned and "Z" in axes and bool(options.split or options.split_scale or options.threshold == LOCAL)
        return changed(asked, options=changed(options, volumetric=True)) if deep else asked

    def measured(image: Image, source: Path, mask: np.ndarray) -> str:
        own = intensities or image
        if own.data.shape != image.data.shape:
            raise ValueError(f"The raw image has shape {own.data.shape}, but this one has {image.data.shape}.")
        warn_if_denoised(own, raw or source)
        unit, segmented = None if spacing else unit_of(image), asked.channel if isinstance(asked.channel, int) else 0
        return csv_text(table_of(mask, own.data, image.axes, spacing or image.spacing, unit, names_in(own), segmented))

    def work(image: Image, source: Path, target: Path, progress: Progress) -> str:
        image = replace(image, axes=with_depth(image.axes)) if options.volumetric else image
        used, share = settings_for(image), 0.8 if asked.recipe else 0.0
        geometry: dict[str, Any] = {"axes": image.axes, "spacing": spacing or image.spacing}
        applied = used.apply(image.data, workers=workers, progress=part_of(progress, 0, share), **geometry)
        found = applied.segmentation
        low, high = np.fmin.reduce(found.threshold, None), np.fmax.reduce(found.threshold, None)
        summary = f"threshold {low:.6g}" + (f" to {high:.6g}" if high > low else "")
        numbered, texts = (
            bool(labels or table or options.split or options.split_scale),
            {tuning_path(target): json_of(used)},
        )
        if numbered or objects is not None:
            found = replace(found, mask=np.asarray(found.mask))  # Or each use would compute it again.
        mask = found.labels() if numbered else found.mask.astype(np.uint8)
        if objects is not None:
            summary += ", Dice {:.4f}, IoU {:.4f}".format(*overlap_scores(found.mask, objects, where=painted))
            summary += f", {found.match(objects, painted, labels=mask if numbered else None)}"
        if table:
            # With the axes that it lacks put back, no axis of the mask can be taken for another.
            kept = [letter in found.axes for letter in image.axes if letter != "S"]
            lacking = [axis for axis, is_kept in enumerate(kept) if not is_kept]
            whole = np.expand_dims(mask, lacking) if sum(kept) == mask.ndim else mask
            texts[table_path(target)] = measured(image, source, whole)
        if numbered and mask.max() < 2**16:
            mask = mask.astype(np.uint16)
        made = image.derived(mask, f"threshold {'tuned' if tuned else options.threshold}", intensities=False)
        if found.axes != image.axes:  # Colours give one mask, and so do a projection and one channel.
            sizes = {letter: image.along(letter) for letter in found.axes}
            made = replace(made, axes=found.axes, channels=made.channels * ("C" in found.axes)).calibrated(sizes)
        target.parent.mkdir(parents=True, exist_ok=True)
        with reporting(part_of(progress, share, 1)):
            write_all({target: made}, texts)
        return summary

    def companions(target: Path) -> list[Path]:
        return [tuning_path(target), *[table_path(target)] * table]

    protected = [path for path in (tuned, raw, truth, where) if isinstance(path, Path)]
    return run(batch, "mask", work, companions=companions, protected=protected, watch=watch)
