"""Noise as it really comes, simulated over real scenes, with no parameter given."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

import napari_texden as td

from .common import lead, load, table
from .exposures import CONTROLS, KINDS, Exposure

_SCENES = ("Confocal_BPAE_R_1", "TwoPhoton_MICE_1", "WideField_BPAE_G_1")


def _scenes() -> list[np.ndarray]:
    crops = (ndimage.gaussian_filter(load(f"fluor/fmd/gt/{name}.png"), 0.8)[140:396, 100:356] for name in _SCENES)
    return [(crop - crop.min()) / np.quantile(crop - crop.min(), 0.999) for crop in crops]


def _slice_lead(result: np.ndarray, noisy: np.ndarray, clean: np.ndarray) -> float:
    if clean.shape[-1] == 3:
        result, noisy, clean = (image.transpose(2, 0, 1) for image in (result, noisy, clean))
    slices = zip(*(image.reshape(-1, *image.shape[-2:]) for image in (result, noisy, clean)), strict=True)
    return float(np.mean([lead(u, y, lambda a, x=x: np.mean((a - x) ** 2)) for u, y, x in slices if x.std() > 0]))


def _leads(expose: Exposure, scene: np.ndarray, seed: int) -> list[float]:
    """Of ``auto``, ``mttv`` and ``auto`` with a twin, and whether the first warned."""
    rng = np.random.default_rng(seed)
    (noisy, clean), (twin, _) = expose(scene, rng), expose(scene, rng)
    axes = "YXS" if clean.shape[-1] == 3 else None
    with warnings.catch_warnings(record=True, action="always") as said:
        blind = td.denoise(noisy, axes=axes).denoised
        warned = bool(said)
        mttv, both = td.denoise(noisy, "mttv", axes=axes).denoised, td.denoise(noisy, twin=twin, axes=axes).denoised
    pairs = ((blind, noisy * 1.0), (mttv, noisy * 1.0), (both, noisy / 2 + twin / 2))
    return [*(_slice_lead(*pair, clean) for pair in pairs), warned]


def kinds() -> None:
    scenes, found = _scenes(), {}

    def rows() -> Iterator[list[Any]]:
        for group in (CONTROLS, KINDS):
            for name, expose in group.items():
                found[name] = np.mean([_leads(expose, scene, seed) for seed, scene in enumerate(scenes)], axis=0)
                *leads, warned = found[name]
                yield [name, *leads, f"{round(warned * len(scenes))} of {len(scenes)}" if warned else ""]
        yield [f"**mean of the last {len(KINDS)}**", *np.mean([found[name][:3] for name in KINDS], axis=0), ""]

    table("Lead on the best blur, in dB", ["Noise", "`auto`", "`mttv`", "`auto` with a twin", "Warned"], rows())


TABLES = (kinds,)
