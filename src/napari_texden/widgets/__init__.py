"""napari dock widgets. They hold no maths."""
