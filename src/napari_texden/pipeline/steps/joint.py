"""The step ``joint``: each object's contrast is refitted in every channel, so that the ratios between them hold.

A denoiser shrinks an object's contrast the more, the fainter it is, which biases the ratio of a dim channel to a bright
one. Here the channels that show an object best lend only its shape. Its amplitude in each channel is then fitted to
that channel's own residual by least squares. That fit is unbiased, and the channels are never mixed, so on
average nothing is added to a channel that lacks the object.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...numerics.filters import blur
from ...numerics.grid import Grid
from ..denoiser import Denoiser, Fitting, Halo, Inner, Tile, TileStep, flat
from ..documents import changed
from ..setup import Plan
from .base import Outputs

_WIDTHS = (2.0, 2.0, 2.0)
"""The Gaussian window of each pass. One restores only a part of the loss. A wider one would mix objects."""
_POOLED_WIDTH = 8.0
"""A window in which the objects together show whether a channel is losing contrast."""
_CLEAR_SHAPE = (3.0, 5.0)
_OWN_CONTRAST = (1.0, 2.5)
_POOLED_LOSS = (1.5, 2.5)
"""Ranges of standard errors over which the refit fades in. The shape must be clear, or noise would be refitted. The
channel must also show the object itself or lose contrast nearby, or else the fit would only print its noise there."""


class Unmixed(TileStep):
    """Plans the channels' noise as independent. Fine texture that they share would otherwise have them mixed."""

    option = "joint"

    def fit(self, fitting: Fitting, inner: Callable[[Fitting], Plan]) -> Plan:
        plan = fitting.denoiser.plan
        plan = changed(plan, noise=[changed(model, shared=None) for model in plan.noise])
        return inner(fitting._replace(denoiser=replace(fitting.denoiser, plan=plan)))


class Joint(TileStep):
    option = "joint"

    def halo(self, denoiser: Denoiser) -> Halo:
        return Halo(reach=round(2 * _POOLED_WIDTH))

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        denoiser = tile.denoiser
        outputs = inner(tile)
        # A stated weight makes the working unit another than the noise's standard deviation.
        pairs = zip(denoiser.plan.noise, denoiser.models, strict=True)
        unit = np.array([[[[seen.sigma / used.sigma if seen.sigma else 1]]] for seen, used in pairs], np.float32)
        noisy = flat(tile.data) / unit
        result = flat(outputs["denoised"]) / unit
        for width in _WIDTHS:
            result += _lost_contrast(noisy - result, result, width, denoiser.grid)
        return outputs | {"denoised": (result * unit)[:, None]}


def _lost_contrast(residual: np.ndarray, result: np.ndarray, width: float, grid: Grid) -> np.ndarray:
    """The part of each channel's residual that has the local shape of the result. Both are in noise levels."""
    detail = result - blur(result, width, grid)
    energy = blur(detail**2, width, grid)
    shape = np.sum(detail * energy, axis=0) / (energy.sum(axis=0) + 1e-12)

    def fitted(values: np.ndarray, window: float) -> tuple[np.ndarray, np.ndarray]:
        """The local amplitude of ``shape`` in the values, and one over its standard error."""
        power = blur(shape**2, window, grid) + 1e-12
        return blur(values * shape, window, grid) / power, np.sqrt(power * _samples(window, grid))

    lost, precision = fitted(residual, width)
    kept = fitted(detail, width)[0]
    pooled_loss = np.abs(np.multiply(*fitted(residual, _POOLED_WIDTH)))
    evidence = np.maximum(_ramp(np.abs(kept + lost) * precision, *_OWN_CONTRAST), _ramp(pooled_loss, *_POOLED_LOSS))
    # An object that a channel lacks may lie on a texture that it shares. Restoring the texture would then draw the
    # object too, so the way in which the channel's own detail departs from the shape is fitted as well, if it is clear.
    own = detail - kept * shape
    power = blur(own**2, width, grid) + _CLEAR_SHAPE[1] ** 2 / _samples(width, grid)
    change = lost * shape + own * blur(residual * own, width, grid) / power
    return change * evidence * _ramp(precision, *_CLEAR_SHAPE)


def _samples(width: float, grid: Grid) -> float:
    """The number of pixels that a Gaussian window averages, in effect."""
    return math.prod(max(2 * math.sqrt(math.pi) * width * weight, 1) for weight in grid)


def _ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.clip((values - low) / (high - low), 0, 1)
