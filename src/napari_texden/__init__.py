"""Texture-preserving denoising for microscopy and cryo-EM.

Only the names in ``__all__`` are public. They load on first use, so importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.comparison import compare
    from .analysis.metrics import dice
    from .analysis.pyramid import cartoon_pyramid
    from .analysis.resolution import resolution
    from .analysis.segmentation import segment
    from .analysis.tuning.api import tune
    from .io import read, write
    from .noise.model import NoiseModel
    from .pipeline.api import denoise, estimate_noise
    from .pipeline.planning.diagnostics import convergence
    from .pipeline.recipe import Recipe
    from .pipeline.result import Result

__version__ = "0.2.0"

__all__ = [
    "NoiseModel",
    "Recipe",
    "Result",
    "cartoon_pyramid",
    "compare",
    "convergence",
    "denoise",
    "dice",
    "estimate_noise",
    "read",
    "resolution",
    "segment",
    "tune",
    "write",
]

_HOMES = {
    "NoiseModel": "noise.model",
    "Recipe": "pipeline.recipe",
    "Result": "pipeline.result",
    "cartoon_pyramid": "analysis.pyramid",
    "compare": "analysis.comparison",
    "convergence": "pipeline.planning.diagnostics",
    "denoise": "pipeline.api",
    "dice": "analysis.metrics",
    "estimate_noise": "pipeline.api",
    "read": "io",
    "resolution": "analysis.resolution",
    "segment": "analysis.segmentation",
    "tune": "analysis.tuning.api",
    "write": "io",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
