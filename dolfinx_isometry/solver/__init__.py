"""Proximal steps, and the loops over iterations, loads and penalties."""
