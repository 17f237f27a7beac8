"""Minimisation under SNES, load paths and eigenproblems, over a `System`. It knows no model."""
