"""Answers on first-order meshes that are smoothed, and warnings on those that are not."""

import numpy as np
import pytest
from faceted import drawn_out, grid, joined, read, swept, twisted
from scipy.spatial import Delaunay

from dolfinx_isometry import AreaLoad, Clamp, EdgeLoad, InputError, Material, Pin, Plate, solve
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


@pytest.mark.slow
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


@pytest.mark.mpi
def test_the_kinks_of_a_rebuilt_ellipse_are_no_singular_points():
    angles = span(0, 2 * np.pi, 2001)
    lengths = np.cumsum(np.hypot(np.sin(angles), 0.4 * np.cos(angles)))
    at = np.interp(span(lengths[0], lengths[-1], 32)[:-1], lengths, angles)
    inside = np.mgrid[-0.8:0.81:0.16, -0.3:0.31:0.15].reshape(2, -1).T
    inside = inside[np.hypot(inside[:, 0], inside[:, 1] / 0.4) < 0.85]
    points = np.vstack([np.c_[np.cos(at), 0.4 * np.sin(at)], inside])
    sheet = read(points, Delaunay(points).simplices, smooth=True)
    steel = Material.elastic(
        youngs_modulus=2e11, poisson_ratio=0.3, thickness=0.01, extensible=True
    )
    found = solve(Plate(sheet, material=steel, supports=[Pin("boundary", hold="z")], pressure=1))
    # A mesh of second-order cells, with its nodes on the ellipse, gives 3390.
    assert found.max_stress == pytest.approx(3390, rel=5e-3)
    assert not found.singular_points and not found.warnings and found.errors["stress"] < 0.02


@pytest.mark.mpi
def test_a_pressure_that_also_pushes_on_ribs_is_noted():
    skin, rib = ([(x, 0) for x in (-1, 0, 1)], [(0, 0), (0, 0.3)])
    sheet = read(*joined(skin=drawn_out(skin, [0, 1]), rib=drawn_out(rib, [0, 1])))
    data = {"material": material(0.05), "supports": [Clamp({"y": 0})]}
    whole = solve(Plate(sheet, pressure=1, **data), order=2)
    part = solve(Plate(sheet, area_loads=[AreaLoad("skin", pressure=1)], **data), order=2)
    assert abs(whole.reactions[0]["force"][0]) == pytest.approx(0.3, rel=1e-2)
    assert "[[area_load]]" in "".join(whole.notes) and "ribs" not in "".join(part.notes)


@pytest.mark.mpi
def test_a_net_force_from_the_pressure_on_a_ring_is_blamed_on_it():
    skin, ring = [(1, -0.3), (1, 0), (1, 0.3)], [(0.8, 0), (1, 0)]
    sheet = read(*joined(skin=swept(skin, 24), ring=swept(ring, 24)))
    with pytest.raises(InputError, match="net force.*ribs too"):
        solve(Plate(sheet, material=material(0.05), pressure=1), order=2)
