"""The `Sheet`: a distributed mesh with its groups, its curves and its surface."""
