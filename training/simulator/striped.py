"""Straightened slices with curtains, shadows, scars or rings, which run down their columns."""

import numpy as np
from scipy import ndimage, signal

from napari_texden.numerics.filters import blur_along
from napari_texden.stripes.course import Course, interpolated

from .drawing import Random, between, standard

Shape = tuple[int, int]


def _cloud(rng: Random, shape: Shape, along: float, across: float) -> np.ndarray:
    """A smooth field of unit variance, with features of these sizes."""
    field = rng.standard_normal((round(shape[0] / along) + 2, round(shape[1] / across) + 2))
    for length, size in zip(shape, (along, across), strict=True):
        weights = np.exp(-2 * (np.arange(length)[:, None] / size - np.arange(len(field))) ** 2)
        field = ((weights / np.linalg.norm(weights, axis=1, keepdims=True)) @ field).T
    return field


def _streaks(rng: Random, shape: Shape) -> np.ndarray:
    """They start anywhere, of one sign or both, and fade. Many together are a Gaussian field."""
    length, width = between(rng, 30, 1500), between(rng, 0.3, 4) if rng.random() < 0.87 else between(rng, 3, 9)
    rate, lead = between(rng, 0.03, 4) / max(width, 1) / min(length, 400), 3 * min(length, 400)
    count = rng.poisson(rate * shape[1] * (shape[0] + lead)) + 1
    y, x = rng.uniform(-lead, shape[0], count), rng.integers(0, shape[1], count)
    sizes = rng.lognormal(0, rng.uniform(0.2, 0.9), count) * np.exp(np.minimum(y, 0) / length)
    starts = np.zeros(shape)
    np.add.at(starts, (y.clip(0).astype(int), x), sizes * np.where(rng.random(count) < rng.choice([0, 0.5]), 1, -1))
    field = blur_along(signal.lfilter([1], [1, -np.exp(-1 / length)], starts, axis=0), between(rng, 0.5, 12), width)
    return np.gradient(field, axis=1) if rng.random() < 0.15 else field  # Relief, lit from one side.


def _offsets(rng: Random, shape: Shape) -> np.ndarray:
    """One value a line: independent, heavy-tailed, or drifting from line to line; and maybe a slope."""
    profile = rng.standard_normal(shape[1]) * rng.lognormal(0, rng.uniform(0, 1.2) * rng.integers(2), shape[1])
    profile = ndimage.gaussian_filter1d(profile, between(rng, 0.2, 2))
    if rng.random() < 0.25:
        profile = signal.lfilter([1], [1, -rng.uniform(0.3, 0.95)], profile)
    wander = _cloud(rng, shape, between(rng, 40, 400), 1) * between(rng, 0.1, 1.5) * (rng.random() < 0.4)
    return standard(profile) + wander


def _scars(rng: Random, shape: Shape) -> np.ndarray:
    """Single lines that jump, and come back."""
    field = np.zeros(shape)
    for _ in range(round(between(rng, 0.02, 0.8) * shape[1] * max(shape[0] / 256, 1))):
        start, x = rng.integers(-60, shape[0]), rng.integers(shape[1])
        stop, width = start + round(between(rng, 20, 400)), 1 + rng.integers(3) * (rng.random() < 0.1)
        field[max(start, 0) : max(stop, 0), x : x + width] += rng.standard_normal()
    return field


def _straight(rng: Random, shape: Shape) -> np.ndarray:
    kind = rng.choice(4, p=(0.6, 0.13, 0.15, 0.12))
    kinds = ([_streaks] * rng.integers(1, 4), [_offsets], [_scars], [_offsets, (_scars, _streaks)[rng.integers(2)]])
    field = sum(standard(make(rng, shape)) * between(rng, 0.3, 1) for make in kinds[kind])
    if not kind and rng.random() < 0.4:  # The direction is never exact, and a light sheet fans out.
        y, x = np.indices(shape)
        slope = rng.normal(0, 0.006) + between(rng, 0.002, 0.03) * _cloud(rng, shape, 400, 100)
        field = interpolated(field, y * 1.0, (x + slope * (y - shape[0] / 2)).clip(0, shape[1] - 1))
    if rng.random() < 0.35:
        field = field * np.exp(rng.uniform(0.2, 1.2) * _cloud(rng, shape, between(rng, 80, 400), between(rng, 25, 150)))
    return standard(field)


