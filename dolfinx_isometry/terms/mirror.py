"""The plane of a symmetry edge."""

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.fem.vectors import cross, unit
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.plate.supports import Symmetry
from dolfinx_isometry.plate.values import direction
from dolfinx_isometry.sheet.meshes import surface

# An edge is straight, or plane, to within this share of the sheet's size: single precision's error.
MOST_DEVIATION = 1e-6
# A curved mesh's normals are inexact, so a mirror's normal within this angle of an axis snaps to
# it.
NEARLY_ALIGNED = np.radians(0.5)
# If the cosine between its normal and the mirror's is above this, a sheet lies in the mirror.
IN_THE_PLANE = 0.999
# The surface's normals are taken from polynomials of this degree, whatever the element's.
NORMALS_DEGREE = 6


def mirror_normal(edges: Edges, symmetry: Symmetry) -> tuple[Array, list[str]]:
    """Return the unit normal of a symmetry edge's mirror plane, and warnings. Collective.

    Unless the user gives it, the plane is the one that a curved edge lies in. For a straight edge
    it is the plane through the edge that is perpendicular to the sheet.
    """
    cells, comm, warnings = edges.cells, edges.cells.comm, []
    ends = cells.in_space(edges.ends)
    middles = edges.barycentric.mean(axis=1, keepdims=True)
    points, upward = ends.reshape(-1, 3), cross(edges.normals, edges.tangents)
    if cells.plane is None and surface.is_curved(cells.sheet):
        nodes = surface.rest_points(cells.sheet, lagrange.nodes(NORMALS_DEGREE))[edges.owners]
        points = np.vstack([points, lagrange.evaluate(nodes, middles)[:, 0]])
        upward = lagrange.normals(nodes, middles, cells.orientations[edges.owners])[:, 0]
    arms = points - edges.mean(ends.mean(axis=1))
    across, _, along = np.linalg.eigh(reduce(comm, arms.T @ arms))[1].T
    bent = largest(comm, np.linalg.norm(cross(arms, along), axis=1)) > MOST_DEVIATION * cells.length
    if symmetry.normal is not None:
        normal = direction("normal", symmetry.normal)
    elif bent and largest(comm, -np.abs(upward @ across)) > -IN_THE_PLANE:
        normal = across
    else:
        normal = unit(cross(along, edges.mean(upward)))
        facets, axis = surface.facet_angle(cells.sheet), np.eye(3)[np.abs(normal).argmax()]
        aligned = abs(normal @ axis) > np.cos(NEARLY_ALIGNED + facets)
        if cells.plane is None and aligned and abs(along @ axis) < MOST_DEVIATION:
            normal = axis
        elif facets:
            warnings.append(
                f"The mirror on {symmetry.on!r} was taken to be square to the flat cells beside "
                f"it, with the normal {in_words(normal, 3)}. If it is not, give its normal."
            )
    # Rounding must not couple the components of a plane that lies along the axes.
    normal = unit(np.where(np.abs(normal) < 1e-9, 0.0, normal))
    off = np.append(np.abs(arms @ normal), 0.0)
    worst = np.vstack([points, [0, 0, 0]])[off.argmax(), : cells.dimension]
    distance, *place = max(comm.allgather((float(off.max()), *worst)))
    if distance > MOST_DEVIATION * cells.length * (1 if symmetry.normal is None else 1000):
        fault, advice = "is bent", "Give each straight edge, or each plane, a symmetry of its own"
        if symmetry.normal is not None:
            fault, advice = "is not in a plane with that normal", "Correct normal, or leave it out"
        raise InputError(
            f"the symmetry edge on {symmetry.on!r} {fault}: {in_words(np.array(place))} is "
            f"{distance:.3g} off its {'plane' if cells.plane is None else 'line'}. {advice}"
        )
    if largest(comm, np.abs(upward @ normal)) > IN_THE_PLANE:
        raise InputError(f"the sheet lies in the mirror plane of the symmetry on {symmetry.on!r}")
    return normal, warnings
