"""Planning the automatic method: first the scale of the signal, then the blend weights, and then the spots."""

from functools import partial

import numpy as np

from ...noise.blocks import cut, power
from ...numerics import sparse
from ...numerics.grid import Grid
from ..base import Context, Numbers, Trial
from ..baselines import best_blur
from . import lattice, shares, spots, wiener
from .blend import Blend, ensemble_for, mix, unmix
from .estimates import Ensemble, adaptive_tv, has_wedge, is_volume
from .parameters import AutoParameters
from .shares import Estimate

SPOT_WIDTH = 1.3
"""The width of spots where the sample shows none: that of a microscope which samples its resolution well."""
_BINNING = (1.2, 2.2)
"""The widths of the best blur from which the image is also denoised at half and at a quarter of its size."""
_GUIDE_PIXELS = 1 << 15
"""So few pixels suffice to choose the weight of the total variation, which is only a part of the guide."""
_LOST_LATTICE = 0.15
"""A lattice is filtered out first if the blend would lose this share of its amplitude."""
_SPOT_GAIN = 0.01
"""The share of the error that drawing spots must save."""
_LINEAR_SHARES = ((1.6, 2.0, 2.4), (0.0, 0.45, 0.55))
"""The share of a blur at these widths of the best one. Simulated side views then keep 0.6 of their due or more."""
_PHASE_CONTRAST = {"dark": -0.2, "bright": -0.4}
"""Simulated particles have a halo from -0.3 to -0.9, and other spots from -0.15 to 0.7. Most particles are dark."""
_ALONE: shares.Shares = [{Estimate.NETWORK: 1.0}] * len(shares.REGIONS)
_LEFT_SIDE, _STRONG, _MOST_STRONG = 32, 12.0, 0.0011
"""In blocks of this side, a texture shows as cosines of so many times the mean power. Noise has half that share."""

Pairs = list[tuple[Blend, Blend]]
"""Each block of the sample, as it is and with the probe. They keep their estimates from one step to the next."""


def plan(parameters: AutoParameters, trial: Trial) -> Numbers:
    """All of the numbers."""
    grid = trial.context.grid
    numbers = _signal(trial, ensemble_for(parameters))
    pairs = _pairs(trial, parameters, numbers)
    best = _ALONE if _is_clear(trial, pairs, parameters, numbers) else _shares(trial, pairs, parameters, numbers)
    if parameters.learned and not grid.z:
        pairs, peaks = _lattice(trial, pairs, best, parameters, numbers)
        numbers |= peaks
    found = _spots(trial, pairs, best)
    if linear := _linear_share(trial, numbers["blur_width"], found):
        found = {shares.LINEAR: linear}
    numbers |= shares.as_numbers(best) | found
    if numbers["amount"] == 1:  # The trials ran at that amount.
        trial.keep(trial.each(lambda pair: pair[0].planned(numbers)[0], pairs))
    if best == _ALONE:  # The smaller image would serve only the map of detail.
        numbers["binning"] = 1.0
    return numbers


def network_alone(parameters: AutoParameters, trial: Trial) -> Numbers:
    """The numbers for one pass of the network. It is spared only a lattice that it would break up into worms."""
    numbers = {"amount": 1.0, "blur_width": best_blur(trial), "binning": 1.0} | shares.as_numbers(_ALONE)
    pairs = _pairs(trial, parameters, numbers)
    if not trial.context.grid.z:
        pairs, peaks = _lattice(trial, pairs, _ALONE, parameters, numbers)
        numbers |= peaks
    trial.keep(trial.each(lambda pair: pair[0].planned(numbers)[0], pairs))
    return numbers


def _is_clear(trial: Trial, pairs: Pairs, parameters: AutoParameters, numbers: Numbers) -> bool:
    """Whether the network alone would win the trials. Among rare photons it does, unless it leaves a texture."""
    if not (parameters.learned and parameters.quality == "balanced" and trial.context.noise.sparse):
        return False
    if trial.context.grid.z or numbers["binning"] == 4:
        return False

    def strong_share(pair: tuple[Blend, Blend]) -> float:
        found = pair[0].found
        blocks = cut((found.noisy - found.of(Estimate.NETWORK)).reshape(-1, *found.noisy.shape[2:]), _LEFT_SIDE)
        squares = power(blocks)
        return float(np.mean(squares > _STRONG * squares.mean(axis=(1, 2), keepdims=True))) if len(blocks) else 1.0

    return bool(np.mean(trial.each(strong_share, pairs)) < _MOST_STRONG)


def _linear_share(trial: Trial, blur_width: float, found: Numbers) -> float:
    """The share of a blur in a micrograph of faint particles, which then gets none of the spots that were ``found``.

    A sparse prior draws the compact views of a particle as dots and shrinks the long ones away. That has the least
    error, but it looks like a preferred orientation. A linear filter treats all views alike. Such particles are told
    from beads and from fluorescent spots by the halo that phase contrast gives them.
    """
    grid, share = trial.context.grid, round(float(np.interp(blur_width, *_LINEAR_SHARES)), 2)
    if not share or grid.z or not spots.were_seen(found) or not wiener.suits([(slices := trial.whole_sample()[0][0])]):
        return 0.0
    seen = (prior for prior in spots.Prior.all_in(found) if not sparse.are_rare(prior.densities))
    return share * any(spots.halo(slices, prior, grid) < _PHASE_CONTRAST[prior.sign] for prior in seen)


