"""The two models of a sheet. Each has a `Model` for its energy, and a `Discretisation`."""
