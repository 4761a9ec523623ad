"""Total variation under local power constraints (Gilboa, Zeevi and Sochen, 2003)."""

import numpy as np
from pydantic import Field

from ..numerics.filters import blur
from ..numerics.tv import TotalVariation, iterations_for, reach_for
from .base import ChannelMethod, Context, Numbers, Output, Parameters, Trial
from .rof import weight_for_power

X = dict(c=2.0, lo=0.5, e=1.0, cmin=0.0)
_FULL_PROTECTION = 0.999


class GilboaParameters(Parameters):
    window: float = Field(
        4.0, ge=1, le=20, description="Width in pixels of the Gaussian window in which power is measured."
    )
    residue_power: float | None = Field(
        None,
        ge=0.5,
        le=10,
        description="Power, in noise variances, of the residue that shows where texture is. "
        "Without it, that of a cartoon with twice the final weight.",
    )
    rounds: int = Field(
        0,
        ge=0,
        le=50,
        description="Updates of lambda towards the constraint 'local residual power = S'. "
        "With 0, lambda is in proportion to 1 / S.",
    )


class Gilboa(ChannelMethod[GilboaParameters]):
    name = "gilboa"
    title = "Texture-preserving TV (Gilboa)"
    summary = "Total variation that eases off where it would remove more than noise."
    parameters = GilboaParameters
    maps = {
        "lambda": "The fidelity, per noise level: high where texture is kept",
        "S": "The power to remove, in noise variances: low on texture",
    }
    numbers = ("cartoon",)
    paper = {"window": 5.0, "residue_power": 1.5, "rounds": 4}
    volumetric = True
    takes_prior = True

    def plan(self, parameters: GilboaParameters, trial: Trial) -> Numbers:
        numbers = {}
        if parameters.residue_power is not None:
            numbers["cartoon"] = weight_for_power(parameters.residue_power, trial)
        amount = 1.0 if trial.context.paper else trial.least_risk(0.9, 0.02, 6.0, **numbers)
        return {"amount": amount, **numbers}

    def _cartoon_weight(self, context: Context) -> float:
        return context.numbers.get("cartoon", max(X["c"] * context.amount, X["cmin"]))

    def reach(self, parameters: GilboaParameters, context: Context) -> int:
        spread = context.grid.shrink(parameters.window) * (2 + min(parameters.rounds, 3))
        return reach_for(1.2 * context.amount) + round(spread)

    def run_channel(self, image: np.ndarray, parameters: GilboaParameters, context: Context) -> Output:
        grid, amount = context.grid, context.amount

        def local_mean(values: np.ndarray) -> np.ndarray:
            return blur(values, grid.shrink(parameters.window), grid)

        # Only the residue's power matters, and that settles long before the cartoon does.
        weight = self._cartoon_weight(context)
        residue = image - TotalVariation(image, grid).solve(iterations_for(weight / 2), weight)
        target = 1 / np.clip(local_mean(residue * residue), X["lo"], 1e4)  # Equation 20.
        if context.prior is not None:
            target *= 1 - _FULL_PROTECTION * context.prior

        solver, fidelity = TotalVariation(image, grid), 1 / (target**X["e"] * amount)
        for _ in range(parameters.rounds):
            # Equation 18, with Q = lambda (u - f)**2 at the solution.
            residual = image - solver.solve(iterations_for(amount) // 2, fidelity=fidelity)
            fidelity = local_mean(fidelity * local_mean(residual * residual) / (target * amount))
            np.clip(fidelity, 0.5 / amount, 1e4, out=fidelity)
        return solver.solve(iterations_for(amount), fidelity=fidelity, observe=context.observe), [fidelity, target]
