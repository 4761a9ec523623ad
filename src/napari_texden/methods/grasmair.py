"""Locally adaptive total variation (Grasmair, 2009)."""

import numpy as np
from pydantic import Field

from ..numerics.compiler import kernel
from ..numerics.discs import Discs
from ..numerics.simd import LANES, load, rsqrt, sqrt, store, widened
from ..numerics.tv import TotalVariation
from .base import ChannelMethod, Context, Numbers, Output, Parameters, Trial

_FIRST_ALPHA = 0.8
_LEAST_ITERATIONS = 44
"""In all the rounds together."""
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
        solver, discs = TotalVariation(image), Discs(height, width, parameters.radius)
        alpha = widened(np.full_like(solver.dual[0], _FIRST_ALPHA))
        each, final, step = _effort(context)
        each = max(each, _LEAST_ITERATIONS // (parameters.rounds + 1))
        for round_ in range(parameters.rounds + 1):
            solver.solve(each, alpha, first_step=step)
            limits = _ALPHA_RANGE if round_ < parameters.rounds else None
            variation = discs.adapt(solver.dual, alpha, theta, parameters.s, limits)  # Equations 4 and 5.
            if context.observe:
                context.observe(solver.image)

        if parameters.covariance_radius != parameters.radius:
            discs = Discs(height, width, parameters.covariance_radius)
        ellipse, longest, anisotropy = _ellipse(solver.dual, alpha, discs)
        if parameters.enhance:
            result = solver.solve(final, alpha * longest, ellipse=ellipse, first_step=step)
        else:
            result = solver.solve(final, alpha, first_step=step)
        return result, [field[..., :width] for field in (alpha, variation, anisotropy)]


def _effort(context: Context) -> tuple[int, int, float]:
    """The solver's iterations in each round and at the end, and its first step.

    A large amount flattens wide regions, which settle slowly, and best with small steps.
    """
    if context.paper:
        return 16, 32, 0.5
    factor = min(max(context.amount / 2, 1.0), 3.0)
    return round(4 * factor), round(12 * factor), 0.2 / factor**0.5


def _ellipse(dual: np.ndarray, alpha: np.ndarray, discs: Discs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The constraint of equation 8 as ``V = longest * alpha * B q`` with ``|q| <= 1``, and its anisotropy.

    ``longest * B`` is the inverse square root of the covariance, scaled to determinant 1.
    """
    products = np.empty((5, *alpha.shape), np.float32)
    x, y = np.divide(dual, alpha, out=products[3:])
    for target, first, second in zip(products, (x, x, y), (x, y, y), strict=False):
        np.multiply(first, second, out=target)
    fields = discs.mean(products)
    _shape_ellipses(fields)
    return fields[:3], fields[3], fields[4]


@kernel
def _shape_ellipses(fields: np.ndarray) -> None:
    """From the means of xx, xy, yy, x and y to the three entries of ``B``, ``longest`` and the anisotropy."""
    size = fields[0].size
    for i in range(0, size, LANES):
        x, y = load(fields, 3 * size + i), load(fields, 4 * size + i)
        xx, xy, yy = load(fields, i) - x * x, load(fields, size + i) - x * y, load(fields, 2 * size + i) - y * y
        mean, half = max(xx + yy, 0.0) * 0.5, (xx - yy) * 0.5
        spread = sqrt(half * half + xy * xy)
        ratio = sqrt((mean + _ISOTROPY - spread) / (mean + _ISOTROPY + spread))  # The short axis over the long one.
        squeeze = (1.0 - ratio) / (2.0 * spread + 1e-12)
        store(fields, i, 1.0 - squeeze * (spread + half))
        store(fields, size + i, 0.0 - squeeze * xy)
        store(fields, 2 * size + i, 1.0 - squeeze * (spread - half))
        store(fields, 3 * size + i, rsqrt(ratio))
        store(fields, 4 * size + i, min(spread / (mean + 1e-2), 1.0))
