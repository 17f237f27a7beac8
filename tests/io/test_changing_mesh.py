"""Results, checkpoints and progress of a run whose mesh is refined as it goes."""

import errno
import io
import os
from dataclasses import replace

from mpi4py import MPI

import cases
import numpy as np
import pytest
from dolfinx.mesh import meshtags
from rolled import cylinder, rolled
from sheets import unstructured

from dolfinx_isometry import Plate, Progress, Results, Sheet, load, plot_steps, rectangle
from dolfinx_isometry.cli.report import outcome
from dolfinx_isometry.errors import InputError, OutputError
from dolfinx_isometry.fem.taylor import corners
from dolfinx_isometry.io.case.reader import Case
from dolfinx_isometry.io.checkpoint import read_checkpoint, write_checkpoint
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.records import Snapshot
from dolfinx_isometry.results.nodes import node_positions
from dolfinx_isometry.sheet import fingerprint, refine

WORLD = MPI.COMM_WORLD
LEVELS = [
    {"cells": 400, "energy": 1.5, "error_estimate": 0.04, "seconds": 1.0},
    {"cells": 1600, "energy": 1.25, "error_estimate": 0.004, "seconds": 2.0},
]


def case_on(comm, length=2, **options):
    sheet = rectangle((0, 0), (length, 1), cells=(3, 2), comm=comm)
    return Case(Plate(sheet), Options(**{"accuracy": 0.01, **options}))


def centres_of(sheet):
    return Snapshot({"centres": corners(sheet).mean(axis=1)}, {"history": []}, sheet)


def assert_restarts_on(directory, case, sheet_print):
    found = read_checkpoint(directory, case)
    assert fingerprint(found.sheet) == sheet_print
    np.testing.assert_allclose(found.cells["centres"], corners(found.sheet).mean(axis=1))


@pytest.mark.mpi
def test_each_step_is_stored_on_its_own_mesh(shared_tmp_path):
    first = unstructured((0, 0), (2, 1), 100)
    results, sheet, listed = Results(shared_tmp_path), first, []
    results.on_start(Plate(first))
    for t in (0.5, 1.0):
        sheet = refine(sheet)
        step = replace(rolled(sheet, t, t=t), refinements=LEVELS, penalty=None, gauss_share=None)
        listed.append((t, step.cells))
        step.steps = [{"t": reached} for reached, _ in listed]
        results.on_step(step)
        assert load(shared_tmp_path).cells == step.cells
    results.on_finish(step)
    assert cases.listed_steps(shared_tmp_path) == listed
    assert len(list(shared_tmp_path.glob("solution/sheet-*"))) == 1
    for options in ({}, {"comm": MPI.COMM_SELF}, {"sheet": first}, {"sheet": sheet}):
        loaded = load(shared_tmp_path, **options)
        assert loaded.summary() == step.summary()
        assert fingerprint(loaded.sheet) == fingerprint(sheet)
        flat, deformed = node_positions(loaded)
        np.testing.assert_allclose(deformed, cylinder(flat, 1.0), atol=1e-3)
    assert loaded.sheet is sheet
    with pytest.raises(InputError, match="another mesh"):
        load(shared_tmp_path, sheet=refine(first))
    assert plot_steps(shared_tmp_path, field="defect", edges=True, width=200).width == 200


@pytest.mark.mpi
def test_a_checkpoint_brings_its_mesh_to_any_ranks(shared_tmp_path):
    case = case_on(WORLD)
    for sheet in (case.plate.sheet, refine(case.plate.sheet), case.plate.sheet):
        write_checkpoint(shared_tmp_path, case, centres_of(sheet))
        for comm in (WORLD, MPI.COMM_SELF):
            assert_restarts_on(shared_tmp_path, case_on(comm, max_cells=99), fingerprint(sheet))
        with pytest.raises(InputError, match="another mesh"):
            read_checkpoint(shared_tmp_path, case_on(WORLD, length=3))
        assert_restarts_on(shared_tmp_path, case_on(WORLD, accuracy=0.02), fingerprint(sheet))
        with pytest.raises(InputError, match="solver.tolerance was 0.0001 and is now 0.001"):
            read_checkpoint(shared_tmp_path, case_on(WORLD, tolerance=1e-3))
    assert not list(shared_tmp_path.glob("checkpoint/sheet-*"))


@pytest.mark.mpi
@pytest.mark.parametrize("file", ["sheet-*/.sheet.json.partial", ".index.json.partial"])
def test_a_failed_write_keeps_the_last_checkpoint_and_its_mesh(shared_tmp_path, monkeypatch, file):
    case = case_on(WORLD)
    sheet = refine(case.plate.sheet)
    write_checkpoint(shared_tmp_path, case, centres_of(sheet))

    def sync(descriptor):
        if list(shared_tmp_path.glob(f"checkpoint/{file}")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(OutputError, match="No space left"):
        write_checkpoint(shared_tmp_path, case, centres_of(refine(sheet)))
    assert_restarts_on(shared_tmp_path, case, fingerprint(sheet))
    assert len(list(shared_tmp_path.glob("checkpoint/sheet-*"))) == 1


def test_a_checkpoint_is_refused_once_a_region_has_moved_in_the_mesh(tmp_path):
    case = case_on(MPI.COMM_SELF)
    mesh = case.plate.sheet.mesh

    def with_cell(cell):
        tags = meshtags(mesh, 2, np.array([cell], np.int32), np.array([5], np.int32))
        return replace(case, plate=Plate(Sheet(mesh, cell_tags=tags)))

    write_checkpoint(tmp_path, with_cell(0), centres_of(with_cell(0).plate.sheet))
    assert read_checkpoint(tmp_path, with_cell(0)).record == {"history": []}
    with pytest.raises(InputError, match="other groups"):
        read_checkpoint(tmp_path, with_cell(1))


def test_progress_and_the_report_show_each_level():
    plate, log = case_on(WORLD).plate, io.StringIO()
    solution = replace(
        rolled(plate.sheet, 1),
        cells=1600,
        extensible=True,
        membrane_energy=0.25,
        max_strain=1e-3,
        error_estimate=0.004,
        refinements=LEVELS,
        obstacle_forces=[[0, 0, 2]],
    )
    progress = Progress(log)
    progress.on_start(plate)
    progress.on_mesh(plate.sheet, LEVELS[0])
    for row in solution.history[:2]:
        progress.on_iteration(replace(row, cells=1600), None)
    assert log.getvalue().splitlines()[1:-2] == [
        "400 cells gave energy 1.5, with an estimated error of 4%",
        "on a mesh of 1,600 cells",
    ]
    report = " ".join(outcome(solution.summary(), "out").split())
    assert "max strain 0.001 of the membrane" in report
    assert "mesh error about 0.4% on 1,600 cells, the last of 2 meshes" in report
    assert "obstacle 0 force (0, 0, 2)" in report
    assert "defect" not in report and "stress" not in report


@pytest.mark.parametrize(("last", "shown"), [(1e-9, True), (30.0, False), (29.9, False)])
def test_the_report_names_a_larger_stress_earlier_on_the_path(last, shown):
    steps = [
        {"t": 0.5, "converged": True, "max_stress": 30.0, "errors": {"stress": 0.02}},
        {"t": 0.7, "converged": False, "max_stress": 99.0},
        {"t": 1.0, "converged": True, "max_stress": last},
    ]
    summary = rolled(case_on(WORLD).plate.sheet, 1).summary() | {"max_stress": last, "steps": steps}
    report = outcome(summary, "out")
    assert ("it was" in report) == shown
    assert ("it was 30 at t = 0.5, with an error of 2" in report) == shown
