"""A model's fields for the noise's correlation, measured once its law is known."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..numerics.once import once
from . import correlation
from .blocks import SIDE, cut, cut_volumes, filled, frequencies, rounded
from .grain import Verdict
from .law import Law
from .reader import in_corner, in_rings, rings

# Chosen, not fitted. benchmarks/kinds.py and harm.py check them on filtered noise and on fine specimens.
_TOO_DARK = 0.4
"""Blocks whose noise is under this share of the usual level hardly matter, and do not shape the spectrum."""
_FLOOR = 1.0
"""Whitening filtered noise only damps its strong frequencies. The weak ones hold aliases and rounding, no scene."""
_SLACK = (1.25, 1.8)
"""Measured noise may pass the classifier's uncertain estimate by these factors: in the finest ring, and elsewhere."""
_LEAST = 1e-4
_WHITE_SHARE = 0.5
"""Where white noise has a smaller share of the finest frequencies, the slopes of a spectrum are a texture's."""
_FILLS_RING, _ONE_SIDED = (0.25, 0.8), 10
"""Noise fills the finest ring if this quantile of the patches has this share of it. A spectrum whose ends along Y and
X differ by the last factor is no JPEG's."""
_COLUMN = 8
"""The side of the cubes in which the correlation along Z is measured."""


