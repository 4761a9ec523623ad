"""The innermost step: the method itself."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...methods import get_method
from ..denoiser import Denoiser, Fitting, Halo, Inner, Tile, TileStep, flat
from ..documents import changed
from ..options import Options
from ..planning.trial import SampleTrial
from ..setup import Plan, check_parameters
from .base import Outputs


class RunMethod(TileStep):
    @classmethod
    def maps(cls, options: Options) -> dict[str, str]:
        return get_method(options.method).maps_for(check_parameters(options.method, options.parameters))

    def halo(self, denoiser: Denoiser) -> Halo:
        given = denoiser.parameters, denoiser.context
        return Halo(reach=denoiser.method.reach(*given), lattice=denoiser.method.alignment(*given))

    def fit(self, fitting: Fitting, inner: Callable[[Fitting], Plan]) -> Plan:
        denoiser = fitting.denoiser
        trial = SampleTrial(denoiser, fitting.sample, fitting.workers, fitting.tick, fitting.batches)
        trial.kept = [] if fitting.kept is None else fitting.kept
        return changed(denoiser.plan, numbers=denoiser.method.plan(denoiser.parameters, trial))

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        denoiser = tile.denoiser
        names = ["denoised", *denoiser.method.maps_for(denoiser.parameters)]
        if tile.known is not None:
            return {name: tile.known[:, None] * np.float32(name == "denoised") for name in names}
        context = replace(denoiser.context, prior=None if tile.prior is None else flat(tile.prior)[0], **tile.told)
        block = tile.whitened(slice(0, 1)).softened(flat(tile.data))
        denoised, maps = denoiser.method.run(block, denoiser.parameters, context)
        return {name: array[:, None] for name, array in zip(names, [denoised, *maps], strict=True)}
