"""Every demo, run small as a user would, against values from outside the package.

The discrete values come from an independent NumPy model of the paper's discretisation, and the
exact ones from the elastica and geometry. Real sheets are set beside a Koiter shell in NGSolve, and
von Karman's axisymmetric equations.
"""

import csv
import json

import demo_figures
import numpy as np
import pytest
from launch import PROJECT, run_command, run_python
from PIL import Image
from pytest import approx
from scipy.integrate import solve_bvp

from dolfinx_isometry.cli import main

DEMOS = PROJECT / "demos"
pytestmark = pytest.mark.slow


@pytest.fixture
def demo(tmp_path):
    """Runs a demo, checks its picture and its printed table, and returns the CSV's columns."""

    def run(name, *flags, picture=None, ranks=1):
        output = tmp_path / "new folder"
        done = run_python(
            DEMOS / f"{name}.py", *flags, "--output", output, ranks=ranks, cwd=tmp_path
        )
        assert done.returncode == 0, done.stdout + done.stderr
        with Image.open(output / f"{picture or name}.png") as image:
            assert np.asarray(image.convert("L")).std() > 5
        with (output / "table.csv").open(newline="") as file:
            names, *rows = csv.reader(file)
        assert [line.split() for line in done.stdout.splitlines()].count(names) == 1
        if not flags:
            check_the_manual(f"{name}.py", output)
        return {name: [_value(row[k]) for row in rows] for k, name in enumerate(names)}

    return run


def check_the_manual(demo, output):
    for words, value, _ in demo_figures.figures(demo, output):
        stale = f"run benchmarks/demo_figures.py {demo}"
        assert demo_figures.quoted(demo, words) == approx(value, rel=3e-3), stale


def _value(text):
    return json.loads(text.lower() or "null")


@pytest.mark.parametrize(
    ("name", "energy", "defect", "iterations"),
    [("table1", -9.96774e-3, 9.58e-4, 8), ("table3", -9.1919, 0.863, 11)],
)
def test_the_flow_matches_an_independent_model(demo, name, energy, defect, iterations):
    table = demo(name, "--meshes", 10, picture="convergence")
    assert table["energy"] == approx([energy], rel=1e-5)
    assert table["defect"] == approx([defect], rel=1e-3)
    assert table["iterations"] == [iterations]


@pytest.mark.parametrize(
    ("words", "ranks", "energy", "iterations"),
    [("table2 --meshes 10", 2, -9.90878585e-3, 4), ("table4 --condensed", 1, -5.29846187, 138)],
)
def test_algorithm_1_matches_an_independent_model(demo, words, ranks, energy, iterations):
    table = demo(*words.split(), picture="convergence", ranks=ranks)
    assert table["energy"] == approx([energy], rel=1e-5)
    assert table["iterations"] == [iterations]
    assert max(table["defect"]) < 1e-12
    assert not any(table["energy_rises"])
    (count,), (published,) = table["subiterations"], table["paper_subiterations"]
    assert count is None if "--condensed" in words else iterations < count <= published


def test_the_strip_buckles_to_the_first_mode(demo):
    table = demo("buckling")
    exact = [0.348499, 0.703290, 1.808118, 4.664799, 6.036621, 8.581943]
    assert table["exact_energy"] == approx(exact, abs=1e-6)
    assert table["exact_height"][-1] == approx(1.598922, abs=1e-6)
    assert table["energy"][-1] == approx(9.250921, rel=1e-4)
    assert table["height"] == approx(table["exact_height"], rel=0.02)
    assert table["load_steps"][-1] <= 40
    assert max(table["defect"]) < 1e-12


def test_the_ring_closes(demo):
    table = demo("ring")
    assert table["tip_x"] == approx([7.639, 0, -2.546, 0], abs=0.06)
    assert table["tip_z"] == approx([7.639, 7.639, 2.546, 0], abs=0.06)
    assert table["clamp_moment"] == approx(table["end_moment"], rel=1e-3)


