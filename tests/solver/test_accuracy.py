"""The automatic penalty and the warnings, against exact isometries."""

import accuracy
import exact
import pytest
from plates import PAPER, STRONG, WEAK, defect, square

from dolfinx_isometry import solve
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.isometric import penalty as tightening
from dolfinx_isometry.models.isometric.methods.proximal_newton import ProximalNewton
from dolfinx_isometry.solver import minimiser


def stages(solution):
    """The history's runs of one η₀, which a stage that changes only η₁ does not break."""
    return list(dict.fromkeys(row.eta0 for row in solution.history))


@pytest.mark.parametrize(
    ("found", "energy", "height"),
    [
        (exact.corner_clamped(4, 4, WEAK), -1.481238e-3, 0.066640),
        (exact.corner_clamped(4, 4, STRONG), -1.977255, 1.798190),
        (exact.cantilever(4, 1, 0.025), -0.01577545, 0.775766),
        (exact.buckled(4, 1, 2.8), 8.581943, 1.598922),
    ],
)
def test_the_exact_solutions_match_independent_values(found, energy, height):
    assert found.energy == pytest.approx(energy, rel=1e-6)
    assert found.height == pytest.approx(height, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "most"),
    [
        pytest.param("Square, f = 1", 1.25, marks=pytest.mark.mpi),
        ("Square, f = 0.025", 1.3),
        pytest.param("Square, f = 0.001", 1.4, marks=pytest.mark.slow),
        ("0.3×0.15 on two clamps, f = 2000", 1.3),
    ],
)
def test_the_default_is_near_the_best_isometry_where_the_paper_is_not(name, most):
    case = (accuracy.SERIES | accuracy.OTHERS)[name]
    plate = case.plate(300)
    paper, default = solve(plate, penalty=PAPER), solve(plate)
    assert paper.energy / case.energy > 2
    assert any("too soft" in warning and "auto" in warning for warning in paper.warnings)
    assert default.converged and default.stable
    assert 0.95 < default.energy / case.energy < most
    assert default.gauss_share < paper.gauss_share / 4
    assert defect(default) < 1e-12 and max(row.defect for row in default.history) < 1e-12
    assert default.warnings or default.energy / case.energy < 1.1


@pytest.mark.mpi
def test_a_cantilever_needs_no_tightening_and_gets_no_warning():
    case = accuracy.cantilever(4, 1, 0.025)
    solution = solve(case.plate(200))
    assert solution.energy == pytest.approx(case.energy, rel=5e-3)
    assert solution.bounds[1][2] == pytest.approx(0.775766, rel=5e-3)
    assert stages(solution) == [100] and not solution.warnings


def test_a_buckled_strip_is_not_locked():
    case = accuracy.buckled(4, 1, 2.8)
    solution = solve(case.plate(1000))
    assert solution.energy == pytest.approx(case.energy, rel=0.02)
    assert solution.bounds[1][2] == pytest.approx(1.598922, rel=0.02)
    assert not solution.warnings


def test_a_cone_is_not_locked():
    case = accuracy.cone(0.8)
    assert solve(case.plate(400)).energy == pytest.approx(case.energy, rel=0.03)


def test_too_few_cells_for_the_curvature_are_named():
    case = accuracy.buckled(4, 1, 2.8)
    solution = solve(case.plate(100), penalty=PAPER)
    assert solution.energy > 1.1 * case.energy
    assert any("too few cells" in warning for warning in solution.warnings)


def test_every_reported_step_is_tightened():
    stepped, half = solve(square(4, STRONG), steps=2), solve(square(4, STRONG / 2))
    assert stepped.steps[0]["penalty"] == half.penalty != list(PAPER)
    assert stepped.steps[0]["energy"] == pytest.approx(half.energy, rel=1e-6)


@pytest.mark.mpi
def test_a_stage_that_fails_falls_back_to_the_last_good_one(monkeypatch):
    advance, tried = ProximalNewton.advance, []

    def fail_at_the_second_tightening(method, point, tolerance):
        eta0 = method.system.penalty.eta0
        tried.extend({eta0} - set(tried))
        if tried.index(eta0) == 2:
            raise SolverError("a failure for the test")
        return advance(method, point, tolerance)

    monkeypatch.setattr(ProximalNewton, "advance", fail_at_the_second_tightening)
    solution = solve(square(4, STRONG))
    assert solution.converged and solution.penalty[0] == tried[1]
    assert f"eta0 = {tried[2]:g} broke down" in solution.warnings[0]
    assert solution.energy > solve(square(4, STRONG), penalty=PAPER).energy


def test_a_stage_may_pass_its_limit_while_the_energy_falls(monkeypatch):
    expected = solve(square(4, STRONG))
    monkeypatch.setattr(tightening, "STAGE_ITERATIONS", 1)
    monkeypatch.setattr(minimiser, "LONGEST_DESCENT", 60)
    monkeypatch.setattr(minimiser, "STEADY_FALL", -1)
    assert solve(square(4, STRONG)).energy == pytest.approx(expected.energy, rel=1e-6)
    monkeypatch.setattr(minimiser, "STEADY_FALL", 1e9)
    assert "did not converge" in solve(square(4, STRONG)).warnings[0]


def test_a_sheet_too_flat_to_tighten_says_so():
    solution = solve(square(4, 1e-8))
    assert solution.converged and solution.penalty == list(PAPER)
    assert "linear plate theory" in solution.warnings[0]


@pytest.mark.slow
@pytest.mark.mpi
def test_reactions_balance_a_load_that_the_penaltys_rounding_exceeds():
    solution = solve(accuracy.corner_clamped(4, 4, 1e-4).plate(100))
    (reaction,) = solution.reactions
    assert solution.converged and solution.penalty[0] > 1e12
    assert reaction["force"] == pytest.approx([0, 0, -16e-4], abs=1e-9)
    assert reaction["moment"] == pytest.approx([-16e-4, 16e-4, 0], abs=1e-7)
