"""DG2 in its Taylor basis, and the compilation and assembly of forms on it."""