def test_the_cantilever_follows_the_elastica(demo):
    table = demo("cantilever", "--cells", 20, 2)
    assert table["force"][3::4] == [1, 2, 3, 4]
    assert table["exact_back"][3::4] == approx([0.56433, 1.60642, 2.54420, 3.28941], abs=1e-5)
    assert table["exact_up"][3::4] == approx([3.01721, 4.93457, 6.03253, 6.69964], abs=1e-5)
    assert table["back"] == approx(table["exact_back"], abs=0.05)
    assert table["up"] == approx(table["exact_up"], abs=0.05)
    assert table["reaction"] == approx(-np.array(table["force"]), rel=1e-6)


def test_the_sheet_rests_on_the_floor(demo):
    table = demo("droop", "--cells", 8, 4)
    assert table["energy"] == approx([-0.19178, -6.0165], rel=0.02)
    assert table["tip_x"] == approx([1.98589, 1.96999], abs=5e-3)


def test_the_free_bilayer_takes_the_energy_of_a_helix(demo):
    table = demo("helix")
    assert table["energy"] == approx([2], rel=0.1)
    assert table["stable"] == [True]


def test_the_wide_bilayer_rolls_up(demo):
    table = demo("bilayer_roll", "--cells", 8, 3)
    assert table["energy"][-1] == approx(20, rel=0.15)
    assert table["stable"][-1]


def test_the_slit_annulus_rises_as_a_koiter_shell_does(demo):
    table = demo("slit_annulus", "--cells", 6, ranks=2)
    assert table["inner"] == approx([4.2634, 6.7085, 10.4401, 12.6040, 13.847], rel=0.02)
    assert table["outer"] == approx([5.8593, 9.1410, 13.7400, 16.1636, 17.484], rel=0.02)


def test_the_bilayer_disc_passes_from_von_karmans_bowl_to_a_cylinder(demo):
    table = demo("bilayer_disc", "--cells", 7, picture="roll")
    assert table["depth"][:2] == approx([0.008406, 0.013470], rel=0.02)
    assert table["curvature_1"][-1] == approx(1.3, rel=0.04)
    assert table["curvature_2"][-1] == approx(0, abs=0.02)
    assert all(table["stable"])


def test_the_gel_discs_take_their_metrics_curvature_in_both_models(demo):
    table = demo("growing_disc", picture="saddle")
    assert table["extensible"] == [True, True, True, False, False]
    assert [table["depth"][row] for row in (0, 1, 3)] == approx([0.044902, 0.4, 0.4], rel=0.015)
    assert table["gauss_curvature"][1:] == approx([1, -1, 1, -1], rel=0.12)
    assert all(table["stable"])


def test_the_liquid_crystal_disc_becomes_the_cone_of_its_growth(demo):
    table = demo("cone")
    assert table["half_angle"] == approx([35.85], abs=0.1)
    assert table["error_estimate"][0] < 0.01 and all(table["stable"])


def test_the_magnetic_strip_is_its_elastica_in_both_models(demo):
    table = demo("magnetic_strip")
    assert table["extensible"] == [False, True]
    assert table["exact_z"] == approx([-0.16171] * 2, abs=1e-5)
    assert table["tip_z"] == approx(table["exact_z"], rel=3e-3)
    assert table["tip_x"] == approx(table["exact_x"], rel=3e-3)
    assert all(table["stable"])


def test_the_cantilever_is_pulled_in_at_the_beams_limit_load(demo):
    table = demo("pull_in")
    assert table["pull_in"] == approx([1.681], rel=2e-3)
    # A rigid plate on a spring is pulled in at a third of the gap, and a beam's tip goes further.
    assert 1 / 3 < table["share_of_gap"][0] < 1 / 2


def test_the_squares_energy_rises_towards_the_isometrys_as_it_thins(demo):
    table = demo("thickness", "--accuracy", 0.02)
    assert table["energy"][1:] == approx([-3.32738, -2.63048], rel=0.02)
    assert table["height"][1:] == approx([2.16343, 2.03442], rel=0.02)
    assert table["energy"][0] < table["energy"][1]


