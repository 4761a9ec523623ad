"""napari's sample data: File > Open Sample > TexDen. Nothing is downloaded."""

from typing import Any

import numpy as np

from . import simulate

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


def micrograph() -> Layers:
    """A cryo-EM micrograph, with the particles' truth."""
    return _layers("simulated micrograph", simulate.micrograph(), truth=True, scale=(0.25, 0.25), units=("nm", "nm"))


def cells() -> Layers:
    """A fluorescence z-stack, with its truth."""
    geometry = {"scale": (0.4, 0.2, 0.2), "units": ("um",) * 3, "axis_labels": ("z", "y", "x")}
    return _layers("simulated cells", simulate.cells(), truth=True, **geometry)
