"""A plate's description refuses what it can, before any mesh is involved."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from plates import strip

from dolfinx_isometry import (
    Clamp,
    EdgeLoad,
    InputError,
    Material,
    Pin,
    Plane,
    Plate,
    Rotation,
    SignedDistance,
    Sphere,
)

STEEL = {"youngs_modulus": 210e9, "poisson_ratio": 0.3, "thickness": 1e-3}


def test_an_engineers_stiffness():
    material = Material.elastic(**STEEL)
    assert material.bending_stiffness == pytest.approx(19.230769)
    assert material.poisson_ratio == 0.3


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Material(0), "bending_stiffness must be positive"),
        (lambda: Material(np.nan), "bending_stiffness must be finite"),
        (lambda: Material("1"), "bending_stiffness must be a number"),
        (lambda: Material(True), "bending_stiffness must be a number"),
        (lambda: Material(poisson_ratio=0.6), "poisson_ratio"),
        (lambda: Material(curvature=[[1, 2], [0, 1]]), "symmetric"),
        (lambda: Material(curvature=[[1, 0], [0]]), "2×2"),
        (lambda: Material.elastic(**STEEL | {"thickness": -1}), "thickness"),
        (lambda: Material.elastic(**STEEL | {"poisson_ratio": -1}), "poisson_ratio"),
        (lambda: Material.elastic(**STEEL | {"thickness": 1e200}), "finite"),
        (lambda: Rotation((0, 0, 0), 90), "zero vector"),
        (lambda: Rotation((0, 0, 1), np.inf), "degrees must be finite"),
        (lambda: Clamp("left", rotation=90), "Rotation"),
        (lambda: Clamp("left", slope=(1, 0)), "slope must be 3 numbers"),
        (lambda: Pin("left", displacement=(1j, 0, 0)), "displacement must be 3 numbers"),
        (lambda: EdgeLoad("left", moment=(0, 1, 0)), "moment must be a number"),
        (lambda: EdgeLoad("left", force=ufl.as_vector([1, 2])), r"shape \(3,\)"),
        (lambda: Plane((0, 0, 0), (0, 0, 0)), "normal"),
        (lambda: Sphere((0, 0, 0), 0), "radius"),
        (lambda: SignedDistance(1.0), "function"),
        (lambda: SignedDistance(ufl.as_ufl(1.0)), "function"),
    ],
)
def test_bad_parts_are_refused(build, words):
    with pytest.raises(InputError, match=words):
        build()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"material": 1.0}, "Material"),
        ({"force": 1.0}, "force must be 3 numbers"),
        ({"force": (0, 0, np.inf)}, "force must be finite"),
        ({"supports": Clamp("left")}, "list of Clamp or Pin"),
        ({"supports": "left"}, "list of Clamp or Pin"),
        ({"edge_loads": [Clamp("left")]}, "list of EdgeLoad"),
        ({"obstacles": [None]}, "list of Plane"),
    ],
)
def test_bad_plates_are_refused(data, words):
    with pytest.raises(InputError, match=words):
        Plate(strip(comm=MPI.COMM_SELF), **data)


def test_a_bare_mesh_is_told_how_to_become_a_sheet():
    with pytest.raises(InputError, match=r"Sheet\(mesh"):
        Plate(strip(comm=MPI.COMM_SELF).mesh)
