"""Fits the network that tells stripes from the specimen."""

from pathlib import Path

import numpy as np
import torch
from torch import nn

from napari_texden.stripes import separating
from napari_texden.stripes.model import Stripes

from .fitting import bank, export, fit, low_precision
from .simulator import specimens, striped
from .simulator.drawing import Random

STEPS = 40_000
_SCENES, _HELD_OUT, _SIDE = 2500, 100, 288
_SHAPES, _PIXELS = ((256, 128), (256, 128), (256, 192), (512, 96), (128, 128)), 6 << 15
_KINDS = specimens.KINDS | {specimens.photograph: 7, specimens.leaves: 2, specimens.bodies: 5, specimens.streaks: 0}
_WIDTHS = (16, 32, 32, 48, 48)
_ROWS = 4
"""The first layer gathers so many."""


class Block(nn.Module):
    """Sums gated evidence far along the stripes, and then looks at the neighbourhood."""

    def __init__(self, width: int, pooled: int) -> None:
        super().__init__()
        self.gate, self.pooled = nn.Conv2d(width, width, 3, 1, 1), pooled
        self.far = nn.Sequential(nn.Conv2d(width, width, (7, 1), 1, (3, 0)), nn.ReLU(), nn.Conv2d(width, width, 1))
        self.near = nn.Conv2d(width, width, 1)
        self.far[2].weight.data *= 0.3

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        seen = self.gate(maps)
        seen = seen * self.near(maps).sigmoid()
        far = self.far(nn.functional.avg_pool2d(seen, (self.pooled, 1)))
        return maps + seen + nn.functional.interpolate(far, scale_factor=(self.pooled, 1.0), mode="bilinear")


class Level(nn.Module):
    def __init__(self, depth: int = 0) -> None:
        super().__init__()
        width, pooled = _WIDTHS[depth], max(8 >> depth, 1)
        self.before, self.inner = Block(width, pooled), None
        if depth + 1 < len(_WIDTHS):
            self.down, self.inner = nn.Conv2d(width, _WIDTHS[depth + 1], 2, 2), Level(depth + 1)
            self.up, self.after = nn.Conv2d(_WIDTHS[depth + 1], width, 1), Block(width, pooled)

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        maps = self.before(maps)
        if self.inner is None:
            return maps
        coarse = self.up(self.inner(self.down(maps)))
        return self.after(maps + nn.functional.interpolate(coarse, scale_factor=2.0, mode="bilinear"))


class Separator(nn.Module):
    """A U-Net that is long along the stripes. Its last step undoes the compression of its input."""

    def __init__(self) -> None:
        super().__init__()
        self.body = nn.Sequential(nn.Conv2d(4, _WIDTHS[0], (_ROWS, 3), (_ROWS, 1), (0, 1)), Level())
        self.last = nn.Conv2d(_WIDTHS[0], _ROWS, 3, 1, 1)
        self.last.weight.data *= 0.1

    def forward(self, given: torch.Tensor) -> torch.Tensor:
        rows = self.last(self.body(given)).float().transpose(1, 2).flatten(1, 2)[:, None].clamp(-6, 6)
        return (rows.exp() - (-rows).exp()) / 2


def _scene(rng: Random) -> np.ndarray:
    return specimens.scene(rng, _SIDE, specimens.pick(rng, _KINDS))


def make(work: Path, target: Path, steps: int = STEPS) -> None:
    """Simulate, fit and export."""
    scenes = bank(work / "wide.npy", _SCENES, 23, _scene)
    torch.manual_seed(0)
    model = Separator()

    def errors(rng: Random, scenes: np.ndarray) -> torch.Tensor:
        """For each slice, the log of the squared error over one that would hardly show. An offset is no error."""
        shape, batch = _SHAPES[rng.integers(len(_SHAPES))], []
        for _ in range(_PIXELS // (shape[0] * shape[1])):
            image, stripes, steps, faint = striped.example(rng, scenes, shape)
            given, unit = separating.features(image, steps)
            batch.append((given, np.nan_to_num(stripes) / np.sqrt(faint), unit / np.sqrt(faint)))
        given, stripes, units = (torch.from_numpy(np.array(part, np.float32)) for part in zip(*batch, strict=True))
        with low_precision():
            said = model(given.contiguous(memory_format=torch.channels_last))
        weight, error = given[:, -1].sqrt(), said[:, 0] * units[:, None, None] - stripes
        weight = weight / (weight.sum((1, 2), keepdim=True) + 1)
        return (1 + (weight * error**2).sum((1, 2)) - 0.95 * (weight * error).sum((1, 2)) ** 2).log()

    def score() -> str:
        losses = torch.cat([errors(np.random.default_rng(seed), scenes[:_HELD_OUT]) for seed in range(50)])
        return f"held out: {10 / np.log(10) * losses.mean():.3f} dB"

    fit(model, lambda rng: errors(rng, scenes[_HELD_OUT:]).mean(), steps, 0.006, work / "stripes.pt", score)
    export(model, {"given": torch.zeros(2, 4, 128, 64)}, target / f"{Stripes().weights}.onnx")
