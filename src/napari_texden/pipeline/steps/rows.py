"""The step ``bidirectional``: the odd rows of a scan, which were recorded on the way back, are put in line again.

Each odd row is compared with the sum of the two rows beside it. A slanted structure lies ahead in one of those and
behind in the other, so without an offset their cross-spectrum is real, whatever the scene. An offset turns its phase in
proportion to the frequency.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field
from scipy import fft

from ...arrays.layout import Layout
from ...notes import Note
from ..planning.sample import as_crops, middle, middles_of, spread
from ..setup import Setup
from .base import GLANCED_SIDE, ImageStep, Inputs
from .twins import for_arithmetic

_SMALLEST = 16
_MOST_CHANNELS = 4
_MOST_SLICES = 16
_LARGEST_OFFSET = 32
_STEP = 0.02
"""Offsets are tried at this spacing, in pixels."""
_STRONGEST = 10.0
"""No frequency counts for more standard errors than this, so that the few peaks of a lattice cannot decide."""
_ASKED, _UNASKED = 5.0, 7.0
"""The standard errors that an offset needs to be undone on request, and to be mentioned without one."""
_ACROSS_ROWS = 4.0
"""The same for the rows' own votes. One chance pair of photons turns every frequency alike, but only one row."""
_AGREEMENT = 0.9
"""To be mentioned, an offset must also give this mean cosine between the phases and those that it predicts."""
_MENTIONED, _HARMFUL = 0.3, 1.5
"""A run mentions an offset above the first, in pixels. It warns of one above the second, which doubles the error."""
_WHOLE = 0.1
"""An offset this close to whole pixels is taken as whole, which needs no interpolation and so keeps photon counts."""
_LOBES = 6
"""The radius of the Lanczos kernel. A narrower one would smooth the noise of the odd rows alone."""


class AlignRows(ImageStep):
    step: Literal["rows"] = "rows"
    offset: float = Field(0.0, ge=-_LARGEST_OFFSET, le=_LARGEST_OFFSET)
    """How far the odd rows lie to the right of the even ones, in pixels."""
    watches = True
    option = "bidirectional"

    @classmethod
    def fit(cls, inputs: Inputs, setup: Setup) -> Self | None:
        layout = Layout(inputs.axes, tuple(inputs.image.shape))
        first_even = middle(layout.whole[layout.spatial[0]], GLANCED_SIDE).start % 2
        channels = []
        for channel in spread(math.prod(layout.plan_shape), _MOST_CHANNELS):
            if setup.bidirectional:
                regions = middles_of(layout, channel, GLANCED_SIDE, _MOST_SLICES)
                slices = as_crops(inputs.source(layout).read(inputs.image, regions))[:, :, 0]
            else:
                slices = inputs.glance(channel)[None]
            channels += list(slices[:, :, first_even:].swapaxes(0, 1))
        offset, evidence, agreement = offset_in(channels)
        if setup.bidirectional:
            offset = round(offset) if abs(offset - round(offset)) < _WHOLE else offset
            return cls(offset=offset if evidence > _ASKED else 0)
        seen = evidence > _UNASKED and agreement > _AGREEMENT and abs(offset) > _MENTIONED
        return cls(offset=offset) if seen else None

    def forward(self, inputs: Inputs, setup: Setup) -> Inputs:
        plane = inputs.axes.index("Y"), inputs.axes.index("X")
        if min(inputs.image.shape[axis] for axis in plane) < 2 or not self.offset:
            return inputs
        align = partial(_aligned, offset=self.offset, plane=plane)

        def moved(array: Any) -> Any:
            if isinstance(array := for_arithmetic(array, inputs.axes), np.ndarray):
                return align(array)
            whole = array.rechunk(dict.fromkeys(plane, -1))
            return whole.map_blocks(align, meta=np.empty((0,) * array.ndim, np.result_type(array.dtype, np.float32)))

        difference = None if inputs.difference is None else moved(inputs.difference)
        return replace(inputs, image=moved(inputs.image), difference=difference)

    def notes(self, setup: Setup, notes: list[Note]) -> list[Note]:
        where = f"{abs(self.offset):.3g} pixels to the {'right' if self.offset > 0 else 'left'} of the even ones"
        if not setup.bidirectional:
            text = f"The odd rows lie {where}, as in a bidirectional scan. That blurs the result, or leaves a comb."
            return [
                *notes,
                Note("rows_offset", text, "To put them in line, {bidirectional}.", doubt=abs(self.offset) > _HARMFUL),
            ]
        if not self.offset:
            return [*notes, Note("rows_in_line", "No offset was found between the odd and the even rows.")]
        return [*notes, Note("rows_aligned", f"The odd rows lay {where}, and were put in line.")]


