"""The two models of a sheet. Each has an energy, and a `Discretisation` for the run."""
