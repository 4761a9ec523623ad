"""Kinds of specimen. Each takes a generator and a side, and gives an image on no particular scale."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import data

from .drawing import (
    RADII,
    Random,
    between,
    blur,
    field,
    filtered,
    frequencies,
    points,
    regions,
    rotation,
    scattered,
    smooth_field,
    stamp,
    standard,
    unit,
    warped,
)

Specimen = Callable[[Random, int], np.ndarray]
PHOTOGRAPHS = (
    *("astronaut", "brick", "camera", "cell", "chelsea", "coffee", "coins", "grass", "gravel"),
    *("hubble_deep_field", "immunohistochemistry", "retina", "rocket"),
)
"""Those in scikit-image's wheel whose docstring gives a free licence. None shows text."""


def spots(rng: Random, side: int) -> np.ndarray:
    """Molecules, vesicles or ribosomes, from a few to a crowd."""
    width = between(rng, 0.5, 3.5)
    places = scattered(rng, side, min(between(rng, 0.002, 0.35) / width**2, 0.25))
    return blur(points(side, places, rng.lognormal(0, rng.uniform(0.05, 0.9), len(places))), width)


def filaments(rng: Random, side: int) -> np.ndarray:
    """Straight or curled, aligned or tangled, even or beaded; some as the two walls of a tube."""
    count, length = max(round(between(rng, 2e-4, 0.012) * side**2), 1), round(between(rng, 20, 200))
    heading = rng.uniform(0, np.pi) + rng.normal(0, between(rng, 0.05, 8), (count, 1))
    turns = ndimage.uniform_filter1d(rng.normal(0, between(rng, 0.005, 0.25), (count, 2 * length)), 9).cumsum(axis=1)
    steps = 0.5 * np.stack([np.sin(heading + turns), np.cos(heading + turns)], axis=-1)
    paths = steps.cumsum(axis=1)
    paths += rng.uniform(-10, side + 10, (count, 1, 2)) - paths[:, length : length + 1]
    beads = ndimage.gaussian_filter1d(rng.normal(0, rng.uniform(0, 2), turns.shape), 4)
    weights = rng.lognormal(0, rng.uniform(0.1, 0.8), (count, 1)) * np.exp(beads)
    walls = np.array([-1, 1]) * rng.uniform(3, 8) if rng.random() < 0.2 else [0]
    sideways = steps[..., ::-1] * (1, -1)
    image = sum(points(side, (paths + wall * sideways).reshape(-1, 2), weights.ravel()) for wall in walls)
    image = blur(image, between(rng, 0.4, 2.5))
    return np.tanh(2 * unit(image)) if rng.random() < 0.25 else image


def _bodies(rng: Random, side: int, radius: float, cover: float, profile: np.ndarray, how: str) -> np.ndarray:
    long = between(rng, 1, 4) if rng.random() < 0.4 else 1.0
    places = scattered(rng, side, cover / (np.pi * radius**2 * long))
    radii = radius * rng.lognormal(0, rng.uniform(0.03, 0.45), len(places))
    lengths = radii * long * rng.lognormal(0, 0.1, len(places))
    angles = rng.normal(rng.uniform(0, 3), between(rng, 0.2, 9), len(places))
    heights = rng.lognormal(0, rng.uniform(0.05, 0.5), len(places)) * (radii / radius) ** (how == "pile")
    bases = rng.uniform(0, rng.uniform(0.1, 1.5), len(places)) * (how == "pile")
    image = np.zeros((side, side))
    squareness = rng.random() * (rng.random() < 0.2)
    stamp(image, np.column_stack([places, lengths, radii, angles, heights, bases]), profile, how, squareness)
    return image


def bodies(rng: Random, side: int) -> np.ndarray:
    """Nuclei, bacteria, droplets or vesicles: flat, domed or rimmed, and often mottled."""
    rim = np.exp(-(((RADII - 0.85) / rng.uniform(0.08, 0.25)) ** 2))
    profile = (np.ones_like(RADII), np.sqrt(1 - RADII**2), rim + rng.uniform(0, 0.8), 1 - 1.5 * rim)[rng.integers(4)]
    image = _bodies(rng, side, between(rng, 2, 28), between(rng, 0.08, 2.5), profile, str(rng.choice(["add", "cover"])))
    image = ndimage.map_coordinates(image, warped(rng, side, rng.uniform(0, 3)), order=1, mode="mirror")
    return image * np.exp(max(rng.uniform(-0.2, 0.35), 0) * field(rng, side, between(rng, 0.8, 4)))


