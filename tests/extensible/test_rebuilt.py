"""Answers on first-order meshes that are smoothed, and warnings on those that are not."""

import numpy as np
import pytest
from faceted import grid, read, swept, twisted

from dolfinx_isometry import Clamp, EdgeLoad, Material, Plate, solve
from dolfinx_isometry.sheet import rebuilt_otherwise

span = np.linspace


def material(thickness):
    return Material.elastic(
        youngs_modulus=29e6, poisson_ratio=0.22, thickness=thickness, extensible=True
    )


def strip(sheet, **options):
    loads = [EdgeLoad({"x": 12}, force=(0, 0, 1e-6 / 1.1))]
    plate = Plate(sheet, material=material(0.0032), supports=[Clamp({"x": 0})], edge_loads=loads)
    return solve(plate, order=3, probes=[(12, 0, 0)], **options)


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize(("across", "triangles"), [(1, False), (2, False)])
def test_a_thin_twisted_strip_has_macneal_and_harders_deflection(across, triangles):
    sheet = read(
        *grid(twisted, span(0, 12, 13), span(-0.55, 0.55, across + 1), triangles), refine=1
    )
    found = strip(sheet)
    error = abs(found.probes[0][2] / 5.256e-3 - 1)
    assert error < 0.015 and error < 2 * found.errors["displacement"] + 1.2e-3
    assert rebuilt_otherwise(sheet) is not None


def test_facets_that_are_kept_say_what_that_costs():
    found = strip(read(*grid(twisted, span(0, 12, 13), span(-0.55, 0.55, 3)), smooth=False))
    assert found.probes[0][2] < 5.256e-3 / 2
    assert any("several times" in each and "smooth = true" in each for each in found.warnings)


@pytest.mark.mpi
def test_a_round_hole_that_is_left_a_polygon_says_so():
    ring = swept([(1, 0), (2, 0)], 10)
    for smooth in (None, True, False):
        plate = Plate(
            read(*ring, smooth=smooth), material=material(0.1), supports=[Clamp("boundary")]
        )
        warned = any("corners are singular" in each for each in solve(plate, order=2).warnings)
        assert warned == (smooth is None)
