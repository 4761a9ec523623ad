"""Locally adaptive total variation (Grasmair, 2009)."""

import numpy as np
from pydantic import Field

from ..numerics.discs import Discs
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
    rounds: int = Field(10, ge=1, le=200, description="Number of updates of alpha.")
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
    map_titles = {"alpha": "local weight (α)"}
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
        _, height, width = image.shape
        solver, alpha = TotalVariation(image), np.full(image.shape, _FIRST_ALPHA, np.float32)
        discs = Discs(height, width, parameters.radius)
        for round_ in range(parameters.rounds + 1):
            solver.solve(_ROUND_ITERATIONS, alpha)
            variation = discs.variation(solver.dual, alpha)  # Equation 4.
            if context.observe:
                context.observe(solver.image)
            if round_ < parameters.rounds:  # Equation 5.
                update = variation
                update *= 0.5
                update += theta
                alpha *= update if parameters.s == 1 else update**parameters.s
                alpha = discs.mean(alpha).clip(*_ALPHA_RANGE)

        direction = solver.dual[..., :width] / alpha
        ellipse, longest, anisotropy = _ellipse(direction, Discs(height, width, parameters.covariance_radius))
        if parameters.enhance:
            result = solver.solve(_FINAL_ITERATIONS, alpha * longest, ellipse=ellipse)
        else:
            result = solver.solve(_FINAL_ITERATIONS, alpha)
        return result, [alpha, variation, anisotropy]


def _ellipse(direction: np.ndarray, discs: Discs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The constraint of equation 8 as ``V = longest * alpha * B q`` with ``|q| <= 1``, and its anisotropy.

    ``longest * B`` is the inverse square root of the covariance, scaled to determinant 1.
    """
    x, y = direction
    mean_x, mean_y = discs.mean(direction)
    xx, xy, yy = (discs.mean(product) for product in (x * x, x * y, y * y))
    xx, xy, yy = xx - mean_x * mean_x, xy - mean_x * mean_y, yy - mean_y * mean_y
    mean = np.maximum(xx + yy, 0) / 2 + _ISOTROPY
    half = (xx - yy) / 2
    spread = np.sqrt(half * half + xy * xy)
    ratio = np.sqrt((mean - spread) / (mean + spread))  # The short axis over the long one.
    squeeze = (1 - ratio) / (2 * spread + 1e-12)
    matrix = np.stack([1 - squeeze * (spread + half), -squeeze * xy, 1 - squeeze * (spread - half)])
    return matrix, 1 / np.sqrt(ratio), np.minimum(spread / (mean - _ISOTROPY + 1e-2), 1)
