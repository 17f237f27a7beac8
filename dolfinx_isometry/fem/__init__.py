"""Finite element tools: cells as arrays, forms that are compiled once, and sparse factors."""
