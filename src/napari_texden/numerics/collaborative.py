"""Non-local denoising: each patch becomes the best combination of the patches that resemble it.

For a group of ``k`` similar patches of ``n`` pixels, the rows of ``Y``, the estimate is ``W Y``. The rows
of ``W`` add up to 1 and minimise the risk ``|W X - X|**2 + c |W|**2`` with ``c = n`` for unit white noise,
where ``X`` holds the same patches of a guide (Herbreteau and Kervrann, 2022). With ``X`` and ``Y`` less
their mean rows, that is ``Y - c (X X^T + c I)^-1 Y`` plus the mean row.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiler import kernel, subkernel
from .filters import correlate
from .simd import LANES, aligned_zeros, broadcast, load, round_up, splat, store
from .threads import checkpoint

import os
_GUIDE_VOTE = np.float32(os.environ.get("GV",0.5))
_GROUPS_PER_CALL = 4096


class Search(NamedTuple):
    """Sizes along Z, Y and X, and the size of a group, which is a multiple of 16."""

    patch: tuple[int, int, int]
    window: tuple[int, int, int]
    """How many positions are searched. Along Y it is a multiple of 4, along X of 16."""
    step: tuple[int, int, int]
    group: int


@subkernel
def _product(left: np.ndarray, right: np.ndarray, result: np.ndarray, inner: int, columns: int) -> None:
    """``result[:, :columns] = left[:, :inner] @ right[:inner, :columns]``, eight rows at a time."""
    stride, out = left.shape[1], result.shape[1]
    for row in range(0, len(result), 8):
        for column in range(0, columns, LANES):
            a = b = c = d = e = f = g = h = splat(0.0)
            for p in range(inner):
                value, i = load(right, p * right.shape[1] + column), row * stride + p
                a += broadcast(left, i) * value
                b += broadcast(left, i + stride) * value
                c += broadcast(left, i + 2 * stride) * value
                d += broadcast(left, i + 3 * stride) * value
                e += broadcast(left, i + 4 * stride) * value
                f += broadcast(left, i + 5 * stride) * value
                g += broadcast(left, i + 6 * stride) * value
                h += broadcast(left, i + 7 * stride) * value
            i = row * out + column
            store(result, i, a)
            store(result, i + out, b)
            store(result, i + 2 * out, c)
            store(result, i + 3 * out, d)
            store(result, i + 4 * out, e)
            store(result, i + 5 * out, f)
            store(result, i + 6 * out, g)
            store(result, i + 7 * out, h)


@subkernel
def _invert(matrix: np.ndarray, unit: np.ndarray, column: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    size = len(matrix)
    for pivot in range(size):
        inverse = np.float32(1.0) / matrix[pivot, pivot]
        for row in range(size):
            column[row] = matrix[row, pivot]
        for first in range(0, size, LANES):
            here = load(unit, pivot * size + first)
            others = 1.0 - here
            line = (load(matrix, pivot * size + first) * others + here) * inverse
            for row in range(size):
                i = row * size + first
                store(matrix, i, load(matrix, i) * others - broadcast(column, row) * line)
            store(matrix, pivot * size + first, line)


@kernel
def _match(
    guide: np.ndarray,
    references: np.ndarray,
    corners: np.ndarray,
    pixels: np.ndarray,
    candidates: np.ndarray,
    distances: np.ndarray,
    kept: np.ndarray,
    groups: np.ndarray,
) -> None:
    """Fill each row of ``groups`` with the positions of the patches nearest to a reference, itself first."""
    width, size, total = guide.shape[2], groups.shape[1], len(candidates)
    for r in range(len(references)):
        reference, corner = references[r], corners[r]
        # ``candidates`` lists the window in strips of 4 rows by 16 columns.
        for strip in range(0, total, 4 * LANES):
            start = corner + candidates[strip]
            a = b = c = d = splat(0.0)
            for offset in pixels:
                value, i = broadcast(guide, reference + offset), start + offset
                da, db = load(guide, i) - value, load(guide, i + width) - value
                dc, dd = load(guide, i + 2 * width) - value, load(guide, i + 3 * width) - value
                a += da * da
                b += db * db
                c += dc * dc
                d += dd * dd
            store(distances, strip, a)
            store(distances, strip + LANES, b)
            store(distances, strip + 2 * LANES, c)
            store(distances, strip + 3 * LANES, d)

        # Bisect for the least limit with enough distances under it. As integers, positive floats keep
        # their order, and counting has no branches to mispredict.
        bits = distances.view(np.int32)
        low, high = np.int32(-1), np.int32(0x7F800000)
        while high - low > 1:
            limit, count = np.int32(low + (high - low) // 2), np.int32(0)
            for j in range(total):
                count = np.int32(count + np.int32(bits[j] <= limit))
            if count < size:
                low = limit
            else:
                high = limit
                if count == size:
                    break
        found = 0
        for j in range(total):
            kept[found] = j
            found += bits[j] <= high
        groups[r, 0], filled, spare = reference, 1, found - size
        for j in kept[:found]:
            if spare > 0 and bits[j] == high:  # A tie at the limit.
                spare -= 1
            elif filled < size and corner + candidates[j] != reference:
                groups[r, filled] = corner + candidates[j]
                filled += 1


@subkernel
def _gather(image: np.ndarray, group: np.ndarray, rows: np.ndarray, run: int, patches: np.ndarray) -> None:
    """Copy a group's patches to the rows of ``patches``, less their mean, which goes in one more row."""
    size, stride = len(group), patches.shape[1]
    for j in range(size):
        for row in range(len(rows)):  # Each store runs over into the place of the next.
            store(patches, j * stride + row * run, load(image, group[j] + rows[row]))
    for first in range(0, len(rows) * run, LANES):
        mean = splat(0.0)
        for j in range(size):
            mean += load(patches, j * stride + first)
        mean *= 1.0 / size
        store(patches, size * stride + first, mean)
        for j in range(size):
            store(patches, j * stride + first, load(patches, j * stride + first) - mean)


