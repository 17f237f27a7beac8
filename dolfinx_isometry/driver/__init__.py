"""The entry points, which put terms, solver and diagnostics together."""
