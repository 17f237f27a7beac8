"""Minimisers, load paths and eigensolvers for any `System`. This folder imports no model."""
