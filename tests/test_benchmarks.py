"""The benchmarks still run, and the baseline is the paper's algorithm. Nothing is timed."""

import harness
import pytest

pytestmark = pytest.mark.slow


def test_the_baseline_gives_algorithm_1s_answer():
    run = harness.baseline(10, harness.WEAK, 2.0)
    assert (run["method"], run["iterations"]) == ("proximal-galerkin-mixed", 4)
    assert run["energy"] == pytest.approx(-9.90878585e-3, rel=1e-6)


def test_one_solve_reports_the_minimum_and_the_factor():
    run = harness.ours(10, harness.WEAK)
    assert run["energy"] == pytest.approx(-9.947961204e-3, rel=1e-6)
    assert run["fill"] > 15 * 15 * run["cells"]
