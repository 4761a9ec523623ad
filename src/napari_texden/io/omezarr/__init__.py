"""OME-Zarr 0.4 and 0.5, and for reading also 0.6."""

from pathlib import Path


def is_store(path: Path) -> bool:
    """Whether a folder is a Zarr store."""
    return any((path / marker).is_file() for marker in ("zarr.json", ".zgroup", ".zarray"))