def grains(rng: Random, side: int) -> np.ndarray:
    """A film of packed grains, as a probe feels it or as light from one side shows it."""
    profile = (1 - RADII**2) ** rng.uniform(0.4, 1.2)
    image = _bodies(rng, side, between(rng, 1.8, 12), between(rng, 0.8, 6), profile, "pile")
    image = standard(image) + between(rng, 0.05, 2) * field(rng, side, between(rng, 3, 15))
    return blur(image, rng.uniform(0.3, 1.2)) if rng.random() < 0.8 else np.gradient(blur(image, 0.7), axis=0)


def terraces(rng: Random, side: int) -> np.ndarray:
    """Steps of a crystal, or layers of tissue."""
    height = field(rng, side, between(rng, 8, 30)) + rng.normal(0, 2, 2) @ np.indices((side, side)).swapaxes(0, 1) / 40
    steps = (height * between(rng, 0.5, 4) + between(rng, 0.01, 0.2) * field(rng, side, 2)) // 1
    return blur(steps if rng.random() < 0.5 else rng.random(64)[steps.astype(int) % 64], 0.6)


def cells(rng: Random, side: int) -> np.ndarray:
    """A tissue, a foam or a polycrystal: walls, and a shade for each cell."""
    size = between(rng, 5, 45)
    centres = np.vstack([scattered(rng, side, size**-2), rng.uniform(0, side, (2, 2))])
    distance, index = KDTree(centres).query(warped(rng, side, rng.uniform(0, 3)).reshape(2, -1).T, 2)
    walls = np.exp(-((np.diff(distance)[:, 0] / between(rng, 1, 1 + size / 3)) ** 2))
    nuclei = 1 / (1 + (distance[:, 0] / (size * rng.uniform(0.15, 0.3))) ** 8)
    parts = np.array([walls, rng.random(len(centres))[index[:, 0]], nuclei])
    weights = rng.normal(0, 1, 3) * [1, rng.random(), rng.random() < 0.3]
    return blur((weights @ parts).reshape(side, side), 0.5) * np.exp(0.15 * field(rng, side, 3))


def membranes(rng: Random, side: int) -> np.ndarray:
    """Closed and folded lines, single or double."""
    shape = smooth_field(rng, side, between(rng, 2.5, 18)) - rng.uniform(-1, 1)
    distance = np.abs(shape) / (np.hypot(*np.gradient(shape)) + 0.2 * np.abs(np.diff(shape)).mean())
    gap, width = rng.uniform(1.5, 5) * (rng.random() < 0.5), between(rng, 0.7, 2.5)
    lines = np.exp(-(((distance - gap) / width) ** 2)) * np.exp(rng.uniform(0, 0.4) * field(rng, side, 2))
    return lines + rng.normal(0, 0.3) * np.tanh(20 * shape)


def mottle(rng: Random, side: int) -> np.ndarray:
    """Chromatin, pores, domains and clouds: a random field that was bent out of its normal distribution."""
    shape = field(rng, side, between(rng, 0.8, 7))
    match rng.integers(4):
        case 0:
            return np.exp(rng.uniform(0.3, 1.1) * shape)
        case 1:
            return np.tanh((shape - rng.uniform(0, 1.3)) * between(rng, 1, 8))
        case 2:
            return np.abs(shape) ** rng.uniform(0.6, 2)
    return shape * np.exp(rng.uniform(0.3, 0.8) * smooth_field(rng, side, between(rng, 3, 12)))


def haze(rng: Random, side: int) -> np.ndarray:
    """A plain Gaussian field. It is specimen too, though only the white noise on it can show that."""
    return field(rng, side, between(rng, 0.9, 3) if rng.random() < 0.7 else between(rng, 3, 20))


def section(rng: Random, side: int) -> np.ndarray:
    """A stained section in the electron microscope: dark membranes and granules, in cytoplasm that is all texture."""
    stain = between(rng, 0.1, 1) * unit(mottle(rng, side)) + unit(spots(rng, side)) * regions(rng, side) ** rng.random()
    stain += rng.uniform(0, 1.5) * unit(membranes(rng, side)) + rng.uniform(0, 0.7) * regions(rng, side)
    return np.exp(-rng.uniform(0.3, 1.5) * stain)