@kernel
def _combine(
    noisy: np.ndarray,
    guide: np.ndarray,
    groups: np.ndarray,
    rows: np.ndarray,
    taper: np.ndarray,
    run: int,
    ridge: float,
    patches: np.ndarray,
    estimates: np.ndarray,
    transposed: np.ndarray,
    matrix: np.ndarray,
    unit: np.ndarray,
    column: np.ndarray,
    total: np.ndarray,
    votes: np.ndarray,
) -> None:
    """Add each group's estimates to ``total``, and their weights to ``votes`` at their corners."""
    size, count, stride = groups.shape[1], len(rows) * run, patches.shape[1]
    for group in groups:
        _gather(guide, group, rows, run, patches)
        for p in range(count):
            for j in range(size):
                transposed[p, j] = patches[j, p]
        _product(patches, transposed, matrix, count, size)
        trace = 0.0
        for j in range(size):
            trace += matrix[j, j]
        penalty = ridge + 1e-6 * trace  # The second term keeps float32 well conditioned at any contrast.
        for j in range(size):
            matrix[j, j] += penalty
        _invert(matrix, unit, column)
        for i in range(0, size * size, LANES):
            store(matrix, i, load(unit, i) - load(matrix, i) * penalty)
        for first in range(0, size, LANES):  # The noise variance that each estimate keeps.
            square = splat(1.0 / size)
            for j in range(size):
                value = load(matrix, j * size + first)
                square += value * value
            store(column, first, square)

        _gather(noisy, group, rows, run, patches)
        _product(matrix, patches, estimates, size, count)
        for j in range(size):
            weight = np.float32(1.0) / column[j]
            votes[group[j]] += weight
            for row in range(len(rows)):
                value = load(estimates, j * stride + row * run) + load(patches, size * stride + row * run)
                i = group[j] + rows[row]
                store(total, i, load(total, i) + value * (load(taper, row * LANES) * weight))


