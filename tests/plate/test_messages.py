"""Absurd angles are refused, and messages show numbers as a user writes them."""

import numpy as np
import pytest

from dolfinx_isometry import Clamp, Crease, Layer, Plate, Rotation, rectangle, solve
from dolfinx_isometry.errors import InputError, plain_numbers
from dolfinx_isometry.plate.options import Options


@pytest.mark.parametrize(
    "turned",
    [
        lambda degrees: Rotation((0, 1, 0), degrees),
        lambda degrees: Crease("fold", degrees=degrees),
        lambda degrees: Layer(thickness=1, youngs_modulus=1, poisson_ratio=0, degrees=degrees),
    ],
)
def test_an_angle_may_be_of_many_turns_but_not_of_any_number(turned):
    assert turned(-7200).degrees == -7200
    for degrees in (1e12, -1e300):
        with pytest.raises(InputError, match="degrees must be within 1000 turns"):
            turned(degrees)


@pytest.mark.parametrize("tolerance", [1e-300, 1e300])
def test_a_tolerance_that_cannot_be_squared_is_refused(tolerance):
    with pytest.raises(InputError, match="tolerance must be between"):
        Options(tolerance=tolerance)


def test_numpys_scalars_are_shown_as_numbers():
    with pytest.raises(InputError, match=r"not -2\.0$"):
        Layer(thickness=np.float64(-2), youngs_modulus=1, poisson_ratio=0)
    with pytest.raises(InputError, match=r"not \[1, inf\]$"):
        Clamp("left", displacement=[np.int32(1), np.float32("inf")])
    assert plain_numbers(repr({"x": np.True_, "on": np.str_("a")})) == "{'x': True, 'on': 'a'}"


def test_a_warning_shows_a_selectors_numbers_plainly():
    sheet, on = rectangle((0, 0), (2, 1), cells=(2, 1)), {"x": np.float64(1)}
    plate = Plate(sheet, supports=[Clamp("left")], creases=[Crease(on, degrees=10)])
    assert "The crease on {'x': 1.0} has a rest angle" in " ".join(solve(plate).warnings)
