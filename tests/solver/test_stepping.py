"""Load steps, a given start, and the second solve of `verify`."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from plates import PAPER, cantilever, square, squeezed, strip

from dolfinx_isometry import Clamp, InputError, Observer, Plate, Rotation, solve, verify
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.isometric.methods.proximal_newton import Corrections, ProximalNewton
from dolfinx_isometry.sheet import refine


class Collector(Observer):
    def __init__(self):
        self.solutions = []

    def on_step(self, solution):
        self.solutions.append(solution)


@pytest.mark.parametrize("method", ["proximal-newton", "proximal-galerkin"])
def test_every_requested_step_is_the_equilibrium_at_its_load(method):
    sheet, seen, factors = strip(), Collector(), [0.0, 0.1, 0.35, 0.9]
    last = solve(cantilever(sheet), method=method, penalty=PAPER, steps=factors, observers=[seen])
    assert [step["t"] for step in last.steps] == [each.t for each in seen.solutions] == factors
    for step in last.steps:
        direct = solve(cantilever(sheet, force=(0, 0, 0.1 * step["t"])), penalty=PAPER)
        assert step["energy"] == pytest.approx(direct.energy, rel=1e-7)


def test_the_gradient_flow_follows_load_steps():
    solution = solve(cantilever(force=(0, 0, 0.002)), method="gradient-flow", steps=3)
    assert [step["t"] for step in solution.steps] == [1 / 3, 2 / 3, 1]
    for step in solution.steps:
        assert step["energy"] == pytest.approx(-((0.002 * step["t"]) ** 2) * 4**5 / 40, rel=0.01)


def test_a_clamp_that_turns_beyond_a_full_circle_is_not_taken_the_short_way():
    ends = [
        Clamp("left"),
        Clamp("right", rotation=Rotation((0, -1, 0), 360), displacement=(-4, 0, 0)),
    ]
    solution = solve(Plate(strip((32, 1)), supports=ends), penalty=PAPER)
    factors = [0, *sorted({row.t for row in solution.history})]
    assert solution.converged
    assert 360 * np.diff(factors).max() <= 90


def fail_on_long_steps(monkeypatch, longest):
    """Make the method fail beyond a distance from the last load that it took."""
    advance, taken, tried = ProximalNewton.advance, [0.0], []

    def fragile(self, point, tolerance):
        t = self.system.parameters.t
        tried.append(t)
        if t - taken[-1] > longest(t):
            raise SolverError("a made-up failure")
        taken.append(t)
        return advance(self, point, tolerance)

    monkeypatch.setattr(ProximalNewton, "advance", fragile)
    return tried


@pytest.mark.mpi
def test_steps_shrink_after_a_failure_and_grow_again(monkeypatch):
    expected = solve(cantilever(), penalty=PAPER)
    tried = fail_on_long_steps(monkeypatch, lambda t: 0.05 + 0.8 * t * (t > 0.1))
    solution = solve(cantilever(), penalty=PAPER)
    strides = np.diff([0, *sorted({row.t for row in solution.history})])
    assert tried[0] == 1 and strides[0] < 0.5 and strides.max() > strides[0]
    assert [step["t"] for step in solution.steps] == [1]
    assert solution.energy == pytest.approx(expected.energy, rel=1e-7)


def test_a_load_that_no_step_can_pass_ends_near_it(monkeypatch):
    fail_on_long_steps(monkeypatch, lambda t: 1 if t < 0.6 else 0)
    solution = solve(cantilever(strip((4, 1))), penalty=PAPER, steps=2)
    assert not solution.converged
    assert "a made-up failure" in solution.reason and "however small" in solution.reason
    assert [step["converged"] for step in solution.steps] == [True, False]
    assert solution.t == pytest.approx(0.6, abs=1e-3)


def test_subproblems_that_claim_success_and_gain_nothing_end_the_run(monkeypatch):
    taus = []

    def idle(self):
        taus.append(self.method.tau)
        assert len(taus) < 2000
        self.decrements, self.first_share = [1.0, 0.0], 1.0
        return True

    monkeypatch.setattr(Corrections, "minimise", idle)
    solution = solve(cantilever(strip((2, 1))), penalty=PAPER)
    assert not solution.converged and "no step lowers the energy" in solution.reason
    assert taus[1] < taus[0]


@pytest.mark.mpi
def test_a_correction_thought_negligible_cannot_raise_the_energy(monkeypatch):
    minimise, rises = Corrections.minimise, []

    def watched(self):
        # Under this load the first full correction overshoots.
        start = self.accepted.iterate
        minimise(careless := Corrections(self.method, start, np.inf, self.allowance))
        rises.append(careless.accepted.iterate.energy - start.energy)
        return minimise(self)

    monkeypatch.setattr(Corrections, "minimise", watched)
    solution = solve(square(4, 0.5), penalty=PAPER)
    assert solution.converged and max(rises) <= 1e-9 * abs(solution.energy)


@pytest.mark.mpi
def test_a_start_chooses_the_branch_and_saves_work():
    sheet = strip((16, 2))
    down = solve(squeezed(sheet, 0.2, -1e-3), penalty=PAPER)
    cold, warm = (
        solve(squeezed(sheet, 0.25, 1e-3), penalty=PAPER, probes=[(2, 0.5)], start=start)
        for start in (None, down)
    )
    assert warm.converged and warm.stable
    assert warm.probes[0][2] == pytest.approx(-cold.probes[0][2], rel=1e-3)
    assert warm.probes[0][2] < 0
    assert warm.factorisations < cold.factorisations


@pytest.mark.parametrize("method", ["proximal-newton", "proximal-galerkin"])
def test_a_start_off_the_constraint_is_brought_back_to_it(method):
    plate = cantilever()
    drifted = solve(plate, method="gradient-flow", stop="energy")
    solution = solve(plate, method=method, penalty=PAPER, start=drifted)
    assert drifted.defect > 1e-3 and solution.defect < 1e-12
    assert solution.energy == pytest.approx(solve(plate, penalty=PAPER).energy, rel=1e-7)


@pytest.mark.mpi
def test_a_start_on_another_sheet_is_refused():
    with pytest.raises(InputError, match="another sheet"):
        solve(cantilever(strip((4, 2))), start=solve(cantilever(), penalty=PAPER))


@pytest.mark.mpi
def test_verify_reports_the_move_to_the_refined_solution():
    exact, sheet = -0.01577545, strip((4, 1))
    plate, finer = (cantilever(each, force=(0, 0, 0.025)) for each in (sheet, refine(sheet)))
    options = {"penalty": PAPER, "probes": [(4, 0.5)]}
    coarse, fine = solve(plate, **options), solve(finer, **options)
    report = verify(plate, coarse, **options)
    assert report["converged"] and report["cells"] == 64
    assert exact < report["energy"] < coarse.energy
    assert report["energy"] == pytest.approx(fine.energy, rel=1e-7)
    assert report["energy_change"] == pytest.approx(coarse.energy / fine.energy - 1, rel=1e-3)
    move = np.linalg.norm(np.subtract(fine.probes, coarse.probes))
    assert report["probe_moves"] == pytest.approx([move], rel=1e-2)


def test_verify_evaluates_an_expression_of_the_position_anew():
    sheet = strip((4, 1))
    by_ufl = ufl.as_vector([0, 0, 0.01 * ufl.sin(ufl.SpatialCoordinate(sheet.mesh)[0])])
    plates = [cantilever(sheet, force=f) for f in (by_ufl, lambda x: (0, 0, 0.01 * np.sin(x[0])))]
    first, second = (verify(p, solve(p, penalty=PAPER), penalty=PAPER)["energy"] for p in plates)
    assert first == pytest.approx(second, rel=1e-9)


def test_verify_moves_a_function_to_its_mesh_and_needs_the_same_probes():
    sheet = strip((4, 1))
    function = fem.Function(fem.functionspace(sheet.mesh, ("P", 1, (3,))))
    function.x.array[2::3] = 0.01
    plate = cantilever(sheet, force=function)
    solution = solve(plate, penalty=PAPER)
    plain = verify(cantilever(sheet, force=(0, 0, 0.01)), solution, penalty=PAPER)
    assert verify(plate, solution, penalty=PAPER)["energy"] == pytest.approx(plain["energy"])
    with pytest.raises(InputError, match="same probes"):
        verify(cantilever(sheet), solution, probes=[(4, 0)])
