"""Plan, then apply: axes, sampling, recipes, tiles and results."""
