"""The default: the papers' ideas make a guide, which steers Wiener shrinkage and a non-local pass."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import fft

from ...numerics.grid import corner_of
from ...numerics.tv import reach_for
from ...numerics.waveatoms import pad_to_lattice
from ..base import Context, Method, Numbers, Output, Parameters, Trial
from ..baselines import best_blur, restraint
from . import motion, scales, shares, spots, wiener
from .estimates import FULL_RANK, FULL_SIZE, SEARCHES, Estimate, Estimates, adaptive_tv, bins_for, is_volume

_BINNING = (1.2, 2.2)
"""The widths of the best blur from which the image is also denoised at half and at a quarter of its size."""
_PRICE, _FULL_SIZE_PRICE = 0.002, 0.02
"""The share of the error that it may cost to leave out one kind of atom, and all that works at full size."""
_GUIDE_PIXELS = 1 << 15
"""Enough to choose the weight of the total variation, which is only a part of the guide."""
_SPOT_GAIN = 0.01
"""The share of the error that drawing spots must save."""
_SPOT_WIDTH = 1.3
"""Where the sample shows no spots: that of a microscope which samples its resolution well."""


class AutoParameters(Parameters):
    quality: Literal["best", "fast", "finest"] = Field(
        "best",
        description="fast leaves out the search for similar patches. "
        "finest searches further, more densely and at three sizes, and takes about four times as long.",
    )
    significance: bool = Field(
        False, description="Add a map of how far the result's local contrast stands above what noise could make."
    )


class Auto(Method[AutoParameters]):
    name = "auto"
    title = "Denoise (automatic)"
    summary = "The best result on most images, with nothing to set."
    parameters = AutoParameters
    maps = {"detail": "Where detail was kept: 0 where the image was taken as flat, 1 where it was not"}
    numbers = (
        "tv_weight",
        "blur_width",
        "binning",
        "mix_colours",
        "low_rank",
        *shares.NUMBERS,
        *scales.NUMBERS,
        *spots.NUMBERS,
        *wiener.NUMBERS,
    )
    volumetric = True
    trial_pixels = 1 << 17

    def maps_for(self, parameters: AutoParameters) -> dict[str, str]:
        meaning = "Local contrast in standard errors: beyond 3 a bright object, or -3 a dark one, is hardly noise"
        return self.maps | ({"significance": meaning} if parameters.significance else {})

    def plan(self, parameters: AutoParameters, trial: Trial) -> Numbers:
        grid = trial.context.grid
        mixed = trial.colours > 1 and _colours_agree(trial)
        width = best_blur(trial)
        numbers = {
            "amount": restraint(width),
            "mix_colours": float(mixed),
            "tv_weight": trial.smaller(_GUIDE_PIXELS).least_risk(
                min(1.2 * width, 1.6), 0.02, 4.0, lambda y, w: _unmix(adaptive_tv(_mix(y, mixed), w, grid), mixed)
            ),
            "blur_width": width,
            "low_rank": 1.0,
            "binning": 1.0 if width < _BINNING[0] else 2.0 if width < _BINNING[1] or is_volume(grid) else 4.0,
        }
        drowned = numbers["binning"] == 4 and not grid.z and grid.x == grid.y
        if drowned:
            numbers |= wiener.learn([_mix(block, mixed)[0] for block in trial.whole_sample()])
        unused = {Estimate.GROUPS: parameters.quality == "fast", Estimate.REPEATS: not drowned}
        context, kinds = Context(numbers, grid=grid), [kind for kind in Estimate if not unused.get(kind)]
        seen: dict[int, tuple[np.ndarray, Estimates]] = {}

        def estimates(block: np.ndarray) -> Estimates:
            if id(block) not in seen:
                seen[id(block)] = block, _estimates(block, parameters, context)
            return seen[id(block)][1]

        def parts(block: np.ndarray) -> list[np.ndarray]:
            found = estimates(block)
            changes = [
                (found.of(kind) - found.noisy) * gate for gate in (1 - found.detail, found.detail) for kind in kinds
            ]
            return [block + _unmix(change, mixed)[corner_of(block.shape)] for change in changes]

        savings = [([Estimate.FINE_ATOMS], _PRICE), ([Estimate.WIDE_ATOMS], _PRICE)]
        if drowned and not trial.context.noise.sparse:  # Rare photons leave the risk too unsure to save by.
            savings = [
                (FULL_SIZE, _FULL_SIZE_PRICE),
                *savings,
                ([Estimate.COARSE, Estimate.BLUR], 5 * _PRICE),
                ([Estimate.REPEATS], 3 * _PRICE),
            ]
        best = shares.best_shares(*trial.risk_terms(parts), kinds, [] if parameters.quality == "finest" else savings)
        numbers |= shares.as_numbers(best)

        def with_scales(block: np.ndarray) -> list[np.ndarray]:
            blend = _blend(estimates(block), block, best, [])[0]
            return [
                _unmix(blend, mixed),
                *(block + _unmix(c, mixed) for c in scales.changes(_mix(block, mixed), blend)),
            ]

        def with_spots(priors: list[spots.Prior], block: np.ndarray) -> np.ndarray:
            return _unmix(_blend(estimates(block), block, best, priors)[0], mixed)

        pairs = trial.each(lambda b: (_mix(b, mixed)[0], _blend(estimates(b), b, best, [])[0][0]), trial.blocks)
        learned = spots.learn(pairs, width, grid, trial.each)
        numbers[spots.RARE_WIDTH] = _SPOT_WIDTH
        if learned:  # Texture has bumps too. The risk says whether drawing them as spots is a gain.
            choices = [[], *([prior] for prior in learned)]
            products, noise = trial.risk_terms(lambda block: [with_spots(choice, block) for choice in choices])
            plain, *risks = np.diag(products) + 2 * noise
            for prior, risk in zip(learned, risks, strict=True):
                numbers |= prior.as_numbers() if plain - risk > _SPOT_GAIN * max(plain + 1, 0) else {}
        if parameters.quality == "finest" and not grid.z:
            numbers |= scales.best_shares(*trial.risk_terms(with_scales))
        return numbers

    def follow_motion(
        self, noisy: np.ndarray, estimate: np.ndarray, moving: np.ndarray, parameters: AutoParameters, context: Context
    ) -> None:
        for frames, result in zip(noisy, estimate, strict=True):
            motion.follow(frames, result, moving, parameters.quality != "fast", _binning(context.numbers) > 1)

    def alignment(self, parameters: AutoParameters, context: Context) -> int:
        return (8 if is_volume(context.grid) else 16) * _binning(context.numbers)

    def reach(self, parameters: AutoParameters, context: Context) -> int:
        smooth = context.numbers.get("blur_width", 1.0) * context.amount
        edges = reach_for(context.numbers.get("tv_weight", 1.0) * context.amount)
        blobs = max((prior.reach for prior in spots.Prior.all_in(context.numbers)), default=0)
        if is_volume(context.grid):  # A voxel has so many neighbours that the far ones count for little.
            return max(round(2.5 * smooth), edges // 2, blobs // 2, 8)
        return max(round(3 * smooth), min(edges, 56), blobs, scales.REACH if parameters.quality == "finest" else 24)

    def run(self, block: np.ndarray, parameters: AutoParameters, context: Context) -> Output:
        numbers, mixed = context.numbers, bool(context.numbers.get("mix_colours"))
        priors = list(spots.Prior.all_in(numbers))
        found = _estimates(block / context.amount, parameters, context)
        # Holding back is for outlines. A spot's odds need the noise as it is, and only the user's strength.
        blend, detail = _blend(found, block, shares.shares_in(numbers), priors, numbers.get("amount", 1.0))
        blend = scales.refined(found.noisy[corner_of(block.shape)], blend, numbers)
        result = _unmix(blend, mixed) * context.amount
        detail = np.broadcast_to(detail.max(axis=0), blend.shape) if mixed else detail
        maps = [detail]
        if parameters.significance:
            width = max(priors, key=lambda prior: prior.densities.sum()).width if priors else _SPOT_WIDTH
            maps.append(spots.significance(result, width, context.grid))
        return result, maps


def _blend(
    found: Estimates, block: np.ndarray, parts: shares.Shares, priors: list[spots.Prior], unit: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The result and the detail, cut to the shape of ``block``. ``unit`` times the block has noise of variance 1."""
    flat, detailed = (found.blend(own) for own in parts)
    used = {estimate for own in parts for estimate, share in own.items() if share}
    detail = found.detail_of(found.repeats) if used - {Estimate.BLUR} == {Estimate.REPEATS} else found.detail
    inside = corner_of(block.shape)
    result = (flat + detail * (detailed - flat))[inside]
    for noisy, image in zip(found.noisy[inside], result, strict=True) if priors else ():
        image[...] = spots.with_spots(noisy * unit, image * unit, priors, found.blur_width, found.grid) / unit
    return result, detail[inside]


