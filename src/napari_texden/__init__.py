"""Texture-preserving denoising for microscopy and cryo-EM.

Only the names in ``__all__`` are public. They load on first use, so importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.comparison import compare as compare
    from .analysis.measuring import measure as measure
    from .analysis.metrics import dice as dice
    from .analysis.pyramid import cartoon_pyramid as cartoon_pyramid
    from .analysis.resolution import resolution as resolution
    from .analysis.segmentation import segment as segment
    from .analysis.tuning.api import tune as tune
    from .deconvolution import deconvolve as deconvolve
    from .io.reading import read as read
    from .io.writing import write as write
    from .noise.model import NoiseModel as NoiseModel
    from .optics.ctf import CTF as CTF
    from .optics.light import Optics as Optics
    from .pipeline.api import denoise as denoise
    from .pipeline.api import estimate_noise as estimate_noise
    from .pipeline.planning.diagnostics import convergence as convergence
    from .pipeline.recipe import Recipe as Recipe
    from .pipeline.result import Result as Result

__version__ = "0.3.0"

_HOMES = {
    "CTF": "optics.ctf",
    "NoiseModel": "noise.model",
    "Optics": "optics.light",
    "Recipe": "pipeline.recipe",
    "Result": "pipeline.result",
    "cartoon_pyramid": "analysis.pyramid",
    "compare": "analysis.comparison",
    "convergence": "pipeline.planning.diagnostics",
    "deconvolve": "deconvolution",
    "denoise": "pipeline.api",
    "dice": "analysis.metrics",
    "estimate_noise": "pipeline.api",
    "measure": "analysis.measuring",
    "read": "io.reading",
    "resolution": "analysis.resolution",
    "segment": "analysis.segmentation",
    "tune": "analysis.tuning.api",
    "write": "io.writing",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
