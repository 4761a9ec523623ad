"""Total variation under local power constraints (Gilboa, Zeevi and Sochen, 2003)."""

import numpy as np
from pydantic import Field

from ..numerics.filters import blur
from ..numerics.tv import TotalVariation, iterations_for, reach_for
from .base import ChannelMethod, Context, Numbers, Output, Parameters, Trial
from .rof import weight_for_power

_CARTOON_WEIGHT = 2.2
"""The cartoon's weight over the final one: enough to take the texture into the residue."""
_RESPONSE = 0.8
"""lambda goes as 1 / S to this power. The residue's power is itself noisy, so 1 overreacts."""
_FULL_PROTECTION = 0.9999
_EFFORT, _PAPER_EFFORT = (0.45, 0.7, 0.3), (1.0, 1.0, 0.5)
"""The shares of the usual iterations that the cartoon and the result get, and the solver's first step."""


class GilboaParameters(Parameters):
    window: float = Field(
        4.0, ge=1, le=20, description="Width in pixels of the Gaussian window in which power is measured."
    )
    residue_power: float | None = Field(
        None,
        ge=0.5,
        le=10,
        description="Power, in noise variances, of the residue that shows where texture is. "
        "Without it, that of a cartoon with about twice the final weight.",
    )
    softness: float = Field(
        0.08,
        ge=0,
        le=10,
        description="Gradients below this, in noise levels, are smoothed and not flattened.",
    )
    rounds: int = Field(
        0,
        ge=0,
        le=50,
        description="Updates of lambda towards the constraint 'local residual power = S'. "
        "With 0, lambda follows 1 / S.",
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
    map_titles = {"lambda": "fidelity (λ)", "S": "power to remove (S)"}
    numbers = ("cartoon",)
    paper = {"window": 5.0, "residue_power": 1.5, "softness": 1.0, "rounds": 3}
    volumetric = True
    takes_prior = True

    def plan(self, parameters: GilboaParameters, trial: Trial) -> Numbers:
        numbers = {}
        if parameters.residue_power is not None:
            numbers["cartoon"] = weight_for_power(parameters.residue_power, trial)
        amount = 1.0 if trial.context.paper else trial.least_risk(1.1, 0.02, 6.0, numbers=numbers)
        return {"amount": amount, **numbers}

    def _cartoon_weight(self, context: Context) -> float:
        return context.numbers.get("cartoon", _CARTOON_WEIGHT * context.amount)

    def reach(self, parameters: GilboaParameters, context: Context) -> int:
        spread = context.grid.shrink(parameters.window) * (2 + min(parameters.rounds, 3))
        return reach_for(1.2 * context.amount) + round(spread)

    def run_channel(self, image: np.ndarray, parameters: GilboaParameters, context: Context) -> Output:
        grid, amount = context.grid, context.amount

        def local_mean(values: np.ndarray) -> np.ndarray:
            return blur(values, grid.shrink(parameters.window), grid)

        # Only the residue's power matters, and that settles long before the cartoon does.
        weight = self._cartoon_weight(context)
        for_cartoon, for_result, step = _PAPER_EFFORT if context.paper else _EFFORT
        iterations = round(for_cartoon * iterations_for(weight / 3))
        residue = image - TotalVariation(image, grid).solve(iterations, weight, first_step=step)
        target = 1 / np.clip(local_mean(residue * residue), 0.5, 1e4)  # Equation 20.
        if context.prior is not None:
            target *= 1 - _FULL_PROTECTION * context.prior

        softness = parameters.softness / context.unit / max(amount, 1.0) ** 2
        solver, fidelity = TotalVariation(image, grid), 1 / (target**_RESPONSE * amount)
        for _ in range(parameters.rounds):
            # Equation 18, with Q = lambda (u - f)**2 at the solution.
            residual = image - solver.solve(iterations_for(amount) // 2, fidelity=fidelity, softness=softness)
            fidelity = local_mean(fidelity * local_mean(residual * residual) / (target * amount))
            np.clip(fidelity, 0.5 / amount, 1e4, out=fidelity)
        iterations = round(for_result * iterations_for(0.85 * amount))
        solver.solve(iterations, fidelity=fidelity, softness=softness, observe=context.observe, first_step=step)
        return solver.image, [fidelity, target]
