"""The entry points `solve`, `verify` and `linearise`, with error estimates and mesh refinement."""