def _rings(rng: Random, course: Course) -> np.ndarray:
    """Strongest at the centre, with the side lobes of a ramp filter. Half a turn of a scan leaves half rings."""
    angle, radius = Course(course.shape, centre=tuple(rng.normal(course.centre, 0.1))).place(*np.indices(course.shape))
    count = int(radius.max()) + 4
    sharp = rng.standard_normal((2, count)) * rng.lognormal(0, rng.uniform(0, 1.3) * rng.integers(2), (2, count))
    sharp -= rng.uniform(0, 1) * ndimage.gaussian_filter1d(sharp, between(rng, 1, 8))
    profiles = ndimage.gaussian_filter1d(sharp, between(rng, 0.3, 2)) / (np.arange(count) + 1) ** rng.uniform(0, 0.6)
    half = np.clip(0.5 + 20 * np.sin(angle + rng.uniform(0, 7)), 0, 1) * (rng.random() < 0.4)
    field = interpolated(profiles, half, radius)
    return field * (1 + rng.uniform(0, 0.6) * rng.integers(2) * np.sin(angle + radius / between(rng, 2, 50)))


def _fibres(rng: Random, shape: Shape) -> np.ndarray:
    """Parallel specimen, a few degrees from the stripes."""
    across = Course(shape, 90 + rng.choice([-1, 1]) * rng.uniform(6, 20)).place(*np.indices(shape))[1]
    across = across - across.min() + between(rng, 0.02, 3) * (3 + _cloud(rng, shape, 100, 100))
    places = np.arange(across.max() + 2)
    if rng.random() < 0.5:
        profile = np.exp(between(rng, 0.2, 3) * np.sin(2 * np.pi * places / between(rng, 4, 110)))
    else:
        profile = rng.lognormal(0, 0.4, len(places)) * (rng.random(len(places)) < between(rng, 0.02, 0.5))
        profile = ndimage.gaussian_filter1d(profile, between(rng, 0.6, 12))
    return interpolated(standard(profile)[None], np.zeros(shape), across.clip(0))


def _lattice(rng: Random, shape: Shape) -> np.ndarray:
    """Atoms or pores whose rows run along the stripes. The means of those rows are specimen too."""
    along, across = Course(shape, 90 + rng.normal(0, 1.5) * rng.integers(2)).place(*np.indices(shape))
    period = between(rng, 4, 40)
    across = (across + between(rng, 0.02, 1.5) * _cloud(rng, shape, 150, 150)) / period
    aspect = between(rng, 0.6, 1.7)
    along = along / (period * aspect) + rng.choice([0, 0.5, rng.random()]) * across

    def atoms(size: float) -> np.ndarray:
        return np.exp((np.cos(2 * np.pi * (np.stack([along, across]) + rng.random((2, 1, 1)))).sum(axis=0) - 2) * size)

    cell = sum(atoms(between(rng, 0.5, min(period / 3, 8))) * between(rng, 0.2, 1) for _ in range(rng.integers(1, 4)))
    field = cell / cell.std() * np.exp(between(rng, 0.05, 0.7) * _cloud(rng, shape, 200, 200))
    return field * (0.5 + 0.5 * np.tanh(8 * _cloud(rng, shape, 200, 200) + 2)) if rng.random() < 0.3 else field


def _layers(rng: Random, shape: Shape) -> np.ndarray:
    """A few soft bands along the stripes that bend together, as a retina or a wall does."""
    across = np.arange(shape[1]) + between(rng, 2, 12) * _cloud(rng, shape, between(rng, 50, 200), 600)
    middle, depth = rng.uniform(0, shape[1]), between(rng, 5, 40)
    bands = [
        (rng.normal(middle, depth), between(rng, 1.5, 8), rng.lognormal(0, 0.6)) for _ in range(rng.integers(1, 8))
    ]
    return sum(height * np.exp(-np.minimum(((across - at) / width) ** 2, 20)) for at, width, height in bands)


