"""The default: the papers' ideas make a guide, which steers Wiener shrinkage and a non-local pass."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import fft

from ..numerics.collaborative import Search, collaborate
from ..numerics.tv import reach_for
from ..numerics.waveatoms import Rule, pad_to_lattice, wave_atoms
from .base import Context, Method, Numbers, Output, Parameters, Trial
from .baselines import best_blur, restraint
from .estimates import NAMES, Estimates, adaptive_tv, bins_for, is_volume

_PULL = 1e-3
_REGIONS = ("flat", "detail")
_USUAL_SHARES = np.array([[0.4, 0.05, 0.25, 0.05, 0.1, 0.15], [0.05, 0.0, 0.1, 0.15, 0.1, 0.6]])


class AutoParameters(Parameters):
    quality: Literal["best", "fast"] = Field(
        "best", description="fast leaves out the search for similar patches, which takes half of the time."
    )


class Auto(Method[AutoParameters]):
    name = "auto"
    title = "Denoise (automatic)"
    summary = "The best result on most images, with nothing to set."
    parameters = AutoParameters
    maps = {"detail": "Where detail was kept: 0 where the image was taken as flat, 1 where it was not"}
    numbers = (
        "tv_weight", "blur_width", "binning", "mix_colours",
        *(f"{region}_{name}" for region in _REGIONS for name in NAMES),
    )  # fmt: skip
    volumetric = True
    trial_pixels = 1 << 17

    def plan(self, parameters: AutoParameters, trial: Trial) -> Numbers:
        grid = trial.context.grid
        mixed = trial.colours > 1 and _colours_agree(trial)
        width = best_blur(trial)
        numbers = {
            "amount": restraint(width),
            "mix_colours": float(mixed),
            "tv_weight": trial.least_risk(
                min(1.2 * width, 1.6),
                0.02,
                4.0,
                lambda y, w: _unmix(adaptive_tv(_mix(y, mixed), w, grid), mixed),
            ),
            "blur_width": width,
            "binning": 1.0 if width < 1.2 else 2.0 if width < 2.2 or is_volume(grid) else 4.0,
        }
        names = NAMES if parameters.quality == "best" else NAMES[:-1]

        def parts(block: np.ndarray) -> list[np.ndarray]:
            found = _estimates(block, parameters, Context(numbers, grid=grid))
            noisy, inside = (
                _mix(pad_to_lattice(block, bins_for(_binning(numbers), grid)), mixed),
                _inside(block),
            )
            changes = [(getattr(found, n) - noisy) * gate for gate in (1 - found.detail, found.detail) for n in names]
            return [block + _unmix(change, mixed)[inside] for change in changes]

        shares = _best_shares(*trial.risk_terms(parts), _USUAL_SHARES[:, : len(names)])
        keys = [f"{region}_{name}" for region in _REGIONS for name in names]
        return numbers | dict(zip(keys, shares.round(2).tolist(), strict=True))

    def follow_motion(
        self, noisy: np.ndarray, estimate: np.ndarray, moving: np.ndarray, parameters: AutoParameters
    ) -> None:
        if len(moving) < 3:
            return
        for y, u in zip(noisy, estimate, strict=True):
            atoms = wave_atoms(y.shape, 4, 2, 2)
            s = atoms.spectrum(y)
            guide = u + 0.25 * (atoms.image(atoms.shrink(s, Rule.GARROTE, 3.4)) - u)
            a = atoms.image(atoms.shrink(s, Rule.WIENER, 1.0, atoms.spectrum(guide)))
            g = collaborate(y[None], guide[None], Search((1, 8, 8), (9, 8, 16), (1, 4, 4), 32))[0]
            u += moving * (0.35 * (a - u) + 0.4 * (g - u))

    def alignment(self, parameters: AutoParameters, context: Context) -> int:
        return (8 if is_volume(context.grid) else 16) * _binning(context.numbers)

    def reach(self, parameters: AutoParameters, context: Context) -> int:
        smooth = context.numbers.get("blur_width", 1.0) * context.amount
        edges = reach_for(context.numbers.get("tv_weight", 1.0) * context.amount)
        if is_volume(context.grid):  # A voxel has so many neighbours that the far ones count for little.
            return max(round(2.5 * smooth), edges // 2, 8)
        return max(round(3 * smooth), min(edges, 56), 24)

    def run(self, block: np.ndarray, parameters: AutoParameters, context: Context) -> Output:
        found, numbers = _estimates(block / context.amount, parameters, context), context.numbers
        flat, detailed = (
            found.blend([(name, numbers.get(f"{region}_{name}", 0.0)) for name in NAMES]) for region in _REGIONS
        )
        mixed = bool(numbers.get("mix_colours"))
        result = _unmix(flat + found.detail * (detailed - flat), mixed) * context.amount
        detail = np.broadcast_to(found.detail.max(axis=0), result.shape) if mixed else found.detail
        return result[_inside(block)], [detail[_inside(block)]]


def _binning(numbers: Mapping[str, float]) -> int:
    return min(max(int(numbers.get("binning", 1)), 1), 4)


def _inside(block: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(0, length) for length in block.shape)


def _estimates(block: np.ndarray, parameters: AutoParameters, context: Context) -> Estimates:
    numbers = context.numbers
    mixed = bool(numbers.get("mix_colours"))
    # A greater amount is a greater noise level. The caller's scaling does that for all but the blur.
    return Estimates(
        _mix(pad_to_lattice(block, bins_for(_binning(numbers), context.grid)), mixed),
        context.grid,
        tv_weight=numbers.get("tv_weight", 1.0),
        blur_width=numbers.get("blur_width", 1.0) * context.amount,
        binning=_binning(numbers),
        joint=mixed,
        search=parameters.quality == "best",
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


def _best_shares(products: np.ndarray, noise: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The shares with the least risk ``w G w + 2 b w``: none negative, and adding up to 1 in each region.

    A slight pull towards the usual shares steadies them where the sample has little of a region.
    """
    from scipy.optimize import nnls  # Slow to import.

    scale = np.trace(products) / len(noise) or 1.0
    target = _PULL * (usual / usual.sum(axis=1, keepdims=True)).ravel() - noise / scale
    root = np.linalg.cholesky(products / scale + _PULL * np.eye(len(noise)))
    sums = 1e3 * np.kron(np.eye(len(usual)), np.ones(usual.shape[1]))
    wanted = np.concatenate([np.linalg.solve(root, target), [1e3] * len(usual)])
    return nnls(np.vstack([root.T, sums]), wanted)[0]
