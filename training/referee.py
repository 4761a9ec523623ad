"""Fits the referee, on simulated images that went through the real estimator and both paths, failures included."""

from pathlib import Path

import numpy as np
import torch
from torch import nn

import napari_texden as td
from napari_texden.numerics.blind import Blind
from napari_texden.numerics.filters import blur
from napari_texden.pipeline import referee
from napari_texden.pipeline.api import apply
from napari_texden.pipeline.options import Options
from napari_texden.pipeline.planning.planner import plan
from napari_texden.pipeline.sequence import denoiser_of
from napari_texden.pipeline.steps.repair import repaired

from .fitting import bank, export, fit
from .simulator.drawing import Random
from .simulator.raw import exposures

STEPS = 3000
_SCENES, _EACH, _HELD_OUT, _BATCH, _MEMBERS = 4000, 2, 400, 256, 5
_SIDES = (96, 128, 128, 128, 192)
_KNEE = 1.5
"""In dB. Larger gains are compressed, so that a few collapses do not rule the fit, but their order is kept."""


class Referee(nn.Module):
    """The mean of a few small networks. For each share it gives the gain, and the log odds of failure and of harm."""

    def __init__(self, given: np.ndarray) -> None:
        super().__init__()
        self.register_buffer("centre", torch.from_numpy(given.mean(axis=0)))
        self.register_buffer("spread", torch.from_numpy(given.std(axis=0) + 0.1))
        self.members = nn.ModuleList(
            nn.Sequential(
                *(nn.Linear(given.shape[1], 96), nn.SiLU(), nn.Dropout(0.2)),
                *(nn.Linear(96, 64), nn.SiLU(), nn.Dropout(0.2)),
                nn.Linear(64, 3 * len(referee.SHARES)),
            )
            for _ in range(_MEMBERS)
        )

    def each(self, given: torch.Tensor) -> torch.Tensor:
        scaled = ((given - self.centre) / self.spread).clamp(-5, 5)
        return torch.stack([member(scaled) for member in self.members])

    def forward(self, given: torch.Tensor) -> torch.Tensor:
        return self.each(given).mean(0)


def _judged(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """The lead of each share on the best blur, in dB, and then the features."""
    # A stated model gives the first path alone, with no need of a referee.
    recipe = plan(noisy, Options(noise=td.estimate_noise(noisy)), workers=1)
    (planes,), (flaws,) = repaired(denoiser_of(recipe, recipe.plans[0]), noisy[None, None])
    valid, level = flaws == 0, recipe.plans[0].levels[0]
    first = np.where(valid, planes - apply(noisy, recipe, workers=1).denoised, 0)
    second = Blind.of(planes - level, float(np.ptp(planes)) or 1.0)

    def error(result: np.ndarray) -> float:
        return float(np.mean((result - clean)[valid] ** 2)) + 1e-30

    least = min(error(blur(planes - level, width) + level) for width in referee.BLURS)
    results = (planes - first - share * (second.residual - first) for share in referee.SHARES)
    leads = [10 * np.log10(least / error(result)) for result in results]
    return np.concatenate([leads, referee.features(planes, first, second, valid, recipe.plans[0])])


def _examples(rng: Random) -> np.ndarray:
    return np.array([_judged(noisy, clean) for noisy, clean, _ in exposures(rng, int(rng.choice(_SIDES)), _EACH)])


def make(work: Path, target: Path, steps: int = STEPS) -> None:
    """Simulate, denoise, fit and export. The other networks are read from the package."""
    rows = np.concatenate(bank(work / "judged.npy", _SCENES, 24, _examples))
    leads, given = np.split(rows[np.isfinite(rows).all(axis=1)], [len(referee.SHARES)], axis=1)
    gains = _KNEE * np.arcsinh((leads - leads[:, :1]) / _KNEE)
    # The borders are soft, so that a near miss teaches too.
    fails, harms = (
        torch.from_numpy(-4 * margin).sigmoid() for margin in (leads + referee.BEHIND, gains + referee.HARM)
    )
    torch.manual_seed(0)
    model, chances = Referee(given), torch.cat([fails, harms], dim=1)

    def loss_of(said: torch.Tensor, chosen: np.ndarray) -> torch.Tensor:
        said_gains, odds = said[..., : len(referee.SHARES)], said[..., len(referee.SHARES) :]
        surprise = nn.functional.binary_cross_entropy_with_logits(odds, chances[chosen].expand_as(odds))
        return (said_gains - torch.from_numpy(gains[chosen])).square().mean() + 4 * surprise

    def loss_at(rng: Random) -> torch.Tensor:
        chosen = rng.integers(_HELD_OUT, len(given), _BATCH)
        return loss_of(model.each(torch.from_numpy(given[chosen])), chosen)

    def score() -> str:
        return f"held out: {loss_of(model(torch.from_numpy(given[:_HELD_OUT])), np.arange(_HELD_OUT)):.4f}"

    fit(model, loss_at, steps, 0.015, work / "referee.pt", score)
    export(model, {"features": torch.from_numpy(given[:2])}, target / f"{referee.WEIGHTS}.onnx")
