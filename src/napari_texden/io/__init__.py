"""Reading and writing files, with their axes, pixel size and units."""
