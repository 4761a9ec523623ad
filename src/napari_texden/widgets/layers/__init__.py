"""What knows napari's layers: their axes, where an output lies, where it came from, and how it is shown."""
