"""Fits the reader, which tells specimen from filtered noise."""

from pathlib import Path

import numpy as np
import torch
from scipy.special import expit
from torch import nn

from napari_texden.noise import reader

from .fitting import bank, export, fit, low_precision, piece
from .simulator.drawing import Random, between, standard
from .simulator.exposures import MARGIN, expose
from .simulator.specimens import crowd, pick, scene

STEPS = 12_000
_SCENES, _HELD_OUT, _SIDE, _BATCH = 18_000, 1200, 80, 64
_SIDES = (64, 64, 64, 64, 48, 32)
_FLAT, _CLEAR_PLATEAU = 1.3, 0.12
"""The two finest rings of a plateau are within the first factor. A clear one holds the second share of the noise."""


class Reader(nn.Module):
    """Gives the log odds of the noise's share in each ring, and last that the noise is filtered."""

    def __init__(self) -> None:
        super().__init__()
        self.first, self.sizes = nn.Conv2d(6, 32, 4, 2, 1), nn.Linear(6, 32)
        layers = ((32, 32, 2), (32, 48, 1), (48, 64, 2), (64, 64, 1))
        self.layers = nn.ModuleList(
            nn.Sequential(nn.Conv2d(a, b, 3, stride, 1, bias=False), nn.BatchNorm2d(b), nn.ReLU())
            for a, b, stride in layers
        )
        pooled = 6 + 2 * (32 + 48 + 64)
        self.head = nn.Sequential(nn.Linear(pooled, 128), nn.ReLU(), nn.Linear(128, 96), nn.ReLU(), nn.Linear(96, 7))

    def forward(self, bands: torch.Tensor, sizes: torch.Tensor) -> torch.Tensor:
        maps = [(self.first(bands) + self.sizes(sizes)[..., None, None]).relu()]
        for layer in self.layers:
            maps.append(layer(maps[-1]))
        pooled = [sizes]
        for found in (one.permute(0, 2, 3, 1).flatten(1, 2) for one in maps[::2]):  # In the order of their memory.
            pooled += [found.mean(1).float(), ((found * found).mean(1).float() + 1e-4).sqrt()]
        with torch.autocast("cpu", enabled=False):
            return self.head(torch.cat(pooled, dim=1))


def _exposed(rng: Random) -> np.ndarray:
    """Three exposures of one scene, each as the image and its noise. Crowded scenes are mostly well exposed."""
    crowded, side, pairs = rng.random() < 0.45, _SIDE + 2 * MARGIN, []
    specimen = crowd(rng, side) if crowded else scene(rng, side, pick(rng))
    for _ in range(3):
        contrast = between(rng, 2, 60) if crowded and rng.random() < 0.7 else None
        noisy, clean, _ = expose(rng, specimen, contrast=contrast)
        pairs.append([standard(noisy), (noisy - clean) / (noisy.std() + 1e-12)])
    return np.array(pairs)


def truth(noisy: np.ndarray, noise: np.ndarray, cautious: bool) -> np.ndarray:
    """What the reader should say of patches.

    Noise that ends in a clear white plateau cannot be told from a Gaussian specimen under white noise. If
    ``cautious``, the specimen gets the benefit of the doubt: only the plateau counts as noise.
    """
    of_noise, of_scene = reader.in_rings(noise), reader.in_rings(noisy - noise)
    total, plateau, areas = of_noise + of_scene, of_noise[:, -1:], (reader.rings(16) > 0).mean(axis=(1, 2))
    clear = (of_noise[:, -2:-1] < _FLAT * plateau) & (plateau > _CLEAR_PLATEAU * of_noise @ areas[:, None])
    shares = np.where(clear & cautious, np.minimum(of_noise, 2 * plateau), of_noise) / total
    return np.column_stack([shares, expit(reader.odds_for(shares, total))]).astype(np.float32)


def make(work: Path, target: Path, steps: int = STEPS) -> None:
    """Simulate, fit and export."""
    pairs = bank(work / "exposures.npy", _SCENES, 20, _exposed).reshape(-1, 2, _SIDE, _SIDE)
    for name, cautious in zip(reader.WEIGHTS, (False, True), strict=True):
        model = _fitted(pairs, cautious, steps, work / f"{name}.pt")
        export(model, {"bands": torch.zeros(2, 6, 56, 56), "sizes": torch.zeros(2, 6)}, target / f"{name}.onnx")


def _fitted(pairs: np.ndarray, cautious: bool, steps: int, saved: Path) -> Reader:
    torch.manual_seed(0)
    model = Reader()

    def read(rng: Random, chosen: np.ndarray, side: int) -> tuple[torch.Tensor, torch.Tensor]:
        noisy, noise = np.stack([piece(rng, pairs[n], side) for n in chosen], axis=1)
        bands, sizes = map(torch.from_numpy, reader.features(noisy))
        with low_precision():
            said = model(bands.contiguous(memory_format=torch.channels_last), sizes)
        return said, torch.from_numpy(truth(noisy, noise, cautious))

    def loss_at(rng: Random) -> torch.Tensor:
        batch = read(rng, rng.integers(_HELD_OUT, len(pairs), _BATCH), rng.choice(_SIDES))
        return nn.functional.binary_cross_entropy_with_logits(*batch, torch.tensor([1.0] * 6 + [2.0]))

    def score() -> str:
        said, true = read(np.random.default_rng(0), np.arange(_HELD_OUT), reader.PATCH)
        errors = (said.sigmoid() - true).abs()
        return f"held out: errors {errors.mean(0).numpy().round(3)}, wrong {(errors[:, -1] > 0.7).float().mean():.1%}"

    fit(model, loss_at, steps, 0.015, saved, score)
    return model
