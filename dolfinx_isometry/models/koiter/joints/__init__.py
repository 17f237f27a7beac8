"""Rigid parts and ties, which couple cells that may be far apart."""
