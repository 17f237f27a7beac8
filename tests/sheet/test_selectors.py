from mpi4py import MPI

import numpy as np
import pytest
from sheets import measure

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.sheet import from_arrays, rectangle
from dolfinx_isometry.sheet.geometry.groups import Group

pytestmark = pytest.mark.mpi


@pytest.fixture(scope="module")
def ell():
    """Three unit squares in an L, at z = 2."""
    points = [(x, y, 2) for y in range(3) for x in range(3)]
    triangles = [t for v in (0, 1, 3) for t in ([v, v + 1, v + 4], [v, v + 4, v + 3])]
    groups = {
        Group("Wall", 1): [[0, 3], [3, 6]],
        Group("côté <&>", 2): [[0, 1], [3, 0]],
        Group("tip", 3): [[2, 5]],
        Group("TIP", 4): [[6, 7], [7, 4]],
        Group("4", 9): [[0, 1]],
        "crease": [[1, 4]],
        "mixed": [[1, 4], [4, 7]],
        "adrift": [[5, 8]],
        Group("plate", 20, dimension=2): [],
    }
    return from_arrays(MPI.COMM_WORLD, points, triangles, groups)


@pytest.mark.parametrize(
    ("selector", "length"),
    [
        ("Wall", 2),
        ("wall ", 2),
        (1, 2),
        (np.int32(1), 2),
        ("1", 2),
        ("4", 1),
        (4, 2),
        ("co\u0302te\u0301 <&>", 2),
        ("tip", 1),
        ("TIP", 2),
        (["Wall", 2], 3),
        ({"Wall", "tip"}, 3),
        ({"x": 1}, 1),
        ({"y": 0.0}, 2),
        ({"box": [[2, 1], [1, 0]]}, 3),
        ([{"x": 0}, [{"y": 2}, "tip"]], 4),
        (lambda x: np.isclose(x[1], 0) & (x[2] == 2), 2),
    ],
)
def test_what_is_selected(ell, selector, length):
    assert measure(ell, selector) == pytest.approx(length)
    facets = ell.edges(selector)
    assert facets.dtype == np.int32
    assert (np.diff(facets) > 0).all()
    assert (facets < ell.mesh.topology.index_map(1).size_local).all()


@pytest.mark.parametrize(
    ("selector", "message"),
    [
        ("wal", 'did you mean "Wall"'),
        ("Tip", "ambiguous"),
        (5, r'no edge group 5. Its edge groups are "Wall" \(1\)'),
        ("plate", "a group of cells"),
        ("crease", r"is an interior line, through \(1, 0.5\)"),
        ("mixed", "includes an interior line"),
        ("adrift", "holds no edge"),
        (["Wall", {"x": 7}], r"\{ x = 7 \} matches no boundary edge.*\(0, 0\) to \(2, 2\)"),
        ({"box": [[1, 0], [1, 1]]}, "only an interior line"),
        ({"w": 0}, "does not select"),
        ({"x": 0, "y": 0}, "does not select"),
        ({"x": float("nan")}, "finite"),
        ({"x": "0"}, "one number"),
        ({"box": [[0, 0], [1]]}, "x0"),
        ([], "does not select"),
        (True, "does not select"),
        (None, "does not select"),
        (lambda x: x[0], "booleans"),
    ],
)
def test_what_is_refused(ell, selector, message):
    with pytest.raises(InputError, match=message):
        ell.edges(selector)


@pytest.mark.parametrize("size", [1e-9, 1, 1e6])
def test_the_tolerance_is_a_millionth_of_the_size(size):
    sheet = rectangle((0, 0), (size, size / 2), cells=(4, 2))
    assert measure(sheet, {"x": 0.9e-6 * size}) / size == pytest.approx(0.5)
    with pytest.raises(InputError, match="matches no"):
        sheet.edges({"x": 1.1e-6 * size})


def test_a_function_that_fails_on_one_rank_fails_on_all():
    def broken(x):
        if x[0].max() == 1 and x[1].max() == 1:
            raise ZeroDivisionError
        return x[0] == 0

    with pytest.raises((ZeroDivisionError, RuntimeError)):
        rectangle((0, 0), (1, 1), cells=(6, 6)).edges(broken)