def _starts(length: int, patch: int, step: int, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Where reference patches start along an axis, and where their windows do, shifted to lie inside."""
    last = length - patch
    starts = np.union1d(np.arange(0, last, step), [last])
    return starts, np.clip(starts - window // 2, 0, last + 1 - window)


def _flat(coordinates: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    return np.ravel_multi_index(np.ix_(*coordinates), shape).ravel()


def _spread(corners: np.ndarray, tapers: list[np.ndarray]) -> np.ndarray:
    """Lay a tapered patch at every corner."""
    padded = np.pad(corners, [(len(taper) - 1, 0) for taper in tapers])
    taps = [np.concatenate([taper, np.zeros(len(taper) - 1, np.float32)]) for taper in tapers]
    return correlate(padded, *taps)[tuple(slice(len(taper) - 1, None) for taper in tapers)]


def collaborate(noisy: np.ndarray, guide: np.ndarray, search: Search) -> np.ndarray:
    """Denoise (colours, Z, Y, X) with unit noise, by groups that are matched on the guide's first colour."""
    depth = noisy.shape[1]
    patch = (min(search.patch[0], depth), *search.patch[1:])
    window = (min(search.window[0], depth - patch[0] + 1), *search.window[1:])
    short = [(0, max(p + w - 1 - n, 0)) for p, w, n in zip(patch, window, noisy.shape[1:], strict=True)]
    shape = tuple(n + extra for n, (_, extra) in zip(noisy.shape[1:], short, strict=True))
    sources, guides, total = (aligned_zeros(len(noisy), *shape) for _ in range(3))
    sources[...], guides[...] = (np.pad(array, [(0, 0), *short], "symmetric") for array in (noisy, guide))
    votes = np.zeros((len(noisy), math.prod(shape)), np.float32)

    axes = [_starts(*sizes) for sizes in zip(shape, patch, search.step, window, strict=True)]
    references, corners = (_flat(list(starts), shape) for starts in zip(*axes, strict=True))
    pixels = _flat([np.arange(side) for side in patch], shape)
    strips = _flat([np.arange(side) for side in window], shape).reshape(-1, 4, window[2] // LANES, LANES)
    candidates = strips.swapaxes(1, 2).ravel()
    tapers = [np.kaiser(side, 2.0).astype(np.float32) for side in patch]
    taper = aligned_zeros(patch[0] * patch[1], LANES)
    taper[:, : patch[2]] = np.einsum("z,y,x->zyx", *tapers).reshape(-1, patch[2])

    size, count = search.group, len(pixels)
    rows = pixels[:: patch[2]].copy()
    patches, estimates = (aligned_zeros(n, round_up(count) + LANES) for n in (size + 1, size))
    work = (
        aligned_zeros(count, size),
        aligned_zeros(size, size),
        np.eye(size, dtype=np.float32),
        aligned_zeros(size),
    )
    distances, kept = aligned_zeros(len(candidates)), np.zeros(len(candidates) + 1, np.intp)
    for first in range(0, len(references), _GROUPS_PER_CALL):
        checkpoint()
        part = slice(first, first + _GROUPS_PER_CALL)
        groups = np.empty((len(references[part]), size), np.intp)
        _match(guides[0], references[part], corners[part], pixels, candidates, distances, kept, groups)
        for c in range(len(noisy)):
            _combine(
                sources[c], guides[c], groups, rows, taper, patch[2], float(count),
                patches, estimates, *work, total[c], votes[c],
            )  # fmt: skip

    total += _GUIDE_VOTE * guides
    total /= np.stack([_spread(colour.reshape(shape), tapers) for colour in votes]) + _GUIDE_VOTE
    return total[tuple(slice(0, length) for length in noisy.shape)]
