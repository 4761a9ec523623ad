"""Metrics, segmentation and the comparison of methods."""
