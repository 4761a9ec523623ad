"""Thresholding files into masks, each with its settings saved beside it, and measuring their objects."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.measuring import names_in, table_of, unit_of
from ..analysis.metrics import overlap_scores
from ..analysis.projection import time_axis, without_frames
from ..analysis.segmentation import LOCAL, segment
from ..analysis.tables import csv_text
from ..analysis.tuning.tuned import Channel, Thresholding, Tuned
from ..arrays.layout import with_depth
from ..io.image import Image
from ..io.reading import read
from ..io.writing import write_all
from ..methods import get_method
from ..pipeline.applying.lazy import reporting
from ..pipeline.documents import changed, json_of, validated
from ..pipeline.options import Options, options_among
from ..pipeline.planning.planner import plan
from ..pipeline.progress import Progress, part_of
from ..pipeline.recipe import Recipe
from .measuring import counted, warn_if_denoised
from .names import expand, table_path, tuning_path
from .noise import noise_in, noise_of
from .pooling import pooled_recipe
from .report import pictures, wording
from .report.writing import reported
from .running import Batch, Done, Outcome, Watch, run, watching


def segment_files(
    batch: Batch,
    *,
    tuned: Tuned | Path | None = None,
    denoise: str | None = None,
    pool: bool = False,
    redo: bool = False,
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
    each output gets a CSV file of its objects, whose intensities are those of ``raw`` or else of the input. A folder
    is then summed up too. ``denoise`` is a method or a recipe's file. ``pool`` and ``redo`` are as for denoising.
    """
    neck = segment(np.ones((2, 3, 2, 2)), **choices).neck
    if tuned and choices:
        raise ValueError(f"The tuning fixes {' and '.join(choices)} already. Leave that out, or edit its file.")
    by_hand = Tuned(channel="all", options=validated(Thresholding, choices | {"split": neck}), recipe=None)
    asked: Tuned = Tuned.load(tuned) if isinstance(tuned, Path) else tuned or by_hand
    asked = asked if channel is None else changed(asked, channel=channel)
    if denoise and asked.recipe:
        raise ValueError("The tuning fixes the denoising already. Leave out --denoise, or edit its file.")
    if denoise and Path(denoise).suffix:
        asked, denoise = changed(asked, recipe=Recipe.load(Path(denoise).expanduser())), None
    method = get_method(denoise) if denoise else None
    if pool and not method:
        raise ValueError("--pool plans the denoising once for all the files. Name its method with --denoise.")
    if raw and (asked.recipe or method or not table or (len(expand(batch.inputs)) > 1 and not batch.stack)):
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

    def named(image: Image) -> Image:
        return replace(image, axes=with_depth(image.axes)) if options.volumetric else image

    def request(image: Image, _: str = "") -> tuple[Image, Options]:
        """The channel that is segmented, and how it is denoised."""
        assert method is not None
        image = named(image)
        data, axes, sizes = Channel.of(image.data, image.axes, spacing or image.spacing, asked.channel)
        deep = options.volumetric and method.volumetric
        return Image.of(data, axes), options_among({}, method=method.name, axes=axes, volumetric=deep, spacing=sizes)

    if pool:
        with watching(watch, "Planning for all") as progress:
            asked = changed(asked, recipe=pooled_recipe(batch, "mask", request, workers, progress))
    planning, summed_up = method is not None and not pool, table and batch.folder is not None

    def differences(target: Path) -> str:
        try:
            made = Tuned.load(tuning_path(target))
        except (ValueError, OSError):
            return "unknown: no settings can be read beside it"
        old, new = (dict(one.options) | {"channel": one.channel} for one in (made, asked))
        found = [f"{k} {old[k]}, not {new[k]}" for k in new if old[k] != new[k] and (k != "volumetric" or new[k])]
        same = made.recipe and made.recipe.method == method.name if method and planning else made.recipe == asked.recipe
        return "; ".join(found + ["another denoising"] * (not same))

    def measured(image: Image, source: Path, mask: np.ndarray) -> pd.DataFrame:
        own = intensities or image
        if own.data.shape != image.data.shape:
            raise ValueError(f"The raw image has shape {own.data.shape}, but this one has {image.data.shape}.")
        warn_if_denoised(own, raw or source)
        unit, segmented = None if spacing else unit_of(image), asked.channel if isinstance(asked.channel, int) else 0
        return table_of(mask, own.data, image.axes, spacing or image.spacing, unit, names_in(own), segmented)

    def work(image: Image, source: Path, target: Path, progress: Progress) -> Done:
        image = named(image)
        used, share = settings_for(image), 0.8 if asked.recipe or planning else 0.0
        if planning:
            own, wanted = request(image)
            used = changed(used, recipe=plan(own.data, wanted, workers, part_of(progress, 0, 0)))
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
            rows = measured(image, source, whole)
            texts[table_path(target)] = csv_text(rows)
        if numbered and mask.max() < 2**16:
            mask = mask.astype(np.uint16)
        made = image.derived(mask, f"threshold {'tuned' if tuned else options.threshold}", intensities=False)
        if found.axes != image.axes:  # Colours give one mask, and so do a projection and one channel.
            sizes = {letter: image.along(letter) for letter in found.axes}
            made = replace(made, axes=found.axes, channels=made.channels * ("C" in found.axes)).calibrated(sizes)
        target.parent.mkdir(parents=True, exist_ok=True)
        with reporting(part_of(progress, share, 1)):
            write_all({target: made}, texts)
        noise = noise_in(used.recipe) if planning and used.recipe else ()
        said = f"{counted(count := int(rows['label'].nunique()))}, {summary}" if table else summary
        if not summed_up:
            return Done(said, noise)
        axes = image.axes if used.channel == "all" else image.axes.replace("C", "")
        frames = time_axis(axes) if options.project else None
        marks = np.expand_dims(mask, [axis for axis, letter in enumerate(axes) if letter == "S" or axis == frames])
        details = {
            "rows": pictures.rows_of(axes, applied.denoised if used.recipe else None, raw=applied.raw, labels=marks),
            "methods": wording.segmenting(used, shared=not planning),
            "papers": wording.papers_for(used.recipe),
            "objects": count,
            "summary": summary,
            "series_name": image.name,
        }
        return Done(said, noise or noise_of(applied.raw, axes), details)

    def companions(target: Path) -> list[Path]:
        return [tuning_path(target), *[table_path(target)] * table]

    protected = [path for path in (tuned, raw, truth, where) if isinstance(path, Path)]
    outcomes = run(
        batch, "mask", work, companions=companions, protected=protected, differences=differences, redo=redo,
        embedded=True, watch=watch,
    )  # fmt: skip
    return reported(outcomes, batch, batch.folder, objects=True) if table and batch.folder else outcomes
