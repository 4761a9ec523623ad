"""HDF5: plain datasets, as Fiji and ilastik write them, and the layouts of Imaris and BigDataViewer."""

from .reading import scan_hdf5
from .writing import create_hdf5

__all__ = ["create_hdf5", "scan_hdf5"]
