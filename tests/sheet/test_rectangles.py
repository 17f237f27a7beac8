from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from sheets import assert_ghosted, cell_count, edge_ends, measure, unstructured

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.sheet import cell_ids, rectangle

pytestmark = pytest.mark.mpi


def centres(mesh):
    owned = mesh.topology.index_map(2).size_local
    local = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned]].mean(axis=1).round(10)
    return sorted(mesh.comm.allreduce(local.tolist()))


@pytest.mark.parametrize("diagonal", ["crossed", "left", "right"])
def test_the_cells_are_those_of_dolfinx(diagonal):
    sheet = rectangle((-1, 2), (3, 3), cells=(5, 3), diagonal=diagonal)
    theirs = dmesh.create_rectangle(
        MPI.COMM_WORLD, [(-1, 2), (3, 3)], (5, 3), diagonal=getattr(dmesh.DiagonalType, diagonal)
    )
    assert centres(sheet.mesh) == centres(theirs)
    assert sorted(MPI.COMM_WORLD.allreduce(cell_ids(sheet).tolist())) == list(
        range(cell_count(sheet))
    )
    assert_ghosted(sheet, 10)


@pytest.mark.parametrize(
    "make",
    [
        lambda *box: rectangle(*box, cells=(1, 1), diagonal="left"),
        lambda *box: rectangle(*box, cells=(7, 4)),
        lambda *box: unstructured(*box, 150),
    ],
)
def test_the_named_edges_are_exactly_where_they_should_be(make):
    sheet = make((0.1, -0.3), (2.2, 0.7))
    sides = {
        "left": (0, 0.1, 1),
        "right": (0, 2.2, 1),
        "bottom": (1, -0.3, 2.1),
        "top": (1, 0.7, 2.1),
    }
    for name, (axis, level, length) in sides.items():
        assert (edge_ends(sheet, name)[..., axis] == level).all()
        assert measure(sheet, name) == pytest.approx(length)
    assert measure(sheet) == pytest.approx(2.1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"upper": (0, 1)}, "greater x and y"),
        ({"upper": (1, np.nan)}, "finite"),
        ({"lower": "00"}, "two finite numbers"),
        ({"upper": (1e200, 1e200)}, "across"),
        ({"upper": (1, 1e-12)}, "degenerate"),
        ({"cells": (0, 2)}, "positive whole"),
        ({"cells": (1.5, 2)}, "positive whole"),
        ({"cells": 3}, "two positive"),
        ({"cells": (10**6, 10**6)}, "too large"),
        ({"diagonal": "up"}, "crossed"),
    ],
)
def test_bad_arguments(change, cause):
    with pytest.raises(InputError, match=cause):
        rectangle(**{"lower": (0, 0), "upper": (1, 1), "cells": (2, 2)} | change)
