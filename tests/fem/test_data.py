"""Data given as constants, callables, UFL and functions, and a clamp's slope."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from plates import PAPER, cantilever, distance, strip

from dolfinx_isometry import Clamp, EdgeLoad, InputError, Material, Plate, Rotation, solve


@pytest.mark.mpi
def test_every_way_to_give_a_force_agrees_with_statics():
    sheet = strip()
    x = ufl.SpatialCoordinate(sheet.mesh)
    function = fem.Function(fem.functionspace(sheet.mesh, ("P", 2, (3,))))
    function.interpolate(lambda x: np.outer([0, 0, 0.01], x[0] ** 2))
    forces = [lambda x: (0, 0, 0.01 * x[0] ** 2), ufl.as_vector([0, 0, 0.01 * x[0] ** 2]), function]
    solutions = [solve(cantilever(sheet, force=force), penalty=PAPER) for force in forces]
    for solution in solutions:
        assert solution.reactions[0]["force"] == pytest.approx([0, 0, -0.64 / 3], abs=1e-7)
        assert distance(solution.displacement, solutions[0].displacement) < 1e-7


@pytest.mark.slow
def test_uniform_fields_equal_constants_in_every_place():
    sheet = strip()

    def energy(wrap):
        plate = Plate(
            sheet,
            material=Material(curvature=wrap([[0.2, 0.02], [0.02, 0.0]])),
            supports=[Clamp("left", displacement=wrap([0.0, 0.1, 0.2]))],
            force=wrap([0.0, 0.0, 0.02]),
            edge_loads=[EdgeLoad("right", force=wrap([0.01, 0.0, 0.0]), moment=wrap(-0.1))],
        )
        return solve(plate, penalty=PAPER).energy

    expected = energy(lambda value: value)
    assert energy(lambda value: lambda x: value) == pytest.approx(expected, rel=1e-7)
    as_constants = energy(lambda value: fem.Constant(sheet.mesh, np.array(value)))
    assert as_constants == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("beyond", [np.greater, np.greater_equal])
@pytest.mark.mpi
def test_a_force_that_jumps_along_mesh_lines_is_not_smeared(beyond):
    solution = solve(cantilever(force=lambda x: (0, 0, 0.1 * beyond(x[0], 3))), penalty=PAPER)
    assert solution.reactions[0]["force"][2] == pytest.approx(-0.1, rel=1e-6)


@pytest.mark.slow
def test_a_curvature_that_jumps_along_mesh_lines_is_not_smeared():
    def hinge(x):
        return [[0.05 * ((x[0] >= 1) & (x[0] <= 2)), 0], [0, 0]]

    plate = cantilever(force=(0, 0, 0), material=Material(curvature=hinge))
    near, far = solve(plate, penalty=PAPER, probes=[(3, 0.5), (4, 0.5)]).probes
    assert np.arctan2(far[2] - near[2], far[0] - near[0]) == pytest.approx(0.05, rel=0.01)


def test_a_clamps_slope_turns_the_sheet_without_straining_it():
    sheet, angle = strip(), np.radians(80)
    clamp = Clamp("left", slope=(-np.cos(angle), 0, -np.sin(angle)))
    solution = solve(Plate(sheet, supports=[clamp]), penalty=PAPER, steps=2, probes=[(4, 0.5)])
    assert solution.converged
    for step in solution.steps:
        turn = step["t"] * angle
        assert step["probes"][0] == pytest.approx([4 * np.cos(turn), 0.5, 4 * np.sin(turn)], 1e-5)
        assert step["energy"] == pytest.approx(0, abs=1e-10)


@pytest.mark.mpi
def test_a_slope_is_the_same_as_the_rotation_that_gives_it():
    by_slope, by_rotation = (
        solve(cantilever(supports=[Clamp("left", **data)]), penalty=PAPER).energy
        for data in ({"slope": (-0.8, 0, -0.6)}, {"rotation": Rotation((0, -1, 0), 36.86989765)})
    )
    assert by_slope == pytest.approx(by_rotation, rel=1e-7)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"force": lambda x: (0, 0, np.where(x[0] > 3.6, np.nan, 1))}, "force is not finite"),
        ({"force": lambda x: x[0]}, r"force must return real values of shape \(3,\)"),
        ({"force": lambda x: None}, "force must return real values"),
        ({"force": lambda x: 1j * x}, "force must return real values"),
        ({"material": Material(curvature=lambda x: x)}, "curvature must return"),
        ({"supports": [Clamp("left", slope=(-1, 0, 1))]}, "slope must be a unit vector"),
        ({"supports": [Clamp("left", slope=lambda x: 0 * x)]}, "slope must be a unit vector"),
    ],
)
@pytest.mark.mpi
def test_bad_fields_are_refused(data, words):
    with pytest.raises(InputError, match=words):
        solve(cantilever(**data))


@pytest.mark.mpi
def test_expressions_that_have_no_values_in_the_cells_are_refused():
    sheet = strip()
    elsewhere = ufl.SpatialCoordinate(strip().mesh)
    with pytest.raises(InputError, match="another mesh"):
        solve(cantilever(sheet, force=ufl.as_vector([0, 0, elsewhere[0]])))
    n = ufl.FacetNormal(sheet.mesh)
    with pytest.raises(InputError, match="FacetNormal"):
        solve(cantilever(sheet, edge_loads=[EdgeLoad("top", force=ufl.as_vector([n[0], n[1], 0]))]))
