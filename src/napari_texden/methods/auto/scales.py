"""Patches once more at a half and at a quarter of the size, where each sees more, with the blend as their guide."""

from collections.abc import Mapping

import numpy as np
from scipy import fft

from ...numerics.collaborative import Search, collaborate
from ...numerics.grid import corner_of
from ...numerics.waveatoms import pad_to_lattice

NUMBERS = ("half_groups", "quarter_groups")
REACH = 64
_SEARCH = Search(patch=(1, 8, 8), window=(1, 32, 32), step=(1, 4, 4), group=64, faint=1.0)
_USUAL, _MOST = np.array([0.4, 0.25]), 0.7
_PULL = 1.0
"""The usual shares count this much beside the sample's, whose risk is unsure at these coarse scales."""


def _resized(slices: np.ndarray, shape: list[int]) -> np.ndarray:
    """By cropping or padding an orthonormal spectrum, which leaves white noise as it is."""
    return np.stack([fft.idctn(fft.dctn(one, norm="ortho"), s=shape, norm="ortho") for one in slices])


def change_at(
    step: int, noisy: np.ndarray, estimate: np.ndarray, search: Search, wanted: np.ndarray | None = None
) -> np.ndarray:
    """What groups of patches make of (Z, Y, X) at one ``step``-th of its size, less the estimate that guides them."""
    small = [-(-length // step) for length in noisy.shape[1:]]
    few, guide = (_resized(pad_to_lattice(array, (step, step)), small) for array in (noisy, estimate))
    groups = collaborate(few[None], guide[None], search, None if wanted is None else wanted[:, ::step, ::step])[0]
    return _resized(groups - guide, [step * length for length in small])[corner_of(noisy.shape)]


def changes(noisy: np.ndarray, estimate: np.ndarray) -> list[np.ndarray]:
    """One for each of :data:`NUMBERS`, of blocks shaped (colours, Z, Y, X)."""
    return [
        np.stack([change_at(step, *pair, _SEARCH) for pair in zip(noisy, estimate, strict=True)]) for step in (2, 4)
    ]


def best_shares(products: np.ndarray, noise: np.ndarray) -> dict[str, float]:
    """From the terms of the risk for the estimate, and then for its :func:`changes`."""
    pull = _PULL * products[1:, 1:] + 1e-9 * np.eye(len(NUMBERS))
    shares = np.linalg.solve(products[1:, 1:] + pull, pull @ _USUAL - products[0, 1:] - noise[1:])
    return dict(zip(NUMBERS, shares.clip(0, _MOST).round(2).tolist(), strict=True))


def refined(noisy: np.ndarray, estimate: np.ndarray, numbers: Mapping[str, float]) -> np.ndarray:
    """The estimate with the shares that a plan holds."""
    shares = [min(numbers.get(name, 0.0), 1.0) for name in NUMBERS]
    if not any(shares):
        return estimate
    return estimate + sum(share * change for share, change in zip(shares, changes(noisy, estimate), strict=True))
