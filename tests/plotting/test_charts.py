"""The charts hold the numbers that the results do."""

from mpi4py import MPI

import numpy as np
import pytest

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plotting import charts
from dolfinx_isometry.plotting.sources import Directory


@pytest.fixture
def directory(results):
    return Directory(results, MPI.COMM_SELF)


def test_convergence_skips_a_cut_row_and_breaks_at_a_new_load(directory):
    history = directory.history()
    history.append({**history[-1], "iteration": 3, "t": 2, "energy": 5})
    energy, residual, defect, _ = charts.convergence(history).axes
    np.testing.assert_equal(energy.lines[0].get_ydata(), [3, 2, np.nan, 5])
    assert (residual.get_yscale(), defect.get_yscale()) == ("log", "linear")


def test_force_is_drawn_against_the_moving_supports_displacement(directory):
    records = directory.records()
    records[-1]["converged"] = False
    (curve,) = charts.reactions(records).axes[0].lines
    assert curve.get_label() == "support 1"
    assert np.allclose(curve.get_xydata(), [(2 * u, 3 * u * u) for u in (0.25, 0.5, 0.75)])


@pytest.mark.parametrize(("probes", "x"), [([[0, 0.6, 0.8]], 1.0), ([], 0.5)])
def test_with_fixed_supports_it_is_drawn_against_a_probe_or_the_load(probes, x):
    support = {"force": [0, 3, -4], "moment": [0, 2, 0], "displacement": [0, 0, 1e-7]}
    record = {"t": 0.5, "bounds": [[0, 0, 0], [1, 1, 1]], "reactions": [support]}
    force, moment = charts.reactions([{**record, "probe_displacements": probes}]).axes
    assert np.allclose(force.lines[0].get_xydata(), [(x, 5)])
    assert np.allclose(moment.lines[0].get_xydata(), [(0.5, 2)])


def test_the_error_is_drawn_against_the_cells(directory):
    levels = directory.refinements()
    levels[0]["error_estimate"] = None
    error, energy = charts.refinement(levels).axes
    assert (error.get_xscale(), error.get_yscale()) == ("log", "log")
    np.testing.assert_allclose(error.lines[0].get_xydata()[1:], [(900, 0.01), (2500, 0.0036)])
    np.testing.assert_allclose(energy.lines[0].get_xydata()[0], (400, 1.02))


def test_meshes_left_at_different_loads_are_not_joined(directory):
    levels = [
        level | {"t": t} for level, t in zip(directory.refinements(), (0.5, 0.5, 1), strict=True)
    ]
    curves = charts.refinement(levels).axes[1].lines
    assert {c.get_label(): list(c.get_xdata()) for c in curves} == {
        "t = 0.5": [400, 900],
        "t = 1": [2500],
    }


def test_convergence_breaks_at_a_new_mesh_and_needs_no_penalty(directory):
    first, second = (row | {"eta0": np.nan, "cells": 10} for row in directory.history())
    energy = charts.convergence([first, second, second | {"cells": 20}]).axes[0]
    np.testing.assert_equal(energy.lines[0].get_ydata(), [3, 2, np.nan, 2])
    assert energy.get_legend_handles_labels()[1] == ["new mesh"]


def test_nothing_to_chart_is_said():
    with pytest.raises(InputError, match="no error estimate"):
        charts.refinement([])
    with pytest.raises(InputError, match="no iterations"):
        charts.convergence([])
    with pytest.raises(InputError, match="no clamp or pin"):
        charts.reactions([{"t": 1, "reactions": []}])
