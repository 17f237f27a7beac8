"""Thin sheets that bend without stretching, by proximal Galerkin on FEniCSx."""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
