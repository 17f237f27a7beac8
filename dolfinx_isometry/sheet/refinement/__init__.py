"""Finer meshes of a sheet, and how their cells descend from the coarser ones."""
