"""The charts hold the numbers that the results do."""

from mpi4py import MPI

import numpy as np
import pytest

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plotting import charts, curves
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


def drawn(axes):
    """The points of each line that has a label."""
    return {
        line.get_label(): line.get_xydata() for line in axes.lines if line.get_label()[0] != "_"
    }


def support(force, displacement=(0, 0, 0)):
    return {"force": force, "moment": [0, 2, 0], "displacement": displacement}


def test_force_is_drawn_against_the_moving_supports_displacement(directory):
    summary = directory.summary()
    summary["steps"][-1]["converged"] = False
    ((label, points),) = drawn(curves.chart(summary).axes[0]).items()
    assert label == "support 1"
    assert np.allclose(points, [(2 * u, 3 * u * u) for u in (0.25, 0.5, 0.75)])


@pytest.mark.parametrize(("probes", "x"), [([[0, 0.6, 0.8]], 1.0), ([], 0.5)])
def test_with_fixed_supports_it_is_drawn_against_a_probe_or_the_load(probes, x):
    held = support([0, 3, -4], [0, 0, 1e-7])
    record = {"t": 0.5, "bounds": [[0, 0, 0], [1, 1, 1]], "reactions": [held]}
    force, moment = curves.chart({"steps": [{**record, "probe_displacements": probes}]}).axes
    assert np.allclose(force.lines[0].get_xydata(), [(x, 5)])
    assert np.allclose(moment.lines[0].get_xydata(), [(0.5, 2)])


@pytest.mark.parametrize(
    ("end", "probes", "label", "point"),
    [
        (support([1e-15, 0, 3], [-0.5, 0, 2]), [], "support 1", (2, 3)),
        (support([1e-15, 0, 3], [-0.5, 0, 0]), [[0, 0, -1]], "probe 0", (1, 7)),
        (support([1e-15, 0, 3], [-0.5, 0, 0]), [], "support 1", (0.5, 7)),
        (support([3, 3, 0], [-0.5, 0.5, 0]), [[0, 0, -1]], "probe 0", (1, 34**0.5)),
    ],
)
def test_an_end_that_slides_is_not_taken_for_one_that_is_driven(end, probes, label, point):
    step = {"t": 1, "reactions": [support([0, 0, 4]), end], "probe_displacements": probes}
    assert drawn(curves.chart({"steps": [step]}).axes[0])[label][0] == pytest.approx(point)


def test_moments_that_are_rounding_are_not_drawn():
    pin = support([0, 0, 1e12])
    step = {"t": 1, "bounds": [[0, 0, 0], [1, 1, 1]], "reactions": [pin]}
    assert len(curves.chart({"steps": [step]}).axes) == 1


@pytest.fixture
def truss():
    """A path through both limit points of t = w³ − 3w² + 2.25w, at w = 0.5 and 1.5."""

    def at(w):
        return {"t": w**3 - 3 * w**2 + 2.25 * w, "probes": [[0, 0, 1 - w]]}

    steps = [
        at(w)
        | {"probe_displacements": [[0, 0, -w]], "stable": not 0.5 < w < 1.5}
        | {"reactions": [support([0, 0, 10 * at(w)["t"]])], "obstacle_forces": [[3 * w, 4 * w, 0]]}
        for w in np.arange(0.1, 2.2, 0.15)
    ]
    return {"steps": steps, "critical_points": [at(w) | {"kind": "limit"} for w in (0.5, 1.5)]}


def test_any_column_is_drawn_against_any_other_with_what_is_unstable(truss):
    (axes,) = curves.chart(truss, "-probe_0_displacement_z", ["t", "obstacle_0_force"]).axes
    lines, w = drawn(axes), np.arange(0.1, 2.2, 0.15)
    force = lines["obstacle 0 force"]
    assert np.allclose(force[np.isfinite(force[:, 0])], np.c_[w, 5 * w])
    assert np.allclose(lines["unstable"][:, 0], w[(w > 0.5) & (w < 1.5)])
    (axes,) = curves.chart(truss, "-probe_0_displacement_z").axes
    assert np.allclose(drawn(axes)["limit point"], [(0.5, 0.5), (1.5, 0)])
    (axes,) = curves.chart(truss, "probe_0_z", "reaction_0_force_z").axes
    assert np.allclose(drawn(axes)["limit point"], [(0.5, 5), (-0.5, 0)], atol=0.15)


def test_a_snap_is_drawn_between_the_steps_on_either_side():
    steps = [{"t": t, "energy": e} for t, e in ((0.2, 1), (0.4, 2), (0.6, -5), (0.8, -6))]
    (axes,) = curves.chart({"steps": steps, "snaps": [[0.45, 0.46]]}, y="energy").axes
    assert np.allclose(drawn(axes)["snap"], [(0.4, 2), (0.6, -5)])


@pytest.mark.parametrize(
    ("x", "y", "words"),
    [
        ("probe_1_z", None, "no column 'probe_1_z'; choose from t, .*probe_0_z"),
        (3, None, "no column '3'"),
        (["t", "t"], ["t"] * 3, "as many"),
    ],
)
def test_columns_that_are_not_there_are_named(truss, x, y, words):
    with pytest.raises(InputError, match=words):
        curves.chart(truss, x, y)


def test_the_error_is_drawn_against_the_cells(directory):
    levels = directory.summary()["refinements"]
    levels[0]["error_estimate"] = None
    error, energy = charts.refinement(levels).axes
    assert (error.get_xscale(), error.get_yscale()) == ("log", "log")
    np.testing.assert_allclose(error.lines[0].get_xydata()[1:], [(900, 0.01), (2500, 0.0036)])
    np.testing.assert_allclose(energy.lines[0].get_xydata()[0], (400, 1.02))


def test_meshes_left_at_different_loads_are_not_joined(directory):
    levels = [
        level | {"t": t}
        for level, t in zip(directory.summary()["refinements"], (0.5, 0.5, 1), strict=True)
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
        curves.chart({"steps": [{"t": 1, "reactions": []}]})
