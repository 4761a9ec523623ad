"""MRC files."""

from .reading import COMPRESSIONS, SUFFIXES, holds_particles, read_mrc
from .writing import create_mrc

__all__ = ["COMPRESSIONS", "SUFFIXES", "create_mrc", "holds_particles", "read_mrc"]
