"""What a run does when a finer mesh fails, memory runs out, or a pivot is zero."""

import pytest
from launch import run_code
from plates import MODELS, cantilever, made_of, strip
from real_sheets import square
from snapping import roof

from dolfinx_isometry import InputError, Material, Observer, solve
from dolfinx_isometry.driver import real_sheet
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.factor import Factor


@pytest.mark.mpi
def test_observers_see_the_return_to_a_coarser_mesh(monkeypatch):
    class Meshes(Observer):
        counts = []

        def on_mesh(self, sheet, level):
            self.counts.append(sheet.mesh.topology.index_map(2).size_global)

    plate, equilibria = square(0.01, 0.04, 20), Level.equilibria
    first = plate.sheet.mesh.topology.index_map(2).size_global

    def fails_if_refined(level, target):
        if level.cells.global_count > first:
            raise SolverError("a made-up failure")
        return equilibria(level, target)

    monkeypatch.setattr(Level, "equilibria", fails_if_refined)
    found = solve(plate, accuracy=1e-4, observers=[Meshes()])
    assert Meshes.counts[0] > first == Meshes.counts[1] == found.cells
    assert any("On a finer mesh a made-up failure" in each for each in found.warnings)


@pytest.mark.slow
def test_one_rank_that_runs_out_of_memory_ends_the_job():
    source = """
        from dolfinx_isometry import Clamp, Material, Plate, rectangle, solve
        from dolfinx_isometry.driver.level import Level

        equilibria = Level.equilibria

        def exhausted(level, target):
            if level.cells.comm.rank == 1 and not level.cells.as_given:
                raise MemoryError
            return equilibria(level, target)

        Level.equilibria = exhausted
        sheet = rectangle((0, 0), (1, 1), cells=(2, 2))
        material = Material(thickness=0.01, extensible=True)
        clamps = [Clamp(["left", "top"])]
        plate = Plate(sheet, material=material, supports=clamps, force=(0, 0, 0.01))
        solve(plate, accuracy=1e-4)
    """
    ended = run_code(source, ranks=2)
    assert ended.returncode and "rank 1 is out of memory" in ended.stderr


def test_the_check_against_a_real_sheet_keeps_the_memory_limit(monkeypatch):
    limits, of = [], real_sheet.Task.of
    monkeypatch.setattr(
        real_sheet.Task, "of", lambda *given: limits.append(given[1].memory_limit) or of(*given)
    )
    solve(cantilever(strip((4, 1)), material=Material(thickness=0.01)), memory_limit=3)
    assert limits == [3, 3]


@pytest.mark.mpi
def test_an_arc_goes_on_past_a_zero_pivot(monkeypatch):
    plate, options = roof(12.7, 300), {"path": "arc-length", "order": 2}
    right, factorise, calls = solve(plate, **options), Factor.factorise, []

    def singular_at_times(factor):
        calls.append(factor)
        if len(calls) % 7 == 3:
            factor.matrix.zeroEntries()
        return factorise(factor)

    monkeypatch.setattr(Factor, "factorise", singular_at_times)
    found = solve(plate, **options)
    assert found.converged and found.energy == pytest.approx(right.energy, rel=1e-7)


@pytest.mark.mpi
@MODELS
def test_a_trust_region_is_refused_by_name(extensible):
    plate = cantilever(strip((4, 1)), material=made_of(extensible, 0.05))
    with pytest.raises(InputError, match="newtontr"):
        solve(plate, petsc_options={"snes_type": "newtontr"})


@pytest.mark.mpi
@MODELS
@pytest.mark.parametrize("force", [0.0, 0.1])
def test_petscs_own_backtracking_serves_with_and_without_a_load(extensible, force):
    plate = cantilever(strip((4, 1)), material=made_of(extensible, 0.05), force=(0, 0, force))
    found = solve(plate, steps=[0, 1], petsc_options={"snes_linesearch_type": "bt"})
    assert found.converged and found.energy == pytest.approx(solve(plate).energy, rel=1e-6)
