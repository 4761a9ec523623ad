"""The dock widget of each denoiser. ``denoiser.gilboa`` is the class for ``gilboa``, and so on."""

from functools import cache

from ...methods import METHODS
from .widget import Denoiser


@cache
def __getattr__(name: str) -> type[Denoiser]:
    if name not in METHODS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return type(f"{name.title()}Denoiser", (Denoiser,), {"method": METHODS[name]})