def test_a_curved_fold_tightens_by_the_cosine_of_half_its_angle(demo):
    table = demo("curved_fold", "--cells", 2)
    assert table["degrees"] == approx([50, 100], rel=0.02)
    assert table["radius"] == approx(np.cos(np.radians(table["degrees"]) / 2), rel=2e-3)


def test_the_box_folds_on_circular_hinges(demo):
    table = demo("box", "--cells", 4)
    assert table["exact_reach"][-1] == approx(0.5 + 0.4 / np.pi)
    assert table["exact_height"][-1] == approx(0.7 + 0.4 / np.pi)
    assert table["reach"] == approx(table["exact_reach"], abs=0.03)
    assert table["height"] == approx(table["exact_height"], abs=0.01)


def test_the_kirigami_strip_is_beams_while_flat_and_then_pops_out(demo):
    table = demo("kirigami", "--cells", 2)
    pull, force, energy = (np.array(table[name]) for name in ("pull", "force", "energy"))
    guided_beams = 2 * 1e6 * 0.04 * 0.9**3 / (6 * 4**3)
    assert table["height"][0] < 1e-9
    # A joint yields as if its beam were longer by half its depth, and shear adds to that.
    softer = (4 / 4.9) ** 3 / (1 + 3.12 * (0.9 / 4.9) ** 2)
    assert force[0] / pull[0] == approx(softer * guided_beams, rel=0.1)
    assert table["height"][-1] > 1 and force[-1] / pull[-1] < 0.02 * guided_beams
    work = np.diff(pull) * (force[1:] + force[:-1]) / 2
    assert np.diff(energy)[-2:] == approx(work[-2:], rel=0.01)
    assert all(table["stable"])


def test_the_tape_spring_snaps_into_a_fold_with_a_steady_moment(demo):
    table = demo("tape_spring")
    half, moments = np.pi / 6, table["moment"]
    inertia = 1e-4 * 0.01**3 * (half + np.sin(2 * half) / 2 - 2 * np.sin(half) ** 2 / half)
    at = dict(zip(table["degrees"], moments, strict=True))
    # The section's flattening makes the beam softer.
    assert [-at[-4], at[4]] == approx([2e11 * inertia * np.radians(4) / 0.12] * 2, rel=0.06)
    assert at[20] > 3 * at[60] and at[20] > -at[-12] > -1.5 * at[-20] > 0
    assert table["steady"][-1] == approx(0.2 / (12 * 0.91) * 1.3 * np.pi / 3)
    assert moments[-2:] == approx(table["with_edges"][-2:], rel=0.01)


def test_the_kresling_tube_has_a_second_state_with_no_stress(demo):
    table = demo("kresling")
    force, energy = np.array(table["force"]), np.array(table["energy"])
    assert energy[-1] < 1e-4 * energy.max() and abs(force[-1]) < 1e-2 * force.max()
    assert force[0] > 0 > force[-2]
    assert table["degrees"][-1] == approx(20, abs=0.01)


def test_the_spiral_is_a_circle_until_it_lies_on_itself(demo):
    pytest.importorskip("ipctk")
    table = demo("spiral")
    assert table["height"][:2] == approx([2 / 0.4, 2 / 0.6], rel=1e-3)
    assert table["height"][-1] == approx(2 + 0.05, abs=0.02)
    assert table["contact_force"][0] == 0 < table["contact_force"][-1]


def test_the_letter_fold_stops_flat(demo):
    pytest.importorskip("ipctk")
    table = demo("flat_fold")
    assert table["energy"][-1] == approx(0.2 / 2 * np.radians(20) ** 2, rel=0.02)
    assert table["height"][-1] < 0.01


def test_the_leaf_springs_loop_is_beam_theorys(demo):
    pytest.importorskip("ipctk")
    table = demo("leaf_spring")
    ways = np.where(np.array(table["t"]) <= 0.5, 1, -1)
    beam = 3 * np.array(table["deflection"]) / (1 - ways * 3 * 0.06 / 4)
    assert table["force"] == approx(beam, rel=0.015)


