"""Fits the blind network on raw exposures. It starts from the shipped denoiser, whose shape it has."""

from pathlib import Path

import numpy as np
import torch
from torch import nn

from napari_texden.methods import network
from napari_texden.numerics import blind
from napari_texden.numerics.networks import FOLDER

from .denoiser import Denoiser
from .fitting import bank, export, fit, load, low_precision, piece
from .simulator.drawing import Random
from .simulator.raw import exposures

STEPS = 52_000
_SCENES, _EACH, _HELD_OUT, _SIDE, _PATCH, _BATCH = 16_000, 4, 512, 96, 64, 16
_LEAST_ERROR = 0.005
"""In noise variances. Each patch counts by the log of its error plus this, so that empty ones do not rule."""


class Blind(Denoiser):
    """It takes the maps of ``blind.Features``, and gives the noise and the log of the squared error that it expects."""

    def __init__(self) -> None:
        super().__init__()
        load(self, FOLDER / f"{network.WEIGHTS}.onnx")
        first = nn.Conv2d(5, 32, 6, 2, 2)
        first.weight.data *= 0.1
        first.weight.data[:, :1], first.bias.data = self.body[0].weight.data, self.body[0].bias.data
        self.body[0] = first
        self.faint = nn.Conv2d(32, 8, 3, 1, 1)
        self.faint.weight.data *= 0.1
        self.faint.bias.data[:4] = 3

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        found = self.body(maps / 2)
        share, term = nn.functional.pixel_shuffle(self.last(found).float(), 2).split(1, dim=1)
        error = nn.functional.pixel_shuffle(self.error(found).float(), 2)
        # Far above the noise, a gate shuts those two off, and a term in units of the finest contrast takes over.
        gate, faint = nn.functional.pixel_shuffle(self.faint(found).float(), 2).split(1, dim=1)
        removed = gate.sigmoid() * ((-share).sigmoid() * maps[:, :1] - term) + faint * maps[:, 4:].exp()
        return torch.cat([removed, error], dim=1)


def _exposed(rng: Random) -> np.ndarray:
    """Exposures of one scene, each as the image and its noise, in units of the image's standard deviation."""
    found = exposures(rng, _SIDE, _EACH)
    return np.array([np.array([y - np.median(y), y - x]) / (max(y.std(), x.std()) + 1e-12) for y, x, _ in found])


def make(work: Path, target: Path, steps: int = STEPS) -> None:
    """Simulate, fit and export."""
    pairs = bank(work / "raw.npy", _SCENES, 22, _exposed).reshape(-1, 2, _SIDE, _SIDE)
    torch.manual_seed(0)
    model = Blind()

    def losses(rng: Random, chosen: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        """Each patch's error over its noise's, and how badly the network foresaw the errors."""
        noisy, noise = pairs[chosen].swapaxes(0, 1)
        maps, unit = blind.Features.of(noisy)
        whole = np.concatenate([maps, unit[:, None], noise[:, None]], axis=1)
        patches = torch.from_numpy(np.stack([piece(rng, one, _PATCH) for one in whole]))
        unit, noise = patches[:, -2], patches[:, -1]
        with low_precision():
            removed, expected = model(patches[:, :-2].contiguous(memory_format=torch.channels_last)).unbind(1)
        squares, power = (removed * unit - noise) ** 2, noise.square().mean((1, 2)) + 1e-12
        seen = (squares.detach() / (unit**2 + 1e-3 * power[:, None, None])).clamp(1e-4, 9)
        # A Gaussian's negative log likelihood. It goes on in a straight line for errors of over 7 standard errors.
        excess = seen.log() - expected
        surprise = expected + excess.clamp(max=4).exp() * (1 + (excess - 4).relu())
        return squares.mean((1, 2)) / power + _LEAST_ERROR, surprise.mean()

    def loss_at(rng: Random) -> torch.Tensor:
        errors, surprise = losses(rng, rng.integers(_HELD_OUT, len(pairs), _BATCH))
        return errors.log().mean() + 0.1 * surprise

    def score() -> str:
        errors, surprise = losses(np.random.default_rng(0), np.arange(_HELD_OUT))
        return f"held out: {-10 * errors.log10().mean():.3f} dB, {surprise:.3f}"

    fit(model, loss_at, steps, 0.004, work / "blind.pt", score)
    export(model, {"maps": torch.zeros(2, 5, 64, 64)}, target / f"{blind.WEIGHTS}.onnx")
