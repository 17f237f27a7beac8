"""Unstructured shells from Gmsh, read as a user's files are."""

import tempfile

from mpi4py import MPI

import numpy as np

from dolfinx_isometry import read_mesh


def from_gmsh(build, size, order=2):
    """The sheet of the surfaces that `build` makes with OpenCASCADE."""
    import gmsh

    comm = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as folder:
        if comm.rank == 0:
            gmsh.initialize(interruptible=False)
            try:
                gmsh.option.setNumber("General.Terminal", 0)
                build(gmsh.model.occ)
                gmsh.model.occ.synchronize()
                for name in ("Min", "Max"):
                    gmsh.option.setNumber(f"Mesh.MeshSize{name}", size)
                gmsh.model.mesh.generate(2)
                gmsh.model.mesh.setOrder(order)
                gmsh.write(f"{folder}/shell.msh")
            finally:
                gmsh.finalize()
        return read_mesh(comm.bcast(f"{folder}/shell.msh"))


def tube(radius, length, degrees, size, order=2):
    """Along y from 0, with its angle from +z towards +x."""

    def build(occ):
        line = occ.addLine(occ.addPoint(0, 0, radius), occ.addPoint(0, length, radius))
        occ.revolve([(1, line)], 0, 0, 0, 0, 1, 0, np.radians(degrees))

    return from_gmsh(build, size, order)


def ball(radius, size, latitude=None, order=2):
    """A whole sphere, or the quarter with x and y above 0 from the equator to a latitude."""

    def build(occ):
        if latitude is None:
            occ.remove([(3, occ.addSphere(0, 0, 0, radius))])
            return
        angle = np.radians(latitude)
        places = (radius, 0, 0), (0, 0, 0), (radius * np.cos(angle), 0, radius * np.sin(angle))
        arc = occ.addCircleArc(*(occ.addPoint(*place) for place in places))
        occ.revolve([(1, arc)], 0, 0, 0, 0, 0, 1, np.pi / 2)

    return from_gmsh(build, size, order)


def extruded(lines, width, size):
    """Straight lines between points (x, z), drawn out along y from 0 and joined where they meet."""

    def build(occ):
        points = {at: occ.addPoint(at[0], 0, at[1]) for at in sorted({*sum(lines, ())})}
        occ.extrude([(1, occ.addLine(points[a], points[b])) for a, b in lines], 0, width, 0)

    return from_gmsh(build, size, order=1)
