"""The registry of methods. A new method is one file, one entry here and one in the manifest."""

from typing import Any

from .auto import Auto
from .base import Method
from .baselines import Gaussian, Nlm
from .casaca import Casaca
from .gilboa import Gilboa
from .grasmair import Grasmair
from .li import Li
from .mttv import Mttv
from .network import Network
from .rof import Rof

METHODS: dict[str, Method[Any]] = {
    method.name: method
    for method in (Auto(), Rof(), Gilboa(), Li(), Grasmair(), Casaca(), Mttv(), Network(), Gaussian(), Nlm())
}


def get_method(name: str) -> Method[Any]:
    """The method of this name."""
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"Unknown method {name!r}. Choose one of: {', '.join(METHODS)}.")
    return METHODS[name]
