"""The cells, sides and points that a selector stands for."""
