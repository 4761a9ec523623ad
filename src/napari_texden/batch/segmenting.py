"""Thresholding files into masks, and measuring their objects."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.measuring import names_in, table_of, unit_of
from ..analysis.metrics import overlap_scores
from ..analysis.projection import without_frames
from ..analysis.segmentation import LOCAL, Segmentation, segment
from ..analysis.tables import csv_text
from ..analysis.tuning.tuned import Tuned
from ..arrays.layout import with_depth
from ..io.formats import stem_of
from ..io.image import Image
from ..io.reading import read
from ..io.writing import write_all
from ..pipeline.applying.lazy import reporting
from ..pipeline.progress import Progress, part_of
from .measuring import warn_if_denoised
from .names import expand
from .running import Batch, Outcome, Watch, run


def segment_files(
    batch: Batch,
    *,
    tuned: Path | None = None,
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
    segment(np.ones((2, 3, 2, 2)), **choices)
    if tuned and choices:
        raise ValueError(f"The tuning fixes {' and '.join(choices)} already. Leave that out, or edit its file.")
    if raw and (tuned or not table or (len(expand(batch.inputs)) > 1 and not batch.stack)):
        raise ValueError("--raw gives the intensities for the --table of one denoised input.")
    if where and not truth:
        raise ValueError("--where is the region in which --truth was painted. Give that too.")
    objects, painted = (read(path).data if path else None for path in (truth, where))
    intensities = read(raw) if raw else None
    tuning = Tuned.load(tuned) if tuned else None

    def find(image: Image, progress: Progress | None) -> Segmentation:
        geometry: dict[str, Any] = {"axes": image.axes, "spacing": spacing or image.spacing}
        if tuning:
            return tuning.apply(image.data, workers=workers, progress=progress, **geometry).segmentation
        # A file's voxel size alone does not ask for 3D.
        axes = without_frames(image.axes, None)[0] if choices.get("project") else image.axes
        deep = bool(choices.get("split") or choices.get("split_scale")) or choices.get("threshold") == LOCAL
        options: Any = {"volumetric": deep and "Z" in axes} | choices
        return segment(image.data, **geometry, **options)

    def work(image: Image, source: Path, target: Path, progress: Progress) -> str:
        if tuning.options.volumetric if tuning else choices.get("volumetric"):
            image = replace(image, axes=with_depth(image.axes))
        share = 0.8 if tuning else 0.0
        found = find(image, part_of(progress, 0, share))
        low, high = np.fmin.reduce(found.threshold, None), np.fmax.reduce(found.threshold, None)
        summary = f"threshold {low:.6g}" + (f" to {high:.6g}" if high > low else "")
        numbered, texts = labels or table or found.neck > 0 or bool(found.split_scale), {}
        if numbered or objects is not None:
            found = replace(found, mask=np.asarray(found.mask))  # Or each use would compute it again.
        mask = found.labels() if numbered else found.mask.astype(np.uint8)
        if objects is not None:
            summary += ", Dice {:.4f}, IoU {:.4f}".format(*overlap_scores(found.mask, objects, where=painted))
            summary += f", {found.match(objects, painted, labels=mask if numbered else None)}"
        if table:
            measured = intensities or image
            if measured.data.shape != image.data.shape:
                raise ValueError(f"The raw image has shape {measured.data.shape}, but this one has {image.data.shape}.")
            warn_if_denoised(measured, raw or source)
            unit, channel = None if spacing else unit_of(image), (tuning and tuning.channel) or 0
            rows = table_of(
                mask, measured.data, image.axes, spacing or image.spacing, unit, names_in(measured), channel
            )
            texts[_table_path(target)] = csv_text(rows)
        if numbered and mask.max() < 2**16:
            mask = mask.astype(np.uint16)
        rule = "tuned" if tuning else choices.get("threshold", "otsu")
        made = image.derived(mask, f"threshold {rule}", intensities=False)
        if found.axes != image.axes:  # Colours give one mask, and so do a projection and a tuning's channel.
            sizes = {letter: image.along(letter) for letter in found.axes}
            made = replace(made, axes=found.axes, channels=made.channels * ("C" in found.axes)).calibrated(sizes)
        target.parent.mkdir(parents=True, exist_ok=True)
        with reporting(part_of(progress, share, 1)):
            write_all({target: made}, texts)
        return summary

    protected = [path for path in (tuned, raw, truth, where) if path]
    return run(batch, "mask", work, companions=lambda to: [_table_path(to)] * table, protected=protected, watch=watch)


def _table_path(output: Path) -> Path:
    return output.with_name(f"{stem_of(output)}_objects.csv")
