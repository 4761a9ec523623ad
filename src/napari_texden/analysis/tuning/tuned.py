"""Settings, tuned or set by hand, as one JSON file that takes raw images to their objects."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt, field_validator

from ...arrays.layout import Layout, as_image
from ...arrays.sources import as_dask, is_lazy
from ...noise.model import STRICT
from ...notes import Note
from ...pipeline.api import denoise
from ...pipeline.documents import json_of, read_versioned, save_whole
from ...pipeline.progress import Progress
from ...pipeline.recipe import Recipe
from .. import classes
from ..objects import spatial_axes
from ..projection import Projection
from ..segmentation import WIDEST_FLATTEN, Segmentation, Segmenter, sample_grey, segment

FORMAT_VERSION = 2


class Thresholding(BaseModel):
    """The arguments of :func:`napari_texden.segment` that do not depend on the image's axes."""

    model_config = STRICT

    threshold: float | Literal["otsu", "li", "yen", "triangle", "local"] = "otsu"
    dark_objects: bool = False
    flatten: float | None = Field(None, gt=0, le=WIDEST_FLATTEN)
    min_size: int = Field(0, ge=0)
    fill_holes: bool = False
    split: float = Field(0.0, ge=0, lt=1)
    split_scale: float | None = Field(None, gt=0, le=WIDEST_FLATTEN)
    volumetric: bool = False
    per_slice: bool = False
    project: Projection | None = None


class Channel(NamedTuple):
    """The part of an image that a tuning works on."""

    image: Any
    axes: str
    spacing: Any

    @classmethod
    def of(cls, image: Any, axes: str, spacing: Any, index: int | Literal["all"] | None) -> "Channel":
        """One index of the C axis, if there is such an axis."""
        if index == "all":
            return cls(image, axes, spacing)
        axis = axes.find("C")
        count = image.shape[axis] if axis >= 0 else 1
        if index is None and count > 1:
            raise ValueError(f"A tuning is for one channel, but the image has {count}. Name it as the channel.")
        if index is not None and index not in range(count):
            raise ValueError(f"There is no channel {index!r}: the image has {count}, counted from 0.")
        if axis < 0:
            return cls(image, axes, spacing)
        if is_lazy(image):
            image = as_dask(image, tuple(-1 if letter in "YXS" else 1 for letter in axes))
        if np.ndim(spacing) == 1 and len(spacing) == len(axes):
            spacing = (*spacing[:axis], *spacing[axis + 1 :])
        return cls(image[(slice(None),) * axis + (int(index or 0),)], axes.replace("C", ""), spacing)


class Applied(NamedTuple):
    """An image's way through a tuning."""

    raw: Any
    """The tuned channel."""
    denoised: Any
    segmentation: Segmentation


class Tuned(BaseModel):
    """A recipe, and the thresholding that follows it. It is data, never code."""

    model_config = STRICT

    format_version: Literal[2] = 2
    channel: NonNegativeInt | Literal["all"] | None = None
    options: Thresholding
    recipe: Recipe | None
    """None if the image is thresholded as it is."""

    @field_validator("format_version", mode="before")
    @classmethod
    def _migrate(cls, version: Any) -> Any:
        """Format 2 only adds keys and values."""
        return FORMAT_VERSION if version == 1 else version

    @field_validator("recipe")
    @classmethod
    def _check_recipe(cls, recipe: Recipe | None) -> Recipe | None:
        if recipe and (recipe.geometry.resampled or recipe.geometry.paired or recipe.needs_prior):
            raise ValueError(
                "a recipe that bins, sums frames, or needs a twin or a mask cannot be part of a segmentation. "
                "Denoise the files first, and segment the results"
            )
        return recipe

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON. An interrupted write leaves an existing file as it was."""
        save_whole(path, json_of(self), "tuning")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Tuned":
        """Read what :meth:`save` wrote, also after an edit on Windows."""
        try:
            return read_versioned(cls, Path(path).read_bytes(), "tuning", FORMAT_VERSION)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def apply(
        self,
        image: Any,
        *,
        axes: str | None = None,
        spacing: Sequence[float | None] | None = None,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> Applied:
        """Denoise and segment a raw image."""
        image, volumetric = as_image(image), self.options.volumetric
        axes = spatial_axes(axes, len(image.shape), volumetric, spacing)
        raw, own_axes, own_spacing = Channel.of(image, axes, spacing, self.channel)
        denoised, recipe = raw, self.recipe
        if recipe and "C" in recipe.axes and "C" in axes:  # It was planned for all the channels, maybe jointly.
            whole = denoise(image, recipe=recipe, axes=axes, workers=workers, progress=progress).denoised
            denoised = Channel.of(whole, axes, spacing, self.channel).image
        elif recipe:
            denoised = denoise(raw, recipe=recipe, axes=own_axes, workers=workers, progress=progress).denoised
        found = segment(denoised, axes=own_axes, spacing=own_spacing, **dict(self.options))
        fixed = not isinstance(self.options.threshold, str)
        if fixed and not is_lazy(found.mask) and found.mask.min() == found.mask.max():
            warnings.warn(
                f"{'Everything' if found.mask.any() else 'Nothing'} passes the threshold. It is an intensity, "
                "so it suits only images that were taken as the one that it was chosen on.",
                stacklevel=2,
            )
        if recipe and not (fixed or self.options.project or found.notes) and (doubts := self._empty(raw, found)):
            warnings.warn(doubts[0], stacklevel=2)
            found = replace(found, notes=doubts)
        return Applied(raw, denoised, found)

    def _empty(self, raw: Any, found: Segmentation) -> tuple[Note, ...]:
        """A doubt if the raw image shows one class. Denoised noise can have steps, which pass for outlines."""
        assert found.layout is not None
        layout = Layout(found.layout.axes, tuple(raw.shape), per_slice=self.options.per_slice)
        steps, levels = Segmenter(flatten=self.options.flatten), np.ravel(found.threshold)
        plans = zip(np.ndindex(layout.plan_shape), levels, strict=True)
        uniform = sum(classes.is_one(sample_grey(raw, layout, steps, plan), level) for plan, level in plans)
        return classes.notes_on(uniform, len(levels), "slices" if layout.per_slice else "channels")
