"""Seeded specimens, and noise as it comes. It is the specification of what the networks know, and needs no PyTorch."""
