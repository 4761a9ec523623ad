"""Fits the denoising network, on scenes in unit noise."""

from pathlib import Path

import numpy as np
import torch
from torch import nn

from napari_texden.methods import network
from napari_texden.numerics.filters import blur

from .fitting import bank, export, fit, low_precision, piece
from .simulator import specimens
from .simulator.drawing import Random, between
from .simulator.whitened import NOISES, Pair

STEPS = 92_000
_FIRST_CYCLE = 66 / 92
"""The rate falls to 0 after this share of the steps, and then once more from about half its height."""
_SCENES, _HELD_OUT, _SIDE, _PATCH, _BATCH = 16_000, 256, 112, 64, 16
_KINDS = specimens.KINDS | {specimens.photograph: 10, specimens.leaves: 4, specimens.weave: 2, specimens.particles: 3}
_LEAST_ERROR = 0.01
"""In noise variances. Each patch counts by the log of its error plus this, so that empty ones do not rule."""


class Residual(nn.Sequential):
    def __init__(self, width: int) -> None:
        super().__init__(nn.Conv2d(width, width, 3, 1, 1), nn.ReLU(inplace=True), nn.Conv2d(width, width, 3, 1, 1))
        self[2].weight.data *= 0.3

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        return maps + super().forward(maps)


class Level(nn.Sequential):
    """Works at half the size, and adds what it found."""

    def __init__(self, outer: int, width: int, *inner: nn.Module) -> None:
        down, up = nn.Conv2d(outer, width, 2, 2), nn.ConvTranspose2d(width, outer, 2, 2)
        super().__init__(down, Residual(width), *inner, Residual(width), up)

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        return maps + super().forward(maps)


class Denoiser(nn.Module):
    """A U-Net on squares of 2 x 2 pixels. It takes an image less its local mean.

    It gives the scene as a share of each pixel plus a term, which makes it as easy to keep all as to keep nothing,
    and the log of the squared error that it expects.
    """

    def __init__(self) -> None:
        super().__init__()
        levels = Level(32, 64, Level(64, 96))
        self.body = nn.Sequential(nn.Conv2d(1, 32, 6, 2, 2), Residual(32), levels, Residual(32))
        self.last = nn.Conv2d(32, 8, 3, 1, 1)
        self.error = nn.Sequential(nn.Conv2d(32, 16, 1), nn.ReLU(), nn.Conv2d(16, 4, 1))
        self.last.weight.data *= 0.1

    def forward(self, detail: torch.Tensor) -> torch.Tensor:
        maps = self.body(detail / 2)
        share, term = nn.functional.pixel_shuffle(self.last(maps).float(), 2).split(1, dim=1)
        error = nn.functional.pixel_shuffle(self.error(maps.detach()).float(), 2)
        return torch.cat([share.sigmoid() * detail + term, error], dim=1)


def _scene(rng: Random) -> np.ndarray:
    return specimens.scene(rng, _SIDE, specimens.pick(rng, _KINDS))


def _example(rng: Random, scene: np.ndarray) -> Pair:
    """From pure noise, through the contrast of a cryo-EM micrograph, to next to no noise."""
    span = ((0.08, 0.5), (0.5, 4), (4, 15), (15, 150))[rng.choice(4, p=(0.17, 0.66, 0.14, 0.03))]
    contrast = between(rng, *span) * (rng.random() > 0.015) / max(scene.std(), 0.08)
    noise = list(NOISES)[rng.choice(len(NOISES), p=list(NOISES.values()))]
    return noise(rng, piece(rng, scene, _PATCH) * contrast)


def make(work: Path, target: Path, steps: int = STEPS) -> None:
    """Simulate, fit and export."""
    scenes = bank(work / "scenes.npy", _SCENES, 21, _scene)
    torch.manual_seed(0)
    model = Denoiser()

    def errors(rng: Random, chosen: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        """The squared error at each pixel, and the log of the expected one."""
        noisy, clean = np.stack([_example(rng, scenes[n]) for n in chosen], axis=1).astype(np.float32)
        mean = blur(noisy, network.MEAN_WIDTH)
        with low_precision():
            said = model(torch.from_numpy(noisy - mean)[:, None].contiguous(memory_format=torch.channels_last))
        return (said[:, 0] - torch.from_numpy(clean - mean)) ** 2, said[:, 1]

    def loss_at(rng: Random) -> torch.Tensor:
        squares, expected = errors(rng, rng.integers(_HELD_OUT, len(scenes), _BATCH))
        surprise = (expected + squares.detach().clamp(1e-3, 9) * (-expected.clamp(min=-7)).exp()).mean()
        return (squares.mean((1, 2)) + _LEAST_ERROR).log().mean() + 0.1 * surprise

    def score() -> str:
        squares, _ = errors(np.random.default_rng(0), np.arange(_HELD_OUT).repeat(2))
        return f"held out: {-10 * (squares.mean((1, 2)) + _LEAST_ERROR).log10().mean():.3f} dB"

    for until in (round(_FIRST_CYCLE * steps), steps):
        fit(model, loss_at, until, 0.006, work / "denoiser.pt", score)
    export(model, {"detail": torch.zeros(2, 1, 64, 64)}, target / f"{network.WEIGHTS}.onnx")
