"""What each axis of an array means, and how a piece of it becomes a block for a method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..notes import Note
from .limits import MOST_PLANS, check_limit, check_shape

Region = tuple[slice, ...]
LARGEST_EAGER = 1 << 25
"""Pixels. An array in a file above this counts as lazy, since its outputs might not fit in memory."""


def as_image(image: Any) -> Any:
    """Check that ``image`` is a real array of at least two dimensions, without loading a lazy one."""
    if hasattr(image, "shapes") and hasattr(image, "__getitem__"):  # napari's multiscale data
        image = image[0]
    if hasattr(image, "dims") and hasattr(image, "data"):  # xarray
        return as_image(image.data)
    if isinstance(image, np.ma.MaskedArray):
        image = _filled(image)
    elif isinstance(getattr(image, "_meta", None), np.ma.MaskedArray):  # A dask array of masked ones.
        plain = _filled(image._meta)
        image = image.map_blocks(_filled, dtype=plain.dtype, meta=plain)
    elif not (isinstance(image, np.memmap) or hasattr(image, "chunks")) or _is_small_dataset(image):
        try:
            image = np.asarray(image)
        except ValueError as error:
            raise ValueError(
                "The image's parts differ in shape. For a multiscale image, pass one level: levels[0]."
            ) from error
    if image.dtype.kind == "c":
        raise TypeError("The image is complex. Denoise its magnitude, or its real and imaginary parts in turn.")
    if image.dtype.kind not in "biuf":
        raise TypeError(f"The image must be an array of real numbers, but its type is {image.dtype}.")
    if len(image.shape) < 2:
        raise ValueError(f"The image is {len(image.shape)}D. It needs at least 2 dimensions, Y and X.")
    if any(math.isnan(length) for length in image.shape):
        raise ValueError("The image's shape is unknown. Call compute_chunk_sizes() on it first.")
    if 0 in image.shape:
        raise ValueError(f"The image is empty: its shape is {image.shape}.")
    return image


def _filled(image: Any) -> np.ndarray:
    """An array with NaN where it is masked."""
    return np.ma.filled(image.astype(np.result_type(image.dtype, np.float32)), np.nan)


def _is_small_dataset(image: Any) -> bool:
    """Whether it is an h5py dataset to load now. A lazy result could not be computed once its file is closed."""
    if not type(image).__module__.startswith("h5py"):
        return False
    if not image:
        raise ValueError("The dataset's file is closed. Keep it open, or open the file with napari_texden.read.")
    return (image.size or 0) <= LARGEST_EAGER


def parse_axes(axes: str | None, ndim: int, volumetric: bool = False, temporal: bool = False) -> str:
    """Check a string of axis letters. Without one, the last axes are (T,) (Z,) Y and X, and the rest slices."""
    if axes is None:
        axes = ("T" * temporal + "Z" * volumetric + "YX").rjust(ndim, "I")[-ndim:]
    if not isinstance(axes, str):
        raise TypeError(f"axes must be a string such as 'ZYX', not {axes!r}.")
    axes = axes.upper()
    if unknown := sorted(set(axes) - set("TZCYXSI")):
        raise ValueError(f"axes {axes!r} has the unknown letter {unknown[0]!r}. Use T, Z, C, Y, X, S and I.")
    if len(axes) != ndim:
        raise ValueError(f"axes {axes!r} names {len(axes)} axes, but the image has {ndim}.")
    if repeated := [letter for letter in "TZCYXS" if axes.count(letter) > 1]:
        raise ValueError(f"axes {axes!r} repeats {repeated[0]}. Only I may occur more than once.")
    if "Y" not in axes or "X" not in axes:
        raise ValueError(f"axes {axes!r} must include Y and X.")
    if volumetric and "Z" not in axes:
        raise ValueError(
            f"Volumetric denoising needs a Z axis, but the axes are {axes!r}. "
            "If the slices are those of one volume, name that axis Z."
        )
    if temporal and "T" not in axes:
        raise ValueError(
            f"Temporal denoising needs a T axis, but the axes are {axes!r}. "
            "If the slices are the frames of a time-lapse, name that axis T."
        )
    return axes


def doubt_about(shape: tuple[int, ...]) -> Note | None:
    """A note for an unlabelled array whose last axis looks like colours or channels, and else None."""
    if len(shape) != 3 or shape[2] not in (2, 3, 4) or min(shape[:2]) < 32:
        return None
    return Note("axes", f"Shape {shape} is taken as a stack.", "{colour_axes}.", doubt=True)


def frame_axis(axes: str) -> int:
    """The axis of a movie's frames: T, or else the last unnamed one, or else Z, as MRC files often call it."""
    found = next((axes.rindex(letter) for letter in "TIZ" if letter in axes), None)
    if found is None:
        raise ValueError(f"Halves are made from the frames of a movie, but the axes are {axes!r}.")
    return found


def with_time(axes: str) -> str:
    """The axes with the last unnamed one called T, if none is: for when a user says that a stack is a movie."""
    return axes if "T" in axes else "T".join(axes.rsplit("I", 1))