def offset_in(channels: list[np.ndarray]) -> tuple[float, float, float]:
    """The odd rows' offset, its evidence in standard errors, and how well all frequencies agree with it, up to 1.

    Each channel is shaped (slices, Y, X), begins with an even row, and has NaN where there is no data.
    """
    height, width = channels[0].shape[1:]
    if min(height, width) < _SMALLEST:
        return 0.0, 0.0, 0.0
    by_row = np.stack([_cross_spectra(slices) for slices in channels])
    cross = by_row.sum(axis=1)
    size = np.abs(cross)
    phases = cross / np.maximum(size, 1e-9)
    weights = np.clip(size**2 - 4, 0, _STRONGEST**2)  # Noise alone has a mean square of 2.
    weights[:, [0, 1, -2, -1]] = 0  # At both ends the spectrum is real, so its error is unknown.
    angles = 2 * np.pi * fft.rfftfreq(width)
    # The inverse transform of the padded spectrum scores every offset at once.
    scores = fft.irfft(np.sum(weights * phases, axis=0), round(width / _STEP))
    reach = round(min(_LARGEST_OFFSET, width / 4) / _STEP)
    steps = np.arange(-reach, reach + 1)
    offset = round(float(steps[scores[steps].argmax()]) * _STEP, 2)
    expected = -np.sqrt(weights) * np.sin(angles * offset)
    votes = np.cbrt(np.einsum("crk,ck->r", by_row.imag, expected))  # The root keeps a few bright rows from deciding.
    if votes.sum() <= _ACROSS_ROWS * np.linalg.norm(votes):
        return 0.0, 0.0, 0.0
    evidence = np.sum(expected * cross.imag.clip(-3, 3)) / np.linalg.norm(expected)
    agreement = np.sum(weights * (phases * np.exp(1j * angles * offset)).real) / weights.sum()
    return offset, float(evidence), float(agreement)


def _cross_spectra(slices: np.ndarray) -> np.ndarray:
    """The cross-spectrum of each odd row with its neighbours. They add up to their mean over its standard error."""
    known = np.isfinite(slices)
    means = np.sum(slices, axis=2, where=known, keepdims=True) / np.maximum(known.sum(axis=2, keepdims=True), 1)
    rows = np.where(known, slices - means, 0)
    rows = fft.rfft((rows * (np.hanning(rows.shape[2]) / (np.abs(rows).max() or 1))).astype(np.float32))
    products = rows[:, 1:-1:2] * np.conj(rows[:, :-2:2] + rows[:, 2::2])
    products = products.reshape(-1, products.shape[2]).astype(complex)
    mean = products.mean(axis=0)
    # Only the scatter across the mean's direction disturbs its phase. The floor is for images without noise.
    across = (products * np.exp(-1j * np.angle(mean))).imag
    error = np.sqrt(np.mean(across**2, axis=0) / len(products)) + 1e-3 * np.abs(mean) + 1e-6 * np.abs(mean).max()
    return products / (len(products) * np.maximum(error, 1e-30))


def _aligned(array: np.ndarray, offset: float, plane: tuple[int, int]) -> np.ndarray:
    """A copy with the odd rows moved left by ``offset``. Pixels that were not scanned repeat the row above."""
    from scipy import ndimage  # Slow to import.

    result = array.astype(np.result_type(array.dtype, np.float32))
    slices = np.moveaxis(result, plane, (-2, -1))
    whole = round(offset)
    distances = np.arange(-_LOBES, _LOBES + 1) - (offset - whole)
    taps = np.sinc(distances) * np.sinc(distances / _LOBES) * (np.abs(distances) < _LOBES)
    columns = np.arange(slices.shape[-1]) + whole
    scanned = (columns >= 0) & (columns < len(columns))
    for index in np.ndindex(slices.shape[:-2]):
        odd = slices[index][1::2]
        if offset != whole:  # Beside a hole, the nearest pixel stands in for the interpolation.
            smooth = ndimage.correlate1d(odd, taps / taps.sum())
            np.copyto(odd, smooth, where=np.isfinite(smooth))
        odd[...] = np.where(scanned, odd.take(columns, axis=1, mode="clip"), slices[index][:-1:2])
    return result
