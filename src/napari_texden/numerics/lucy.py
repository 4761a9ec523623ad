"""Richardson-Lucy deconvolution with momentum, of a scene that is larger than the field."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .compiler import kernel, subkernel
from .convolution import Convolution
from .threads import checkpoint

_FEWEST, _MOST = 10, 70
_LEVEL, _EARLIER = 0.83, 0.75
"""The misfit has settled when it is still this share of what it was at this share of the iterations.

On 16 simulations of four kinds of microscope, that stopped close to the best count.
"""
_LEAST_SEEN = 0.1
"""A place of which the field sees a smaller share moves more slowly. Otherwise specks grow beyond the borders."""
_SMOOTHING = np.float32(0.01)
_ALONG_Z = np.float32(0.4)
"""The rate of the diffusion, and its share along Z. At four times that rate the borders become unstable."""
_DARKEST = np.float32(1e-4)
_WIDEST_STEP = np.float32(2.0)
"""The most by which one iteration multiplies or divides a pixel, which keeps the momentum from overshooting."""


def deconvolved(
    light: np.ndarray, seen: np.ndarray | None, blur: Convolution, count: int, tick: Callable[[float], None]
) -> np.ndarray:
    """The scene after ``count`` iterations. ``light`` is positive, and in units of the noise."""
    for done, state in zip(range(count), _iterations(light, seen, blur), strict=False):
        tick((done + 1) / count)
        scene, ahead = state
    return np.divide(scene, ahead, out=scene)


def settled(light: np.ndarray, seen: np.ndarray | None, blur: Convolution, spread: Any) -> tuple[int, np.ndarray]:
    """The number of iterations after which more explain little more of the light, and the whole scene then.

    That is the corner of the L-curve: from there on, it is mostly the denoiser's errors that are sharpened. ``spread``
    is the noise level at each pixel.
    """
    misfits: list[float] = []
    for scene, ahead in _iterations(light, seen, blur):
        blurred = blur.forward(scene / ahead)
        misfits.append(np.mean(((blurred - light) / spread) ** 2, dtype=float, where=True if seen is None else seen))
        count = len(misfits)
        if count == _MOST or (count >= _FEWEST and misfits[-1] >= _LEVEL * misfits[round(count * _EARLIER) - 1]):
            break
    return count, scene / ahead


def _iterations(light: np.ndarray, seen: np.ndarray | None, blur: Convolution) -> Iterator[tuple[np.ndarray, ...]]:
    """The arrays v and v / x after each iteration, without end. They are changed in place.

    With the blur H, the data y and the mask s of the pixels that were ``seen``, iteration k is::

        x' = v * (1 + (H^T(s * (y / Hv - 1)) - R(v)) / H^T s)
        v' = x' * (1 + k / (k + 3) * (x' / x - 1))

    The first line is that of Richardson (1972) and Lucy (1974), weighted by what is seen as in Bertero and Boccacci
    (2005). R is a faint Perona-Malik diffusion, which evens out differences below the noise and leaves larger ones.
    The second line is Nesterov's momentum, as a factor, so that the scene stays positive. The start and the schedule
    take no statistic over the field, and so neighbouring tiles agree.
    """
    weight = blur.adjoint(np.ones(light.shape, np.float32) if seen is None else seen.astype(np.float32))
    np.reciprocal(np.maximum(weight, _LEAST_SEEN, out=weight), out=weight)
    scene = blur.extended(light, "edge")
    ahead = np.ones_like(scene)
    for done in itertools.count(1):
        checkpoint()
        ratio = np.maximum(blur.forward(scene), 20 * _DARKEST)
        np.divide(light, ratio, out=ratio)
        ratio -= 1
        if seen is not None:
            ratio *= seen
        checkpoint()
        pull = blur.adjoint(ratio)
        _smooth(*(array.reshape(-1, *array.shape[-2:]) for array in (scene, pull)))
        _advance(scene.ravel(), ahead.ravel(), pull.ravel(), weight.ravel(), done / (done + 3))
        del ratio, pull
        yield scene, ahead


@subkernel
def _flow(here: np.float32, there: np.float32) -> np.float32:
    step = there - here
    return _SMOOTHING * step / ((here + there) * (np.float32(1) + step * step))


@kernel
def _smooth(scene: np.ndarray, pull: np.ndarray) -> None:
    """Add the diffusion to ``pull``. Both are shaped (Z, Y, X), and periodic."""
    depth, height, width = scene.shape
    for z in range(depth):
        for y in range(height):
            row, total = scene[z, y], pull[z, y]
            above, below = scene[z, y - 1], scene[z, (y + 1) % height]
            for x in range(width):
                total[x] += _flow(row[x], above[x]) + _flow(row[x], below[x])
            left, right = row[:-1], row[1:]
            ends, starts = total[:-1], total[1:]
            for x in range(width - 1):
                ends[x] += _flow(left[x], right[x])
            for x in range(width - 1):
                starts[x] += _flow(right[x], left[x])
            if width > 1:
                total[0] += _flow(row[0], row[width - 1])
                total[width - 1] += _flow(row[width - 1], row[0])
            if depth > 1:
                above, below = scene[z - 1, y], scene[(z + 1) % depth, y]
                for x in range(width):
                    total[x] += _ALONG_Z * (_flow(row[x], above[x]) + _flow(row[x], below[x]))


@kernel
def _advance(scene: np.ndarray, ahead: np.ndarray, pull: np.ndarray, weight: np.ndarray, momentum: float) -> None:
    """One step. ``scene`` is v, and ``ahead`` is v / x."""
    one, share = np.float32(1), np.float32(momentum)
    for i in range(scene.size):
        growth = min(max(ahead[i] * (one + pull[i] * weight[i]), one / _WIDEST_STEP), _WIDEST_STEP)
        onward = one + share * (growth - one)
        scene[i] = max(scene[i] / ahead[i] * growth * onward, _DARKEST)
        ahead[i] = onward
