"""What a solution offers, and the package's public names."""

import json

import numpy as np
import pytest
from dolfinx import fem
from plates import PAPER, cantilever

import dolfinx_isometry
from dolfinx_isometry import InputError, solve


@pytest.fixture(scope="module")
def solution():
    return solve(cantilever(), penalty=PAPER, steps=2, probes=[(0.1, 0.2)])


@pytest.mark.mpi
def test_the_summary_is_json_and_agrees_on_all_ranks(solution):
    summary = solution.summary() | {"seconds": None}
    texts = solution.sheet.mesh.comm.allgather(json.dumps(summary, allow_nan=False))
    assert len(set(texts)) == 1
    last = solution.history[-1]
    assert (summary["format"], summary["cells"]) == (4, 64)
    assert (summary["iterations"], summary["energy"]) == (last.iteration, last.energy)


@pytest.mark.mpi
def test_the_deformation_is_the_flat_sheet_plus_the_displacement(solution):
    flat = fem.Function(solution.deformation.function_space)
    flat.interpolate(lambda x: x)
    moved = flat.x.array + solution.displacement.x.array
    np.testing.assert_allclose(solution.deformation.x.array, moved, atol=1e-14)


def test_probes_and_bounds_agree_with_the_deformation(solution):
    y, geometry = solution.deformation, solution.sheet.mesh.geometry
    corners = geometry.x[geometry.dofmaps[0]]
    cells = np.arange(len(corners), dtype=np.int32)
    vertices = y.eval(corners.reshape(-1, 3), cells.repeat(3))
    np.testing.assert_allclose(solution.bounds, [vertices.min(0), vertices.max(0)], atol=1e-13)
    point = np.array([0.1, 0.2, 0])
    holder = cells[[np.linalg.norm(corners.mean(axis=1) - point, axis=1).argmin()]]
    assert solution.probes[0] == pytest.approx(y.eval(point, holder), abs=1e-13)


def test_an_unknown_field_lists_the_known_ones(solution):
    with pytest.raises(InputError, match="bending_moment"):
        solution.field("stress")


def test_every_public_name_loads_and_is_documented():
    for name in dolfinx_isometry.__all__:
        assert getattr(dolfinx_isometry, name).__doc__, name
    with pytest.raises(AttributeError):
        _ = dolfinx_isometry.Problem
