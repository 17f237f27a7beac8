"""Loads that are functions of the position, on patches that the mesh does not follow."""

import pytest
from plates import MODELS, cantilever, made_of, strip
from sheets import unstructured

from dolfinx_isometry import EdgeLoad, solve

pytestmark = pytest.mark.mpi
TOTAL, X, Y = 1e-3, 3.03, 0.44


def pulse(x, middle, width):
    return (abs(x - middle) < width / 2) / width


def assert_applied(solution, force, moment, resolved, slack=5e-3):
    (reaction,) = solution.reactions
    assert reaction["force"][2] == pytest.approx(-force, abs=2e-3 * TOTAL)
    assert reaction["moment"][1] == pytest.approx(moment, rel=slack)
    assert any("use a point load" in warning for warning in solution.warnings) != resolved


@pytest.mark.parametrize("width", [0.1, 0.05])
def test_a_narrow_patch_applies_its_force_with_a_warning(width):
    def force(x):
        return 0, 0, TOTAL * pulse(x[0], X, width) * pulse(x[1], Y, width)

    assert_applied(solve(cantilever(strip((16, 4)), force=force)), TOTAL, X * TOTAL, False)


@pytest.mark.slow
@MODELS
@pytest.mark.parametrize("width", [0.8, 0.05])
@pytest.mark.parametrize("kind", ["pressure", "edge force", "edge moment"])
def test_the_other_loads(extensible, kind, width):
    def along(x):
        return TOTAL * pulse(x[1], Y, width)

    data, force, arm = {
        "pressure": ({"pressure": lambda x: along(x) * pulse(x[0], X, width)}, TOTAL, X),
        "edge force": (
            {"edge_loads": [EdgeLoad("right", force=lambda x: (0, 0, along(x)))]},
            TOTAL,
            4,
        ),
        "edge moment": ({"edge_loads": [EdgeLoad("right", moment=along)]}, 0, 1),
    }[kind]
    data |= {"force": (0, 0, 0), "material": made_of(extensible, 0.01)}
    solution = solve(cantilever(unstructured((0, 0), (4, 1), 150), **data))
    # Each cell has the mean of its pressure, which moves a narrow patch to the cell's middle.
    slack = 0.03 if kind == "pressure" and width < 0.1 else 5e-3
    assert_applied(solution, force, arm * TOTAL, width > 0.1, slack)


def test_a_patch_that_is_missed_is_flagged():
    solution = solve(cantilever(force=lambda x: (0, 0, (x[0] == X) * 1.0)))
    assert "sums to nothing" in solution.warnings[0] and "point load" in solution.warnings[0]
