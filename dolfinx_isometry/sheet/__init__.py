"""Flat triangle meshes with named edges."""
