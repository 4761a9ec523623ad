"""The steps of a run, a file each. ``pipeline/sequence.py`` puts them in order."""
