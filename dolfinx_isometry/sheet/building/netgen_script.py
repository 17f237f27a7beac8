"""Netgen's part in meshing: a script, since it may crash or run for ever on awkward lines.

It reads a pickle of `triangulate`'s arguments, and writes one of its result or its error.
"""

import os
import pickle
import resource
import sys
from typing import Any


def triangulate(points: list, edges: list, settings: dict[str, float]) -> tuple[Any, ...]:
    """Coordinates, triangles, the segments along the edges, and the edge of each segment.

    Args:
        points: Pairs of coordinates.
        edges: Each has its points, and the facets to its left and right, or 0 for none. An arc
            has, between its two ends, the point at which their tangents meet.
        settings: Keywords of `GenerateMesh`.
    """
    from netgen.geom2d import SplineGeometry

    geometry = SplineGeometry()
    for point in points:
        geometry.AppendPoint(*point)
    for number, (nodes, left, right) in enumerate(edges, start=1):
        curve = ["line" if len(nodes) == 2 else "spline3", *nodes]
        geometry.Append(curve, leftdomain=left, rightdomain=right, bc=number)
    # The edges are short enough for their curvature already.
    mesh = geometry.GenerateMesh(curvaturesafety=0.5, **settings)
    cells, segments = mesh.Elements2D().NumPy(), mesh.Elements1D().NumPy()
    numbers = cells["nodes"][:, :3], segments["nodes"][:, :2], segments["index"]
    return mesh.Coordinates().copy(), *(array - 1 for array in numbers)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
    if hard == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_CPU, (int(sys.argv[1]),) * 2)
    # Netgen prints on the standard output.
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        try:
            pickle.dump(triangulate(*pickle.load(sys.stdin.buffer)), output)
        except ImportError as error:
            pickle.dump(ImportError(str(error)), output)
