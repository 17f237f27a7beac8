"""The paper's three-field equations under Newton's method, and the method that condenses them.

The two solve each subproblem with different unknowns, assemblers and iterations.
"""

import pytest
from plates import STRONG, WEAK, cantilever, defect, distance, square
from sheets import unstructured

from dolfinx_isometry import Clamp, EdgeLoad, InputError, Material, Pin, Rotation, solve

MIXED, CONDENSED = "proximal-galerkin-mixed", "proximal-galerkin"
# By default each step is solved less exactly than these comparisons could tell.
EXACT = {"petsc_options": {"snes_rtol": 1e-9}}


def assert_same_iterates(plate, **options):
    mixed = solve(plate, method=MIXED, **options)
    condensed = solve(plate, method=CONDENSED, **options, **EXACT)
    energies = [row.energy for row in mixed.history]
    assert [row.energy for row in condensed.history] == pytest.approx(energies, rel=1e-7)
    assert defect(mixed) < 1e-12
    for name in ("displacement", "mu", "gamma"):
        assert distance(getattr(condensed, name), getattr(mixed, name)) < 1e-5, name
    return mixed


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize(("force", "tau"), [(WEAK, 2.0), (STRONG, 0.05)])
def test_every_condensed_iterate_solves_the_three_field_equations(force, tau):
    plate, options = square(3, force), {"step": tau, "max_iterations": 5}
    mixed = assert_same_iterates(plate, **options)
    assert mixed.iterations == 5
    assert solve(plate, method=CONDENSED, **options).energy == pytest.approx(mixed.energy, rel=1e-5)


@pytest.mark.mpi
@pytest.mark.slow
def test_they_agree_over_load_steps_with_moving_supports_on_an_unstructured_mesh():
    plate = cantilever(
        unstructured((0, 0), (4, 1), 40),
        material=Material(2.5),
        supports=[Clamp("left", rotation=Rotation((0, 1, 0), -10), displacement=(0, 0, 0.1))],
        edge_loads=[EdgeLoad("right", force=(0, 0, -0.1))],
    )
    mixed = assert_same_iterates(plate, step=1.0, steps=2, stop="energy")
    assert mixed.converged and mixed.stable


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"material": Material(thickness=0.1, extensible=True)}, {}, "cannot take extensible"),
        ({"supports": [Clamp("left"), Pin(at=(4, 1))]}, {}, "cannot take a pin at a point"),
        # The other methods need 2.3 MB here.
        ({}, {"memory_limit": 0.005}, "64 cells need about"),
    ],
)
def test_what_the_three_field_form_cannot_do_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        solve(cantilever(**data), method=MIXED, **options)
