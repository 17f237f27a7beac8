"""Spaces, UFL energies and the geometry of the constraint."""
