import json

from mpi4py import MPI

import pytest
from rolled import rolled

from dolfinx_isometry.io.vtk import write_collection, write_step
from dolfinx_isometry.sheet import rectangle


@pytest.fixture
def results(tmp_path):
    """A results directory in which a strip curls up in four steps, over a ball."""
    sheet = rectangle((0, 0), (3, 1), cells=(6, 2), comm=MPI.COMM_SELF)
    path = [rolled(sheet, t, t=t) for t in (0.25, 0.5, 0.75, 1.0)]
    steps = [(step.t, write_step(step, tmp_path, i)) for i, step in enumerate(path)]
    write_collection(MPI.COMM_SELF, tmp_path, steps)
    ball = {"sphere": {"centre": [1, 0.5, -1], "radius": 0.8}}
    summary = {"format": 2, "steps": path[-1].steps, "obstacles": [ball]}
    summary["refinements"] = [
        {"cells": cells, "energy": 1 + 8 / cells, "error_estimate": 9 / cells, "seconds": 1}
        for cells in (400, 900, 2500)
    ]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    (tmp_path / "history.csv").write_text(
        "iteration,t,energy,defect,residual,step,eta0\n1,1,3,0,1,2,100\n2,1,2,0,0.1,4,100\n3,1,1"
    )
    return tmp_path
