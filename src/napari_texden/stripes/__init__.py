"""Curtains, shadows, scars and rings: where they run, and which part of a slice they are."""
