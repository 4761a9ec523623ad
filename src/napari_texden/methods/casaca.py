"""Mean curvature flow guided by wave atoms (Casaca and Boaventura, 2009)."""

from typing import Literal

import numpy as np
from pydantic import Field

from ..numerics.differences import squared_slope
from ..numerics.diffusion import curvature_step
from ..numerics.grid import corner_of
from ..numerics.waveatoms import Rule, pad_to_lattice, wave_atoms
from .base import ChannelMethod, Context, Numbers, Output, Parameters, Trial

_RINGS = 3
_THRESHOLD = 1.8
"""In noise levels, before the planned amount."""


class CasacaParameters(Parameters):
    theta: float | None = Field(
        None,
        gt=0,
        le=1e3,
        description="Shrinkage threshold in noise levels. Without it, found from the noise.",
    )
    shrinkage: Literal["wiener", "hard"] = Field(
        "wiener",
        description="hard is the paper's threshold. wiener refines a smooth one, and the flow starts from it.",
    )
    atom_spacing: Literal[4, 8, 16] = Field(
        4, description="Pixels between the finest wave atoms. Larger suits long, regular ridges."
    )
    alpha: float = Field(0.05, ge=0, le=2, description="Pull towards the noisy image on edges and texture.")
    beta: float = Field(1.0, ge=0, le=2, description="Pull towards the shrinkage on edges and texture.")
    delta: float = Field(200.0, ge=0, le=1e6, description="Sensitivity of h to the gradient of the shrinkage.")
    kappa: float = Field(40.0, ge=0, le=1e6, description="Sensitivity of h to the gradient of the image.")
    mu: float = Field(0.25, ge=0, le=1, description="h follows the shrinkage where that gives less than this.")
    dt: float = Field(0.25, gt=0, le=0.25, description="Time step.")
    iterations: int = Field(12, ge=0, le=1000, description="Number of time steps.")
    refresh: int = Field(12, ge=1, le=1000, description="Steps between updates of the shrinkage S u in h.")


class Casaca(ChannelMethod[CasacaParameters]):
    name = "casaca"
    title = "Wave-atom diffusion (Casaca)"
    summary = "For oscillating texture: fibres, lattices, ridges."
    parameters = CasacaParameters
    maps = {
        "h": "The diffusivity: 1 where the image is smoothed, 0 where texture and edges are held",
        "shrinkage": "The wave atom shrinkage S I of the image, in its own units",
    }
    map_titles = {"h": "diffusivity (h)"}
    intensity_maps = ("shrinkage",)
    paper = {
        "theta": 0.13 * 255,
        "shrinkage": "hard",
        "atom_spacing": 8,
        "alpha": 0.8,
        "delta": 0.09,
        "kappa": 0.001,
        "dt": 0.1,
        "iterations": 20,
        "refresh": 1,
    }
    trial_pixels = 1 << 17

    def plan(self, parameters: CasacaParameters, trial: Trial) -> Numbers:
        return {"amount": 1.0 if parameters.theta is not None else trial.least_risk(1.0, 0.05, 4.0)}

    def alignment(self, parameters: CasacaParameters, context: Context) -> int:
        return parameters.atom_spacing << (_RINGS - 1)

    def reach(self, parameters: CasacaParameters, context: Context) -> int:
        return 2 * self.alignment(parameters, context)

    def run_channel(self, image: np.ndarray, parameters: CasacaParameters, context: Context) -> Output:
        p, inside = parameters, corner_of(image.shape)
        noisy = pad_to_lattice(image, [self.alignment(p, context)] * 2)
        atoms = wave_atoms(noisy.shape, p.atom_spacing, _RINGS)
        limit = (context.amount * (p.theta / context.unit if p.theta else _THRESHOLD)) ** 2

        rule, spectrum = Rule.HARD if p.shrinkage == "hard" else Rule.GARROTE, atoms.spectrum(noisy)
        kept = atoms.shrink(spectrum, rule, limit)
        if p.shrinkage == "wiener":  # The first shrinkage says how much signal each atom holds.
            kept = atoms.shrink(spectrum, Rule.WIENER, limit / _THRESHOLD**2, kept)
        shrunk = atoms.image(kept)

        forcing = p.alpha * noisy + p.beta * shrunk
        result, h = np.array(noisy if p.shrinkage == "hard" else shrunk, order="C"), np.ones_like(noisy)
        constants = {"kappa": p.kappa * context.unit**2, "mu": p.mu, "weight": p.alpha + p.beta}
        for n in range(p.iterations):
            if n % p.refresh == 0:
                waves = atoms.image(atoms.shrink(atoms.spectrum(result), rule, limit)) if n else shrunk
                held = 1 / squared_slope(waves, scale=p.delta**0.5 * context.unit, floor=1)
            # Equations 8 and 9.
            result, h = curvature_step(result, held, forcing, **constants, step=p.dt * min(context.amount, 1.0))
            if context.observe:
                context.observe(result[inside])
        return result[inside], [h[inside], shrunk[inside]]
