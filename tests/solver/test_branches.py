"""An isometric strip that is squeezed between two walls, against the linearised elastica."""

import numpy as np
import pytest
from sheets import unstructured

from dolfinx_isometry import Clamp, Observer, Plane, Plate
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.plate.options import Options

GAP, SQUEEZE, WIDTH = 0.04, 0.007, 0.04
PLACES = np.linspace(0.05, 0.95, 19)


@pytest.mark.slow
@pytest.mark.mpi
def test_a_buckle_between_walls_stays_on_its_branch_and_restarts_on_it():
    class Late(Observer):
        def on_iteration(self, row, snapshot):
            if row.t < 0.9:
                self.snapshot = snapshot()

    plate = Plate(
        unstructured((0, 0), (1, WIDTH), 60),
        supports=[Clamp("left"), Clamp("right", displacement=(-SQUEEZE, 0, 0))],
        obstacles=[Plane((0, 0, GAP), (0, 0, -1)), Plane((0, 0, -1e-4), (0, 0, 1))],
    )
    options, late = Options(steps=7, probes=[(x, WIDTH / 2) for x in PLACES]), Late()
    whole = run(plate, options, observers=[late])
    assert whole.converged and not whole.snaps
    heights = np.array([step["probes"] for step in whole.steps])[..., 2]
    assert np.abs(np.diff(heights @ PLACES / heights.sum(axis=1))).max() < 0.05
    # Each flank of a single buckle is a full wave, of a length that takes up half the squeeze.
    for step in whole.steps[5:]:
        flank = 1.5 * GAP**2 / (SQUEEZE * step["t"])
        force = step["reactions"][0]["force"][0] / WIDTH
        assert force == pytest.approx((2 * np.pi / flank) ** 2, rel=0.05)
    resumed = run(plate, options, resume=late.snapshot)
    assert resumed.energy == pytest.approx(whole.energy, rel=1e-4)
