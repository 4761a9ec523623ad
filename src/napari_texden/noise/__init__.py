"""Noise models, their blind estimation, and the transform to unit white noise."""
