"""Arrays of triangles, arcs and patches, with no DOLFINx mesh."""
