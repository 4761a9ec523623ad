"""What the axes of an array mean, and how its pieces are read."""
