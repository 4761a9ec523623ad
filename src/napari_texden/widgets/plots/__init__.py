"""The Plots widget."""
