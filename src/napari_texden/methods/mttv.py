"""Multiscale Tikhonov-total variation: diffusion with a variable exponent (Prasath et al., 2015)."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from ..noise.stabilise import log_moments
from ..numerics.differences import noise_slope, slope_power
from ..numerics.diffusion import implicit_step
from ..numerics.filters import blur
from ..numerics.simd import aligned_empty
from ..numerics.tensor import multiscale_eigenvalues
from .base import Context, Method, Numbers, Output, Parameters, Trial
from .baselines import best_blur, restraint

_GROWTH = 2.0
"""Step ``i`` of ``n`` ends at ``(i / n) ** _GROWTH`` of the time: the image changes fastest at the start."""
_PRESMOOTHING = 0.7
"""The tensor sees the image through this fraction of the best blur (the paper's remark 2)."""
_NOISE_MARGIN = 3.0
"""Eigenvalues are counted in this many times those of the noise."""
_REFRESH = 6
"""The most steps between updates of a dynamic exponent. It changes slowly, and is most of the work."""
_PHOTON_EPSILON = 16.0
"""Where photons are rare, epsilon is this many times larger: a clump of them has steep slopes, but no edge."""
_GAMMA_FIDELITY = 0.3
"""mu times the stopping time."""


class MttvParameters(Parameters):
    dynamic: bool = Field(True, description="Recompute the exponent as the image clears (D-MTTV).")
    exponent: float | None = Field(
        None, ge=1, le=2, description="One exponent everywhere: 1 is total variation, 2 is Tikhonov."
    )
    k: float = Field(0.15, gt=0, le=1e6, description="Structure weaker than this counts as flat. Larger is smoother.")
    max_scale: int = Field(4, ge=1, le=8, description="The structure tensor's scales run from 1 to this.")
    epsilon: float = Field(
        0.05, ge=1e-3, le=1e3, description="Gradients below this, in noise levels, diffuse linearly."
    )
    time: float | None = Field(
        None, gt=0, le=1000, description="Stopping time. Without it, the one with the least estimated error."
    )
    steps: int = Field(12, ge=1, le=2000, description="Number of time steps.")
    mu: float | None = Field(
        None, ge=0, le=1e3, description="Weight of the fidelity. Without it 0, or automatic for gamma."
    )
    fidelity: Literal["auto", "gaussian", "gamma"] = Field(
        "auto", description="gamma is the multiplicative one, for speckle. auto follows the noise model."
    )
    coupled: bool | None = Field(
        None, description="Share one exponent among channels. Without it, only colour samples share it."
    )


class Mttv(Method[MttvParameters]):
    name = "mttv"
    title = "Multiscale Tikhonov-TV (MTTV)"
    summary = "Smooth where the image is smooth, sharp at edges. Good before thresholding."
    parameters = MttvParameters
    maps = {
        "p": "The exponent: 2 where the image is blurred, near 1 where edges are kept",
        "scale": "The scale, in pixels, at which the structure tensor responds most",
    }
    map_titles = {"p": "exponent (p)"}
    numbers = ("eigenvalue_unit", "noise_scale", "epsilon_factor")
    paper = {"k": 0.05, "epsilon": 1.0, "steps": 16}
    volumetric = True

    def plan(self, parameters: MttvParameters, trial: Trial) -> Numbers:
        grid = trial.context.grid
        if trial.context.paper:
            largest = trial.largest(lambda block: multiscale_eigenvalues(block, [1.0], grid)[0])
            numbers, start = {"eigenvalue_unit": min(largest, 1e6) or 1.0}, 1.0
        else:
            width = best_blur(trial)
            numbers, start = {"noise_scale": width}, 2 * width
            numbers |= {"epsilon_factor": _PHOTON_EPSILON} if trial.context.noise.sparse else {}
        if parameters.time is not None:
            return {"amount": math.sqrt(parameters.time), **numbers}
        amount = trial.least_risk(start, 0.05, 14.0, numbers=numbers)
        return {"amount": amount * restraint(numbers.get("noise_scale", 0.0)), **numbers}

    def reach(self, parameters: MttvParameters, context: Context) -> int:
        return min(round(2 * parameters.max_scale + 3 * context.amount), 160)

    def keeps_mean(self, parameters: MttvParameters) -> bool:
        return True

    def couples_channels(self, parameters: MttvParameters) -> bool:
        return parameters.coupled is True

    def needs_noise(self, parameters: MttvParameters) -> str | None:
        return "speckle" if parameters.fidelity == "gamma" else None

    def run(self, block: np.ndarray, parameters: MttvParameters, context: Context) -> Output:
        groups = [block[c : c + 1] for c in range(len(block))] if parameters.coupled is False else [block]
        outputs = [_diffuse(group, parameters, context) for group in groups]
        denoised, exponent, scale = (np.concatenate(parts) for parts in zip(*outputs, strict=True))
        return denoised, [exponent, scale]


def _exponent(images: np.ndarray, parameters: MttvParameters, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Equation 12: ``1 + exp(-2 H - 2 C)``, from the corner measure ``H`` and the coherence ``C``."""
    if parameters.exponent is not None:
        return np.full_like(images[0], parameters.exponent), np.zeros_like(images[0])
    grid, width = context.grid, _PRESMOOTHING * context.numbers.get("noise_scale", 0.0)
    scales = range(1, parameters.max_scale + 1)
    first, second, scale = multiscale_eigenvalues(blur(images, width, grid), scales, grid)
    unit = context.numbers.get("eigenvalue_unit") or _NOISE_MARGIN * noise_slope(width, grid) * len(images)
    inverse = 1 / (first + second + parameters.k * unit)
    coherence = (first - second) * inverse
    return 1 + np.exp(-2 * (first * inverse * second / unit + coherence * coherence)), scale


def _diffuse(noisy: np.ndarray, parameters: MttvParameters, context: Context) -> tuple[np.ndarray, ...]:
    """``u_t = div(|grad u|^(p - 2) grad u) - fidelity``, for colours that share an exponent."""
    grid, time = context.grid, context.amount**2
    gamma = context.noise.kind == "speckle" and parameters.fidelity != "gaussian"
    mu = parameters.mu if parameters.mu is not None else _GAMMA_FIDELITY / time if gamma else 0.0
    epsilon = parameters.epsilon / context.unit / max(context.numbers.get("noise_scale", 1.0), 0.5)
    epsilon *= context.numbers.get("epsilon_factor") or 1.0
    images, power = noisy.copy(), aligned_empty(*noisy.shape[1:])
    refresh = 1 if context.paper else min(_REFRESH, math.ceil(parameters.steps / 2))
    for n, step in enumerate(np.diff(time * np.linspace(0, 1, parameters.steps + 1) ** _GROWTH).tolist()):
        if n == 0 or (parameters.dynamic and n % refresh == 0):
            exponent, scale = _exponent(images, parameters, context)
            np.subtract(0.5 * exponent, 1, out=power)
        for c, image in enumerate(images):
            image = implicit_step(image, slope_power(image, power, grid, 1 / epsilon), step, grid)
            if mu:
                pull = _gamma_pull(noisy[c] - image, context) if gamma else (noisy[c] - image, 1.0)
                image += mu * step * pull[0] / (1 + mu * step * pull[1])
            images[c] = image
        if context.observe:
            context.observe(images[0])
    return images, *(np.broadcast_to(field, images.shape) for field in (exponent, scale))


def _gamma_pull(difference: np.ndarray, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the curvature of equation 20's fidelity, ``log u + u0 / u``, in the stabilised ``log u``."""
    bias, spread = log_moments(context.noise.variation)
    ratio = np.exp(np.minimum(difference * spread + bias, 30))
    return (ratio - 1) / spread, np.maximum(ratio, 1)
