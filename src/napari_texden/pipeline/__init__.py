"""Plan, then apply: the request, its steps, the recipe, and the engine that runs them."""
