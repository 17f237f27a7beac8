"""A term that the package does not have, written in this one file, as docs/contributing.md says."""

import numpy as np
import pytest
from plates import MODELS, made_of
from sheets import unstructured

from dolfinx_isometry import Clamp, EdgeLoad, Plate
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.terms.base import Integral, Kind, Restraint, Term

pytestmark = [pytest.mark.mpi, MODELS]
MODULUS, STIFFNESS = 8.0, 2.0


def energy(sheet, s):
    return s.modulus / 2 * sheet.u[2] ** 2 * sheet.area * s.dx(degree=6)


class Foundation(Term):
    """Springs under the whole sheet, which act only in z."""

    name = "a foundation"

    def __init__(self, body):
        cells = body.cells
        data = {"modulus": cells.constant(MODULUS / body.section.reference)}
        self.integrals = [Integral(energy, data, Kind.QUADRATIC)]
        barycentres, upright = np.full((cells.count, 3), 1 / 3), np.diag([0.0, 0, 1])
        still = np.zeros((cells.count, 3))
        self.restraints = [Restraint(cells.owned, barycentres, upright, lambda t: still)]


def on_springs(extensible, cells, **data):
    material = made_of(extensible, 0.01, bending_stiffness=STIFFNESS)
    plate = Plate(unstructured((0, 0), (6, 1), cells), material=material, **data)
    solution = run(plate, Options(probes=[(6, 0.5)]), more_terms=[Foundation])
    assert solution.converged and solution.stable
    return solution


def test_a_free_sheet_sinks_evenly(extensible):
    solution = on_springs(extensible, 40, force=(0, 0, -2))
    assert solution.probes[0] == pytest.approx([6, 0.5, -2 / MODULUS], abs=1e-6)
    assert solution.energy == pytest.approx(-6 * 2**2 / (2 * MODULUS), rel=1e-7)


@pytest.mark.slow
def test_a_force_on_the_end_of_a_long_beam(extensible):
    """Hetényi's beam: the end sinks by 2Pβ/k, where β⁴ = k/4D."""
    force, decay = 0.01, (MODULUS / (4 * STIFFNESS)) ** 0.25
    load = EdgeLoad("right", force=(0, 0, force))
    solution = on_springs(extensible, 600, supports=[Clamp("left")], edge_loads=[load])
    rise = 2 * force * decay / MODULUS
    assert solution.probes[0][2] == pytest.approx(rise, rel=0.01)
    assert solution.energy == pytest.approx(-force * rise / 2, rel=0.01)


def lift(sheet, s):
    return -s.t * s.inside * sheet.u[2] * s.dx - s.t * s.around * sheet.u[2] * s.ds


class Lift(Term):
    """Forces on the whole sheet and on its whole boundary, in one form."""

    def __init__(self, body):
        forces = {"inside": 0.01, "around": 0.002}
        data = {name: body.cells.constant(f / body.section.reference) for name, f in forces.items()}
        self.integrals = [Integral(lift, data, Kind.LINEAR)]


def test_a_term_on_cells_and_on_edges_acts_on_both(extensible):
    material = made_of(extensible, 0.01, bending_stiffness=STIFFNESS)
    plate = Plate(unstructured((0, 0), (2, 1), 30), material=material, supports=[Clamp("left")])
    solution = run(plate, Options(), more_terms=[Lift])
    assert solution.converged
    assert solution.reactions[0]["force"] == pytest.approx([0, 0, -0.01 * 2 - 0.002 * 6], abs=1e-7)
