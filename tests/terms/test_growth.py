"""Sheets that grow by any amount, in both models, against exact answers."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from plates import MODELS, PAPER, made_of, strip
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    Crease,
    EdgeLoad,
    InputError,
    Layer,
    Material,
    Observer,
    Pin,
    Plate,
    Region,
    cylinder,
    disc,
    rectangle,
    solve,
)
from dolfinx_isometry.parallel import largest, total

pytestmark = [pytest.mark.mpi, pytest.mark.slow]


def strain_of(stretch):
    stretch = np.array(stretch, dtype=float)
    return (stretch.T @ stretch - np.eye(2)) / 2


def worst(solution, name, expected):
    values = solution.field(name).x.array.reshape(-1, np.size(expected))
    return largest(solution.sheet.mesh.comm, np.abs(values - np.ravel(expected)))


def director(growth):
    """The strain of a sheet that grows round the origin, and keeps its volume."""

    def strain(x):
        angle = np.arctan2(x[1], x[0])
        c, s, radial, hoop = np.cos(angle), np.sin(angle), (1 / growth - 1) / 2, (growth**2 - 1) / 2
        shear = (radial - hoop) * c * s
        return [[radial * c * c + hoop * s * s, shear], [shear, radial * s * s + hoop * c * c]]

    return strain


def bump_strain(x):
    """The strain of the graph of z = 0.3(1 − x²)²(1 − y²)²."""
    a, b = 1 - x[0] ** 2, 1 - x[1] ** 2
    zx, zy = -1.2 * x[0] * a * b * b, -1.2 * x[1] * b * a * a
    return [[zx * zx / 2, zx * zy / 2], [zx * zy / 2, zy * zy / 2]]


def bump(sheet, **loads):
    return Plate(
        sheet, material=Material(strain=bump_strain), supports=[Clamp("boundary")], **loads
    )


@MODELS
def test_a_free_sheet_takes_a_uniform_metric_with_no_stress(extensible):
    stretch = np.array([[1.4, 0.3], [0, 0.7]])
    material = made_of(extensible, 0.01, poisson_ratio=0.3, strain=strain_of(stretch))
    plate = Plate(unstructured((0, 0), (1, 1), 30), material=material)
    solution = solve(plate, probes=[(0, 0), (1, 0), (0, 1)])
    sides = np.array(solution.probes[1:]) - solution.probes[0]
    assert solution.converged and abs(solution.energy) < 1e-9
    assert sides @ sides.T == pytest.approx(stretch.T @ stretch, abs=1e-8)


@pytest.mark.parametrize("growth", [0.7, 1.2])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_grown_cantilever_deflects_by_the_cube_of_its_growth(order, growth):
    sheet = unstructured((0, 0), (1, 0.25), {1: 1500, 2: 100, 3: 30}[order])
    material = made_of(True, 0.01, strain=strain_of(np.diag([growth, 1])))

    def loaded(**load):
        plate = Plate(
            sheet,
            material=material,
            supports=[Clamp("left")],
            edge_loads=[EdgeLoad("right", **load)],
        )
        return solve(plate, order=order, probes=[(1, 0.125)])

    assert loaded(force=(0, 0, 1e-3)).probes[0][2] == pytest.approx(1e-3 * growth**3 / 3, rel=2e-3)
    bent = loaded(moment=0.01)
    assert worst(bent, "bending_moment", [0.01, 0, 0, 0]) < 2e-5
    assert worst(bent, "principal_curvatures", [0.01, 0]) < 2e-5


def creased(length, width, **material):
    sheet = rectangle((0, 0), (length, width), cells=(8, 2))
    return Plate(
        sheet,
        material=Material(**material),
        supports=[Clamp("left", hold="xz"), Pin(at=(0, 0), hold="y")],
        creases=[Crease({"x": length / 2}, stiffness=0.7, degrees=30)],
        edge_loads=[EdgeLoad("right", force=(0, 0, 0.2 / width), moment=0.1 / width)],
    )


@pytest.mark.parametrize("kind", ["isometric", "extensible", "layers"])
def test_a_grown_sheet_is_the_sheet_that_is_meshed_at_its_grown_size(kind):
    ply = {
        "thickness": 0.01,
        "youngs_modulus": (4e6, 1e6),
        "poisson_ratio": 0.2,
        "shear_modulus": 5e5,
    }
    material = {
        "isometric": {"curvature": [[0.3, 0.1], [0.1, 0]]},
        "extensible": {"extensible": True, "thickness": 0.02, "curvature": [[0.3, 0.1], [0.1, 0]]},
        "layers": {"extensible": True, "layers": [Layer(**ply, degrees=each) for each in (30, 90)]},
    }[kind]
    options = {"penalty": PAPER} if kind == "isometric" else {}
    strain = strain_of(np.diag([1.5, 0.8]))
    grown = solve(creased(1, 1, strain=strain, **material), probes=[(1, 1)], **options)
    meshed = solve(creased(1.5, 0.8, **material), probes=[(1.5, 0.8)], **options)
    assert grown.converged and grown.probes[0] == pytest.approx(meshed.probes[0], abs=1e-4)
    if kind != "isometric":
        assert grown.max_stress == pytest.approx(meshed.max_stress, rel=1e-3)


def test_layers_that_grow_by_different_amounts_curl_by_their_misfit_once_grown():
    strains = [np.diag([0.3 + misfit, 0]) for misfit in (1e-3, -1e-3)]
    layers = [Layer(thickness=0.01, youngs_modulus=1e6, poisson_ratio=0, strain=e) for e in strains]
    material = Material(layers=layers, extensible=True)
    solution = solve(Plate(strip((4, 1), 1), material=material, supports=[Clamp("left")]))
    timoshenko = 1.5 * (2e-3 / 1.6) / 0.02
    assert worst(solution, "principal_curvatures", [timoshenko, 0]) < 1e-4 * timoshenko


@MODELS
def test_a_strip_whose_outer_half_has_grown_is_one_longer_strip(extensible):
    outer = Region({"box": [[0.5, 0], [1, 1]]}, strain=strain_of(np.diag([2, 1])))
    plate = Plate(
        strip((16, 4), 1),
        material=made_of(extensible, 0.01),
        regions=[outer],
        supports=[Clamp("left")],
        edge_loads=[EdgeLoad("right", moment=1.0)],
    )
    tip = solve(plate, probes=[(1, 0.5)]).probes[0]
    assert tip == pytest.approx([np.sin(1.5), 0.5, 1 - np.cos(1.5)], abs=5e-3)


def test_a_shell_that_swells_evenly_keeps_its_shape():
    material = made_of(True, 0.02, poisson_ratio=0.3, strain=strain_of(1.5 * np.eye(2)))
    sheet = cylinder(radius=1, length=1, degrees=(0, 90), size=0.4)
    solution = solve(Plate(sheet, material=material))
    assert solution.converged and abs(solution.energy) < 1e-8
    curvatures = np.abs(solution.field("principal_curvatures").x.array.reshape(-1, 2)).max(axis=1)
    assert curvatures == pytest.approx(1 / 1.5, rel=5e-3)


def half_angle(solution):
    a, b, c, d = np.array(solution.probes)
    return np.degrees(
        np.arcsin((np.linalg.norm(c - d) - np.linalg.norm(a - b)) / 2 / np.linalg.norm(c - a))
    )


def test_a_liquid_crystal_annulus_becomes_the_cone_of_its_growth():
    sheet = disc((0, 0), 1, size=0.25, holes=[{"centre": (0, 0), "radius": 0.2}])
    material = made_of(True, 0.01, poisson_ratio=0.3, strain=director(0.7))
    probes = [(0.4, 0), (-0.4, 0), (0.8, 0), (-0.8, 0)]
    solution = solve(Plate(sheet, material=material), accuracy=0.01, probes=probes)
    assert solution.converged and not solution.warnings
    assert half_angle(solution) == pytest.approx(np.degrees(np.arcsin(0.7**1.5)), abs=0.1)
    assert solution.energy == pytest.approx(5.621, rel=0.01)


def test_the_defect_of_a_whole_disc_is_smoothed_and_that_is_said():
    plate = Plate(
        disc((0, 0), 1), material=made_of(True, 0.01, poisson_ratio=0.3, strain=director(0.7))
    )
    solution = solve(plate, accuracy=0.01, probes=[(0.4, 0), (-0.4, 0), (0.8, 0), (-0.8, 0)])
    assert solution.converged and "has a defect at (0, 0, 0)" in solution.warnings[0]
    assert half_angle(solution) == pytest.approx(35.85, abs=0.1)


class Defects(Observer):
    largest = 0.0

    def on_iteration(self, row, snapshot):
        self.largest = max(self.largest, row.defect)


def test_an_isometry_with_the_metric_of_a_bump_is_that_bump():
    defects = Defects()
    solution = solve(
        bump(unstructured((-1, -1), (1, 1), 1000)), probes=[(0, 0)], observers=[defects]
    )
    assert solution.converged and defects.largest < 1e-13
    assert abs(solution.probes[0][2]) == pytest.approx(0.3, rel=0.03)
    # The constraint again, from the solution's own function and the metric's formula.
    y, mesh = solution.deformation, solution.sheet.mesh
    x = ufl.SpatialCoordinate(mesh)
    defect = ufl.grad(y).T * ufl.grad(y) - ufl.Identity(2) - 2 * ufl.as_matrix(bump_strain(x))
    squared = fem.assemble_scalar(fem.form(ufl.inner(defect, defect) * ufl.dx(degree=1)))
    assert total(mesh.comm, squared) < 1e-24


@pytest.mark.parametrize("data", ["metric", "curvature"])
def test_both_forms_of_algorithm_1_reach_the_default_methods_minimum(data):
    plate = bump(rectangle((-1, -1), (1, 1), cells=(4, 4)), force=(0, 0, 1))
    if data == "curvature":
        plate = Plate(
            strip((6, 1), 2), material=Material(curvature=np.eye(2)), supports=[Clamp("left")]
        )
    best = solve(plate, penalty=PAPER)
    for method in ("proximal-galerkin", "proximal-galerkin-mixed"):
        defects = Defects()
        found = solve(plate, method=method, observers=[defects])
        assert found.converged and defects.largest < 1e-13
        assert found.energy == pytest.approx(best.energy, rel=1e-6)


def test_an_isometry_says_when_it_is_too_soft_for_its_metric():
    solution = solve(bump(rectangle((-1, -1), (1, 1), cells=(6, 6))), penalty=PAPER)
    assert any("too soft" in each for each in solution.warnings)


def test_an_isometry_says_when_a_clamp_keeps_its_edge_from_growing():
    material = Material(strain=strain_of(np.diag([1, 1.1])))
    solution = solve(Plate(strip((4, 2), 1), material=material, supports=[Clamp("left")]))
    assert "No isometry satisfies the supports" in solution.warnings[0]


@MODELS
@pytest.mark.parametrize("strain", [[["-0.6 * x", 0], [0, 0]], [[0, "0.7 * y"], ["0.7 * y", 0]]])
def test_a_metric_that_is_not_positive_definite_is_refused(extensible, strain):
    with pytest.raises(InputError, match="not positive definite"):
        solve(Plate(strip((4, 2), 1), material=made_of(extensible, strain=strain)))


@MODELS
def test_a_tapered_cantilever_deflects_as_its_beam_does(extensible):
    material = Material.elastic(
        youngs_modulus=12e6,
        poisson_ratio=0,
        thickness="0.01 * (2 - x)",
        extensible=extensible,
        density=100,
    )
    sheet = unstructured((0, 0), (1, 0.125), 40 if extensible else 500)
    load = EdgeLoad("right", force=(0, 0, 1e-3))
    plate = Plate(sheet, material=material, supports=[Clamp("left")], edge_loads=[load])
    solution = solve(plate, probes=[(1, 0.06), (0.5, 0.06)])
    # ∫(1 − x)²/(2 − x)³ dx
    assert solution.probes[0][2] == pytest.approx(
        1e-3 * (np.log(2) - 5 / 8), rel=1e-4 if extensible else 0.02
    )
    if extensible:
        assert solution.probe_stresses[1] == pytest.approx(6 * 0.5e-3 / 0.015**2, rel=2e-3)
        heavy = solve(
            Plate(sheet, material=material, supports=[Clamp("left")], gravity=(0, 0, -1e-3))
        )
        assert heavy.reactions[0]["force"][2] == pytest.approx(1.5e-3 * 0.125, rel=1e-6)


def test_a_thickness_that_is_not_positive_is_refused_with_its_place():
    material = Material.elastic(youngs_modulus=1, poisson_ratio=0, thickness="0.5 - x")
    with pytest.raises(
        InputError, match=r"thickness must be positive everywhere, and is not at \("
    ):
        solve(Plate(strip((4, 2), 1), material=material, supports=[Clamp("left")]))
    with pytest.raises(InputError, match="varies needs youngs_modulus"):
        Material(2.0, thickness="1 + x")