def lattice(rng: Random, side: int) -> np.ndarray:
    """Columns of atoms, with strain and vacancies. A third lie along the rows."""
    pitch, angle = between(rng, 3.5, 24), rng.choice([np.pi / 2, np.pi / 3, rng.uniform(1, 2)])
    basis = pitch * np.array([[0, 1], [np.sin(angle), np.cos(angle)]]) * [[1], [rng.uniform(0.8, 1.4)]]
    basis = basis if rng.random() < 0.33 else basis @ rotation(rng)
    reach = round(1.3 * side / pitch)
    index = np.mgrid[-reach:reach, -reach:reach].reshape(2, -1).T
    image = np.zeros((side, side))
    for offset in rng.random((rng.integers(1, 4), 2)):
        places = (index + offset) @ basis + side / 2 + rng.normal(0, between(rng, 0.01, 0.3), index.shape)
        weights = rng.lognormal(rng.normal(0, 0.4), between(rng, 0.01, 0.3), len(places))
        image += points(side, places, weights * (rng.random(len(places)) > between(rng, 0.002, 0.1)))
    image = blur(image, max(pitch * rng.uniform(0.1, 0.25), 0.6))
    return ndimage.map_coordinates(image, warped(rng, side, between(rng, 0.05, 2)), order=3, mode="mirror")


def weave(rng: Random, side: int) -> np.ndarray:
    """Gratings, fringes, muscle and cloth."""
    image = np.zeros((side, side))
    for _ in range(rng.integers(1, 4)):
        direction = rotation(rng)[0] if rng.random() < 0.8 else np.eye(2)[rng.integers(2)]
        phase = np.tensordot(direction, warped(rng, side, between(rng, 0.05, 7)), 1) / between(rng, 2.6, 24)
        wave = np.tanh(between(rng, 0.3, 3) * (np.sin(2 * np.pi * phase) + rng.uniform(-0.6, 0.6)))
        image += standard(wave) * rng.uniform(0.3, 1) * (regions(rng, side) if rng.random() < 0.5 else 1)
    return image + between(rng, 0.05, 2) * field(rng, side, between(rng, 3, 20))


