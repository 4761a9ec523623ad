"""Total variation with a texture detecting function (Li, Shen, Shen and Zhang, 2009)."""

from typing import Literal

import numpy as np
from pydantic import Field

from ..numerics.differences import backward_difference, central_difference, forward_difference, squared_slope
from ..numerics.diffusion import implicit_step, total_variation_flow
from ..numerics.filters import blur
from ..numerics.grid import SLICES
from ..numerics.tensor import multiscale_eigenvalues
from ..numerics.tv import TotalVariation, iterations_for, reach_for
from .base import ChannelMethod, Context, Numbers, Output, Parameters, Trial

_STEP = 0.2
"""The paper's time step, in grey levels."""
_EPSILON = 1e-3
_FURTHEST = 3e4
"""The detector sees values cut here, because its eigenvalue holds their fourth power and then its square."""


class LiParameters(Parameters):
    channels: Literal[3, 6] = Field(6, description="Features: 3 of first derivatives, or 6 with the second.")
    k: float = Field(1e5, gt=0, le=1e12, description="Contrast of the detector. Larger finds fainter texture.")
    presmoothing: float | None = Field(
        0.8,
        ge=0,
        le=100,
        description="Time of the TV flow before detection, in noise levels. Without it, the paper's rule.",
    )
    feature_time: float = Field(0.2, ge=0, le=100, description="Time of the TV flow that smooths each feature.")
    window: float = Field(
        2.0, ge=0, le=10, description="Width in pixels over which the detector's response is averaged."
    )
    mu: float | None = Field(
        None, gt=0, le=100, description="Weight of the fidelity. Without it, found from the noise."
    )
    floor: float = Field(
        0.5,
        ge=0,
        le=1,
        description="Share of the fidelity that flat regions keep. With 0 the paper's flow is stopped early.",
    )


class Li(ChannelMethod[LiParameters]):
    name = "li"
    title = "Texture-detecting TV (Li)"
    summary = "Finds texture from derivatives, and holds on to the data there."
    parameters = LiParameters
    maps = {"g": "The texture function: 1 on flat regions, 0 on texture and edges"}
    map_titles = {"g": "texture function (g)"}
    paper = {"k": 0.005, "presmoothing": None, "feature_time": 5.0, "window": 0.0, "mu": 0.1, "floor": 0.0}

    trial_pixels = 1 << 17

    def plan(self, parameters: LiParameters, trial: Trial) -> Numbers:
        if parameters.mu is not None:
            return {"amount": 1.0}
        return {"amount": trial.least_risk(0.7, 0.02, 5.0)}

    def _weight(self, parameters: LiParameters, context: Context) -> float:
        """One over the fidelity on texture, in noise units."""
        return context.amount / (parameters.mu * context.unit if parameters.mu else 1.0)

    def reach(self, parameters: LiParameters, context: Context) -> int:
        flat = self._weight(parameters, context) / parameters.floor if parameters.floor else 2 * context.amount
        return reach_for(flat) + round(2 * parameters.window) + 4

    def run_channel(self, image: np.ndarray, parameters: LiParameters, context: Context) -> Output:
        g = texture_function(image, parameters, context)
        weight, floor = self._weight(parameters, context), parameters.floor
        fidelity = (1 - (1 - floor) * g) / weight
        if floor:
            iterations = iterations_for(weight / floor**0.25)
            return TotalVariation(image).solve(iterations, fidelity=fidelity, observe=context.observe), [g]

        # Equation 8. The paper takes 30 steps at sigma 10 and 100 at sigma 20.
        sigma = context.unit if context.paper else 20.0
        steps = round(min(max(7 * sigma - 40, 3 * sigma), 400) * context.amount)
        step, result = _STEP / sigma, image.copy()
        pull = np.minimum(step * fidelity, 1)
        for _ in range(steps):
            result += step * total_variation_flow(result, _EPSILON / sigma) - pull * (result - image)
            if context.observe:
                context.observe(result)
        return result, [g]


def texture_function(image: np.ndarray, parameters: LiParameters, context: Context) -> np.ndarray:
    """``g = 1 / (1 + k lambda**2)``, from the largest eigenvalue of the features' geometric matrix."""
    unit = context.unit
    if parameters.presmoothing is None:  # 10 steps at sigma 10, and 60 at sigma 20.
        sigma = unit if context.paper else 20.0
        time = _STEP * max(5 * sigma - 40, sigma) / sigma
    else:
        time = parameters.presmoothing / unit
    # One implicit step of the flow is the minimiser with the time as its weight.
    smooth = TotalVariation(image).solve(iterations_for(0.75 * time), time) * unit
    np.clip(smooth, -_FURTHEST, _FURTHEST, out=smooth)

    iy, ix = central_difference(smooth, -2), central_difference(smooth, -1)
    derivatives = [(ix, ix), (iy, iy), (ix, iy)]
    if parameters.channels == 6:
        seconds = [backward_difference(forward_difference(smooth, axis), axis) for axis in (-1, -2)]
        derivatives += [(second, second) for second in (*seconds, central_difference(ix, -2))]
    features = [first * second for first, second in derivatives]
    if parameters.feature_time:  # Equation 6, in one step.
        for n, feature in enumerate(features):
            slope = squared_slope(feature, floor=_EPSILON)
            np.sqrt(slope, out=slope)
            features[n] = implicit_step(feature, np.divide(1, slope, out=slope), parameters.feature_time)
    largest = multiscale_eigenvalues(features, [0], SLICES)[0]
    if parameters.window:  # The fourth root is in proportion to the contrast, so one spike cannot rule the mean.
        largest = np.square(np.square(blur(np.sqrt(np.sqrt(largest)), parameters.window)))
    # The matrix's own identity is one grey level, which has no meaning in noise units.
    largest = np.minimum(largest + context.paper, 1e12)
    return 1 / (1 + parameters.k * largest * largest)
