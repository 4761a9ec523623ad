"""Locally adaptive total variation (Grasmair, 2009)."""

import numpy as np
from pydantic import Field

from ..numerics.filters import disc_mean
from ..numerics.tv import TotalVariation
from .base import ChannelMethod, Context, Numbers, Output, Parameters, Trial

_FIRST_ALPHA = 0.8
_ROUND_ITERATIONS, _FINAL_ITERATIONS = 16, 32
_ISOTROPY = 0.2
"""Added to the covariance's eigenvalues, because it is singular on a straight edge."""
_ALPHA_RANGE = (1e-3, 100.0)
"""In noise levels. Where there is no noise at all, alpha would otherwise shrink without end."""


class GrasmairParameters(Parameters):
    theta: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Target smoothness; larger is smoother. Without it, found from the data.",
    )
    radius: float = Field(3.0, ge=1, le=10, description="Radius r in pixels of the disc of the local variation.")
    s: float = Field(1.0, gt=0, le=4, description="Size of each update of alpha.")
    rounds: int = Field(12, ge=1, le=200, description="Number of updates of alpha.")
    enhance: bool = Field(True, description="Finish with the anisotropic step, which sharpens edges and ridges.")
    covariance_radius: float = Field(
        3.0, ge=1, le=10, description="Radius R in pixels of the disc that sets the anisotropy."
    )


class Grasmair(ChannelMethod[GrasmairParameters]):
    name = "grasmair"
    title = "Locally adaptive TV (Grasmair)"
    summary = "Needs no noise level. For noise that changes across the image."
    parameters = GrasmairParameters
    maps = {
        "alpha": "The local weight, in noise levels: high where more smoothing was needed",
        "variation": "The local variation of the gradient's direction, from 0 to 2",
        "anisotropy": "How strongly edges share one direction, from 0 to 1",
    }
    paper = {"theta": 0.6}
    trusts_noise_level = False

    def plan(self, parameters: GrasmairParameters, trial: Trial) -> Numbers:
        return {"amount": 1.0 if parameters.theta is not None else trial.least_risk(1.0, 0.02, 12.0)}

    def reach(self, parameters: GrasmairParameters, context: Context) -> int:
        return min(round(5 * parameters.radius + 8 * context.amount), 128)

    def keeps_mean(self, parameters: GrasmairParameters) -> bool:
        return True

    def run_channel(self, image: np.ndarray, parameters: GrasmairParameters, context: Context) -> Output:
        theta = max(1 - (1 - (parameters.theta or 0.6)) * context.amount**-0.25, 0.05)
        solver, alpha = TotalVariation(image), np.full_like(image, _FIRST_ALPHA)
        for round_ in range(parameters.rounds + 1):
            solver.solve(_ROUND_ITERATIONS, alpha)
            direction = solver.dual / alpha
            change = direction - disc_mean(direction, parameters.radius)
            variation = np.sqrt(change[0] * change[0] + change[1] * change[1])  # Equation 4.
            if context.observe:
                context.observe(solver.image)
            if round_ < parameters.rounds:
                alpha = disc_mean(alpha * (theta + variation / 2) ** parameters.s, parameters.radius)
                np.clip(alpha, *_ALPHA_RANGE, out=alpha)

        ellipse, longest, anisotropy = _ellipse(direction, parameters.covariance_radius)
        if parameters.enhance:
            result = solver.solve(_FINAL_ITERATIONS, alpha * longest, ellipse=ellipse)
        else:
            result = solver.solve(_FINAL_ITERATIONS, alpha)
        return result, [alpha, variation, anisotropy]


def _ellipse(direction: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The constraint of equation 8 as ``V = longest * alpha * B q`` with ``|q| <= 1``, and its anisotropy.

    ``longest * B`` is the inverse square root of the covariance, scaled to determinant 1.
    """
    x, y = direction
    mean_x, mean_y = disc_mean(direction, radius)
    xx, xy, yy = disc_mean(np.stack([x * x, x * y, y * y]), radius)
    xx, xy, yy = xx - mean_x * mean_x, xy - mean_x * mean_y, yy - mean_y * mean_y
    mean = np.maximum(xx + yy, 0) / 2 + _ISOTROPY
    half = (xx - yy) / 2
    spread = np.sqrt(half * half + xy * xy)
    ratio = np.sqrt((mean - spread) / (mean + spread))  # The short axis over the long one.
    squeeze = (1 - ratio) / (2 * spread + 1e-12)
    matrix = np.stack([1 - squeeze * (spread + half), -squeeze * xy, 1 - squeeze * (spread - half)])
    return matrix, 1 / np.sqrt(ratio), np.minimum(spread / (mean - _ISOTROPY + 1e-2), 1)
