"""How a model with obstacles is solved, and checked for obstacles that slip through it."""
