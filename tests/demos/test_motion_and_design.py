"""The demos of motion and of design in their smallest form, and the pictures that they need."""

import csv
import runpy
import sys

import numpy as np
import pytest
from dolfinx import fem
from launch import PROJECT
from PIL import Image
from pytest import approx

from dolfinx_isometry import (
    Clamp,
    Dynamics,
    InputError,
    Material,
    Plate,
    Results,
    cylinder,
    plot,
    plot_reactions,
    rectangle,
    solve,
)
from dolfinx_isometry.cli import main
from dolfinx_isometry.plotting import curves
from dolfinx_isometry.plotting.sources import open_source
from dolfinx_isometry.plotting.state import gather, name_of

pytestmark = pytest.mark.slow


@pytest.fixture
def demo(tmp_path, monkeypatch):
    """Runs a demo in this process, which saves its start, and returns the CSV's columns."""

    def run(name, *flags):
        monkeypatch.syspath_prepend(PROJECT / "demos")
        monkeypatch.setattr(sys, "argv", [name, *map(str, flags), "--output", str(tmp_path)])
        runpy.run_path(str(PROJECT / "demos" / f"{name}.py"))
        with Image.open(tmp_path / f"{name}.png") as image:
            assert np.asarray(image.convert("L")).std() > 5
        with (tmp_path / "table.csv").open(newline="") as file:
            names, *rows = csv.reader(file)
        return dict(zip(names, np.array(rows, float).T, strict=True))

    return run


def test_the_paper_swings_past_its_droop_and_accounts_for_its_energy(demo):
    table = demo("swinging_paper", "--duration", 0.2)
    assert table["tip_z"].min() < 1.25 * table["static_z"][0]
    assert table["kinetic"] + table["stored"] + table["damping"] == approx(table["work"], rel=0.01)


def test_the_dome_pops_below_its_limit_pressure(demo):
    table = demo("popping_dome")
    rise = 100 * (1 - np.cos(np.radians(5)))
    assert table["deepest"][0] < rise / 2 and table["deepest"][1] > 2 * rise
    assert table["static"].max() < rise / 2


def test_the_tape_turns_its_stored_energy_into_motion(demo):
    table = demo("deploying_tape", "--duration", 0.01)
    assert 40 - table["degrees"][-1] == approx(25 * (40 - table["degrees"][0]), rel=0.2)
    assert np.ptp(table["stored"]) == approx(np.ptp(table["kinetic"]), rel=0.05)


def test_the_stiffest_cantilever_is_that_of_beam_theory(demo):
    table = demo("stiffest_cantilever", "--cells", 8, 1)
    x = table["x"][table["x"] < 0.8]
    assert table["thickness"][: len(x)] == approx(0.15 * np.sqrt(1 - x), rel=0.02)


def test_the_disc_grows_into_its_target(demo):
    table = demo("designed_dome", "--cells", 2)
    assert table["z"] == approx(table["target_z"], abs=0.01)


def test_the_fit_finds_what_made_its_points(demo):
    table = demo("fitted_crease", "--cells", 2, 1)
    assert table["fitted"] == approx(table["true"], rel=0.01)


@pytest.fixture(scope="module")
def falling(tmp_path_factory):
    """A free sheet that falls as a stone does, and its results directory."""
    folder = tmp_path_factory.mktemp("falling") / "results"
    material = Material(thickness=0.01, density=100, extensible=True)
    plate = Plate(rectangle((0, 0), (1, 1), cells=(1, 1)), material=material, gravity=(0, 0, -2))
    options = {"steps": 2, "probes": [(1, 0.5)], "observers": [Results(folder)]}
    return solve(plate, dynamics=Dynamics(3, velocity=(0.1, 0, 0), step=0.5), **options), folder


def test_a_chart_of_a_motion_has_every_time_step(falling):
    for source in falling:
        results = open_source(source, falling[0].sheet.mesh.comm, with_states=False)

        def curve(x=None, y=None, results=results):
            return curves.chart(results.summary(), x, y, results.motion()).axes[0].lines[0]

        times = np.arange(7) / 2
        assert curve().get_xydata() == approx(np.c_[times, -(times**2)], abs=1e-6)
        assert curve(y="probe_0_displacement_x").get_ydata() == approx(0.1 * times, abs=1e-6)
        assert curve("t", "-work").get_xydata() == approx(np.c_[times / 3, -2 * times**2], abs=1e-6)
        assert curve(y="max_stress").get_xdata() == approx([1.5, 3])
        assert results.steps() == [] or [step.when for step in results.steps()] == [
            "time = 1.5",
            "time = 3",
        ]
    with pytest.raises(InputError, match=r"no column 'speed'.*max_stress.*momentum_x"):
        plot_reactions(falling[0], y="speed")


def test_the_command_charts_and_animates_a_motion(falling):
    folder = falling[1]
    for flags in (["--y", "kinetic_energy"], ["--animate", "--width", "200"]):
        assert main(["plot", str(folder), *flags]) == 0
    with Image.open(folder / "deformation.gif") as image:
        assert image.n_frames == 2


@pytest.mark.parametrize("kind", ["isometric", "extensible", "shell"])
def test_a_function_is_drawn_where_it_has_its_values(kind):
    sheet = rectangle((0, 0), (1, 1), cells=(2, 1))
    sheet = cylinder(1, 1, degrees=(0, 20), size=0.5) if kind == "shell" else sheet
    material = Material() if kind == "isometric" else Material(thickness=0.01, extensible=True)
    solution = solve(Plate(sheet, material=material, supports=[Clamp("bottom")]))
    function = fem.Function(fem.functionspace(sheet.mesh, ("P", 1, (3,))), name="curvature")
    function.interpolate(lambda x: x)
    (state,) = gather(solution, function)
    assert state.node_fields[name_of(function)][:, :3] == approx(state.flat[:, :3], abs=1e-9)
    assert solution.plot(field=function, component="y", width=200).width == 200


def test_a_function_needs_its_own_solution(falling):
    other = fem.Function(fem.functionspace(rectangle((0, 0), (1, 1), cells=(1, 1)).mesh, ("DG", 0)))
    for source, words in zip(falling, ("sheet.mesh", "not on a directory"), strict=True):
        with pytest.raises(InputError, match=words):
            plot(source, field=other)
