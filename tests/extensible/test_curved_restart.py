"""A checkpoint holds the stress of curved cells whole."""

import pytest
from standard_shells import elastic

from dolfinx_isometry import Clamp, Observer, Plate, cylinder
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.plate.options import Options


@pytest.mark.slow
@pytest.mark.mpi
def test_a_restart_with_nothing_left_to_solve_reports_the_same_stress():
    steel, sheet, taken = elastic(2e11, 0.3, 0.01), cylinder(1, 1, (0, 60), 0.5), []
    plate = Plate(sheet, material=steel, supports=[Clamp("left")], force=(0, 500, -2e3))
    observer = Observer()
    observer.on_iteration = lambda row, snapshot: taken.append(snapshot())
    whole = run(plate, Options(), observers=[observer])
    again = run(plate, Options(), resume=taken[-1])
    assert again.iterations <= whole.iterations + 1
    for name in ("max_stress", "max_strain", "error_estimate"):
        assert getattr(again, name) == pytest.approx(getattr(whole, name), rel=1e-7)
