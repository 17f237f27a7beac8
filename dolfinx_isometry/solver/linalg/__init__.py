"""Sparse factors, and PETSc's solvers with their failures in words."""
