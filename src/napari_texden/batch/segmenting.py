"""Thresholding files into masks."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.metrics import overlap_scores
from ..analysis.segmentation import segment
from ..io.image import Image
from ..io.reading import read
from ..io.writing import write_all
from ..pipeline.applying.lazy import reporting
from ..pipeline.progress import Progress
from .running import Batch, Outcome, Watch, run


def segment_files(
    batch: Batch, *, labels: bool = False, truth: Path | None = None, watch: Watch | None = None, **choices: Any
) -> Iterator[Outcome]:
    """Segment each image as its outcome is asked for. ``choices`` are those of :func:`napari_texden.segment`."""
    segment(np.ones((2, 2)), **choices)  # A mistake in them is raised before any file is touched.
    known = read(truth).data if truth else None

    def work(image: Image, source: Path, target: Path, progress: Progress) -> str:
        found = segment(image.data, axes=image.axes, **choices)
        low, high = np.fmin.reduce(found.threshold, None), np.fmax.reduce(found.threshold, None)
        summary = f"threshold {low:.6g}" + (f" to {high:.6g}" if high > low else "")
        if known is not None:
            summary += ", Dice {:.4f}, IoU {:.4f}".format(*overlap_scores(found.mask, known))
        mask = found.labels() if labels else found.mask.astype(np.uint8)
        if labels and mask.max() < 2**16:
            mask = mask.astype(np.uint16)
        made = image.derived(mask, f"threshold {choices.get('threshold', 'otsu')}", intensities=False)
        if found.axes != image.axes:  # Colours give one mask.
            made = replace(made, axes=found.axes).calibrated({letter: image.along(letter) for letter in found.axes})
        target.parent.mkdir(parents=True, exist_ok=True)
        with reporting(progress):
            write_all({target: made})
        return summary

    return run(batch, "mask", work, protected=[truth] if truth else [], watch=watch)
