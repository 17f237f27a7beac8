"""The method for a model with obstacles, and the checks for obstacles that pass through it."""
