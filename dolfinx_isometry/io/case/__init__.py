"""Case files: from text to checked tables, and from those to the Python API."""
