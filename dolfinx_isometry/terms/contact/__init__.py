"""The energy of contact with obstacles, and their geometry."""
