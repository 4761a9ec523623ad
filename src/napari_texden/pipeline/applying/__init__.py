"""Applying a recipe: a pure function of each tile."""