def test_the_imperfect_cylinder_buckles_at_koiters_loads(demo):
    table = demo("imperfect_cylinder")
    assert table["knock_down"] == approx(table["koiter"], rel=0.025)
    # For a small amplitude a, that theory is 2 (1 - k)^2 = 3 c a k.
    k = table["koiter"][0]
    assert 2 * (1 - k) ** 2 == approx(3 * np.sqrt(3 * 0.91) * 0.02 * k, rel=0.12)


def test_the_bracket_bends_as_a_frame_under_its_bolt_and_its_mass(tmp_path):
    assert main(["run", str(DEMOS / "bracket.toml"), "--output", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    area = 30 * (25 + 2.5 * np.pi + 55) - 16 * np.pi
    load = 50 + 9810 * (2e-4 + 7.85e-9 * 2 * area)
    assert summary["reactions"][0]["force"] == approx([0, 0, load], abs=1e-3)
    # The integral of the bolt's arm squared, along the wall, the bend and the shelf.
    arms = 25 * 50**2 + 5 * (45**2 * np.pi / 2 + 2 * 45 * 5 + 25 * np.pi / 4) + 45**3 / 3
    beam = 50 * arms / (2.1e5 * 30 * 2**3 / 12)
    assert 0.91 * beam < -summary["rigid_bodies"][0]["displacement"][2] < 1.03 * beam
    assert summary["probe_stresses"][1] == approx(6 * 50 * 50 / (30 * 2**2), rel=0.1)
    assert 1e-4 < np.sum(summary["effective_masses"], axis=0).max() < (load - 50) / 9810
    check_the_manual("bracket.toml", tmp_path / "out")


def test_the_pinched_hemisphere_has_the_published_displacements(demo):
    table = demo("hemisphere")
    assert table["outwards"] + table["inwards"] == approx([4.067, 8.178], rel=0.01)


def test_the_thermostat_has_timoshenkos_stresses(demo):
    table = demo("thermostat")
    for name in ("curvature", "bottom_MPa", "top_MPa"):
        assert table[name] == approx(table[f"exact_{name}"], rel=0.015)


def test_the_thermostats_clamped_blade_rises_on_timoshenkos_arc(tmp_path):
    assert main(["run", str(DEMOS / "thermostat.toml"), "--output", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    curvature = 24 * 17.8e-6 * 100 / (4e-4 * (14 + 1.4 + 1 / 1.4))
    # The clamp keeps the root from curling across, which curls it more along.
    assert 1 < summary["probes"][0][2] * curvature / (1 - np.cos(0.04 * curvature)) < 1.04
    check_the_manual("thermostat.toml", tmp_path / "out")


def test_the_cross_ply_is_a_saddle_and_then_either_of_two_cylinders(demo):
    table = demo("cross_ply", picture="about_x")
    found, theory = (np.array([table[f"{a}xx"], table[f"{a}yy"]]).T for a in ("", "theory_"))
    assert found[0] == approx(theory[0], rel=0.005)
    assert found[1:] == approx(theory[1:], abs=0.025 * theory.max())
    assert all(table["stable"])


def test_the_diaphragm_has_bessels_frequencies(demo):
    table = demo("diaphragm")
    assert table["kHz"] == approx(table["exact_kHz"], rel=0.002)


def test_the_stretched_ribbon_twists_into_a_helicoid(demo):
    table = demo("stretch_and_twist")
    assert table["degrees"] == approx([0, 22.5, 45, 67.5, 90])
    assert table["force"] == approx(table["helicoid_force"], rel=0.002)
    assert table["torque"] == approx(table["helicoid_torque"], rel=0.015, abs=1e-4)


def shallow_cap_pressures(rise, nu):
    """Marguerre's p a⁴/(D d) on a pinned cap with a²/(R d) = rise, as its pole sinks."""

    def rates(x, state, p):
        slope, bend, force, hoop, _ = state
        shear = -p[0] * x / 2 + force * (slope / x - rise)
        misfit = 12 * (1 - nu**2) * slope * (rise - slope / (2 * x))
        return [bend, shear + (slope / x - bend) / x, hoop, misfit + (force / x - hoop) / x, slope]

    x, state, p = np.linspace(1e-3, 1, 60), np.zeros((5, 60)), [0.0]
    for depth in np.arange(0.05, rise, 0.05):

        def ends(a, b, p, depth=depth):
            pole = [a[0] - 1e-3 * a[1], a[2] - 1e-3 * a[3], a[4] + depth]
            return [*pole, b[1] + nu * b[0], b[3] - nu * b[2], b[4]]

        found = solve_bvp(rates, ends, x, state, p)
        assert found.success
        state, p = found.sol(x), found.p
        yield p[0]


def test_the_dome_snaps_at_the_limit_loads_of_marguerres_equations(demo):
    table = demo("snapping_dome")
    rim, stiffness = 100 * np.sin(np.radians(5)), 2e5 * 0.2**3 / (12 * 0.91)
    known = np.fromiter(shallow_cap_pressures(rim**2 / 20, 0.3), float) * stiffness * 0.2 / rim**4
    assert table["limit_pressure"] == approx([known[:40].max(), known.min()], rel=0.01)
    ends = np.array([table["snap_from"], table["snap_to"]]) - table["limit_pressure"]
    assert (ends[0] * ends[1] < 0).all()


def heavy_elastica(length, weight_over_stiffness):
    """The tip of a cantilever under its own weight."""

    def rates(s, state):
        angle, bend = state[:2]
        shear = weight_over_stiffness * (length - s)
        return [bend, shear * np.cos(angle), np.cos(angle), np.sin(angle)]

    s = np.linspace(0, length, 50)
    found = solve_bvp(rates, lambda a, b: [a[0], b[1], a[2], a[3]], s, np.zeros((4, 50)), tol=1e-6)
    assert found.success
    return found.y[2:, -1]


def test_the_sheet_of_paper_droops_between_a_wide_plate_and_a_narrow_beam(tmp_path):
    assert main(["run", str(DEMOS / "paper_sheet.toml"), "--output", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    weight, beam = 800 * 9.81 * 1e-4, 4e9 * 1e-4**3 / 12
    wide, narrow = (heavy_elastica(0.15, weight / each) for each in (beam / (1 - 0.3**2), beam))
    x, _, z = summary["probes"][0]
    assert [x, z] == approx(wide, rel=0.015)
    assert narrow[1] < z < wide[1]
    assert summary["reactions"][0]["force"] == approx([0, 0, weight * 0.15 * 0.1], abs=1e-8)
    assert summary["error_estimate"] < 0.01 and summary["warnings"] == []
    check_the_manual("paper_sheet.toml", tmp_path / "out")


def test_the_ribbon_turns_over(tmp_path):
    case, coarse = DEMOS / "twisted_ribbon.toml", "mesh.cells=[24, 2]"
    done = run_command("run", case, "--set", coarse, "--output", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["probes"][1] == approx([10, 1, 0], abs=0.01)
    assert summary["stable"]
    # The centre line alone, as an elastica of length 12 pushed in by 2, would need this energy.
    assert summary["energy"] > 0.57
    left, right = (np.array(reaction["force"]) for reaction in summary["reactions"])
    assert np.linalg.norm(left + right) < 1e-5 * np.linalg.norm(left)


def test_a_bad_flag_gets_one_message_on_two_ranks(tmp_path):
    done = run_python(DEMOS / "buckling.py", "--tau", "-1", ranks=2, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("error: argument --tau") == 1
    assert not list(tmp_path.iterdir())


def test_an_output_that_cannot_be_written_is_refused_before_the_solve(tmp_path):
    (tmp_path / "taken").write_text("mine")
    done = run_python(DEMOS / "table4.py", "--full", "--output", "taken", ranks=2, cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("Cannot write") == 1
    assert "Traceback" not in done.stderr
    assert (tmp_path / "taken").read_text() == "mine"
