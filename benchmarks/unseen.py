"""Kinds of specimen that no network was fitted on, and that ``training/`` must not use."""

import string
from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from scipy.special import erf

from training.simulator.drawing import Random, between, blur, smooth_field

_FINER = 3
"""Outlines are drawn so many times larger, and averaged down."""


def _canvas(side: int) -> tuple[Image.Image, ImageDraw.ImageDraw]:
    image = Image.new("L", (_FINER * side,) * 2)
    return image, ImageDraw.Draw(image)


def _pixels(image: Image.Image) -> np.ndarray:
    return np.asarray(image.reduce(_FINER), float)


def labyrinth(rng: Random, side: int) -> np.ndarray:
    """A Turing pattern, as of block copolymers or magnetic domains."""
    width, bias, state = between(rng, 1.2, 4), rng.uniform(-0.25, 0.25), rng.standard_normal((side, side))
    for _ in range(12):
        state = np.tanh(8 * (blur(state, width) - blur(state, 1.7 * width)) + bias)
    return state


def spins(rng: Random, side: int) -> np.ndarray:
    """Domains of an Ising model near its critical point, with ragged borders at all sizes."""
    state, colour = rng.choice([-1.0, 1.0], (side // 2,) * 2), np.indices((side // 2,) * 2).sum(axis=0) % 2
    coupling = rng.uniform(0.36, 0.5)
    for sweep in range(60):
        pull = sum(np.roll(state, step, axis) for step in (1, -1) for axis in (0, 1))
        state = np.where(colour == sweep % 2, np.sign(np.tanh(coupling * pull) - rng.uniform(-1, 1, pull.shape)), state)
    return state.repeat(2, 0).repeat(2, 1)


def dendrites(rng: Random, side: int) -> np.ndarray:
    """Trees that fork again and again."""
    image, pen = _canvas(side)
    tips = [(rng.uniform(0, image.width, 2), rng.uniform(0, 7), 6) for _ in range(round(between(rng, 4, 80)))]
    while tips:
        start, heading, order = tips.pop()
        end = start + rng.uniform(3, 12) * order * np.array([np.cos(heading), np.sin(heading)])
        pen.line([*start, *end], 60 + 30 * order, 1 + order)
        tips += [(end, heading + turn * rng.uniform(0.2, 0.8), order - 1) for turn in (-1, 1) if order > 1]
    return _pixels(image)


def needles(rng: Random, side: int) -> np.ndarray:
    """A heap of crystals with dark edges."""
    image, pen = _canvas(side)
    length = between(rng, 20, 120)
    for _ in range(round(between(rng, 1, 12) * image.width**2 / length / 30)):
        start, heading, width = rng.uniform(0, image.width, 2), rng.uniform(0, 7), int(rng.integers(4, 12))
        ends = [*start, *(start + length * np.array([np.cos(heading), np.sin(heading)]))]
        pen.line(ends, 20, width + 4)
        pen.line(ends, int(rng.uniform(110, 255)), width)
    return _pixels(image)


def letters(rng: Random, side: int) -> np.ndarray:
    """A page of print."""
    image, pen = _canvas(side)
    size = round(_FINER * between(rng, 9, 30))
    for top in range(0, image.height, size):
        pen.text((0, top), "".join(rng.choice(list(string.ascii_letters), 80)), 255, ImageFont.load_default(size))
    return _pixels(image)


def pores(rng: Random, side: int) -> np.ndarray:
    """Nuclear pores: rings of eight dots, some of them missing."""
    image, pen = _canvas(side)
    radius = _FINER * between(rng, 2.5, 7)
    for centre in rng.uniform(0, image.width, (round(between(rng, 0.02, 0.15) * (image.width / radius) ** 2), 2)):
        for angle in (rng.random() + np.arange(8) * np.pi / 4)[rng.random(8) < 0.8]:
            pen.circle(
                centre + radius * np.array([np.cos(angle), np.sin(angle)]), radius / 4, int(rng.uniform(120, 255))
            )
    return _pixels(image)


def quasicrystal(rng: Random, side: int) -> np.ndarray:
    y, x = np.indices((side, side)) * 2 * np.pi / between(rng, 4, 16)
    angles = rng.random() + np.arange(count := rng.choice([5, 7])) * np.pi / count
    return np.exp(0.5 * sum(np.cos(x * np.cos(a) + y * np.sin(a) + rng.uniform(0, 7)) for a in angles))


def diatom(rng: Random, side: int) -> np.ndarray:
    """Holes in rings and spokes."""
    y, x = np.indices((side, side)) - rng.uniform(0.2, 0.8, (2, 1, 1)) * side
    radius, pitch = np.hypot(y, x), between(rng, 5, 14)
    spokes = np.round(2 * np.pi * np.round(radius / pitch) * rng.uniform(0.8, 1.2))
    holes = (1 + np.cos(2 * np.pi * radius / pitch)) * (1 + np.cos(spokes * np.arctan2(y, x)))
    return (1 - 0.8 * np.tanh(holes)) * (radius < side * rng.uniform(0.4, 0.9))


def marbling(rng: Random, side: int) -> np.ndarray:
    """A dye that was stirred."""
    places = np.indices((side, side)) * 1.0
    for _ in range(rng.integers(4, 9)):
        flow = np.array(np.gradient(smooth_field(rng, side, 12))[::-1]) * np.reshape([90, -90], (2, 1, 1))
        places += [ndimage.map_coordinates(part, places, order=1, mode="grid-wrap") for part in flow]
    return np.sin(places[0] / between(rng, 2, 6)) + np.sin(places[1] / 15)


def craters(rng: Random, side: int) -> np.ndarray:
    """An etched surface under light from one side."""
    height, (y, x) = np.zeros((side, side)), np.indices((side, side))
    for row, column, chance in rng.random((round(between(rng, 150, 2500)), 3)) * (side, side, 1):
        radius = min(2 / (chance + 0.01) ** 0.5, 18)
        near = np.s_[
            max(int(row - radius), 0) : int(row + radius) + 2, max(int(column - radius), 0) : int(column + radius) + 2
        ]
        height[near] += np.minimum(((y[near] - row) ** 2 + (x[near] - column) ** 2) / radius - radius, 0)
    return np.tanh(np.gradient(height, axis=1) / 2)


def tracks(rng: Random, side: int) -> np.ndarray:
    """A kymograph of motors that run, pause and turn."""
    image, rows = np.zeros((side, side)), np.arange(side)[:, None]
    for _ in range(round(between(rng, 10, 90))):
        speeds = rng.choice([0, 0, 0, 1, -1], 8).repeat(-(-side // 8))[:side] * rng.random() * (rng.random() < 0.5)
        image += rng.uniform(0.3, 1) * np.exp(-((rows - rng.uniform(0, side) - speeds.cumsum()) ** 2))
    return image


def reflections(rng: Random, side: int) -> np.ndarray:
    """A diffraction pattern, whose spots are hardly wider than a pixel."""
    index = np.mgrid[-12:13, -12:13].reshape(2, -1).T
    places = side / 2 + index @ (between(rng, 10, 25) * np.eye(2) + rng.normal(0, 2, (2, 2)))
    y, x = (np.diff(erf((np.arange(side + 1) - at[:, None]) / rng.uniform(0.55, 1))) for at in places.T)
    halo = np.exp(-((np.indices((side, side)) / side - 0.5) ** 2).sum(axis=0) * 20)
    return (y.T * rng.lognormal(0, 0.8, len(places))) @ x + 0.2 * halo


def _through_optics(kind: Callable[[Random, int], np.ndarray]) -> Callable[[Random, int], np.ndarray]:
    return lambda rng, side: blur(kind(rng, side), between(rng, 0.5, 1.8))


_SHARP = (labyrinth, spins, dendrites, needles, letters, pores, quasicrystal, diatom, marbling, craters)
KINDS = {kind.__name__: _through_optics(kind) for kind in _SHARP} | {"tracks": tracks, "reflections": reflections}
