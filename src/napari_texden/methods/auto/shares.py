"""The blend weights, which recipes call shares: how much of each estimate is used in flat regions and on detail."""

from collections.abc import Collection, Mapping, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...numerics.nonnegative import nnls


class Estimate(Enum):
    """What can have a share in the blend. The values are their names in a recipe, and in :class:`Ensemble`."""

    TV = "tv"
    BLUR = "blur"
    COARSE = "coarse"
    REPEATS = "repeats"
    FINE_ATOMS = "fine_atoms"
    WIDE_ATOMS = "wide_atoms"
    GROUPS = "groups"
    NETWORK = "network"


FULL_SIZE = [Estimate.TV, Estimate.FINE_ATOMS, Estimate.WIDE_ATOMS, Estimate.GROUPS, Estimate.NETWORK]
"""The estimates that are computed at full size, even where the rest of the work is done on a smaller image."""
FULL_SIZE_PRICE = 0.02
"""Leaving them all out may raise the error by this share."""
REGIONS = ("flat", "detail")
NUMBERS = tuple(f"{region}_{estimate.value}" for region in REGIONS for estimate in Estimate)
LINEAR = "linear_share"
"""The number that holds the share of a plain blur, which is mixed in after the blend."""
Shares = list[dict[Estimate, float]]
"""The weights for each of the :data:`REGIONS`."""
_LEAST_RISK = 0.01
"""SURE on the sample cannot resolve a smaller error than this, in noise variances."""
_USUAL = {
    Estimate.TV: (0.4, 0.05),
    Estimate.BLUR: (0.05, 0.01),
    Estimate.COARSE: (0.25, 0.1),
    Estimate.REPEATS: (0.1, 0.1),
    Estimate.FINE_ATOMS: (0.05, 0.15),
    Estimate.WIDE_ATOMS: (0.1, 0.1),
    Estimate.GROUPS: (0.15, 0.6),
    Estimate.NETWORK: (0.8, 0.8),
}


class Prior(NamedTuple):
    """The usual weights in flat regions and on detail, and how strongly the fitted ones are pulled towards them."""

    usual: Mapping[Estimate, tuple[float, float]]
    pull: float


PLAIN, LEARNED = Prior(_USUAL, 1e-3), Prior(_USUAL, 5e-3)
FAINT = Prior(
    dict.fromkeys(_USUAL, (0.0, 0.0))
    | {Estimate.COARSE: (0.4, 0.4), Estimate.REPEATS: (0.2, 0.2), Estimate.NETWORK: (0.25, 0.25)},
    0.03,
)
"""Far below the noise, a small error in its model sways SURE more than the estimates differ, so the pull is
strong. The weight of the repeats lies between what simulated scenes and a real micrograph of apoferritin want."""
WEDGE = Prior(
    dict.fromkeys(_USUAL, (0.0, 0.0))
    | {Estimate.COARSE: (0.7, 0.3), Estimate.WIDE_ATOMS: (0.3, 0.0), Estimate.GROUPS: (0.0, 0.7)},
    0.03,
)
"""For a tomogram with a missing wedge. These weights were fitted on eleven kinds of simulated ones, and lose at most
0.35 dB to the best for each. SURE on a few crops lost up to 0.9 dB, so the pull is strong."""
_LEARNED = (Estimate.NETWORK, Estimate.COARSE)
"""The estimates that the network makes, at full size and on the smaller image."""
_LEAST_LEARNED = 0.2
"""Their least total weight. SURE trusts the noise model, so it misses that the network copes best with a wrong one."""


class Candidates(NamedTuple):
    """What an ensemble offers to the blend."""

    estimates: Collection[Estimate]
    savings: Sequence[tuple[Sequence[Estimate], float]]
    """Groups of costly estimates, each with the share by which leaving it out may raise the error."""
    prior: Prior


def shares_in(numbers: Mapping[str, float]) -> Shares:
    """The shares that a plan holds."""
    return [{estimate: numbers.get(f"{region}_{estimate.value}", 0.0) for estimate in Estimate} for region in REGIONS]


def linear_in(numbers: Mapping[str, float]) -> float:
    """The share of a plain blur that a plan holds."""
    return min(numbers.get(LINEAR, 0.0), 1.0)


def of_network(shares: Mapping[Estimate, float]) -> float:
    """The network's part in one region's shares, at either size."""
    return sum(shares.get(estimate, 0.0) for estimate in _LEARNED) / (sum(shares.values()) or 1.0)


def as_numbers(shares: Shares) -> dict[str, float]:
    """The weights as numbers for a plan."""
    return {
        f"{r}_{estimate.value}": share
        for r, own in zip(REGIONS, shares, strict=True)
        for estimate, share in own.items()
    }


def best_shares(
    products: np.ndarray,
    noise: np.ndarray,
    estimates: Sequence[Estimate],
    savings: Sequence[tuple[Sequence[Estimate], float]],
    prior: Prior,
) -> Shares:
    """The weights with the least SURE, ``w G w + 2 b w + 1``: none negative, and adding up to 1 in each region.

    ``savings`` lists estimates that are costly, each with the share of the error that leaving them out may cost.
    """
    kept = list(estimates)
    risk, shares = _solve(products, noise, estimates, kept, prior)
    for costly, price in savings:
        fewer = [estimate for estimate in kept if estimate not in costly]
        if fewer in ([], [Estimate.BLUR], kept):  # The image may have detail that the sample has not.
            continue
        other_risk, other = _solve(products, noise, estimates, fewer, prior)
        if other_risk - risk < price * max(risk, _LEAST_RISK):
            kept, risk, shares = fewer, other_risk, other
    return shares


def _solve(
    products: np.ndarray, noise: np.ndarray, estimates: Sequence[Estimate], kept: Sequence[Estimate], prior: Prior
) -> tuple[float, Shares]:
    """The least SURE with the ``kept`` estimates, and its weights. The prior steadies those of a rare region."""
    scale = np.trace(products) / len(noise) or 1.0
    index = np.flatnonzero([estimate in kept for estimate in estimates] * len(REGIONS))
    products, noise = products[np.ix_(index, index)], noise[index]
    usual = np.array([prior.usual[estimate] for estimate in kept]).T
    target = prior.pull * (usual / usual.sum(axis=1, keepdims=True)).ravel() - noise / scale
    root = np.linalg.cholesky(products / scale + prior.pull * np.eye(len(noise)))
    sums = 1e3 * np.kron(np.eye(len(REGIONS)), np.ones(len(kept)))
    # The constraints are heavily weighted rows. A slack variable for each region gives the network its least weight.
    learned = sums * ([estimate in _LEARNED for estimate in kept] * len(REGIONS))
    slack = -1e3 * np.eye(len(REGIONS))
    system = np.block([[root.T, np.zeros_like(sums.T)], [sums, 0 * slack], [learned, slack]])
    totals = np.repeat([1e3, 1e3 * _LEAST_LEARNED * (Estimate.NETWORK in estimates)], len(REGIONS))
    weights = nnls(system, np.concatenate([np.linalg.solve(root, target), totals]))[0][: len(noise)]
    rows = weights.round(2).reshape(len(REGIONS), -1).tolist()
    return float(weights @ products @ weights + 2 * noise @ weights + 1), [
        {estimate: share for estimate, share in zip(kept, row, strict=True) if share} for row in rows
    ]
