"""Small pictures of one image, as text that a page can hold."""

import base64
import io
import math
from typing import Any

import numpy as np
import PIL.Image
from skimage.measure import block_reduce
from skimage.segmentation import find_boundaries

from ...arrays.sources import read_regions
from ...pipeline.planning.sample import middle

_SIDE = 256
"""Pixels. A picture has the image's own, since shrinking it would average the noise away."""
_MOST_CHANNELS, _LARGEST_FIELD = 4, 1 << 25
_OUTLINE = (255, 200, 0)
Row = dict[str, Any]


def rows_of(
    axes: str, denoised: Any, residual: Any = None, raw: Any = None, labels: np.ndarray | None = None
) -> list[Row]:
    """For each channel, a caption and its pictures by title. ``labels`` have the image's axes, some with a length of 1.

    Without ``raw``, that is the sum of ``denoised`` and ``residual``. ``denoised`` is None if nothing was denoised.
    """
    shape = (denoised if raw is None else raw).shape
    c, plane, rows = axes.find("C"), (axes.index("Y"), axes.index("X")), []
    for channel in range(min(shape[c], _MOST_CHANNELS) if c >= 0 else 1):
        at = [channel if axis == c else n // 2 for axis, n in enumerate(shape)]
        marks = None
        if labels is not None:
            own = labels.take([min(channel, labels.shape[c] - 1)], c) if c >= 0 else labels
            counts = np.count_nonzero(own, plane, keepdims=True)
            fullest = np.unravel_index(counts.argmax(), counts.shape)
            at = [int(fullest[axis]) if n > 1 and counts.any() else at[axis] for axis, n in enumerate(counts.shape)]
            marks = _flat(
                own[tuple(slice(None) if a in plane else slice(k, k + 1) for a, k in enumerate(fullest))], axes
            )
        whole = [
            slice(0, n) if letter in "YXS" else slice(k, k + 1) for letter, n, k in zip(axes, shape, at, strict=True)
        ]
        window = _window(shape[plane[0]], shape[plane[1]], marks)
        region = tuple(window[plane.index(axis)] if axis in plane else part for axis, part in enumerate(whole))
        result, removed, given = (None if a is None else _grey(a, region, axes) for a in (denoised, residual, raw))
        before: Any = given if given is not None else np.add(result, removed)  # type: ignore[arg-type]
        low, high = _limits(before if result is None else np.stack([before, result, result]))
        pictures = {"raw": _encoded(before, low, high)}
        if result is not None:
            span = max(map(abs, _limits(before - result)))
            pictures |= {"denoised": _encoded(result, low, high), "residual": _encoded(before - result, -span, span)}
        place = [f"{'slice' if x == 'I' else x} {at[a]}" for a, x in enumerate(axes) if x not in "YXS" and shape[a] > 1]
        if cropped := max(shape[axis] for axis in plane) > _SIDE:
            place += [f"{letter} {part.start} to {part.stop - 1}" for letter, part in zip("YX", window, strict=True)]
        if marks is not None:
            pictures["outlines"] = _encoded(before if result is None else result, low, high, marks[window])
            if cropped and marks.size <= _LARGEST_FIELD:
                step = math.ceil(max(marks.shape) / _SIDE)
                field = block_reduce(_grey(raw, tuple(whole), axes), step, np.mean, np.nan)
                pictures["whole field"] = _encoded(field, *_limits(field), marks[::step, ::step])
        rows.append({"caption": ", ".join(place), "pictures": pictures})
    return rows


def _window(height: int, width: int, marks: np.ndarray | None) -> tuple[slice, ...]:
    """The middle of a slice, or the block that has most of its objects."""
    if marks is None or not marks.any():
        return middle(slice(0, height), _SIDE), middle(slice(0, width), _SIDE)
    counts = block_reduce(marks > 0, _SIDE, np.sum)
    fullest = np.unravel_index(counts.argmax(), counts.shape)
    stops = [min((int(block) + 1) * _SIDE, n) for block, n in zip(fullest, marks.shape, strict=True)]
    return tuple(slice(max(stop - _SIDE, 0), stop) for stop in stops)


def _flat(piece: np.ndarray, axes: str) -> np.ndarray:
    """A piece of one slice as (Y, X), with its colours averaged."""
    if "S" in axes and (count := piece.shape[axis := axes.index("S")]) > 1:
        piece = piece.take(range(count - (count in (2, 4))), axis).mean(axis, keepdims=True)
    moved = np.moveaxis(piece, (axes.index("Y"), axes.index("X")), (0, 1))
    return moved.reshape(moved.shape[:2])


def _grey(array: Any, region: tuple[slice, ...], axes: str) -> np.ndarray:
    piece = read_regions(array, [region])[0]
    return _flat(np.where(np.isfinite(piece), piece, np.nan).astype(np.float32), axes)


def _limits(values: np.ndarray) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, (0.2, 99.8)).tolist() if known.size else (0.0, 0.0)
    return (low, high) if high > low else (low - 1, low + 1)


def _encoded(grey: np.ndarray, low: float, high: float, marks: np.ndarray | None = None) -> str:
    """A JPEG file in base 64."""
    pixels = np.nan_to_num(np.clip((grey.astype(float) - low) / (high - low), 0, 1) * 255).astype(np.uint8)
    if marks is not None:
        pixels = np.dstack([pixels] * 3)
        pixels[find_boundaries(marks, mode="inner")] = _OUTLINE
    PIL.Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", quality=80, subsampling=0)
    return base64.b64encode(file.getvalue()).decode()
