"""napari's sample data: File > Open Sample > TexDen. Nothing is downloaded."""

from typing import Any

import numpy as np

from . import simulate
from .io.layers import OPTICS

Layers = list[tuple[np.ndarray, dict[str, Any], str]]


def _layers(name: str, scene: simulate.Scene, truth: bool = False, **geometry: Any) -> Layers:
    """The noisy image last, so that it is on top and selected. The others start hidden."""
    limits = np.percentile(scene.noisy, (0.2, 99.8)).tolist()
    shared = {"contrast_limits": limits, **geometry}
    layers: Layers = [(scene.clean, {"name": f"{name} (clean)", "visible": False, **shared}, "image")]
    if truth:
        layers.append(
            (scene.mask.astype(np.uint8), {"name": f"{name} (truth)", "visible": False, **geometry}, "labels")
        )
    return [*layers, (scene.noisy, {"name": name, **shared}, "image")]


def mosaic() -> Layers:
    """Flat and textured squares under white noise."""
    return _layers("simulated mosaic", simulate.mosaic())


def shapes() -> Layers:
    """Shapes under noise that grows across the image."""
    return _layers("simulated shapes", simulate.uneven_shapes(), truth=True)


def spiral() -> Layers:
    """A spiral that noise all but hides, with its truth."""
    return _layers("simulated spiral", simulate.spiral(), truth=True)


def speckle() -> Layers:
    """Coins under multiplicative noise."""
    return _layers("simulated speckle", simulate.speckle())


def curtains() -> Layers:
    """A FIB-SEM face with curtains."""
    return _layers("simulated curtains", simulate.curtained(), truth=True)


def micrograph() -> Layers:
    """A cryo-EM micrograph, with the particles' truth."""
    return _layers("simulated micrograph", simulate.micrograph(), truth=True, scale=(0.25, 0.25), units=("nm", "nm"))


def cells() -> Layers:
    """A fluorescence z-stack, with its truth."""
    geometry = {"scale": (0.4, 0.2, 0.2), "units": ("um",) * 3, "axis_labels": ("z", "y", "x")}
    return _layers("simulated cells", simulate.cells(), truth=True, **geometry)


def widefield() -> Layers:
    """A hazy widefield stack that knows its optics, and beads from the same lens."""
    geometry = {"scale": simulate.WIDEFIELD_VOXEL, "units": ("um",) * 3, "axis_labels": ("z", "y", "x")}
    scene = simulate.widefield()
    (_, hidden, kind), (_, shown, _) = _layers("simulated widefield", scene, truth=False, **geometry)
    return [
        (simulate.beads(), {"name": "simulated beads", "visible": False, **geometry}, kind),
        (scene.clean, hidden | {"contrast_limits": np.percentile(scene.clean, (0.05, 99.95)).tolist()}, kind),
        (scene.noisy, shown | {"metadata": {OPTICS: [dict(simulate.WIDEFIELD)]}}, kind),
    ]


def vesicles() -> Layers:
    """A movie of moving vesicles and flashes."""
    geometry = {"scale": (0.5, 0.1, 0.1), "units": ("s", "um", "um"), "axis_labels": ("t", "y", "x")}
    return _layers("simulated vesicles", simulate.vesicles(), truth=False, **geometry)


def half_tomograms() -> Layers:
    """Even and odd tomograms with a missing wedge. Each is the other's twin."""
    geometry = {"scale": (1.4,) * 3, "units": ("nm",) * 3, "axis_labels": ("z", "y", "x")}
    even, odd = simulate.half_tomograms()
    clean, (_, style, kind) = _layers("simulated tomogram", even, truth=False, **geometry)
    return [
        clean,
        (odd.noisy, style | {"name": "simulated tomogram, odd", "visible": False}, kind),
        (even.noisy, style | {"name": "simulated tomogram, even"}, kind),
    ]
