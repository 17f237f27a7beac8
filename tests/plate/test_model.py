"""A plate's description refuses what it can, before any mesh is involved."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from plates import strip

from dolfinx_isometry import (
    AreaLoad,
    Clamp,
    Crease,
    EdgeLoad,
    InputError,
    Material,
    Pin,
    Plane,
    Plate,
    PointLoad,
    Region,
    Rotation,
    SignedDistance,
    Sphere,
    Symmetry,
)
from dolfinx_isometry.plate.options import Options

STEEL = {"youngs_modulus": 210e9, "poisson_ratio": 0.3, "thickness": 1e-3}


def test_an_engineers_stiffness():
    material = Material.elastic(**STEEL)
    assert material.bending_stiffness == pytest.approx(19.230769)
    assert material.poisson_ratio == 0.3
    assert (material.thickness, material.youngs_modulus) == pytest.approx((1e-3, 210e9))
    assert Material(2).youngs_modulus is None


def test_a_region_is_the_material_with_its_keys_changed():
    random = np.random.default_rng(0)
    ranges = {"youngs_modulus": (1, 9), "poisson_ratio": (-0.9, 0.5), "thickness": (0.1, 2)}
    ranges["density"] = (1, 9)
    for _ in range(50):
        base, other = ({k: random.uniform(*ends) for k, ends in ranges.items()} for _ in range(2))
        changes = {key: value for key, value in other.items() if random.random() < 0.5}
        found = Region("hinge", **changes).applied_to(Material.elastic(**base, extensible=True))
        assert vars(found) == pytest.approx(
            vars(Material.elastic(**base | changes, extensible=True))
        )


def test_a_region_of_a_material_with_no_thickness():
    base = Material(3, curvature=np.eye(2))
    softer = Region("hinge", bending_stiffness=2).applied_to(base)
    assert softer.bending_stiffness == 2 and softer.curvature is base.curvature
    assert Region("hinge", poisson_ratio=0.3).applied_to(base).bending_stiffness == 3
    own = Region("hinge", youngs_modulus=12, thickness=2).applied_to(base)
    assert own.bending_stiffness == pytest.approx(8)


@pytest.mark.parametrize("hold", ["yz", "ZY", "y, z", ["y", "z"]])
def test_what_a_support_holds(hold):
    for support in (Clamp("left", hold=hold), Pin(at=(0, 0), hold=hold)):
        assert (support.hold, support.held.tolist()) == ("yz", [False, True, True])


def test_one_point_or_several():
    for at in ((1, 2), [[1, 2]], np.array([1.0, 2]), [np.array([1, 2])]):
        assert Pin(at=at).points.tolist() == [[1, 2]]
    assert PointLoad([(1, 2), (3, 4)], force=(0, 0, 1)).points.shape == (2, 2)
    assert Pin("left").points.shape == PointLoad(on="tip", force=(0, 0, 1)).points.shape == (0, 2)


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
        (lambda: Material(extensible=True), "extensible needs a thickness"),
        (lambda: Material(thickness=1, extensible="yes"), "true or false"),
        (lambda: Material(density=1), "density needs a thickness"),
        (lambda: Material(thickness=1, density=-1), "density must be positive"),
        (lambda: Material(thickness=1e-200), "cube"),
        (lambda: Region(1, strain=[[0, 1], [0, 0]]), "strain must be symmetric"),
        (lambda: Region(1, strain=-np.eye(2)), "strain must be above -0.5"),
        (lambda: Region(1, bending_stiffness=1, youngs_modulus=1), "not both"),
        (lambda: Region(1, poisson_ratio=1), "poisson_ratio"),
        (lambda: Pin(), "needs on"),
        (lambda: Pin("left", at=(0, 0)), "not both"),
        (lambda: Pin(at=[]), "at must be a point"),
        (lambda: Pin(at=[(0, 0), (0, 0, 0)]), "2 numbers"),
        (lambda: Pin("left", hold=""), "at least one"),
        (lambda: Clamp("left", hold="xw"), "hold must be"),
        (lambda: Clamp("left", hold=3), "hold must be"),
        (lambda: Clamp("left", hold="yz", displacement=(1, 0, 0)), "would do nothing"),
        (lambda: Crease("fold", stiffness=-1), "negative"),
        (lambda: Crease("fold", degrees=np.nan), "degrees must be finite"),
        (lambda: AreaLoad("patch", pressure=(0, 0, 1)), "pressure must be a number"),
        (lambda: PointLoad(force=(0, 0, 1)), "needs on"),
        (lambda: PointLoad((0, 0), force=1), "force must be 3 numbers"),
        (lambda: Options(accuracy=1), "between 0 and 1"),
        (lambda: Options(max_cells=100), "needs accuracy"),
        (lambda: Options(accuracy=0.1, max_cells=0.5), "whole number"),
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
        ({"creases": [Symmetry("left")]}, "list of Crease"),
        ({"pressure": (0, 0, 1)}, "pressure must be a number"),
        ({"gravity": (0, 0, -9.81)}, "gravity needs the material's density"),
        ({"regions": [Region(1, thickness=1)]}, "region 0: .* without youngs_modulus"),
        ({"regions": [Region(1, youngs_modulus=1)]}, "region 0: youngs_modulus needs a thickness"),
        ({"obstacles": [None]}, "list of Plane"),
    ],
)
def test_bad_plates_are_refused(data, words):
    with pytest.raises(InputError, match=words):
        Plate(strip(comm=MPI.COMM_SELF), **data)


def test_a_bare_mesh_is_told_how_to_become_a_sheet():
    with pytest.raises(InputError, match=r"Sheet\(mesh"):
        Plate(strip(comm=MPI.COMM_SELF).mesh)
