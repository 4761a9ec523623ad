"""The default: a small network and the papers' ideas each make estimates, which are blended as the image suits."""

from collections.abc import Mapping

import numpy as np

from ...notes import Note
from .. import network
from ..base import Context, Method, Numbers, Output, Trial
from . import lattice, motion, planning, shares, spots, wiener
from .blend import Blend, binning_in, ensemble_for
from .estimates import is_volume
from .parameters import AutoParameters


class Auto(Method[AutoParameters]):
    name = "auto"
    title = "Denoise (automatic)"
    summary = "The best on most images, with nothing to set. It includes a small network."
    parameters = AutoParameters
    maps = {"detail": "Where detail was kept: 0 where the image was taken as flat, 1 where it was not"}
    map_titles = {"network": "network share"}
    numbers = (
        "tv_weight",
        "blur_width",
        "binning",
        "mix_colours",
        "low_rank",
        *shares.NUMBERS,
        shares.LINEAR,
        *lattice.NUMBERS,
        *spots.NUMBERS,
        *wiener.NUMBERS,
        *("half_groups", "quarter_groups"),  # Recipes of format 3 may have these. They gained nothing, and are ignored.
    )
    volumetric = True
    trial_pixels = 1 << 17

    def maps_for(self, parameters: AutoParameters) -> dict[str, str]:
        meaning = "Local contrast in standard errors: beyond 3 a bright object, or -3 a dark one, is hardly noise"
        share = "The network's share of the result, from 0 to 1. The rest comes from wave atoms and similar patches"
        return (
            self.maps
            | ({"significance": meaning} if parameters.significance else {})
            | ({"network": share} if parameters.learned else {})
        )

    def weights_for(self, parameters: AutoParameters) -> str | None:
        return network.WEIGHTS if parameters.learned else None

    def plan(self, parameters: AutoParameters, trial: Trial) -> Numbers:
        if self.is_hurried(parameters):
            fewer = 2 if trial.context.noise.sparse else 4  # The check of rare photons needs the usual number.
            return planning.network_alone(parameters, trial.smaller(self.trial_pixels // fewer))
        return planning.plan(parameters, trial.smaller(self.trial_pixels // 2) if parameters.learned else trial)

    def is_hurried(self, parameters: AutoParameters) -> bool:
        return parameters.learned and parameters.quality == "fast"

    def keeps_faint_detail(self, numbers: Mapping[str, float]) -> bool:
        return spots.were_seen(numbers) or shares.LINEAR in numbers or bool(lattice.peaks_in(numbers))

    def notes(self, numbers: Mapping[str, float]) -> list[Note]:
        notes = []
        if lattice.peaks_in(numbers):
            text = "A faint lattice was found, and its Bragg peaks were kept by averaging over many unit cells."
            notes.append(Note("lattice_kept", text, "That can hide a lone vacancy, so look for those in the residual."))
        if shares.LINEAR in numbers:
            text = "The particles lie far below the noise, so a part of the result is a plain blur."
            notes.append(Note("faint_particles", text, "That leaves some mottle, but keeps their faint views too."))
        return notes

    def follow_motion(
        self, noisy: np.ndarray, estimate: np.ndarray, moving: np.ndarray, parameters: AutoParameters, context: Context
    ) -> None:
        for frames, result in zip(noisy, estimate, strict=True):
            motion.follow(frames, result, moving, parameters.quality != "fast", binning_in(context.numbers) > 1)

    def alignment(self, parameters: AutoParameters, context: Context) -> int:
        return (8 if is_volume(context.grid) else 16) * binning_in(context.numbers)

    def reach(self, parameters: AutoParameters, context: Context) -> int:
        smooth = context.numbers.get("blur_width", 1.0) * context.amount
        edges = ensemble_for(parameters).reach(context, binning_in(context.numbers))
        blobs = max((prior.reach for prior in spots.Prior.all_in(context.numbers)), default=0)
        if is_volume(context.grid):  # A voxel has so many neighbours that the far ones count for little.
            return max(round(2.5 * smooth), edges // 2, blobs // 2, 8)
        waves = lattice.REACH * bool(lattice.peaks_in(context.numbers))
        return waves + max(round(3 * smooth), min(edges, 56), blobs, 40 if parameters.quality == "finest" else 24)

    def run(self, block: np.ndarray, parameters: AutoParameters, context: Context) -> Output:
        numbers = context.numbers
        blend = Blend.of(block / context.amount, parameters, context)
        result, detail = blend.planned(numbers)
        result *= context.amount
        maps = [np.broadcast_to(detail.max(axis=0), result.shape) if blend.mixed else detail]
        if parameters.significance:
            priors = list(spots.Prior.all_in(numbers))
            width = max(priors, key=lambda prior: prior.densities.sum()).width if priors else planning.SPOT_WIDTH
            maps.append(spots.significance(result, width, context.grid))
        if parameters.learned:
            flat, detailed = map(shares.of_network, shares.shares_in(numbers))
            maps.append((1 - shares.linear_in(numbers)) * (flat + maps[0] * (detailed - flat)))
        return result, maps
