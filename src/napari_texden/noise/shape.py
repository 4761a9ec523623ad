"""A model's fields for the noise's correlation, measured once its law is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import correlation
from .blocks import cut, cut_volumes, rounded
from .law import Law
from .texture import SIDE, Verdict

_TOO_DARK = 0.4
"""Blocks whose noise is under this share of the usual level hardly matter, and do not shape the spectrum."""
_FLOOR = 1.0
"""Whitening filtered noise only damps its strong frequencies. The weak ones hold aliases and rounding, no scene."""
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

    def measure(self, law: Law, local: np.ndarray | None = None) -> tuple[float, dict[str, Any]]:
        """The noise's variance over the law's, and the fields. ``local`` is a factor on the law's deviation."""
        rough = self.verdict.spectrum
        blocks = self._blocks(law, local, SIDE if rough is None else len(rough))
        whole = correlation.of_pure_noise if self.certain else correlation.of_filtered_noise
        table = (whole if self.certain or rough is not None else correlation.of_nearly_white_noise)(blocks)
        fields: dict[str, Any] = {"spectrum": None}
        scale = float(blocks.var()) if self.certain and len(blocks) else 1.0
        if table is not None:
            scale = float(table.mean())
            sharp = rough is None or (self.verdict.gaussian and correlation.scene_is_sharper(blocks, table))
            fields = {"spectrum": rounded(table / scale), "floor": 0.0 if sharp else _FLOOR}
        if not self.depth:
            return scale or 1.0, fields

        along, separable = correlation.along_depth(self._blocks(law, local, _COLUMN, cubes=True))
        fields["z_spectrum"] = rounded(along)
        if not separable or (self.certain and along is not None):
            cube = whole(self._blocks(law, local, SIDE, cubes=True))
            if cube is not None and cube.shape[1:] == (SIDE, SIDE):
                scale = float(cube.mean())
                plane, cube = rounded(cube.mean(axis=0) / scale), rounded(cube / scale)
                fields |= {"spectrum": plane, "volume_spectrum": cube, "floor": _FLOOR}
        return scale or 1.0, fields
