"""Running a last step on the denoised image, in tiles of its own."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays.layout import Region
from ...numerics.threads import parallel_map
from ..progress import Progress
from ..steps.base import Outputs, Piecewise
from .tiles import Tiling, shape_of, within

_MOST_VOXELS = 18 << 20
"""In a tile with its halo and its padding. The work holds some eight arrays of that size."""
_MOST_SIDE = 2048


@dataclass(frozen=True)
class Finishing:
    """A last step with its tiles. They depend only on the array's shape, so every way of running it agrees."""

    work: Piecewise
    tiling: Tiling

    @classmethod
    def of(cls, work: Piecewise) -> "Finishing":
        """Cut the axes where that adds least work, until a tile is small enough to hold."""
        shape, space = work.layout.shape, work.layout.spatial
        counts = [math.ceil(shape[axis] / _MOST_SIDE) for axis in space]

        def size(counts: list[int]) -> int:
            each = zip(space, counts, work.halo, work.padding, strict=True)
            return math.prod(math.ceil(shape[a] / n) + min(n - 1, 2) * halo + 2 * pad for a, n, halo, pad in each)

        while size(counts) > _MOST_VOXELS:
            finer = [
                [n + (i == cut) for i, n in enumerate(counts)]
                for cut, axis in enumerate(space)
                if shape[axis] / (counts[cut] + 1) > max(2 * work.halo[cut], 8)
            ]
            if not finer:
                break
            counts = min(finer, key=lambda option: size(option) * math.prod(option))
        parts, reach = dict(zip(space, counts, strict=True)), dict(zip(space, work.halo, strict=True))
        cuts = tuple(
            tuple(n * i // parts.get(axis, n) for i in range(parts.get(axis, n) + 1)) for axis, n in enumerate(shape)
        )
        halo, ones = tuple(reach.get(axis, 0) for axis in range(len(shape))), (1,) * len(shape)
        return cls(work, Tiling(cuts, halo, ones, halo, ones))

    def run(
        self, denoised: np.ndarray, held: Region, region: Region, workers: int = 1, progress: Progress | None = None
    ) -> Outputs:
        """For ``region``, from an array that holds ``held``: the new ``denoised``, and what ``residual`` gains."""
        layout, cores = self.work.layout, self.tiling.cores(region)
        outputs = {name: np.zeros(shape_of(region), np.float32) for name in ("denoised", "residual")}
        outputs["denoised"][...] = denoised[within(region, held)]  # Alpha stays.
        opaque = layout.opaque
        cores = [core for core in cores if all(core[a].start < (opaque[a].stop or math.inf) for a in layout.colours)]
        done = [0.0] * len(cores)

        def plane(array: np.ndarray) -> np.ndarray:
            return np.moveaxis(array, layout.spatial, range(-len(layout.spatial), 0))[
                (0,) * (array.ndim - len(layout.spatial))
            ]

        def run_tile(number: int) -> None:
            core = cores[number]
            read = self.tiling.with_halo(core)
            piece = plane(denoised[within(read, held)])
            sharp, blurred = self.work.function(
                piece, read, max(workers // len(cores), 1), lambda share: done.__setitem__(number, share)
            )
            kept = tuple(within(core, read)[axis] for axis in layout.spatial)
            plane(outputs["denoised"][within(core, region)])[...] = sharp[kept]
            plane(outputs["residual"][within(core, region)])[...] = piece[kept] - blurred[kept]
            done[number] = 1.0

        parallel_map(run_tile, range(len(cores)), workers, progress and (lambda _: progress(sum(done) / len(done))))
        return outputs


def finished(outputs: Outputs, new: Outputs) -> Outputs:
    """A run's outputs with what :meth:`Finishing.run` gave."""
    return outputs | {"denoised": new["denoised"], "residual": outputs["residual"] + new["residual"]}
