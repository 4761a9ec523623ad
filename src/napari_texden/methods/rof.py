"""Total variation with one weight (Rudin, Osher and Fatemi, 1992)."""

import numpy as np
from pydantic import Field

from ..numerics.differences import squared_slope
from ..numerics.grid import Grid
from ..numerics.tv import TotalVariation, iterations_for, reach_for
from .base import ChannelMethod, Context, Numbers, Output, Parameters, Trial


class RofParameters(Parameters):
    weight: float | None = Field(
        None,
        gt=0,
        description="Weight of the total variation, in the image's units, as in scikit-image. "
        "Larger is smoother. Without it the weight is found from the noise.",
    )
    iterations: int | None = Field(
        None, ge=1, le=100_000, description="Solver iterations. Without it, enough to converge."
    )


def weight_for_power(power: float, trial: Trial) -> float:
    """The weight for which total variation leaves a residual of this variance, in noise units."""
    return trial.for_power(power, lambda image, weight: cartoon(image, weight, trial.context.grid))


def cartoon(image: np.ndarray, weight: float, grid: Grid) -> np.ndarray:
    """The minimiser of ``weight * TV(u) + |u - image|**2 / 2``, for an image in noise units."""
    return TotalVariation(image, grid).solve(iterations_for(weight), weight)


class Rof(ChannelMethod[RofParameters]):
    name = "rof"
    title = "Total variation (ROF)"
    summary = "One weight everywhere. Sharp edges and flat regions; fine texture is lost."
    parameters = RofParameters
    maps = {"edges": "Gradient of the result, in noise levels a pixel: the steps that total variation kept"}
    numbers = ("noise_over_weight",)
    paper = {}
    volumetric = True

    def plan(self, parameters: RofParameters, trial: Trial) -> Numbers:
        if parameters.weight is not None:
            # The block is in units of the weight. How hard the problem is still depends on the noise.
            noise = max(trial.context.noise.sigma / parameters.weight, 0.05)
            return {"amount": 1.0, "noise_over_weight": noise}
        if trial.context.paper:
            return {"amount": weight_for_power(1.0, trial)}
        return {"amount": trial.least_risk(0.8, 0.02, 6.0)}

    def _difficulty(self, context: Context) -> float:
        return context.amount / context.numbers.get("noise_over_weight", 1.0)

    def reach(self, parameters: RofParameters, context: Context) -> int:
        return reach_for(self._difficulty(context))

    def run_channel(self, image: np.ndarray, parameters: RofParameters, context: Context) -> Output:
        iterations = iterations_for(self._difficulty(context))
        if parameters.weight is not None:  # A stated problem is solved more closely than noise would need.
            iterations = max(2 * iterations, 80)
        solver = TotalVariation(image, context.grid)
        result = solver.solve(parameters.iterations or iterations, context.amount, observe=context.observe)
        edges = squared_slope(result, context.grid, 1 / context.numbers.get("noise_over_weight", 1.0))
        return result, [np.sqrt(edges, out=edges)]

    def keeps_mean(self, parameters: RofParameters) -> bool:
        return True

    def fixed_scale(self, parameters: RofParameters) -> float | None:
        return parameters.weight
