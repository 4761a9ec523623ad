"""HDF5: plain datasets, as Fiji and ilastik write them, and the layouts of Imaris and BigDataViewer."""