def _pairs(trial: Trial, parameters: AutoParameters, numbers: Numbers) -> Pairs:
    blend_of = partial(Blend.of, parameters=parameters, context=Context(dict(numbers), grid=trial.context.grid))
    return [(blend_of(block), blend_of(nudged)) for block, nudged in trial.pairs]


def _signal(trial: Trial, ensemble: type[Ensemble]) -> Numbers:
    """What the estimates need to know of the scene."""
    grid = trial.context.grid
    width, wedge = best_blur(trial), has_wedge(trial.context.noise, grid)
    sharp = width < _BINNING[0] and not wedge
    # Colours that share their noise have been mixed already, by the whitening.
    mixed = (
        trial.colours > 1
        and not (trial.context.noise.shared or trial.context.apart)
        and _colours_agree(trial, ensemble)
    )
    numbers = {
        "amount": ensemble.amount(width),
        "mix_colours": float(mixed),
        "blur_width": width,
        "low_rank": 1.0,
        "binning": 1.0 if sharp else 2.0 if width < _BINNING[1] or is_volume(grid) else 4.0,
    }
    if ensemble.needs_cartoon or (is_volume(grid) and not wedge):
        numbers["tv_weight"] = trial.smaller(_GUIDE_PIXELS).least_risk(
            min(1.2 * width, 1.6), 0.02, 4.0, lambda y, w: unmix(adaptive_tv(mix(y, mixed), w, grid), mixed)
        )
    if _is_faint(numbers, grid):
        blocks = [mix(block, mixed)[0] for block in trial.whole_sample()]
        numbers |= wiener.learn(blocks) if wiener.suits(blocks) or ensemble.always_repeats else {}
    return numbers


def _is_faint(numbers: Numbers, grid: Grid) -> bool:
    """Whether the slices are far below their noise, as micrographs are."""
    return numbers["binning"] == 4 and not grid.z and grid.x == grid.y


def _colours_agree(trial: Trial, ensemble: type[Ensemble]) -> bool:
    """Whether the colours show one scene, as in a photograph, and not one stain each."""
    grid = trial.context.grid
    products, noise = trial.risk_terms(
        lambda block: [ensemble(block, grid).shrinkage, unmix(ensemble(mix(block), grid).shrinkage)]
    )
    return bool(np.argmin(np.diag(products) + 2 * noise))


def _shares(trial: Trial, pairs: Pairs, parameters: AutoParameters, numbers: Numbers) -> shares.Shares:
    """The blend weights with the least SURE, without the estimates that gain too little for their time."""
    faint = _is_faint(numbers, trial.context.grid)
    offered, savings, prior = pairs[0][0].found.candidates(faint, trial.context.noise)
    unused = {
        Estimate.GROUPS: parameters.quality == "fast",
        Estimate.REPEATS: numbers.keys().isdisjoint(wiener.NUMBERS),
    }
    kinds = [kind for kind in Estimate if kind in offered and not unused.get(kind)]
    terms = trial.risk_terms(partial(Blend.parts, kinds=kinds), pairs)
    return shares.best_shares(*terms, kinds, [] if parameters.quality == "finest" else savings, prior)


def _lattice(
    trial: Trial, pairs: Pairs, best: shares.Shares, parameters: AutoParameters, numbers: Numbers
) -> tuple[Pairs, Numbers]:
    """The pairs to go on with, and the Bragg peaks of a lattice that the blend would lose.

    A lattice that the blend keeps is left to it, since the blend also keeps the lattice's vacancies and borders.
    """
    defects = trial.context.noise.defects
    crops = np.concatenate([block[0] for block in trial.whole_sample()])
    if not (peaks := lattice.find(crops, defects.lines if defects else ())):
        return pairs, {}

    def lost_and_whole(blend: Blend) -> list[float]:
        waves, noisy = lattice.waves(blend.block[0], peaks), blend.block[0]
        return [float(np.vdot(waves, part)) for part in (noisy - blend.whole(blend.result(best)[0])[0], noisy)]

    lost, whole = np.sum(trial.each(lost_and_whole, [blend for blend, _ in pairs]), axis=0)
    if lost <= _LOST_LATTICE * whole:
        return pairs, {}
    without = _pairs(trial, parameters, numbers | lattice.as_numbers(peaks))
    both = [((old[0], new[0]), (old[1], new[1])) for old, new in zip(pairs, without, strict=True)]
    products, noise = trial.risk_terms(lambda blends: [one.whole(one.result(best)[0]) for one in blends], both)
    plain, apart = np.diag(products) + 2 * noise
    return (without, lattice.as_numbers(peaks)) if apart < plain else (pairs, {})


def _spots(trial: Trial, pairs: Pairs, best: shares.Shares) -> Numbers:
    """The priors for faint spots. Texture has bumps too, so the risk says whether drawing them is a gain."""
    numbers = {spots.RARE_WIDTH: SPOT_WIDTH}
    blended = trial.each(lambda pair: (pair[0].noisy[0], pair[0].result(best)[0][0]), pairs)
    if priors := spots.learn(blended, pairs[0][0].found.spread, trial.context.grid, trial.each):
        choices = [[], *([prior] for prior in priors)]
        products, noise = trial.risk_terms(
            lambda blend: [blend.whole(blend.result(best, choice)[0]) for choice in choices], pairs
        )
        plain, *risks = np.diag(products) + 2 * noise
        for prior, risk in zip(priors, risks, strict=True):
            numbers |= prior.as_numbers() if plain - risk > _SPOT_GAIN * max(plain + 1, 0) else {}
    return numbers
