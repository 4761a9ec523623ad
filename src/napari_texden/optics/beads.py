"""From an image of one bead, or of a field of them, to a clean PSF."""

import math

import numpy as np
from scipy import ndimage

from .light import halves_for
from .shapes import trimmed, widths_of

_SIGNIFICANT = 6.0
"""Noise levels by which a bead must stand out of the smoothed image."""
_FAINTEST = 0.25
"""A peak below this share of the brightest is a ring, or a bead that would add mostly noise."""
_CLUMP = 1.6
"""A bead that is so many times brighter than the median one is taken for two."""
_APART = 4.0
"""Widths. Peaks that are closer overlap too much to be cut apart."""
_MOST_BEADS = 100
_SCALES = (0.7, 1.4, 2.8)
"""The widths of the blurs between which the tails are told from their noise."""


def distilled(image: np.ndarray) -> tuple[np.ndarray, int]:
    """The centred mean of the beads in a 2D or 3D image, without its background and noise, and their number."""
    image = image.astype(np.float32 if image.size > 1 << 24 else float)
    if image.max() <= max(image.min(), 0) and not math.isclose(image.sum(), 1, rel_tol=1e-3):
        raise ValueError("The PSF has no light: none of its pixels is brighter than the rest, and above 0.")
    level, noise = (0.0, 0.0) if _is_clean(image) else _background(image)
    image = image - level
    smooth = _smoothed(image, noise)
    peaks = _peaks(smooth, noise)
    widths = np.median([widths_of(smooth, peak) for peak in peaks], axis=0)
    chosen = _lone(smooth, peaks, widths[-1])
    if not noise and (len(peaks) == 1 or not chosen):  # A computed PSF keeps all its extent, and any lobes.
        return trimmed(_centred(image, _centre(image, peaks[0], widths))), 1
    if not chosen:
        raise ValueError("The PSF's image has no bead that stands alone. Crop it to one, or use a sparser field.")
    halves = np.array(halves_for(widths.tolist())) * (2 if len(peaks) == 1 else 1)  # One bead was cropped by the user.
    room = np.max([np.minimum(peak, np.subtract(image.shape, peak) - 1) for peak in chosen], axis=0)
    if any((room < 0.75 * widths) & (np.array(image.shape) > 1)):
        raise ValueError("The bead is cut off by the border of its image, or by the end of its stack.")
    halves = np.minimum(halves, room)
    total, weight = np.zeros((2, *(2 * halves + 1)))
    for peak in chosen:
        piece, own = _cut_out(image, _centre(smooth, peak, widths), halves, [p for p in peaks if p != peak])
        share = smooth[peak] / smooth[chosen[0]]
        total += piece * own
        weight += share * own
    mean = total / np.where(weight > 0, weight, 1)
    return trimmed(np.maximum(_denoised(mean, noise * math.sqrt(len(chosen)) / weight.max()), 0)), len(chosen)


def _is_clean(image: np.ndarray) -> bool:
    """Whether it was computed, or cleaned before: it is no image of counts, and has no offset."""
    if image.min() < -1e-6 * image.max():
        return False
    if min(image.shape[-2:]) < 9 or not np.ptp(image):  # It has no room for a background.
        return True
    darkest, dark = np.quantile(image, (0.01, 0.25))
    if dark < 1.5 * darkest:  # A PSF's tails never level off, as an offset does.
        return False
    counts = np.array_equal(image, np.rint(image))
    return math.isclose(image.sum(), 1, rel_tol=1e-3) or bool(image.min() < 1e-4 * image.max() and not counts)


def _background(image: np.ndarray) -> tuple[float, float]:
    """The level and the noise where there is least light. Half of the pixels say where, and the others how much."""
    even = np.indices(image.shape[-2:]).sum(axis=0) % 2 == 0
    around = (0, 3, 3)[-image.ndim :]
    guide = ndimage.gaussian_filter(image * even, around) / ndimage.gaussian_filter(even.astype(image.dtype), 3)
    dark = image[(guide <= np.quantile(guide, 0.15)) & ~even]
    dark = dark[abs(dark - dark.mean()) <= 5 * dark.std()]
    return float(dark.mean()), float(max(dark.std(), 1e-6 * np.ptp(image)))


def _smoothed(image: np.ndarray, noise: float) -> np.ndarray:
    """An image in which to look for beads. Hot pixels, which have no shoulders, are taken out of ``image`` too."""
    if not noise:
        return image
    ring = np.ones((1, 3, 3)[-image.ndim :], bool)
    ring[..., 1, 1] = False
    beside = ndimage.maximum_filter(image, footprint=ring, mode="mirror")
    hot = (image > 10 * noise) & (beside < np.maximum(0.05 * image, 3 * noise)) & (image > 3 * beside)
    image[hot] = beside[hot]
    return ndimage.gaussian_filter(image, 0.6)


