"""Quality, speed and memory, beside the peers. ``python -m benchmarks [GROUP]...`` prints the tables."""
