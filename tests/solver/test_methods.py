"""The methods on the paper's square, against an independent NumPy model's values."""

from functools import cache

import numpy as np
import pytest
from plates import PAPER, STRONG, WEAK, cantilever, defect, square, strip

from dolfinx_isometry import Plate, solve

METHODS = ["proximal-newton", "proximal-galerkin", "gradient-flow"]
MINIMA = {
    (10, WEAK): -9.947961204e-3,
    (20, WEAK): -9.634015957e-3,
    (10, STRONG): -5.298536859,
    (20, STRONG): -4.194823268,
}


def parallel(*values):
    return pytest.param(*values, marks=pytest.mark.mpi)


@cache
def minimum(n, force):
    return solve(square(n, force), penalty=PAPER)


def assert_descends_on_the_constraint(solution):
    assert solution.converged, solution.reason
    energies = np.array([0.0] + [row.energy for row in solution.history])
    assert np.diff(energies).max() <= 1e-12 * abs(solution.energy)
    assert max(row.defect for row in solution.history) < 1e-12
    assert defect(solution) < 1e-12


@pytest.mark.parametrize(
    ("n", "force", "tau", "iterations", "energies"),
    [
        parallel(10, WEAK, 2.0, 4, [-9.80278e-3, -9.90878585e-3]),
        (20, WEAK, 2.0, 4, [-9.53748e-3, -9.61071260e-3]),
        pytest.param(10, STRONG, 0.05, 138, [-5.29846187], marks=pytest.mark.slow),
    ],
)
def test_algorithm_1(n, force, tau, iterations, energies):
    solution = solve(square(n, force), method="proximal-galerkin", step=tau, stop="energy")
    assert solution.penalty == [100, 100]
    assert solution.iterations == iterations
    assert {row.step for row in solution.history} == {tau}
    last = [row.energy for row in solution.history[-len(energies) :]]
    assert last == pytest.approx(energies, rel=1e-5)
    assert solution.energy == last[-1]
    assert_descends_on_the_constraint(solution)


@pytest.mark.mpi
@pytest.mark.slow
def test_algorithm_1_as_printed():
    solution = solve(square(10, WEAK), method="proximal-galerkin-mixed", step=2.0, stop="energy")
    assert solution.iterations == 4
    assert solution.energy == pytest.approx(-9.90878585e-3, rel=1e-7)
    assert solution.history[-2].energy == pytest.approx(-9.80278e-3, rel=1e-5)
    assert 2 * 4 <= solution.newton_steps <= 14  # The paper's count is 14.
    assert_descends_on_the_constraint(solution)


@pytest.mark.parametrize(
    ("n", "force", "energy", "drift", "iterations"),
    [
        parallel(10, WEAK, -9.96774e-3, 9.58e-4, 8),
        pytest.param(20, WEAK, -9.70719e-3, 5.19e-4, 14, marks=pytest.mark.slow),
        (10, STRONG, -9.1919, 0.863, 11),
    ],
)
def test_gradient_flow(n, force, energy, drift, iterations):
    solution = solve(square(n, force), method="gradient-flow", stop="energy")
    assert solution.converged
    assert solution.iterations == iterations
    assert solution.history[-1].step == pytest.approx(4 / n)
    assert solution.energy == pytest.approx(energy, rel=1e-5)
    assert solution.defect == pytest.approx(drift, rel=1e-3)
    assert defect(solution) == pytest.approx(solution.defect, rel=1e-9)
    assert any("far from an isometry" in text for text in solution.warnings) == (force == STRONG)


@pytest.mark.parametrize(
    ("n", "force"), [parallel(10, WEAK), parallel(10, STRONG), (20, WEAK), (20, STRONG)]
)
def test_the_default_method_ends_within_1e_7_of_the_discrete_minimum(n, force):
    solution = minimum(n, force)
    assert solution.method == "proximal-newton"
    assert solution.energy == pytest.approx(MINIMA[n, force], rel=1e-7)
    assert solution.stable is True
    assert solution.factorisations <= 20
    assert_descends_on_the_constraint(solution)


def test_the_residual_rule_takes_algorithm_1_to_the_discrete_minimum():
    solution = solve(square(10, WEAK), method="proximal-galerkin", step=2.0)
    assert solution.energy == pytest.approx(MINIMA[10, WEAK], rel=1e-7)
    assert_descends_on_the_constraint(solution)


@pytest.mark.parametrize("force", [parallel(WEAK), STRONG])
def test_algorithm_1_finds_its_own_step(force):
    solution = solve(square(4, force), method="proximal-galerkin")
    converged = solve(square(4, force), penalty=PAPER, tolerance=1e-8)
    assert solution.energy == pytest.approx(converged.energy, rel=1e-7)
    assert_descends_on_the_constraint(solution)


@pytest.mark.parametrize("options", [{"step": 0.5}, {"stop": "energy", "tolerance": 1e-9}])
def test_the_default_method_takes_a_fixed_step_or_the_energy_rule(options):
    solution = solve(square(4, STRONG), penalty=PAPER, **options)
    assert solution.energy == pytest.approx(minimum(4, STRONG).energy, rel=1e-7)
    assert "step" not in options or {row.step for row in solution.history} == {0.5}


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("held", [True, False])
def test_an_unloaded_sheet_stays_flat(method, held):
    solution = solve(cantilever(force=(0, 0, 0)) if held else Plate(strip()), method=method)
    assert solution.converged and solution.stable
    assert solution.iterations <= 2
    assert solution.energy == pytest.approx(0, abs=1e-20)
    np.testing.assert_allclose(solution.bounds, [[0, 0, 0], [4, 1, 0]], atol=1e-12)
    assert solution.gauss_share == 0
    assert solution.warnings == []


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
def test_running_out_of_iterations_keeps_the_last_state(method):
    solution = solve(square(4, STRONG), method=method, max_iterations=1)
    assert not solution.converged
    assert "max_iterations" in solution.reason
    assert solution.energy == solution.history[-1].energy < 0
    assert "not an equilibrium" in solution.warnings[0]
