"""What a sheet is made of: its section, layers, thickness, mass, and the shape that it prefers."""
