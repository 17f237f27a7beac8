"""Reading users' mesh files, and storing sheets."""

from dolfinx_isometry.io.meshes.reading import read_mesh

__all__ = ["read_mesh"]
