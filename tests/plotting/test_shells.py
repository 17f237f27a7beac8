"""Pictures and surfaces of sheets in space, of modes, and of obstacles that move."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from rolled import nodal, rolled
from scipy.spatial.transform import Rotation
from shells import fins, onto_ball, shell

from dolfinx_isometry import export_surface, plot, plot_steps, rectangle
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.plotting import marks
from dolfinx_isometry.plotting.mirrors import Mirrors
from dolfinx_isometry.plotting.scene import Scene, Style
from dolfinx_isometry.plotting.sources import open_source
from dolfinx_isometry.plotting.state import gather, join
from dolfinx_isometry.results.nodes import subdivision

SELF = MPI.COMM_SELF
TURN = Rotation.random(random_state=3).as_matrix()


def octant(comm=SELF, **fields):
    """An eighth of the unit sphere, turned in space and blown up to the radius 2."""
    points, (cells, sides) = onto_ball(lagrange.vtk_nodes(6)) @ TURN, subdivision(6)
    planes = [
        {"kind": "symmetry", "segments": points[np.c_[sides[k, :-1], sides[k, 1:]]].tolist()}
        | {"normal": (TURN[k - 1] * (-1) ** k).tolist()}
        for k in range(3)
    ]
    return replace(shell(points, cells, lambda p: 2 * p, onto_ball, comm, **fields), _marks=planes)


def scene(solutions, **style):
    results = open_source(solutions, SELF)
    return Scene(results.steps(), Style(**style), results)


@pytest.mark.mpi
def test_an_octant_in_any_pose_becomes_a_closed_ball(shared_tmp_path):
    export_surface(octant(MPI.COMM_WORLD), shared_tmp_path / "ball.ply", mirror=True)
    mesh = pyvista.read(shared_tmp_path / "ball.ply")
    assert mesh.n_open_edges == 0
    volume = np.linalg.det(mesh.points[mesh.regular_faces]).sum() / 6
    assert volume == pytest.approx(32 * np.pi / 3, rel=0.01)


def test_mirrored_pressure_and_modes_point_outwards_and_shear_changes_sign():
    solution = octant(vibration_mode_1=lambda p: p, strain=lambda p: np.ones((*p.shape[:2], 2, 2)))
    state = join(gather(solution))
    places = onto_ball(np.random.default_rng(0).random((4, 3))) @ TURN
    pressure = {"kind": "pressure", "points": places, "vectors": 3 * places}
    at_rest = marks.at_rest([*solution._marks, pressure], lambda: state)
    mirrors = Mirrors(at_rest, state)
    whole = mirrors.whole(state)
    np.testing.assert_allclose(whole.node_fields["vibration_mode_1"], whole.flat, atol=1e-12)
    assert whole.fields["strain"].mean(axis=0) == pytest.approx(np.eye(2))
    drawing = marks.drawings(mirrors.marks(at_rest), whole)[-1]
    np.testing.assert_allclose(drawing.points[:4], 2 * places, atol=1e-3)
    np.testing.assert_allclose(onto_ball(drawing.arrows), drawing.points / 2, atol=5e-3)


def test_marks_find_their_own_fin():
    def lifted(p):
        return p + p[..., 2:] * [0.5, 0, 0]

    state = join(gather(shell(*fins([0, 90, 180]), lifted, comm=SELF)))
    ends, places = np.array([[0, 0, 1], [0, 1, 1.0]]), np.array([[0, 0.3, 0.05], [0.05, 0.3, 0]])
    stored = [{"kind": "spring", "segments": [ends]}, {"kind": "foundation", "points": places}]
    spring, foundation = marks.drawings(marks.at_rest(stored, lambda: state), state)
    np.testing.assert_allclose(spring.lines[0, [0, -1]], lifted(ends), atol=1e-4)
    np.testing.assert_allclose(foundation.points, lifted(places), atol=1e-12)


def test_the_positive_side_is_amber():
    solution = shell(*fins([0, 135], 1), comm=SELF)
    up = np.sign(np.linalg.det(np.diff(solution._cells["rest_nodes"][0, :3, :2], axis=0)))
    for sign in (1, -1):
        picture = plot(solution, field="side", rest=True, view=(-90, 90 * up * sign), width=200)
        red, _, blue = picture.getpixel((70, 70))
        assert sign * (red - blue) > 50


def test_a_mode_is_the_shape_and_has_its_factor_or_frequency():
    def wave(p):
        return 7 * np.sin(np.pi * p[..., :1] / 4) * [0, 0, 1]

    sheet = rectangle((0, 0), (4, 3), cells=(2, 1), comm=SELF)
    solution = nodal(sheet, lambda p: p + [0, 0, 1], buckling_mode_2=wave, vibration_mode_1=wave)
    solution = replace(solution, buckling_factors=[1.5, 2.25], frequencies=[440.0])
    for mode, caption, base in (
        ("buckling_mode_2", "buckling mode 2, t = 2.25", 0),
        ("vibration_mode_1", "vibration mode 1, frequency = 440", 1),
    ):
        drawn = scene(solution, mode=mode)
        state, shape = drawn._states(drawn.steps[0])
        assert drawn.mode_caption == caption
        np.testing.assert_allclose(
            shape.deformed[..., 2], base + 0.3 / 7 * wave(state.flat)[..., 2], atol=1e-12
        )
    for draw, style, words in (
        (plot, {"mode": "buckling_mode_1"}, "no buckling_mode_1; choose from buckling_mode_2"),
        (plot, {"mode": 1}, "mode must be like"),
        (plot, {"mode": "buckling_mode_2", "rest": True}, "at rest has no mode"),
        (plot_steps, {"mode": "buckling_mode_2"}, "as one picture"),
    ):
        with pytest.raises(InputError, match=words):
            draw([solution], **style)


@pytest.mark.parametrize("radius", [0.5, 50])
def test_a_cylinder_is_drawn_where_it_is_at_each_step(radius):
    flat = rolled(rectangle((0, 0), (2, 1), cells=(2, 1), comm=SELF), 0)
    rod = {"cylinder": {"point": [1, 0, -radius - 1], "axis": [0, 2, 0], "radius": radius}}
    path = [
        replace(flat, t=t, _obstacles=[{}, rod], obstacle_displacements=[[9, 9, 9], [0, 0, t]])
        for t in (0.25, 1)
    ]
    for t, (part,) in zip((0.25, 1), scene(path)._patches, strict=True):
        x, y, z = part.grid[1:-1].reshape(-1, 3).T
        assert np.hypot(x - 1, z + radius + 1 - t) == pytest.approx(radius, abs=0.01)
        assert y.min() < 0 and y.max() > 1 and np.ptp(x) < 3
