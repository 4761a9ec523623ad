"""TIFF: plain, ImageJ hyperstacks, OME-TIFF and BigTIFF."""
