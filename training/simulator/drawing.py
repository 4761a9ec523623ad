"""What specimens are drawn with. Images are square, and sizes are in pixels."""

import numba
import numpy as np
from scipy import fft, ndimage

Random = np.random.Generator
RADII = np.linspace(0, 1, 64)
"""Where a body's profile is sampled, from its centre to its rim."""


def between(rng: Random, low: float, high: float) -> float:
    """A number that is as likely in each octave."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def blur(image: np.ndarray, width: float | tuple[float, float]) -> np.ndarray:
    return ndimage.gaussian_filter(image, width, truncate=4.5)


def standard(image: np.ndarray) -> np.ndarray:
    """With a mean of 0 and a variance of 1."""
    return (image - image.mean()) / (image.std() + 1e-12)


def unit(image: np.ndarray) -> np.ndarray:
    """From 0 to about 1. A few pixels may be brighter."""
    image = image - image.min()
    return image / max(np.quantile(image, 0.995), 0.1 * image.max(), 1e-12)


def frequencies(side: int, angle: float = 0.0, stretch: float = 1.0) -> np.ndarray:
    """Cycles a pixel for each coefficient of ``rfft2``, on axes that are turned and stretched."""
    y, x = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
    return np.hypot((x * np.cos(angle) + y * np.sin(angle)) * stretch, y * np.cos(angle) - x * np.sin(angle))


def filtered(image: np.ndarray, transfer: np.ndarray) -> np.ndarray:
    return fft.irfft2(fft.rfft2(image) * transfer, image.shape)


def smooth_field(rng: Random, side: int, width: float) -> np.ndarray:
    """A Gaussian random field that is smooth over ``width``."""
    transfer = np.exp(-2 * (np.pi * min(width, side / 4) * frequencies(side)) ** 2)
    return standard(filtered(rng.standard_normal((side, side)), transfer))


def field(rng: Random, side: int, width: float) -> np.ndarray:
    """A Gaussian random field with features of about this width: smooth, fractal or wavy, and maybe stretched."""
    stretch = between(rng, 1, 8) if rng.random() < 0.3 else 1.0
    scaled = 2 * np.pi * width * frequencies(side, rng.uniform(0, np.pi), stretch)
    match rng.choice(3, p=(0.4, 0.45, 0.15)):
        case 0:
            transfer = np.exp(-(scaled**2) / 2)
        case 1:
            transfer = (1 + (scaled * rng.uniform(0.7, 3)) ** 2) ** -rng.uniform(0.6, 1.4)
        case _:
            transfer = np.exp(-(((scaled - 1.2) / rng.uniform(0.15, 0.6)) ** 2))
    return standard(filtered(rng.standard_normal((side, side)), transfer))


def regions(rng: Random, side: int) -> np.ndarray:
    """A mask from 0 to 1 of a few large regions, with sharp or soft borders."""
    shape = smooth_field(rng, side, between(rng, 6, 30))
    return 0.5 + 0.5 * np.tanh((shape - rng.uniform(-1, 1)) * between(rng, 2, 60))


def warped(rng: Random, side: int, by: float) -> np.ndarray:
    """The pixels' coordinates, moved smoothly by about so many pixels."""
    width = between(rng, 8, 30)
    return np.indices((side, side)) + by * np.array([smooth_field(rng, side, width) for _ in range(2)])


def points(side: int, places: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Points at (row, column), each shared among its four nearest pixels. Those outside are left out."""
    weights, inside = np.broadcast_to(weights, len(places)), ((places > -1) & (places < side)).all(axis=1)
    (top, left), (down, right) = (part.T for part in np.divmod(places[inside] + 1, 1))
    image = np.zeros((side + 2) ** 2)
    for row, share_y in ((top, 1 - down), (top + 1, down)):
        for column, share_x in ((left, 1 - right), (left + 1, right)):
            index = (row * (side + 2) + column).astype(int)
            image += np.bincount(index, weights[inside] * share_y * share_x, len(image))
    return image.reshape(side + 2, -1)[1:-1, 1:-1]


def scattered(rng: Random, side: int, density: float) -> np.ndarray:
    """Places with this many to a pixel: at random, or evenly as things that cannot overlap."""
    if rng.random() < 0.65:
        return rng.uniform(-4, side + 4, (max(round(density * (side + 8) ** 2), 1), 2))
    pitch = density**-0.5
    rows, columns = np.mgrid[-side // 2 : side * 3 // 2 : pitch, -side // 2 : side * 3 // 2 : pitch]
    columns[::2] += pitch / 2
    places = np.stack([rows.ravel(), columns.ravel()], axis=1) - side / 2
    places = (places + rng.normal(0, pitch * rng.uniform(0.08, 0.35), places.shape)) @ rotation(rng) + side / 2
    return rng.permutation(places[((places > -pitch) & (places < side + pitch)).all(axis=1)])


def rotation(rng: Random) -> np.ndarray:
    angle = rng.uniform(0, 2 * np.pi)
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


@numba.njit(cache=True)
def stamp(image: np.ndarray, bodies: np.ndarray, profile: np.ndarray, how: str, squareness: float) -> None:
    """Draw bodies: rows of Y, X, two radii, an angle, a height and a base. They "add", "cover" or "pile" up."""
    side = len(image)
    add, cover = how == "add", how == "cover"
    for y0, x0, long, short, angle, height, base in bodies:
        reach, cos, sin = 1.45 * max(long, short) + 1, np.cos(angle), np.sin(angle)
        for y in range(max(int(y0 - reach), 0), min(int(y0 + reach) + 1, side)):
            for x in range(max(int(x0 - reach), 0), min(int(x0 + reach) + 1, side)):
                u, v = abs((y - y0) * cos + (x - x0) * sin), abs((x - x0) * cos - (y - y0) * sin)
                radius = np.hypot(u / long, v / short) * (1 - squareness) + max(u / long, v / short) * squareness
                covered = min(max((1 - radius) * (long if u / long > v / short else short) + 0.5, 0.0), 1.0)
                if covered:
                    value = base + height * profile[int(min(radius, 1.0) * (len(profile) - 1))]
                    wanted = image[y, x] + value if add else value if cover else max(image[y, x], value)
                    image[y, x] += covered * (wanted - image[y, x])
