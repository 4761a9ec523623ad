"""The simulator, and the scripts that fit the package's networks on it. See docs/training.md."""
