"""Non-local denoising: each patch becomes the best combination of the patches that resemble it.

For a group of ``k`` similar patches of ``n`` pixels, the rows of ``Y``, the estimate is ``W Y``. The rows
of ``W`` add up to 1 and minimise the risk ``|W X - X|**2 + c |W|**2`` with ``c = n`` for unit white noise,
where ``X`` holds the same patches of a guide (Herbreteau and Kervrann, 2022). With ``X`` and ``Y`` less
their mean rows, that is ``Y - c (X X^T + c I)^-1 Y`` plus the mean row.

Similar patches span few directions, so ``X`` is first factored as ``Q^T R`` by Gram-Schmidt with pivoting, until
what is left is too faint to matter. Then ``W = Q^T (I - c (R R^T + c I)^-1) Q``. The work goes with the rank: next
to none on flat ground, and all of it only in rich texture far above the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiler import kernel, subkernel
from .filters import correlate
from .grid import corner_of
from .simd import LANES, aligned_zeros, broadcast, load, load_half, round_up, splat, store, store_half, total
from .threads import checkpoint

_GUIDE_VOTE = np.float32(0.5)
"""The guide's weight at each pixel. A patch has 1 to 64, so this matters only where none lies."""
_BLOCK = 4 * LANES
_GROUPS_PER_CALL = 4096
_STAGGER = (3, 5)
"""Rows and columns by which the references move from frame to frame. Eight frames spread them evenly."""


class Search(NamedTuple):
    """Sizes along Z, Y and X, and the size of a group, which is a multiple of 16. A patch is at most 8 wide."""

    patch: tuple[int, int, int]
    window: tuple[int, int, int]
    """How many positions are searched. Along Y it is a multiple of 4, along X of 16."""
    step: tuple[int, int, int]
    group: int
    ridge: float = 0.6
    """``c`` over ``n``. The guide has lost a little of the signal's power."""
    faint: float = 1.5
    """The factoring stops when what is left of ``|X|**2`` is under this times ``n``: mostly the guide's noise."""
    frame: int | None = None
    """If the slices are frames, the number of the first. Each has its references elsewhere, so their mean gains."""


@subkernel
def _mix(weights: np.ndarray, at: int, stride: int, rows: np.ndarray, count: int, result: np.ndarray, row: int) -> None:
    """``result[row]`` is the sum of the first ``count`` rows, times ``weights.flat[at::stride]``."""
    width = rows.shape[1]
    for column in range(0, width, _BLOCK):
        a = b = c = d = splat(0.0)
        for j in range(count):
            weight, i = broadcast(weights, at + j * stride), j * width + column
            a += weight * load(rows, i)
            b += weight * load(rows, i + LANES)
            c += weight * load(rows, i + 2 * LANES)
            d += weight * load(rows, i + 3 * LANES)
        i = row * width + column
        store(result, i, a)
        store(result, i + LANES, b)
        store(result, i + 2 * LANES, c)
        store(result, i + 3 * LANES, d)


@subkernel
def _deflate(patches: np.ndarray, size: int, q: np.ndarray, r: np.ndarray, rank: int, energy: np.ndarray) -> None:
    """Take the product of the rows ``rank`` of ``q`` and ``r`` from the patches, and sum each column's squares."""
    width = patches.shape[1]
    for column in range(0, width, 2 * LANES):
        first, second = load(r, rank * width + column), load(r, rank * width + column + LANES)
        a = b = splat(0.0)
        for j in range(size):
            weight, i = broadcast(q, rank * q.shape[1] + j), j * width + column
            left, right = load(patches, i) - weight * first, load(patches, i + LANES) - weight * second
            store(patches, i, left)
            store(patches, i + LANES, right)
            a += left * left
            b += right * right
        store(energy, column, a)
        store(energy, column + LANES, b)


@subkernel
def _factor(
    patches: np.ndarray, size: int, count: int, faint: float, q: np.ndarray, r: np.ndarray, energy: np.ndarray
) -> int:
    """Factor the patches as ``q[:rank].T @ r[:rank]``, leaving in them what is too faint. Returns the rank."""
    rank = 0
    while True:
        pivot, left = 0, np.float32(0)
        for p in range(count):
            left += energy[p]
            pivot = p if energy[p] > energy[pivot] else pivot
        if not left > faint or rank == min(size - 1, count):
            return rank
        scale = np.float32(1) / np.sqrt(energy[pivot])
        for j in range(size):
            q[rank, j] = patches[j, pivot] * scale
        _mix(q, rank * q.shape[1], 1, patches, size, r, rank)
        _deflate(patches, size, q, r, rank, energy)
        rank += 1


