"""Planning: look at a bounded sample, and fix every global number in a recipe."""