def _binning(numbers: Mapping[str, float]) -> int:
    return min(max(int(numbers.get("binning", 1)), 1), 4)


def _estimates(block: np.ndarray, parameters: AutoParameters, context: Context) -> Estimates:
    numbers = context.numbers
    mixed = bool(numbers.get("mix_colours"))
    if search := SEARCHES[parameters.quality]:
        search = (search if numbers.get("low_rank") else FULL_RANK)._replace(frame=context.frame)
    # A greater amount is a greater noise level. The caller's scaling does that for all but the blur.
    return Estimates(
        _mix(pad_to_lattice(block, bins_for(_binning(numbers), context.grid)), mixed),
        context.grid,
        tv_weight=numbers.get("tv_weight", 1.0),
        blur_width=numbers.get("blur_width", 1.0) * context.amount,
        binning=_binning(numbers),
        joint=mixed,
        search=search,
        gains=wiener.gains_in(numbers),
    )


def _mix(block: np.ndarray, mixed: bool = True) -> np.ndarray:
    """Brightness and colour differences. The transform is orthonormal, so the noise stays white."""
    return fft.dct(block, axis=0, norm="ortho") if mixed else block


def _unmix(block: np.ndarray, mixed: bool = True) -> np.ndarray:
    return fft.idct(block, axis=0, norm="ortho") if mixed else block


def _colours_agree(trial: Trial) -> bool:
    """Whether the colours show one scene, as in a photograph, and not one stain each."""
    grid = trial.context.grid
    products, noise = trial.risk_terms(
        lambda block: [Estimates(block, grid).shrinkage, _unmix(Estimates(_mix(block), grid).shrinkage)]
    )
    return bool(np.argmin(np.diag(products) + 2 * noise))
