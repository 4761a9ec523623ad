"""Images as users bring them, with any specimen and any noise, for the networks that are given no noise model."""

import numpy as np
from scipy.special import erf

from . import specimens
from .drawing import Random, between, blur, field, points, regions, rotation, smooth_field, standard, unit, warped
from .exposures import MARGIN, Exposure, expose
from .photons import expose_faintly
from .tomograms import tomogram


def puncta(rng: Random, side: int) -> np.ndarray:
    """A few spots that stand alone, on nothing or on a dim cell."""
    places = rng.uniform(0, side, (round(between(rng, 1e-4, 4e-3) * side**2) + 1, 2))
    image = blur(points(side, places, rng.lognormal(0, rng.uniform(0, 0.8), len(places))), between(rng, 0.8, 4.5))
    return image / image.max() + between(rng, 0.02, 0.5) * rng.integers(2) * blur(regions(rng, side), 2)


def diffraction(rng: Random, side: int) -> np.ndarray:
    """Reflections that are hardly wider than a pixel, on a lattice or at random, far above a diffuse ground."""
    reach = round(side / (pitch := between(rng, 7, 35))) + 1
    index = np.mgrid[-reach:reach, -reach:reach].reshape(2, -1).T + rng.random(2)
    index = index + rng.normal(0, rng.choice([0, 0, 0.5]), index.shape)
    places = side / 2 + pitch * index @ (rotation(rng) + rng.normal(0, 0.12, (2, 2)))
    edges = np.arange(side + 1) - 0.5
    width = rng.uniform(0.35, 1.1)
    rows, columns = (np.diff(erf((edges - at[:, None]) / (width * 2**0.5))) for at in places.T)
    image = (rows.T * rng.lognormal(0, rng.uniform(0.3, 1.3), len(places))) @ columns
    return image / max(image.max(), 1e-9) + between(rng, 0.002, 0.15) * np.exp(0.6 * smooth_field(rng, side, 25))


def fringes(rng: Random, side: int) -> np.ndarray:
    """A crystal at the limit of resolution: a few plane waves that fade in and out, over an uneven thickness."""
    first = rotation(rng)[0] / between(rng, 3, 16)
    turn = rng.choice([np.pi / 2, np.pi / 3, rng.uniform(1, 2)])
    second = first @ np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]) * rng.uniform(0.7, 1.4)
    places, image = warped(rng, side, between(rng, 0.02, 0.8)), np.zeros((side, side))
    for order, wave in enumerate([first, second, first - second, first + second, 2 * first][: rng.integers(1, 6)]):
        if np.abs(wave).max() < 0.45:
            image += np.cos(2 * np.pi * np.tensordot(wave, places, 1) + rng.uniform(0, 7)) * 0.7**order
    envelope = regions(rng, side) if rng.random() < 0.4 else np.exp(0.4 * smooth_field(rng, side, 25))
    return standard(image * envelope) + between(rng, 0.05, 3) * field(rng, side, between(rng, 5, 30))


_PLAIN = {puncta: 2.0, diffraction: 1.5, fringes: 2.0}
"""Specimens that are shown as they are drawn, with how often."""
KINDS = specimens.KINDS | _PLAIN | {specimens.crowd: 9.0, specimens.photograph: 3.0}
_FAINT_KINDS = specimens.KINDS | {puncta: 12.0, diffraction: 1.0, specimens.bodies: 5.0, specimens.filaments: 5.0}
_TOMOGRAMS, _FAINT, _REPEATED, _HOT = 0.045, 0.23, 0.035, 0.05
"""The shares of the images that are tomograms, have rare photons, were enlarged by repetition, and have hot pixels."""


def _scene(rng: Random, side: int, kind: specimens.Specimen) -> np.ndarray:
    if kind is specimens.crowd:
        return specimens.crowd(rng, side)
    if kind in _PLAIN:
        image = kind(rng, side)
        return unit(image) if kind is fringes else image
    return specimens.scene(rng, side, kind)


def _repeated(rng: Random, exposure: Exposure) -> Exposure:
    """Enlarged by repeating pixels, as a screenshot or a nearest-neighbour zoom is."""
    factor = rng.integers(2, 5) if rng.random() < 0.6 else rng.uniform(1.3, 5)
    index = np.ix_(*(((np.arange(len(exposure.noisy)) + rng.uniform(0, factor)) / factor).astype(int) for _ in "yx"))
    return Exposure(exposure.noisy[index], exposure.clean[index], "repeated")


def _with_hot_pixels(rng: Random, exposure: Exposure) -> Exposure:
    """They are in the clean image too. A blind network must keep them, since only the user can say that they go."""
    noise = exposure.noisy - exposure.clean
    heights = np.abs(noise).max() * between(rng, 3, 20) * rng.lognormal(0, 0.4, noise.shape)
    hot = heights * (rng.random(noise.shape) < between(rng, 1e-4, 3e-3))
    return exposure._replace(noisy=exposure.noisy + hot, clean=exposure.clean + hot)


def exposures(rng: Random, side: int, count: int) -> list[Exposure]:
    """So many different exposures of one specimen."""
    if rng.random() < _TOMOGRAMS:
        return tomogram(rng, side, count)
    faint = rng.random() < _FAINT
    kind = specimens.pick(rng, _FAINT_KINDS if faint else KINDS)
    scene, found = _scene(rng, side + 2 * MARGIN, kind), []
    for _ in range(count):
        if faint:
            exposure = expose_faintly(rng, scene)
        elif kind is specimens.crowd and rng.random() < 0.7:  # Texture that fills the image is mostly well exposed.
            exposure = expose(rng, scene, contrast=between(rng, 2, 60))
        elif kind is diffraction and rng.random() < 0.7:
            light = scene * between(rng, 30, 1e4)
            exposure = Exposure(*(a[MARGIN:-MARGIN, MARGIN:-MARGIN] for a in (rng.poisson(light) * 1.0, light)), "raw")
        else:
            exposure = expose(rng, scene, contrast=between(rng, 0.2, 5) if rng.random() < 0.3 else None)
        if rng.random() < _HOT and exposure.process in ("raw", "counts", "pulses"):
            exposure = _with_hot_pixels(rng, exposure)
        found.append(_repeated(rng, exposure) if rng.random() < _REPEATED else exposure)
    return found