@subkernel
def _gains(r: np.ndarray, rank: int, ridge: float, unit: np.ndarray, matrix: np.ndarray, column: np.ndarray) -> None:
    """``I - ridge (r r^T + ridge I)^-1``, in the corner of ``matrix``, by Gauss-Jordan elimination."""
    width, stride = r.shape[1], matrix.shape[1]
    for i in range(rank):
        for j in range(i + 1):
            product = splat(0.0)
            for first in range(0, width, LANES):
                product += load(r, i * width + first) * load(r, j * width + first)
            matrix[i, j] = matrix[j, i] = total(product)
        matrix[i, rank : (rank + LANES - 1) // LANES * LANES] = 0
        matrix[i, i] += ridge
    for pivot in range(rank):
        inverse = np.float32(1.0) / matrix[pivot, pivot]
        for row in range(rank):
            column[row] = matrix[row, pivot]
        for first in range(0, rank, LANES):
            here = load(unit, pivot * stride + first)
            others = 1.0 - here
            line = (load(matrix, pivot * stride + first) * others + here) * inverse
            for row in range(rank):
                i = row * stride + first
                store(matrix, i, load(matrix, i) * others - broadcast(column, row) * line)
            store(matrix, pivot * stride + first, line)
    for row in range(rank):
        for first in range(row * stride, row * stride + rank, LANES):
            store(matrix, first, load(unit, first) - load(matrix, first) * ridge)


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
    width, size, places = guide.shape[2], groups.shape[1], len(candidates)
    for r in range(len(references)):
        reference, corner = references[r], corners[r]
        # ``candidates`` lists the window in strips of 4 rows by 16 columns.
        for strip in range(0, places, 4 * LANES):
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
            for j in range(places):
                count = np.int32(count + np.int32(bits[j] <= limit))
            if count < size:
                low = limit
            else:
                high = limit
                if count == size:
                    break
        found = 0
        for j in range(places):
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
def _gather(
    image: np.ndarray, group: np.ndarray, rows: np.ndarray, run: int, patches: np.ndarray, energy: np.ndarray
) -> None:
    """Copy a group's patches to the rows of ``patches``, less their mean, which goes in one more row."""
    size, width = len(group), patches.shape[1]
    for j in range(size):
        for row in range(len(rows)):  # A store may run over into the place of the next.
            store_half(patches, j * width + row * run, load_half(image, group[j] + rows[row]))
        if run < 8:
            store_half(patches, j * width + len(rows) * run, splat(0.0))
    for first in range(0, len(rows) * run, LANES):
        mean = square = splat(0.0)
        for j in range(size):
            mean += load(patches, j * width + first)
        mean *= 1.0 / size
        store(patches, size * width + first, mean)
        for j in range(size):
            value = load(patches, j * width + first) - mean
            store(patches, j * width + first, value)
            square += value * value
        store(energy, first, square)


class _Work(NamedTuple):
    """A kernel's buffers. Those with a row for each patch or direction have rows of whole blocks."""

    patches: np.ndarray
    r: np.ndarray
    q: np.ndarray
    shrunk: np.ndarray
    matrix: np.ndarray
    unit: np.ndarray
    vector: np.ndarray

    @classmethod
    def of(cls, size: int, count: int) -> "_Work":
        across, along = round_up(count, _BLOCK), round_up(size, _BLOCK)
        patches, r = (aligned_zeros(size + 1, across) for _ in range(2))
        q, shrunk, matrix = (aligned_zeros(size, along) for _ in range(3))
        unit = np.eye(size + 1, along, dtype=np.float32)
        return cls(patches, r, q, shrunk, matrix, unit, aligned_zeros(max(across, along)))


@kernel
def _combine(
    noisy: np.ndarray,
    guide: np.ndarray,
    groups: np.ndarray,
    rows: np.ndarray,
    taper: np.ndarray,
    run: int,
    ridge: float,
    faint: float,
    work: _Work,
    result: np.ndarray,
    votes: np.ndarray,
) -> None:
    """Add each group's estimates to ``result``, and their weights to ``votes`` at their corners."""
    patches, r, q, shrunk, matrix, unit, vector = work
    size, count, width, along = groups.shape[1], len(rows) * run, patches.shape[1], q.shape[1]
    for group in groups:
        _gather(guide, group, rows, run, patches, vector)
        rank = _factor(patches, size, count, faint, q, r, vector)
        _gains(r, rank, ridge, unit, matrix, vector)
        _gather(noisy, group, rows, run, patches, vector)
        for i in range(rank):
            _mix(matrix, i * along, 1, q, rank, shrunk, i)
            _mix(shrunk, i * along, 1, patches, size, r, i)
        for first in range(0, size, LANES):  # One over the noise variance that each estimate keeps.
            square = splat(1.0 / size)
            for i in range(rank):
                value = load(shrunk, i * along + first)
                square += value * value
            store(vector, first, 1.0 / square)
        for j in range(size):
            _mix(q, j, along, r, rank, patches, j)
        for j in range(size):
            votes[group[j]] += vector[j]
            for row in range(len(rows)):
                value = load_half(patches, j * width + row * run) + load_half(patches, size * width + row * run)
                i = group[j] + rows[row]
                store_half(result, i, load_half(result, i) + value * (load_half(taper, row * LANES) * vector[j]))


def _starts(length: int, patch: int, step: int, window: int, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Where reference patches start along an axis, and where their windows do, shifted to lie inside."""
    last = length - patch
    starts = np.union1d(np.arange(first % step, last, step), [0, last])
    return starts, np.clip(starts - window // 2, 0, last + 1 - window)


def _flat(coordinates: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    return np.ravel_multi_index(np.ix_(*coordinates), shape).ravel()


def _references(
    shape: tuple[int, ...], patch: tuple[int, ...], window: tuple[int, ...], search: Search
) -> tuple[np.ndarray, ...]:
    """The flat indices of the reference patches, and of their windows."""
    sizes = list(zip(shape, patch, search.step, window, strict=True))
    lattices = [[_starts(*along) for along in sizes]]
    if search.frame is not None:
        lattices = [
            [(z[None], corner[None])]
            + [_starts(*along, shift * (search.frame + z)) for along, shift in zip(sizes[1:], _STAGGER, strict=True)]
            for z, corner in zip(*lattices[0][0], strict=True)
        ]
    return tuple(np.concatenate([_flat([at[n] for at in axes], shape) for axes in lattices]) for n in range(2))


def _spread(corners: np.ndarray, tapers: list[np.ndarray]) -> np.ndarray:
    """Lay a tapered patch at every corner."""
    padded = np.pad(corners, [(len(taper) - 1, 0) for taper in tapers])
    taps = [np.concatenate([taper, np.zeros(len(taper) - 1, np.float32)]) for taper in tapers]
    return correlate(padded, *taps)[tuple(slice(len(taper) - 1, None) for taper in tapers)]


def collaborate(noisy: np.ndarray, guide: np.ndarray, search: Search, wanted: np.ndarray | None = None) -> np.ndarray:
    """Denoise (colours, Z, Y, X) with unit noise, by groups that are matched on the guide's first colour.

    Only patches whose middle is ``wanted`` lead a group.
    """
    depth = noisy.shape[1]
    patch = (min(search.patch[0], depth), *search.patch[1:])
    window = (min(search.window[0], depth - patch[0] + 1), *search.window[1:])
    short = [(0, max(p + w - 1 - n, 0)) for p, w, n in zip(patch, window, noisy.shape[1:], strict=True)]
    shape = tuple(n + extra for n, (_, extra) in zip(noisy.shape[1:], short, strict=True))
    sources, guides, result = (aligned_zeros(len(noisy), *shape) for _ in range(3))
    for padded, array in ((sources, noisy), (guides, guide)):
        padded[...] = np.pad(array, [(0, 0), *short], "symmetric") if np.any(short) else array
    votes = np.zeros((len(noisy), math.prod(shape)), np.float32)

    references, corners = _references(shape, patch, window, search)
    if wanted is not None:
        starts = zip(np.unravel_index(references, shape), patch, wanted.shape, strict=True)
        chosen = wanted[tuple(np.minimum(at + side // 2, length - 1) for at, side, length in starts)]
        references, corners = references[chosen], corners[chosen]
    pixels = _flat([np.arange(side) for side in patch], shape)
    compared = pixels[np.indices(patch).sum(axis=0).ravel() % 3 == 0]  # A guide is smooth: a third of it will do.
    strips = _flat([np.arange(side) for side in window], shape).reshape(-1, 4, window[2] // LANES, LANES)
    candidates = strips.swapaxes(1, 2).ravel()
    tapers = [np.kaiser(side, 2.0).astype(np.float32) for side in patch]
    taper = aligned_zeros(patch[0] * patch[1], LANES)
    taper[:, : patch[2]] = np.einsum("z,y,x->zyx", *tapers).reshape(-1, patch[2])

    size, count = search.group, len(pixels)
    rows = pixels[:: patch[2]].copy()
    work = _Work.of(size, count)
    distances, kept = aligned_zeros(len(candidates)), np.zeros(len(candidates) + 1, np.intp)
    for first in range(0, len(references), _GROUPS_PER_CALL):
        checkpoint()
        part = slice(first, first + _GROUPS_PER_CALL)
        groups = np.empty((len(references[part]), size), np.intp)
        _match(guides[0], references[part], corners[part], compared, candidates, distances, kept, groups)
        for c in range(len(noisy)):
            _combine(
                sources[c],
                guides[c],
                groups,
                rows,
                taper,
                patch[2],
                search.ridge * count,
                search.faint * count,
                work,
                result[c],
                votes[c],
            )

    guides *= _GUIDE_VOTE
    result += guides
    del sources, guides, padded  # A run of frames is large.
    for colour, own in zip(result, votes, strict=True):
        weights = _spread(own.reshape(shape), tapers)
        weights += _GUIDE_VOTE
        colour /= weights
    return result[corner_of(noisy.shape)]