def streaks(rng: Random, side: int) -> np.ndarray:
    """Kymographs, line scans, curtains and shadows: structure that runs along the rows or the columns."""
    events = (rng.random((side, 1 + side // round(between(rng, 16, 400)))) < between(rng, 0.03, 0.6)) * 1.0
    events = ndimage.zoom(events * rng.lognormal(0, 0.5, events.shape), (1, side / events.shape[1]), order=1)
    if rng.random() < 0.3:
        events = ndimage.convolve1d(events, np.exp(-np.arange(21) / between(rng, 1, 8)), axis=0)
    image = blur(events, (between(rng, 0.5, 3), 1)) * np.exp(rng.uniform(0, 0.5) * field(rng, side, 6))
    return image if rng.random() < 0.5 else image.T


def particles(rng: Random, side: int) -> np.ndarray:
    """One molecule in many views, in ice, through a contrast transfer function."""
    radius = between(rng, 4, 30)
    lobes = rng.normal(0, 1, (rng.integers(4, 40), 1, 3))
    lobes /= np.linalg.norm(lobes, axis=2, keepdims=True) if rng.random() < 0.4 else 1.7
    atoms = radius * (lobes + rng.normal(0, rng.uniform(0.08, 0.25), (len(lobes), 12, 3))).reshape(-1, 3)
    places = scattered(rng, side, rng.uniform(0.03, 0.16) / radius**2)
    views = np.linalg.qr(rng.standard_normal((len(places), 3, 3)))[0][..., :2]
    density = standard(blur(points(side, (atoms @ views + places[:, None]).reshape(-1, 2)), rng.uniform(0.5, 1.8)))
    density += between(rng, 0.02, 0.4) * rng.standard_normal((side, side))
    radial = frequencies(side, rng.uniform(0, 3), rng.uniform(1, 1.05))
    phase = np.pi * (radial / between(rng, 0.05, 0.35)) ** 2 + rng.uniform(0.07, 0.3)
    return filtered(density, -np.sin(phase) * np.exp(-((radial / rng.uniform(0.15, 0.5)) ** 2)))


def leaves(rng: Random, side: int) -> np.ndarray:
    """Shapes of all sizes that cover one another, with shading: the statistics of a photograph."""
    count, least = 250 * side**2 // 128**2, between(rng, 1.5, 12)
    radii = np.minimum(least / np.sqrt(rng.random(count) + 1e-4), side)
    angles = rng.uniform(0, 3, count) * (rng.random(count) < rng.uniform(0, 2)) + rng.uniform(0, 3) * rng.integers(2)
    shapes = [radii, radii / rng.lognormal(0, 1, count).clip(1, 10), angles, rng.normal(0, 0.1, count)]
    image, places = np.full((side, side), 0.5), rng.uniform(-10, side + 10, (count, 2))
    stamp(image, np.column_stack([places, *shapes, rng.random(count)]), RADII**2, "cover", float(rng.random() < 0.5))
    image += between(rng, 0.005, 0.1) * field(rng, side, between(rng, 0.5, 10)) * np.sin(40 * blur(image, 0.5) // 4)
    return ndimage.map_coordinates(image, warped(rng, side, between(rng, 0.1, 5)), order=3, mode="mirror")


@cache
def _photograph(name: str) -> np.ndarray:
    return np.atleast_3d(getattr(data, name)())[..., :3].astype(np.float32)


def photograph(rng: Random, side: int) -> np.ndarray:
    """A piece of a real picture, turned and made smaller, which also takes away most of its own noise."""
    picture = _photograph(str(rng.choice(PHOTOGRAPHS)))
    step = between(rng, 1, 2.6) * max(len(picture) / 700, 1)
    turn = rotation(rng) if rng.random() < 0.5 else np.eye(2)
    centre = rng.uniform(0.15, 0.85, 2) * picture.shape[:2]
    grey = blur(picture @ rng.dirichlet(np.ones(picture.shape[2])).astype(np.float32), 0.4 * np.sqrt(step**2 - 1))
    offset = centre - step * turn @ np.full(2, side / 2)
    return ndimage.affine_transform(grey, step * turn, offset, (side, side), float, mode="mirror")


KINDS: dict[Specimen, float] = {
    spots: 3,
    filaments: 3,
    bodies: 3,
    grains: 2,
    terraces: 0.5,
    cells: 1.2,
    membranes: 1,
    mottle: 2.5,
    haze: 1.5,
    section: 2,
    lattice: 1,
    weave: 1,
    streaks: 0.7,
    particles: 1.5,
    leaves: 1,
    photograph: 2,
}
"""How often each is drawn."""
_AS_THEY_ARE = (haze, particles, leaves, photograph)


def pick(rng: Random, kinds: dict[Specimen, float] = KINDS) -> Specimen:
    odds = np.array(list(kinds.values()))
    return list(kinds)[rng.choice(len(odds), p=odds / odds.sum())]


def scene(rng: Random, side: int, kind: Specimen) -> np.ndarray:
    """A specimen from 0 to about 1 as an instrument shows it: maybe among others, in patches, through optics."""
    image = unit(kind(rng, side))
    if kind in _AS_THEY_ARE and rng.random() < 0.8:
        return image
    if rng.random() < 0.35:
        other = unit(pick(rng)(rng, side)) * between(rng, 0.15, 1.5)
        mask = regions(rng, side)
        image = (image + other, image * (0.3 + other), image * mask + other * (1 - mask))[rng.integers(3)]
    if rng.random() < 0.25:
        image = image * regions(rng, side)
    if rng.random() < 0.6:
        width = between(rng, 0.5, 2.8)
        image = blur(image, width) + rng.uniform(0, 1.5) * rng.integers(2) * blur(image, min(width * 5, 9))
    if rng.random() < 0.4:
        image = image * np.exp(rng.uniform(0.1, 0.6) * smooth_field(rng, side, between(rng, 10, 30)))
    return unit(-image if rng.random() < 0.2 else image)


def _granules(rng: Random, side: int) -> np.ndarray:
    """Small bodies that huddle in twos and tens, as ribosomes and precipitates do."""
    width, group = between(rng, 0.7, 2.5), round(between(rng, 1, 8))
    places = scattered(rng, side, between(rng, 0.01, 0.25) / width**2 / group)
    places = (places[:, None] + rng.normal(0, width * rng.uniform(1.5, 3), (len(places), group, 2))).reshape(-1, 2)
    return blur(points(side, places, rng.lognormal(0, rng.uniform(0.2, 0.8), len(places))), width)


def crowd(rng: Random, side: int) -> np.ndarray:
    """Fine detail in every pixel, from 0 to about 1: what is most easily taken for filtered noise."""
    kinds = {_granules: 4, grains: 3, mottle: 3, filaments: 1.5, cells: 1, bodies: 1, membranes: 0.7, particles: 0.5}
    image = standard(pick(rng, kinds)(rng, side))
    for _ in range(rng.integers(3)):
        image += between(rng, 0.2, 0.9) * standard(pick(rng, kinds)(rng, side))
    if rng.random() < 0.6:  # Stain and roughness, below the size of the things that can be made out.
        fine = blur(rng.gamma(between(rng, 0.05, 2), 1, (side, side)), between(rng, 0.6, 1.5))
        image += between(rng, 0.15, 0.7) * standard(fine)
    image += between(rng, 0.05, 1) * field(rng, side, between(rng, 3, 20))
    image = blur(image, rng.uniform(0, 1))
    return unit(np.exp(-between(rng, 0.03, 0.3) * standard(image)) if rng.random() < 0.5 else image)