@dataclass(frozen=True)
class Shape:
    """Where and how the spectrum is measured."""

    light: np.ndarray
    """The slices that give each block's intensity, with NaN where it is not to be used."""
    shown: np.ndarray
    """The slices that show the noise."""
    verdict: Verdict
    certain: bool
    """Whether they show nothing else."""
    depth: int
    """Slices in each crop of a volume, or 0."""
    plateau: bool
    """Whether the calmest small blocks are white, which needs no classifier."""
    settled: bool = False
    """Whether the verdict's spectrum is final, and the law gives the noise's whole variance."""

    def _blocks(self, law: Law, local: np.ndarray | None, side: int, cubes: bool = False) -> np.ndarray:
        """The blocks that have no holes and are not too dark, in units of their own noise."""

        def pieces(planes: np.ndarray) -> np.ndarray:
            return cut_volumes(planes.reshape(-1, self.depth, *planes.shape[1:]), side) if cubes else cut(planes, side)

        def means(blocks: np.ndarray) -> np.ndarray:
            return blocks.mean(axis=tuple(range(1, blocks.ndim)), keepdims=True)

        blocks = pieces(self.shown)
        own, light = means(blocks), means(pieces(self.light))
        size = np.sqrt(law.variance(light)) * (1 if local is None else means(pieces(local)))
        whole = np.isfinite(light + own).ravel()
        chosen = whole & (size.ravel() >= _TOO_DARK * size[whole].mean()) if whole.any() else whole
        return ((blocks[chosen] - own[chosen]) / size[chosen]).astype(np.float32)

    @once
    def _patches(self) -> list[np.ndarray]:
        """The classifier's patches of ``light`` and of ``shown``."""
        assert self.verdict.reading is not None
        return [self.verdict.reading.patches(filled(planes)) for planes in (self.light, self.shown)]

    def _allowed(
        self, law: Law, local: np.ndarray | None, powers: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log of the classifier's noise in each ring, over the law's: in calm patches, and in usual ones."""
        reading, (light, shown) = self.verdict.reading, self._patches
        assert reading is not None
        variance = law.variance(light.mean(axis=(1, 2)))
        variance = variance * (1 if local is None else np.square(reading.patches(local)).mean(axis=(1, 2)))
        weights = reading.shares[:, 1:].mean(axis=1) ** 6 * np.minimum(variance / variance.mean(), 1) + 1e-30
        noise = reading.shares * powers(shown) / variance[:, None]
        return np.average(np.log(noise + _LEAST), 0, weights), np.median(np.log(noise + _LEAST), 0)

    def _share_of(self, table: np.ndarray, law: Law, local: np.ndarray | None) -> Any:
        """How much of a measured spectrum is noise. Even the calmest blocks hold some specimen."""
        if self.verdict.reading is None or self.verdict.reading.side < len(table):
            return 1.0
        radius, members = np.hypot(*frequencies(*table.shape)), rings(len(table))
        shares = self._allowed(law, local, partial(in_rings, side=len(table)))[0] - np.log(np.tensordot(members, table))
        return np.exp(np.interp(radius, np.tensordot(members, radius), np.minimum(shares + math.log(_SLACK[1]), 0)))

    def _white_share(self, law: Law, local: np.ndarray | None) -> float:
        """How much of the law's variance is white noise. Texture can reach the finest frequencies, or leak there."""
        if self.verdict.reading is None or (self.plateau and (law.kind == "gaussian" or not self.verdict.sharp)):
            return 1.0
        calm, usual = (math.exp(found[-1]) for found in self._allowed(law, local, in_corner))
        # The law's rise may be that of a sharp specimen, which the calm patches do not hold.
        return min(1.0 if self.plateau else _SLACK[0] * calm, _SLACK[0] * usual if self.verdict.sharp else 1.0, 1.0)

    def _in_slices(self, law: Law, local: np.ndarray | None) -> tuple[float, dict[str, Any]]:
        """The same as :meth:`measure`, for the spectrum within a slice."""
        as_white, rough = self._white_share(law, local), self.verdict.spectrum
        blocks = self._blocks(law, local, SIDE if rough is None else len(rough))
        if self.certain:
            table = correlation.of_pure_noise(blocks)
        elif rough is not None:
            table = correlation.of_filtered_noise(blocks)
        else:
            table = correlation.of_nearly_white_noise(blocks) if as_white >= _WHITE_SHARE else None
        if table is None:
            return float(blocks.var()) if self.certain and len(blocks) else as_white, {"spectrum": None}
        # JPEG's own errors reach the weak frequencies too, as a sharp scene does. But they fill the finest ring.
        reading, ends = self.verdict.reading, sorted([table[-4:].mean(), table[:, -4:].mean()])
        fills = reading is not None and np.quantile(reading.shares[:, -1], _FILLS_RING[0]) >= _FILLS_RING[1]
        reaches = not fills or ends[1] > _ONE_SIDED * ends[0]
        sharp = rough is None or (reaches and correlation.scene_is_sharper(blocks, table))
        table = table * self._share_of(table, law, local)
        return float(table.mean()), {"spectrum": rounded(table / table.mean()), "floor": 0.0 if sharp else _FLOOR}

    def measure(self, law: Law, local: np.ndarray | None = None) -> tuple[float, dict[str, Any]]:
        """The noise's variance over the law's, and the fields. ``local`` is a factor on the law's deviation."""
        if self.verdict.white:
            return self._white_share(law, local), {"spectrum": None}
        if self.settled and not self.certain:
            filtered = correlation.is_filtered(self.verdict.spectrum)
            scale, fields = 1.0, {"spectrum": rounded(self.verdict.spectrum), "floor": _FLOOR * filtered}
        else:
            scale, fields = self._in_slices(law, local)
        if not self.depth:
            return scale or 1.0, fields

        along, separable = correlation.along_depth(self._blocks(law, local, _COLUMN, cubes=True))
        fields["z_spectrum"] = rounded(along)
        if not separable or (self.certain and along is not None):
            whole = correlation.of_pure_noise if self.certain else correlation.of_filtered_noise
            cube = whole(self._blocks(law, local, SIDE, cubes=True))
            if cube is not None and cube.shape[1:] == (SIDE, SIDE):
                cube = cube * self._share_of(cube.mean(axis=0), law, local)
                scale = float(cube.mean())
                plane, cube = rounded(cube.mean(axis=0) / scale), rounded(cube / scale)
                fields |= {"spectrum": plane, "volume_spectrum": cube, "floor": _FLOOR}
        return scale or 1.0, fields
