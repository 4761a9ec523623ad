"""OME-Zarr 0.4 and 0.5."""

from .reading import is_store, scan_zarr
from .writing import create_zarr

__all__ = ["create_zarr", "is_store", "scan_zarr"]