def with_depth(axes: str) -> str:
    """The axes with the last unnamed one called Z, if none is: for when a user says that a stack is a volume."""
    return axes if "Z" in axes else "Z".join(axes.rsplit("I", 1))


@dataclass(frozen=True)
class Layout:
    """The role of each axis in one run."""

    axes: str
    shape: tuple[int, ...]
    volumetric: bool = False
    per_slice: bool = False
    coupled: bool = False
    """Whether the C axis joins the colours."""
    temporal: bool = False
    lag: int = 1
    """In a temporal run, the frames that are drawn on lie so far apart."""

    def __post_init__(self) -> None:
        try:
            check_shape(self.shape, self.axes)
            check_limit(math.prod(self.plan_shape), MOST_PLANS, "slices to plan one by one")
        except ValueError as error:
            raise ValueError(f"The image cannot be taken: {error}.") from None

    def _find(self, letters: str) -> tuple[int, ...]:
        return tuple(self.axes.index(letter) for letter in letters if letter in self.axes)

    @property
    def spatial(self) -> tuple[int, ...]:
        """The axes along which pixels are neighbours: (T,) (Z,) Y, X."""
        return self._find("T" * self.temporal + "Z" * self.volumetric + "YX")

    @property
    def colours(self) -> tuple[int, ...]:
        """The axes that a block holds whole."""
        return self._find("CS" if self.coupled else "S")

    @property
    def planned(self) -> tuple[int, ...]:
        """The axes along which each index has a plan of its own."""
        rest = (axis for axis in range(len(self.axes)) if axis not in self.spatial + self.colours)
        return tuple(axis for axis in rest if self.per_slice or self.axes[axis] == "C")

    @property
    def stacked(self) -> tuple[int, ...]:
        """The axes of independent slices that share a plan."""
        taken = self.spatial + self.colours + self.planned
        return tuple(axis for axis in range(len(self.axes)) if axis not in taken)

    @property
    def plan_shape(self) -> tuple[int, ...]:
        """How many plans there are along each planned axis."""
        return tuple(self.shape[axis] for axis in self.planned)

    @property
    def opaque(self) -> Region:
        """Everything but alpha, which is the last of two or four colour samples."""
        return tuple(
            slice(0, length - 1) if letter == "S" and length in (2, 4) else slice(None)
            for letter, length in zip(self.axes, self.shape, strict=True)
        )

    @property
    def colour_count(self) -> int:
        """The length of a block's first axis."""
        return math.prod(len(range(self.shape[axis])[self.opaque[axis]]) for axis in self.colours)

    @property
    def whole(self) -> Region:
        """The region that covers the array."""
        return tuple(slice(0, length) for length in self.shape)

    def slice_at(self, position: Mapping[int, Any]) -> Region:
        """The region that is one index wide along the given axes, and whole along the others."""
        return tuple(
            slice(int(position[axis]), int(position[axis]) + 1) if axis in position else part
            for axis, part in enumerate(self.whole)
        )

    def slice_of(self, plan: int, number: int) -> Region:
        """One of the slices, or volumes, that share a plan. Both are counted in C order."""
        stack_shape = [self.shape[axis] for axis in self.stacked]
        indices = np.unravel_index(plan, self.plan_shape) + np.unravel_index(number, stack_shape)
        return self.slice_at(dict(zip(self.planned + self.stacked, indices, strict=True)))

    def spread_over(self, array: Any, name: str) -> Any:
        """A view of an array with the image's shape. It may lack the colour, channel or stack axes."""
        for letters in ("TZCYXSI", "TZCYXI", "TZYXI", "ZYX", "YX"):
            shape = [n if letter in letters else 1 for letter, n in zip(self.axes, self.shape, strict=True)]
            if tuple(n for letter, n in zip(self.axes, self.shape, strict=True) if letter in letters) == array.shape:
                array = array if hasattr(array, "dask") else np.asarray(array)
                return np.broadcast_to(array.reshape(shape), self.shape)
        raise ValueError(f"The {name} has shape {array.shape}. It needs the image's, {self.shape}, or one slice's.")

    @property
    def _order(self) -> tuple[int, ...]:
        return self.colours + self.planned + self.stacked + self.spatial

    def plan_index(self, region: Region) -> int:
        """Which plan, counted in C order, serves a region."""
        index = 0
        for axis in self.planned:
            index = index * self.shape[axis] + region[axis].start
        return index

    def to_block(self, piece: np.ndarray) -> np.ndarray:
        """A piece of the array as (colours, Z or slices, Y, X), or if temporal (colours, T, Z, Y, X), without alpha."""
        ordered = piece[self.opaque].transpose(self._order)
        frames = [piece.shape[axis] for axis in self.spatial[: self.temporal]]
        return ordered.reshape(math.prod(ordered.shape[: len(self.colours)]), *frames, -1, *ordered.shape[-2:])

    def put_block(self, block: np.ndarray, piece: np.ndarray) -> None:
        """Write a block into a piece of the array, leaving alpha alone."""
        ordered = piece[self.opaque].transpose(self._order)
        ordered[...] = block.reshape(ordered.shape)
