"""A small network that was trained on simulated scenes in unit noise. ``training/denoiser.py`` fits it."""

import numpy as np
from scipy import fft

from ..numerics import unet
from ..numerics.filters import blur
from ..numerics.grid import Grid, corner_of
from ..numerics.waveatoms import pad_to_lattice
from .base import ChannelMethod, Context, Numbers, Output, Parameters, Trial

WEIGHTS = "denoiser-1"
"""Recipes name them. Released weights never change: new ones get the next number, and the old ones stay."""
MEAN_WIDTH = 8.0
"""The network is given an image less a blur of this width, so that no offset matters."""
LATTICE, REACH = 8, 32
_BATCH_PIXELS = 1 << 16
_MOST_REMOVED = 6.0
"""In noise levels. It may change no pixel by more than noise could."""
_HIGHEST_CONTRAST = 100.0
"""In noise levels. It was trained on no more, and from there to twice that it fades out."""
_FINE_SLICES = 0.1
"""With slices ten times further apart than pixels, the next one is no help."""
_SLABS = ((0, 2, 0), (0, 2, 1), (1, 2, 0), (2, 4, 2))
"""The axis, depth and shift of each way of cutting a volume. On simulated ones they gain 0.3 dB on single planes."""


def _in_slices(slices: np.ndarray) -> np.ndarray:
    """The change that it makes to slices shaped (Z, Y, X), and the squared error that it expects, stacked."""
    padded = pad_to_lattice(slices, (LATTICE, LATTICE))
    detail, step = padded - blur(padded, MEAN_WIDTH), max(_BATCH_PIXELS // padded[0].size, 1)
    said = np.concatenate([unet.run(WEIGHTS, detail[z : z + step, None]) for z in range(0, len(detail), step)])
    change, error = said[:, 0], said[:, 1]
    np.clip(change - detail, -_MOST_REMOVED, _MOST_REMOVED, out=change)
    np.exp(np.minimum(error, 2), out=error)
    if np.abs(detail).max() > _HIGHEST_CONTRAST:
        trust = np.clip(2 - blur(np.abs(detail), MEAN_WIDTH / 2) / _HIGHEST_CONTRAST, 0, 1)
        change *= trust
        error += (1 - trust) * (1 - error)
    return said.swapaxes(0, 1)[:, *corner_of(slices.shape)]


def _in_views(slices: np.ndarray, views: int) -> np.ndarray:
    """The mean over so many of four ways of turning the slices. Its errors differ a little between them."""
    if views == 1:
        return _in_slices(slices)
    padded, total = pad_to_lattice(slices, (LATTICE, LATTICE)), 0
    for turns in range(views):
        total = total + np.rot90(_in_slices(np.rot90(padded, turns, (-2, -1))), -turns, (-2, -1))
    return np.divide(total, views)[:, *corner_of(slices.shape)]


def denoised(image: np.ndarray, grid: Grid, views: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The estimate of (Z, Y, X), and its expected squared error."""
    if grid.z < _FINE_SLICES or len(image) == 1:
        change, error = _in_views(image, views)
        return image + change, error
    change, error = np.sum([_in_slabs(image, *slabs) for slabs in _SLABS], axis=0) / len(_SLABS)
    return image + change, error


def _in_slabs(volume: np.ndarray, axis: int, depth: int, shift: int) -> np.ndarray:
    """Slabs across an axis, through a cosine transform along it. That gathers the scene, and leaves the noise white."""
    slices = np.moveaxis(volume, axis, 0)
    padded = pad_to_lattice(np.pad(slices, ((shift, 0), (0, 0), (0, 0)), "symmetric"), (depth, 1, 1))
    waves = fft.dct(padded.reshape(-1, depth, *slices.shape[1:]), axis=1, norm="ortho")
    found = _in_slices(waves.reshape(padded.shape)).reshape(2, *waves.shape)
    found[0], found[1] = fft.idct(found[0], axis=1, norm="ortho"), found[1].mean(axis=1, keepdims=True)
    return np.moveaxis(found.reshape(2, *padded.shape)[:, shift : shift + len(slices)], 1, axis + 1)


class NetworkParameters(Parameters):
    pass


class Network(ChannelMethod[NetworkParameters]):
    name = "network"
    title = "Small network, trained on simulations"
    summary = "The network that is a part of the automatic denoiser, alone."
    parameters = NetworkParameters
    maps = {"error": "The error that the network expects at each pixel, in noise levels"}
    volumetric = True

    def weights_for(self, parameters: NetworkParameters) -> str:
        return WEIGHTS

    def plan(self, parameters: NetworkParameters, trial: Trial) -> Numbers:
        return {"amount": 1.0}

    def alignment(self, parameters: NetworkParameters, context: Context) -> int:
        return LATTICE

    def reach(self, parameters: NetworkParameters, context: Context) -> int:
        return REACH

    def run_channel(self, image: np.ndarray, parameters: NetworkParameters, context: Context) -> Output:
        result, error = denoised(image / context.amount, context.grid)
        return result * context.amount, [np.sqrt(error) * context.amount]
