"""Reading and writing files, with their axes, pixel size and units."""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
