"""Bringing a reference, or a result from elsewhere, to the intensity scale of a noisy image."""

import math

import numpy as np
from skimage.measure import block_reduce

from ..arrays.layout import Layout

_USUAL_GAIN = 2 / 3, 4.0
"""Of an image over its own denoising. It is 1 for an ideal one, and at most 2.8 for a blur of a volume of noise."""
_REFERENCE_GAIN = 0.8, 1.25
"""Of an image over its reference. Clipping the noise of 8-bit data lowers it a little from 1."""
_USUAL_OFFSET = 0.5
"""In standard deviations of the residual. A median of photon counts, which does not keep the mean, stays below."""
_RELATED = 8.0
"""Standard errors of a correlation, as if pixels were independent. With less, no gain can be told."""
_BLOCK = 16
"""Pixels. Denoisers keep the means of such blocks. Single pixels gave 14% too much gain for a blur of noisy nuclei."""
_SURE, _SLIGHT = 50.0, 0.05
"""A reference is fitted within those limits too, if that lowers the blocks' chi-square by the first, and moves it by
the second, in standard deviations of the noise. Such a shift costs a result that gains 10 dB a tenth of a decibel."""
_CLIPPED = 0.002
"""The share of an image's pixels at its lowest and highest value above which it may be clipped."""


def on_scale_of(image: np.ndarray, other: np.ndarray, layout: Layout, clean: bool = False) -> tuple[np.ndarray, str]:
    """``other`` with each channel that is clearly on another scale fitted to ``image``, and those fits in words.

    A ``clean`` one is the image's expected value, and so is held to a narrower range than a denoiser's result.
    """
    other, fits, usual = other.astype(np.float32), [], _REFERENCE_GAIN if clean else _USUAL_GAIN
    block = layout.to_block(other)
    for noisy, channel in zip(layout.to_block(image), block, strict=True):
        gain, offset, correlation, count = _line(channel, noisy)
        if correlation * math.sqrt(count) < _RELATED:
            continue
        difference = noisy[known := np.isfinite(noisy) & np.isfinite(channel)] - channel[known]
        far = abs(difference.mean()) > _USUAL_OFFSET * difference.std() or not usual[0] < gain < usual[1]
        sides = (1, *(min(max(n // 4, 1), _BLOCK) for n in noisy.shape[1:]))
        means = [block_reduce(a.astype(float), sides, np.mean, np.nan) for a in (channel, noisy)]
        if far or (clean and not _is_clipped(noisy[known]) and _is_off(means[0], means[1], difference.std())):
            coarse = _line(*means)
            gain, offset = coarse[:2] if coarse[2] > correlation else (gain, offset)
            channel[...] = gain * channel + offset
            fits.append(f"gain {gain:.3g}, offset {offset:.3g}")
    layout.put_block(block, other)
    return other, "; ".join(fits)


def _is_clipped(values: np.ndarray) -> bool:
    """Clipping biases the noisy image, and its reference must not follow that."""
    return bool(np.count_nonzero((values == values.min()) | (values == values.max())) > _CLIPPED * values.size + 2)


def _is_off(clean: np.ndarray, noisy: np.ndarray, sigma: float) -> bool:
    """Whether a fitted line suits the means of blocks surely better than equality, by an amount that matters."""
    gain, offset, _, count = _line(clean, noisy)
    if count < 8:
        return False
    shift, left = (np.nanmean((gain * clean + offset - means) ** 2) for means in (clean, noisy))
    return bool((count - 2) * shift > _SURE * left and shift > (_SLIGHT * sigma) ** 2)


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float, int]:
    """The slope and intercept of ``y`` over ``x``, the size of their correlation, and the number of finite pairs."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known].astype(float), y[known].astype(float)
    if not (x.size and np.ptp(x) and np.ptp(y)):
        return 1.0, 0.0, 0.0, 0
    slope = np.mean((x - x.mean()) * y) / x.var()
    return slope, y.mean() - slope * x.mean(), abs(slope) * x.std() / y.std(), x.size
