"""Energies that a user writes in UFL, through the public interface alone."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from plates import MODELS, made_of, strip
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    Energy,
    Foundation,
    InputError,
    Pin,
    Plate,
    cylinder,
    solve,
)
from dolfinx_isometry.fem import jit

pytestmark = pytest.mark.mpi
GAP, PULL_IN = 0.01, 1.681


def magnet(sheet):
    along, across = ufl.cos(ufl.pi * sheet.x[0]), ufl.sin(ufl.pi * sheet.x[0])
    return -sheet.factor * 30 * (along * sheet.tangents[2, 0] + across * sheet.normal[2])


def electrode(sheet):
    return -sheet.factor * 2 * GAP**3 / (GAP + sheet.u[2])


def cantilever(extensible, energy, cells=40):
    sheet = unstructured((0, 0), (1, 0.125), cells)
    material = made_of(extensible, 1e-3)
    return Plate(sheet, material=material, supports=[Clamp("left")], energies=[energy])


@pytest.mark.slow
@MODELS
def test_a_magnetic_strip_is_its_elastica(extensible):
    plate = cantilever(extensible, Energy(magnet))
    solution = solve(plate, accuracy=0.003, probes=[(1, 0.06)])
    assert solution.converged and solution.stable
    assert solution.probes[0][2] == pytest.approx(-0.16171, rel=3e-3)


@pytest.mark.slow
def test_arc_length_finds_the_pull_in_of_an_electrode():
    plate = cantilever(True, Energy(electrode))
    solution = solve(plate, path="arc-length", probes=[(1, 0.06)])
    first = solution.critical_points[0]
    assert first["kind"] == "limit" and 2 * first["t"] == pytest.approx(PULL_IN, rel=2e-3)
    assert "no equilibrium beyond this load" in solution.reason and "mesh" not in solution.reason


@pytest.mark.slow
@MODELS
def test_an_unbounded_energy_ends_at_its_last_equilibrium(extensible):
    solution = solve(cantilever(extensible, Energy(electrode), 100), probes=[(1, 0.06)])
    assert not solution.converged and "no equilibrium beyond this load" in solution.reason
    assert "mesh" not in solution.reason
    assert 2 * solution.t == pytest.approx(PULL_IN, rel=0.03)
    assert -GAP / 2 < solution.probes[0][2] < -GAP / 4


@pytest.mark.slow
def test_an_energy_on_a_patch_is_the_foundation_there_in_statics_and_in_modes():
    patch, sheet = {"box": [[0.23, -1], [3.61, 2]]}, strip((6, 2))
    stiffness = fem.Constant(sheet.mesh, 8.0)
    bed = Energy(lambda s: stiffness / 2 * s.u[2] ** 2, on=patch)
    common = {"material": made_of(True, 0.01, density=100), "force": (0, 0, -1e-3)}
    common["supports"] = [Pin("left", hold="xy")]
    for value in (8.0, 3.0):
        stiffness.value, compiled = value, len(jit._COMPILED)
        ours = solve(Plate(sheet, energies=[bed], **common), probes=[(4, 1)], vibration=3)
        assert value == 8 or len(jit._COMPILED) == compiled
        springs = Foundation(patch, stiffness=(0, 0, value))
        theirs = solve(Plate(sheet, foundations=[springs], **common), probes=[(4, 1)], vibration=3)
        assert ours.probes[0][2] == pytest.approx(theirs.probes[0][2], rel=1e-4)
        assert ours.frequencies == pytest.approx(theirs.frequencies, rel=1e-4)


@pytest.mark.slow
def test_a_field_against_a_magnetised_strip_buckles_it_at_eulers_load():
    plate = cantilever(True, Energy(lambda s: s.factor * s.tangents[0, 0]))
    solution = solve(plate, steps=[0], buckling=1)
    assert solution.buckling_factors[0] == pytest.approx(np.pi**2 / 4, rel=1e-4)


@pytest.mark.slow
def test_a_function_in_an_energy_follows_refinement_on_a_shell():
    sheet = cylinder(radius=1, length=1, degrees=(0, 90), size=0.5)
    weight = fem.Function(fem.functionspace(sheet.mesh, ("P", 1)))
    weight.interpolate(lambda x: 1e-3 * x[1])
    common = {"material": made_of(True, 0.02), "supports": [Clamp("left")]}
    options = {"accuracy": 1e-4, "probes": [(1, 1, 0)]}
    energy = Energy(lambda s: s.factor * weight * s.u[2])
    ours = solve(Plate(sheet, energies=[energy], **common), **options)
    theirs = solve(Plate(sheet, force=(0, 0, "-1e-3 * y"), **common), **options)
    assert len(ours.refinements) > 1
    assert ours.probes[0][2] == pytest.approx(theirs.probes[0][2], rel=5e-4)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda s: s.u, "must return a UFL scalar"),
        (lambda s: 1.0, "must return a UFL scalar"),
        (lambda s: s.x[0] * s.factor, "must depend on"),
        (lambda s: ufl.grad(s.normal)[0, 0], "cannot differentiate"),
    ],
)
def test_what_is_no_energy_is_refused(density, message):
    with pytest.raises(InputError, match=message):
        solve(Plate(strip(), supports=[Clamp("left")], energies=[Energy(density)]))
