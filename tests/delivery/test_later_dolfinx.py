"""DOLFINx 0.12's way of partitioning, imitated on 0.11."""

from mpi4py import MPI

import dolfinx
import pytest
from dolfinx import graph
from dolfinx import mesh as dmesh
from mesh_samples import ELEMENTS, NODES, save
from sheets import assert_ghosted

from dolfinx_isometry import read_mesh

pytestmark = [
    pytest.mark.mpi,
    pytest.mark.skipif(not hasattr(dmesh, "create_cell_partitioner"), reason="it is 0.12 already"),
    pytest.mark.skipif(not dolfinx.has_ptscotch, reason="there is no Scotch"),
]


def test_scotch_is_still_chosen(monkeypatch, shared_tmp_path):
    create, wrap = dmesh.create_mesh, dmesh.create_cell_partitioner
    scotch, given = graph.partitioner_scotch(), []

    def create_mesh(comm, cells, e, x, partitioner=None, ghost_mode=dmesh.GhostMode.none, **more):
        given.append(partitioner)
        if partitioner is scotch:
            partitioner = wrap(scotch, ghost_mode, 2)
        return create(comm, cells, e, x, partitioner, **more)

    monkeypatch.setattr(graph, "partitioner_scotch", lambda: scotch)
    monkeypatch.setattr(dmesh, "create_mesh", create_mesh)
    monkeypatch.delattr(dmesh, "create_cell_partitioner")
    path = shared_tmp_path / "plate.inp"
    if MPI.COMM_WORLD.rank == 0:
        save(path, NODES + ELEMENTS)
    MPI.COMM_WORLD.barrier()
    assert_ghosted(read_mesh(path, refine=2), 6)
    assert given[0] is (scotch if MPI.COMM_WORLD.size > 1 else None)
