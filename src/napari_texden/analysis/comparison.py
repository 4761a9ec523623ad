"""Running several methods on one image, and scoring them side by side."""

import itertools
import math
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays.layout import Layout, as_image, parse_axes
from ..methods import get_method
from ..noise.model import NoiseModel
from ..notes import Note, labelled, quietly, text_of
from ..numerics.compiler import working_clock
from ..pipeline.api import denoise
from ..pipeline.options import Noise, options_among
from ..pipeline.planning.planner import plan
from ..pipeline.progress import Progress, part_of
from ..pipeline.recipe import layout_for
from ..pipeline.result import Result
from ..pipeline.steps.base import Inputs
from ..pipeline.steps.twins import averaged
from . import metrics
from .errors import Twin, estimated_error, models_by_slice
from .residual import residual_scores
from .scales import on_scale_of
from .segmentation import segment
from .sweep import Sweep
from .tables import save_table

PAPERS_AND_AUTO = ("auto", "rof", "gilboa", "li", "grasmair", "casaca", "mttv")
_OWN_NOISE = {"recipe", "grain", "preset", "per_slice", "volumetric", "fidelity", "temporal", "twin"}
"""Arguments under which a run must find the noise for itself."""
_SAW_THE_TWIN = "The result is closer to the twin than its noise allows, so it was made with it. No error is measured."


@dataclass(frozen=True, eq=False)
class Given:
    """A result that was made elsewhere. It has no maps and no recipe."""

    denoised: np.ndarray
    residual: np.ndarray
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    recipe: None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcome of :func:`compare`."""

    results: dict[str, Result | Given] = field(repr=False)
    """By name. A method that failed is left out, and the table says why."""
    table: pd.DataFrame
    """One row for each method."""
    similarity: dict[str, np.ndarray] = field(repr=False)
    """With a reference, each result's map of structural similarity."""
    sweeps: dict[str, Sweep] = field(default_factory=dict, repr=False)
    """With a truth, each result's ``mask`` and ``matches`` at its best threshold, and its ``curve`` of Dice."""
    reference: np.ndarray | None = field(default=None, repr=False)
    """As it was scored against, on the image's scale."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV. Text that a spreadsheet would run as a formula gets a leading quote."""
        save_table(self.table, path)


class _Cancelled(BaseException):
    """Carries an exception from ``progress`` past the handler that catches a method's failure."""


