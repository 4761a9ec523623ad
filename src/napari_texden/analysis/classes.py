"""Whether an image shows objects on a background. A rule for the threshold splits any image, even one of noise."""

import numpy as np
from skimage.filters import threshold_otsu

from ..notes import Note
from ..numerics.filters import blur
from ..pipeline.planning.sample import spread

# Chosen to lie beyond what noise and shading give, as stated for each.
_WIDTHS = (1.5, 4.0)
"""Of the blurs under which outlines are looked for: one for small objects, and one for those that are deep in noise."""
_STEEPER = 1.5
"""Outlines are at least this many times steeper than the image is elsewhere. Noise and shading give about 1."""
_FLAT_TOPPED = 0.78
"""Or the threshold explains this share of the variance, as in a dense pattern. A ramp gives 0.75, and noise 0.64."""
_SMALLEST, _PIXELS = 32, 1 << 20


def is_one(grey: np.ndarray, level: float) -> bool:
    """Whether slices have no outlines, at this level or at the one that parts them best.

    In noise, blurred or not, and in smooth shading, the slope at a place does not depend on the value there.
    """
    if min(grey.shape[1:]) < _SMALLEST:
        return False
    grey = grey[spread(len(grey), max(_PIXELS // grey[0].size, 4))]
    step = round(max((grey.size / _PIXELS) ** 0.5, 1))
    grey = grey[:, ::step, ::step]
    known = np.isfinite(grey)
    if not known.any() or not (span := np.ptp(grey[known])):
        return False
    centre = grey[known].mean()
    scaled = np.where(known, (grey - centre) / span, 0)
    for width in _WIDTHS:
        smooth, whole = blur(scaled, width), blur(known, width) > 0.99
        values, slopes = smooth[whole], np.hypot(*np.gradient(smooth, axis=(1, 2)))[whole]
        if not values.size or not np.ptp(values):
            return False
        best = threshold_otsu(values)
        above = values > best
        between = above.mean() * (1 - above.mean()) * (values[above].mean() - values[~above].mean()) ** 2
        if between > _FLAT_TOPPED * values.var():
            return False
        for cut in (best, (level - centre) / span):
            near = np.abs(values - cut) < 0.25 * values.std()
            if near.sum() >= _SMALLEST and slopes[near].mean() > _STEEPER * np.median(slopes):
                return False
    return True


def notes_on(uniform: int, count: int, parts: str) -> tuple[Note, ...]:
    """The doubt, if so many of an image's ``count`` slices or channels show one class."""
    what = "The image shows" if uniform == count else f"{uniform:,} of {count:,} {parts} show{'s' * (uniform == 1)}"
    text = f"{what} no two classes, as an empty well does, so the threshold may only split noise or shading."
    return (Note("one_class", text, "To be sure, {threshold}, from an image that has objects.", True),) * bool(uniform)
