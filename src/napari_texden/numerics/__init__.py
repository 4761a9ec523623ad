"""Compiled kernels and transforms. Arrays are float32 and shaped (Z, Y, X)."""