def _specimen(rng: Random, scenes: np.ndarray, shape: Shape) -> np.ndarray:
    """Of about unit variance: enlarged or squeezed, maybe with look-alikes, bright bodies, an edge or a slope."""
    side, (y, x) = scenes.shape[-1] - 1, np.indices(shape)
    zoom, squeeze = between(rng, 0.3, 1) ** rng.integers(2), between(rng, 1, 4) ** (rng.random() < 0.2)
    places = (y * zoom * squeeze, x * zoom)
    places = [p + rng.uniform(0, max(side - p.max(), 0)) for p in places]
    scene = np.rot90(scenes[rng.integers(len(scenes))], rng.integers(4))
    image = standard(interpolated(scene, *(side - np.abs(p % (2 * side) - side) for p in places)))
    if rng.random() < 0.18:
        image = image * between(rng, 0.02, 1) + _fibres(rng, shape)
    elif rng.random() < 0.15:
        aligned = _lattice if rng.random() < 0.7 else _layers
        image = image * between(rng, 0.02, 0.7) + between(rng, 0.7, 3) * aligned(rng, shape)
    for _ in range(rng.integers(1, 6) * (rng.random() < 0.25)):
        size, (top, left) = between(rng, 2, 50), rng.uniform(0, shape)
        distance = np.abs([(y - top) / between(rng, 0.6, 2), x - left])
        distance = distance.max(axis=0) if rng.random() < 0.3 else np.hypot(*distance)
        image = image + between(rng, 2, 60) * np.clip((size - distance) / between(rng, 1, size), 0, 1)
    for _ in range(rng.integers(1, 4) * (rng.random() < 0.1)):  # A lone fibre or crack, nearly along the stripes.
        top, left = rng.uniform(0, shape)
        off = x - left - rng.choice([-1, 1]) * rng.uniform(0.06, 0.25) * (y - top) + 2 * _cloud(rng, shape, 40, 300)
        line = np.exp(-np.minimum((off / between(rng, 0.8, 5)) ** 2 + ((y - top) / between(rng, 30, 300)) ** 4, 20))
        image = image + rng.normal(0, 4) * line
    if rng.random() < 0.15:
        edge = x - rng.uniform(0, shape[1]) + rng.normal(0, 0.05) * rng.integers(2) * y
        image = image + rng.normal(0, 2) * np.tanh(edge / between(rng, 0.5, 4))
    return image + between(rng, 0.3, 10) * (rng.random() < 0.2) * _cloud(rng, shape, 200, 200)


def example(rng: Random, scenes: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The slice, its stripes, the steps of its columns, and the variance of an error that would hardly show."""
    course = None
    if rng.random() < 0.2:
        size = round(min(shape[1], 150) * rng.uniform(1.2, 1.7))
        course = Course((size, size), centre=tuple(rng.normal(size / 2, size / 12, 2)))
    drawn = course.shape if course else shape
    scene, stripes = _specimen(rng, scenes, drawn), standard(_rings(rng, course)) if course else _straight(rng, shape)
    level = between(rng, 0.02, 1.2)
    size = max(between(rng, 0.05, 2.5), 0.15 * level) * (rng.random() > 0.1)
    noise = rng.standard_normal(drawn)
    if rng.random() < 0.4:
        noise = standard(blur_along(noise, *between(rng, 0.3, 0.9) * rng.uniform(0.7, 1.3, 2)))
    if rng.random() < 0.3:  # Shadows, in the logarithm.
        light = standard(scene) - standard(scene).min() + between(rng, 0.3, 5)
        unit = np.log(light).std() + 1e-9
        scene, noise = np.log(light) / unit, noise * np.sqrt(np.median(light) / light)
    elif rng.random() < 0.3:  # Stripes and noise that depend on the material.
        shade = np.exp(rng.uniform(-0.2, 0.5) * blur_along(standard(scene), 2, 2).clip(-2, 2))
        stripes, noise = stripes * shade, noise * shade
    pair, steps = np.stack([scene + size * stripes + level * noise, size * stripes]), np.ones(shape[1], np.float32)
    if course:
        pair = np.stack([course.straightened(image.astype(np.float32)) for image in pair])
        missing, top = max(shape[1] - pair.shape[2], 0), rng.integers(len(pair[0]) - shape[0] + 1)
        pair = np.pad(pair, ((0, 0), (0, 0), (0, missing)), constant_values=np.nan)[:, top : top + shape[0], : shape[1]]
        steps = np.pad(course.steps, (0, missing), "edge")[: shape[1]]
    else:
        for _ in range(rng.integers(4) * (rng.random() < 0.4)):  # The corners of a slanted copy, or padding.
            beyond = Course(shape, rng.uniform(0, 360) if rng.random() < 0.7 else 90 * rng.integers(4))
            beyond = beyond.place(*np.indices(shape))[0]
            pair[:, beyond > beyond.max() - rng.uniform(0, 0.25) * np.ptp(beyond)] = np.nan
        pair = pair[:, :: rng.choice([-1, 1]), :: rng.choice([-1, 1])]
    return pair[0] * (sign := rng.choice([-1, 1])), pair[1] * sign, steps, 0.02 * level**2 + 0.004 * size**2 + 2e-4