def _peaks(smooth: np.ndarray, noise: float) -> list[tuple[int, ...]]:
    """The beads, from the brightest. They are sought in a projection, since a PSF has several peaks along its axis."""
    flat = smooth.max(axis=0) if smooth.ndim == 3 else smooth
    if flat.max() <= _SIGNIFICANT * noise * 0.5 ** (smooth.ndim - 1) + 2 * noise * (noise > 0):
        raise ValueError("The PSF has no light: no bead stands out of its noise.")
    across = max(widths_of(flat))
    tops = flat == ndimage.maximum_filter(flat, 2 * math.ceil(across) + 1)
    labels, count = ndimage.label(tops & (flat >= max(_FAINTEST * flat.max(), min(3 * noise, flat.max()))))
    places = sorted(ndimage.maximum_position(flat, labels, range(1, count + 1)), key=lambda at: -flat[at])
    return [(*[int(smooth[..., y, x].argmax())] * (smooth.ndim - 2), int(y), int(x)) for y, x in places]


def _lone(smooth: np.ndarray, peaks: list[tuple[int, ...]], width: float) -> list[tuple[int, ...]]:
    """The beads that are single and have no close neighbour."""
    from scipy.spatial import KDTree  # Slow to import.

    places = np.array(peaks)[:, -2:]
    apart = KDTree(places).query(places, 2)[0][:, 1] >= _APART * width
    usual = np.median([smooth[peak] for peak in peaks])
    return [peak for peak, far in zip(peaks, apart, strict=True) if far and smooth[peak] <= _CLUMP * usual][
        :_MOST_BEADS
    ]


def _centre(smooth: np.ndarray, peak: tuple[int, ...], widths: np.ndarray) -> np.ndarray:
    """The centroid of the top of a peak."""
    box = tuple(slice(max(at - math.ceil(w), 0), at + math.ceil(w) + 1) for at, w in zip(peak, widths, strict=True))
    top = np.maximum(smooth[box] - 0.2 * smooth[peak], 0)
    return np.add(ndimage.center_of_mass(top), [part.start for part in box])


def _centred(image: np.ndarray, centre: np.ndarray) -> np.ndarray:
    halves = np.ceil(np.maximum(centre, np.subtract(image.shape, 1) - centre) - 0.01).astype(int)
    piece, own = _cut_out(image, centre, halves, [])
    return np.maximum(piece * own, 0)


def _cut_out(
    image: np.ndarray, centre: np.ndarray, halves: np.ndarray, others: list[tuple[int, ...]]
) -> tuple[np.ndarray, np.ndarray]:
    """The box about a centre, and the mask of its pixels that lie in the image and nearer to it than to the others."""
    lines = [at + np.arange(-half, half + 1) for at, half in zip(centre, halves, strict=True)]
    box = tuple(slice(max(int(line[0]) - 4, 0), int(line[-1]) + 5) for line in lines)
    first = [line[0] - part.start for line, part in zip(lines, box, strict=True)]
    piece = ndimage.affine_transform(image[box], np.ones(image.ndim), first, 2 * halves + 1, order=5, mode="mirror")
    grid = np.meshgrid(*lines, indexing="ij", sparse=True)
    own = np.ones(piece.shape, bool)
    for at, length in zip(grid, image.shape, strict=True):
        own &= (at > -0.51) & (at < length - 0.49)
    for *_, y, x in others:
        if math.dist((y, x), centre[-2:]) < 3 * halves[-2:].max():
            own &= np.hypot(grid[-2] - y, grid[-1] - x) > np.hypot(grid[-2] - centre[-2], grid[-1] - centre[-1])
    return piece, own


def _denoised(psf: np.ndarray, noise: float) -> np.ndarray:
    """Shrink each band of detail where it is no stronger than noise. Clipping noise at 0 would add a veil of light."""
    if not noise:
        return psf

    def bands(array: np.ndarray) -> list[np.ndarray]:
        blurs = [array, *(ndimage.gaussian_filter(array, (0, s, s)[-array.ndim :]) for s in _SCALES)]
        return [finer - coarser for finer, coarser in zip(blurs, [*blurs[1:], 0], strict=True)]

    *details, coarse = bands(psf)
    point = np.zeros((1, 25, 25)[-psf.ndim :])
    point[..., 12, 12] = noise
    *responses, left = bands(point)
    wide = (1, 3, 3)[-psf.ndim :]
    # Where even a wide mean shows no light, there is none.
    mean, doubt = (
        ndimage.gaussian_filter(coarse, wide),
        np.sum(ndimage.gaussian_filter(left, wide) ** 2) / 3.5 ** (psf.ndim - 2),
    )
    result = coarse.copy()
    for detail, response, scale in zip(details, responses, _SCALES, strict=True):
        power = ndimage.gaussian_filter(detail**2, (0.7, 2 * scale, 2 * scale)[-psf.ndim :])
        result += detail * np.maximum(1 - 1.5 * np.sum(response**2) / np.maximum(power, 1e-30), 0)
    return result * (mean > 2 * math.sqrt(doubt))
