"""How often a result is worse than its input, and whether a warning says so."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import napari_texden as td
from training.simulator.drawing import unit
from training.simulator.exposures import MARGIN, Exposure, expose

from .common import lead, table
from .unseen import KINDS

SEED = 7001
_EACH, _SIDE = 26, 224


class Case(NamedTuple):
    gain: float
    """Decibels on the input."""
    lead: float
    """On the best blur, which may be none."""
    warned: bool


def exposures(kind: str, seed: int = SEED) -> Iterator[Exposure]:
    """Under the simulator's noise, raw or processed, from far above the specimen's contrast to far below."""
    for number in range(_EACH):
        rng = np.random.default_rng([seed, list(KINDS).index(kind), number])
        yield expose(rng, unit(KINDS[kind](rng, _SIDE + 2 * MARGIN)))


def _tried(noisy: np.ndarray, clean: np.ndarray, _: str) -> Case:
    with warnings.catch_warnings(record=True, action="always") as said:
        denoised = td.denoise(noisy).denoised

    def error(image: np.ndarray) -> float:
        return np.mean((image - clean) ** 2)

    return Case(10 * np.log10(error(noisy) / error(denoised)), lead(denoised, noisy, error), bool(said))


def _row(name: str, cases: list[Case]) -> list[Any]:
    gains, leads, warned = map(np.array, zip(*cases, strict=True))
    counts = (
        f"{chosen.sum()} ({warned[chosen].sum()})" for chosen in (gains < -1, gains > 1, leads > 0, np.isfinite(gains))
    )
    return [name, np.median(gains), gains.min(), *counts]


def harm() -> None:
    def rows() -> Iterator[list[Any]]:
        every: list[Case] = []
        for kind in KINDS:
            every += (cases := [_tried(*exposure) for exposure in exposures(kind)])
            yield _row(kind, cases)
        yield _row("**all**", every)

    header = [
        "Specimen",
        "Median gain",
        "Least",
        "Over 1 dB worse",
        "Over 1 dB better",
        "Ahead of the best blur",
        "All",
    ]
    table("`auto` against its input, in dB; and how many images, with those that warned in brackets", header, rows())


TABLES = (harm,)