def compare(
    image: Any,
    methods: Sequence[str] | Mapping[str, Any] = PAPERS_AND_AUTO,
    *,
    reference: Any = None,
    twin: Any = None,
    truth: Any = None,
    axes: str | None = None,
    noise: Noise = "auto",
    threshold: str | float = "otsu",
    dark_objects: bool = False,
    peak: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Denoise an image in several ways and score each. The image is loaded whole: crop a large one first.

    Parameters
    ----------
    methods : names, or a mapping
        A mapping takes each row's name to a method's name, to a dict of arguments for
        :func:`napari_texden.denoise`, to a result of it, which keeps its maps and its estimated error,
        or to an array that was denoised elsewhere. If that is clearly on another
        scale, such as 0 to 1, its gain and offset are fitted to ``image``. A warning and ``rescaled`` say so.
    reference : array, optional
        The clean image. It adds ``snr``, ``psnr``, ``isnr``, ``mssim`` and ``edge_psnr``. A long exposure serves:
        on another scale than ``image``, its gain and offset are fitted, with a warning.
    twin : array, optional
        A second, independent exposure. It adds ``measured_error``. The methods still see ``image`` alone, and so
        must whatever made the arrays in ``methods``.
    truth : array, optional
        Labels. They add ``dice`` after ``threshold``, and the ``raw_dice`` of the noisy image. A rule
        favours a blur, so rank by ``best_dice``, which is at ``best_threshold``, or by the objects' ``f1`` there.
    peak : float, optional
        For PSNR and MSSIM. Without it, 255 for a uint8 reference and otherwise the reference's range.

    Returns
    -------
    Comparison
        Its table always has ``method``, ``seconds``, ``residual_size``, ``residual_structure`` and
        ``failure``; and with no reference, ``estimated_error``.
    """
    image = np.asarray(as_image(image))
    layout = Layout(parse_axes(axes, image.ndim), image.shape, coupled=True)
    entries = _entries(methods)
    doubts: dict[str, list[str]] = {}
    if twin is not None:
        for note in averaged(Inputs(image, layout.axes, layout.axes, twin), volumetric=False).doubts:
            doubts[note] = list(entries)
    # All are judged under one noise model, which is estimated once.
    shared = plan(
        image, options_among({}, method="gaussian", axes=layout.axes, noise=noise), workers, part_of(progress, 0, 0)
    )
    models = [model for channel in shared.plans for model in channel.noise]
    by_slice = models_by_slice(image, shared, workers, part_of(progress, 0, 0))
    if reference is not None:
        reference = _matching(reference, image.shape, "The reference")
        fitted, scale = on_scale_of(image, reference, layout, clean=True)
        if scale:
            reference = fitted
            text = f"The reference is on another scale, so its gain and offset were fitted to the noisy image: {scale}."
            warnings.warn(Note("other_scale", text, doubt=True), stacklevel=2)
    segmenting = {"threshold": threshold, "dark_objects": dark_objects}
    judge = _Judge(image, layout, by_slice, reference, twin, truth, segmenting, peak)

    def guarded(fraction: float) -> None:
        try:
            if progress is not None:
                progress(fraction)
        except Exception as error:
            raise _Cancelled from error

    results: dict[str, Result | Given] = {}
    rows, similarity, sweeps = [], {}, {}
    for n, (name, entry) in enumerate(entries.items()):
        row: dict[str, Any] = {"method": name, "failure": ""}
        start, stop = n / len(entries), (n + 1) / len(entries)
        try:
            result: Result | Given
            if isinstance(entry, dict):
                if twin is not None and entry.get("twin") is not None:
                    raise ValueError("A method that is scored against the twin must not be given it.")
                arguments = {
                    "axes": layout.axes,
                    "noise": "auto" if _OWN_NOISE & set(entry) else models,
                    "workers": workers,
                    **entry,
                }
                began = working_clock()
                with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
                    result = denoise(image, progress=part_of(guarded, start, stop), **arguments)
                row["seconds"] = max(working_clock() - began, 0.0)
                for warning in caught or ():
                    doubts.setdefault(text_of(warning.message), []).append(name)
                if reference is None:
                    report = part_of(guarded, stop, stop)
                    row["estimated_error"] = estimated_error(image, result.recipe, layout.axes, workers, report)
            elif isinstance(entry, Result):
                result = replace(entry, denoised=_matching(entry.denoised, image.shape, "It"))
                maps = {role: np.asarray(values) for role, values in entry.maps.items()}
                result = replace(result, residual=np.asarray(entry.residual), maps=maps)
                if reference is None and _can_be_replayed(entry, layout):
                    report = part_of(guarded, stop, stop)
                    row["estimated_error"] = estimated_error(image, entry.recipe, layout.axes, workers, report)
            else:
                given, scale = on_scale_of(image, _matching(entry, image.shape, "It"), layout)
                if scale:
                    row["rescaled"] = scale
                    text = f"It is on another scale, so its gain and offset were fitted to the noisy image: {scale}."
                    doubts.setdefault(Note("rescaled", text, doubt=True), []).append(name)
                with np.errstate(invalid="ignore"):
                    result = Given(given, np.subtract(image, given).astype(np.float32))
            row |= judge.scores(result.denoised)
            if math.isnan(row.get("measured_error", 0.0)):
                doubts.setdefault(_SAW_THE_TWIN, []).append(name)
            if reference is not None:
                row["mssim"], similarity[name] = judge.similarity(result.denoised)
            if truth is not None:
                best = sweeps[name] = Sweep.of(result.denoised, judge.truth, layout.axes, dark_objects)
                row |= {"best_dice": best.dice, "best_threshold": best.threshold, "f1": best.matches.f1}
            results[name] = result
        except _Cancelled as cancelled:
            raise cancelled.__cause__ or cancelled from None
        except Exception as error:
            row["failure"] = str(error) or type(error).__name__
        rows.append(row)
    ran = {name for name, result in results.items() if isinstance(result, Result)}
    for doubt, names in doubts.items():
        warnings.warn(doubt if ran and ran <= set(names) else labelled(f"{', '.join(names)}: ", doubt), stacklevel=2)
    if progress is not None:
        progress(1.0)
    table = pd.DataFrame(rows, columns=judge.columns)
    if any("rescaled" in row for row in rows):
        table["rescaled"] = [row.get("rescaled", "") for row in rows]
    return Comparison(results, table, similarity, sweeps, reference)


def _can_be_replayed(result: Result, layout: Layout) -> bool:
    """Whether a result's recipe gives it again from this image alone, as the estimate of its error takes."""
    recipe = result.recipe
    try:
        own = layout_for(recipe, layout.shape, layout.axes)
    except ValueError:
        return False
    return not (recipe.geometry.paired or recipe.needs_prior) and all(own.shape[axis] > 1 for axis in own.spatial)


def variants(
    names: Sequence[str], strengths: Sequence[float], paper: bool, volumetric: bool, spacing: Any = None
) -> dict[str, Any]:
    """Entries for :func:`compare`: each method at each strength, and also with its preset or in 3D if it has those."""
    entries: dict[str, Any] = {}
    for method in map(get_method, names):
        kinds: dict[str, dict[str, Any]] = {"": {}}
        kinds |= {" 3D": {"volumetric": True, "spacing": spacing}} if volumetric and method.volumetric else {}
        for (kind, options), strength in itertools.product(kinds.items(), strengths):
            options_among({}, strength=strength)  # A mistake is said before any work.
            name = method.name + kind + f" x{strength:g}" * (strength != 1)
            entries[name] = {"method": method.name, "strength": strength, **options}
        if paper and method.paper is not None:
            entries[f"{method.name} paper"] = {"method": method.name, "preset": "paper"}
    return entries


def parse_strengths(text: str) -> list[float]:
    """The numbers in a list such as "0.7, 1, 1.4". An empty one is 1."""
    try:
        return [float(part) for part in re.split(r"[\s,;]+", text) if part] or [1.0]
    except ValueError:
        raise ValueError(f"The strengths must be numbers such as 0.7, 1, 1.4, not {text!r}.") from None


def _entries(methods: Any) -> dict[str, Any]:
    if not isinstance(methods, Mapping):
        names = [methods] if isinstance(methods, str) else list(methods)
        methods = {get_method(name).name: name for name in names}
    if not methods:
        raise ValueError("There is nothing to compare. Name at least one method.")
    return {
        str(name): {"method": get_method(entry).name} if isinstance(entry, str) else entry
        for name, entry in methods.items()
    }


def _matching(array: Any, shape: tuple[int, ...], subject: str) -> np.ndarray:
    array = as_image(array)
    if tuple(array.shape) != shape:
        raise ValueError(f"{subject} has shape {tuple(array.shape)}, but it must match the image's, {shape}.")
    return np.asarray(array)


class _Judge:
    """Scores results of one image."""

    def __init__(
        self,
        image: np.ndarray,
        layout: Layout,
        models: list[list[NoiseModel]],
        reference: Any,
        twin: Any,
        truth: Any,
        segmenting: dict[str, Any],
        peak: float | None,
    ) -> None:
        self._layout, self._models, self._segmenting = layout, models, segmenting
        self._noisy, self._clean = layout.to_block(image), None
        self.truth: Any = None
        self.columns = ["method", "seconds"]
        if reference is not None:
            self._clean = layout.to_block(_matching(reference, image.shape, "The reference"))
            known = self._clean[np.isfinite(self._clean)].astype(float)
            span = float(np.ptp(known)) if known.size else 0.0
            self._peak = peak if peak is not None else 255.0 if self._clean.dtype == np.uint8 else span or 1.0
            if not 0 < self._peak < math.inf:
                raise ValueError(f"peak must be positive and finite, not {peak}.")
            self.columns += ["psnr", "snr", "isnr", "mssim", "edge_psnr"]
        self._twin = None if twin is None else Twin(self._noisy, layout.to_block(np.asarray(as_image(twin))))
        self.columns += ["measured_error"] * (twin is not None)
        if truth is not None:
            shape = tuple(n for letter, n in zip(layout.axes, image.shape, strict=True) if letter != "S")
            self.truth = _matching(truth, shape, "The truth")
            self._raw_dice = self._dice(image)
            self.columns += ["dice", "raw_dice", "best_dice", "best_threshold", "f1"]
        self.columns += ["estimated_error"] * (reference is None) + ["residual_size", "residual_structure", "failure"]

    def _dice(self, image: np.ndarray) -> float:
        return metrics.dice(quietly(segment)(image, axes=self._layout.axes, **self._segmenting).mask, self.truth)

    def scores(self, denoised: np.ndarray) -> dict[str, float]:
        block = self._layout.to_block(denoised)
        size, structure = residual_scores(self._noisy, block, self._models)
        scores = {"residual_size": size, "residual_structure": structure}
        if self._clean is not None:
            scores["psnr"] = metrics.psnr(block, self._clean, self._peak)
            scores["snr"] = metrics.snr(block, self._clean)
            scores["isnr"] = metrics.isnr(block, self._clean, self._noisy)
            scores["edge_psnr"] = metrics.edge_psnr(block, self._clean, self._peak)
        if self._twin is not None:
            scores["measured_error"] = self._twin.error(block)
        if self.truth is not None:
            scores |= {"dice": self._dice(denoised), "raw_dice": self._raw_dice}
        return scores

    def similarity(self, denoised: np.ndarray) -> tuple[float, np.ndarray]:
        assert self._clean is not None
        block = metrics.ssim_map(self._layout.to_block(denoised), self._clean, self._peak)
        image = np.ones(denoised.shape, np.float32)
        self._layout.put_block(block, image)
        return metrics.mssim(block), image
