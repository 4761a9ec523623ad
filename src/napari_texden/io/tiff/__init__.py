"""TIFF: plain, ImageJ hyperstacks, OME-TIFF and BigTIFF."""

from .reading import scan_tiff
from .writing import create_tiff

SUFFIXES = (".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf8", ".tif", ".tiff", ".btf", ".tf8")

__all__ = ["SUFFIXES", "create_tiff", "scan_tiff"]
