"""Netgen's part in meshing: a script, since it may crash or run for ever on awkward lines.

It reads a pickle of a function's name and arguments, and writes one of its result or its error.
"""

import math
import os
import pickle
import resource
import sys
from collections import Counter
from itertools import combinations
from typing import Any

# Netgen's tolerances are absolute, and made for parts of about this many millimetres.
CAD_EXTENT = 100.0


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


def join_faces(path: str, unit: float, tolerance: float | None, share: float) -> dict[str, Any]:
    """What a CAD file holds, and its faces as one pickled geometry that is `CAD_EXTENT` across.

    Each of the geometry's faces and edges is named by its row in "faces" or "edges".

    Args:
        path: The file.
        unit: The file's unit, in the millimetres that OpenCASCADE turns it into.
        tolerance: The widest gap to close, in the file's unit.
        share: The same over the extent, if there is no tolerance.
    """
    from netgen import occ

    read = occ.OCCGeometry(path)
    faces = list(dict.fromkeys(read.shape.faces))
    found: dict[str, Any] = {"solids": len(read.shape.solids), "faces": [f.name for f in faces]}
    if found["solids"] or not faces:
        return found
    rows = {face: row for row, face in enumerate(faces)}
    found["parts"], nodes = [], [read.GetAssemblyTree()]
    for node in filter(None, nodes):
        nodes += node.children
        if node.shape is not None:
            found["parts"].append((node.name, [rows[f] for f in node.shape.faces if f in rows]))
    shape = occ.Compound(faces)
    found["wires"] = len(set(read.shape.edges) - set(shape.edges))
    found["extent"] = _extent(shape) / unit
    shape = shape.Scale((0, 0, 0), CAD_EXTENT / _extent(shape))
    for row, face in enumerate(shape.faces):
        face.name = str(row)
    found["area"] = sum(face.mass for face in shape.faces)

    gap = CAD_EXTENT * (tolerance / found["extent"] if tolerance else share)
    sewn = [_sewn(face) for face in shape.faces]
    joined, loose = occ.Glue(sewn), occ.Compound(sewn).Scale((0, 0, 0), 1)
    loose.LimitTolerance(gap / 2)
    loose = occ.Glue(loose.faces) if _rim(joined) else joined
    # Wide tolerances let edges leave their faces, so they are kept only if they mend something.
    before, after = (sum(edge.mass for edge in _rim(each)) for each in (joined, loose))
    found["closed"] = before - after > 10 * gap or len(loose.faces) < len(joined.faces)
    joined = loose if found["closed"] else joined

    edges = [edge for edge in dict.fromkeys(joined.edges) if not _is_point(edge)]
    found["edges"], rim = [edge.name for edge in edges], _rim(joined)
    for row, edge in enumerate(edges):
        edge.name = str(row)
    inner = [wire for face in joined.faces for wire in sorted(face.wires, key=_extent)[:-1]]
    found["holes"] = [[int(e.name) for e in w.edges] for w in inner if rim.issuperset(w.edges)]
    found["rim"], found["areas"] = sum(edge.mass for edge in rim), [0.0] * len(faces)
    for face in joined.faces:
        found["areas"][int(face.name)] += face.mass
    pieces = [piece for face in joined.faces for piece in _halved(face)]
    joined = occ.Glue(pieces) if len(pieces) > len(joined.faces) else joined
    return found | {"geometry": pickle.dumps(occ.OCCGeometry(joined))}


def _extent(shape: Any) -> float:
    lower, upper = shape.bounding_box
    return float(max(upper[axis] - lower[axis] for axis in range(3)))


def _is_point(edge: Any) -> bool:
    """Whether an edge is a pole or a tip."""
    return bool(edge.mass < 1e-8 * CAD_EXTENT)


def _rim(shape: Any) -> set[Any]:
    """The free edges. A face lists its seam twice."""
    uses = Counter(edge for face in shape.faces for edge in face.edges)
    return {edge for edge, count in uses.items() if count == 1 and not _is_point(edge)}


def _sewn(face: Any) -> Any:
    """The face with one edge at its seam. IGES gives it two, which gluing leaves apart."""
    from netgen import occ

    near = 1e-6 * CAD_EXTENT
    centres = [edge.center for edge in set(face.edges) if not _is_point(edge)]
    if any((one - other).Norm() < near for one, other in combinations(centres, 2)):
        name, geometry = face.name, occ.OCCGeometry(face)
        geometry.Heal(near, fixsmalledges=False, fixspotstripfaces=False, makesolids=False)
        (face,) = geometry.shape.faces
        face.name = name
    return face


def _halved(face: Any) -> list[Any]:
    """The face, or a cone's halves, since Netgen often covers a whole cone twice."""
    from netgen import occ

    for seam, count in Counter(face.edges).items() if any(map(_is_point, face.edges)) else ():
        if count == 2 and math.isclose(seam.mass, (seam.end - seam.start).Norm()):
            normal = occ.gp_Dir((seam.end - seam.start) ^ (face.center - seam.start))
            plane = occ.WorkPlane(occ.Axes(seam.start, n=normal))
            knife = plane.RectangleC(4 * CAD_EXTENT, 4 * CAD_EXTENT).Face()
            return [piece for piece in occ.Glue([face, knife]).faces if piece.name == face.name]
    return [face]


def mesh_faces(geometry: bytes, settings: dict[str, float]) -> tuple[Any, ...]:
    """Coordinates, 6-node triangles, the row of each one's face, segments, and their edges'."""
    import numpy as np
    from netgen import occ  # noqa: F401 (It registers the geometry's class.)

    # A cell spans at most half a radian of a hole or a fillet. A narrow face needs no small cells.
    mesh = pickle.loads(geometry).GenerateMesh(curvaturesafety=2, closeedgefac=None, **settings)
    mesh.SecondOrder()
    # Rounding makes the 1e-16 that transformations leave a 0 again.
    result = [mesh.Coordinates().round(12)]
    for dimension, elements in ((2, mesh.Elements2D().NumPy()), (1, mesh.Elements1D().NumPy())):
        rows = [int(name) if name.isdigit() else -1 for name in mesh.GetRegionNames(dim=dimension)]
        result += [elements["nodes"] - 1, np.array(rows, dtype=int)[elements["index"] - 1]]
    return tuple(result)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
    if hard == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_CPU, (int(sys.argv[1]),) * 2)
    # Netgen prints on the standard output.
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        try:
            name, *arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(globals()[name](*arguments), output)
        except ImportError as error:
            pickle.dump(ImportError(str(error)), output)
