"""The extensible model against linear plate theory and von Kármán's discs."""

import numpy as np
import pytest
from plates import made_of
from sheets import disc, slit_annulus, unstructured

from dolfinx_isometry import Clamp, EdgeLoad, Material, Pin, Plate, PointLoad, Symmetry, solve

pytestmark = [pytest.mark.mpi, pytest.mark.slow]
RIM, SMALL, NU = ["left", "right", "bottom", "top"], 1e-5, 0.3
MATERIAL = made_of(True, 0.01, poisson_ratio=NU)


def height(plate, at, **options):
    solution = solve(plate, probes=[at], **options)
    assert solution.converged, solution.reason
    return solution.probes[0][2]


def square(cells, **data):
    return Plate(unstructured((0, 0), (1, 1), cells), material=MATERIAL, **data)


def test_a_clamped_square():
    plate = square(8000, supports=[Clamp(RIM)], force=(0, 0, SMALL))
    assert height(plate, (0.5, 0.5)) == pytest.approx(0.00126532 * SMALL, rel=0.01)


@pytest.mark.parametrize("hold", ["xyz", "z"])
def test_a_simply_supported_square(hold):
    plate = square(2000, supports=[Pin(RIM, hold=hold)], force=(0, 0, SMALL))
    assert height(plate, (0.5, 0.5)) == pytest.approx(0.00406235 * SMALL, rel=0.01)


def test_a_force_at_the_centre():
    load = PointLoad((0.5, 0.5), force=(0, 0, SMALL))
    plate = square(6000, supports=[Pin(RIM, hold="z")], point_loads=[load])
    assert height(plate, (0.5, 0.5)) == pytest.approx(0.01160 * SMALL, rel=0.01)


@pytest.mark.parametrize("hold", ["xyz", "z"])
def test_a_force_at_the_fourth_corner(hold):
    pins = Pin(at=[(0, 0), (1, 0), (0, 1)], hold=hold)
    plate = square(100, supports=[pins], point_loads=[PointLoad((1, 1), force=(0, 0, SMALL))])
    assert height(plate, (1, 1)) == pytest.approx(SMALL / (2 * (1 - NU)), rel=1e-3)


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_the_buckling_load(share):
    push = share * 4 * np.pi**2
    supports = [Pin(RIM, hold="z"), Pin("left", hold="x")]
    plate = square(2000, supports=supports, edge_loads=[EdgeLoad("right", force=(-push, 0, 0))])
    rise = abs(height(plate, (0.5, 0.5))) / MATERIAL.thickness
    assert rise > 0.05 if share > 1 else rise < 1e-6


def test_a_quarter_of_a_square_that_stretches():
    data = {"material": MATERIAL, "pressure": 30}
    whole = solve(Plate(unstructured((0, 0), (1, 1), 2400), supports=[Pin(RIM)], **data))
    supports = [Pin(["left", "bottom"]), Symmetry("right"), Symmetry("top")]
    quarter = solve(Plate(unstructured((0, 0), (0.5, 0.5), 600), supports=supports, **data))
    assert quarter.converged and quarter.membrane_energy > 0.1 * abs(quarter.energy)
    assert 4 * quarter.energy == pytest.approx(whole.energy, rel=0.005)


def shrinking_rim(x):
    return -0.0025 * (x[0] ** 2 + x[1] ** 2) * np.eye(2)[..., None]


@pytest.mark.parametrize(
    ("strain", "supports", "exact"),
    [(3e-4 * np.eye(2), [Clamp("rim")], 0.020060), (shrinking_rim, [], 0.044902)],
    ids=["clamped", "free"],
)
def test_a_disc_with_a_preferred_strain(strain, supports, exact):
    material = made_of(True, 0.01, poisson_ratio=NU, strain=strain)
    probes = [(0, 0), (1, 0), (-1, 0)]
    solution = solve(
        Plate(disc(1, 2 * np.pi / 140), material=material, supports=supports), probes=probes
    )
    centre, *rim = np.array(solution.probes)
    assert solution.converged and solution.stable
    assert np.linalg.norm(centre - np.mean(rim, axis=0)) == pytest.approx(exact, rel=0.01)


def test_a_slit_of_no_width_is_like_a_narrow_one():
    steel = Material.elastic(youngs_modulus=21e6, poisson_ratio=0, thickness=0.03, extensible=True)
    data = {"supports": [Clamp("clamped")], "edge_loads": [EdgeLoad("loaded", force=(0, 0, 0.8))]}
    closed, narrow = (
        solve(Plate(slit_annulus(0.8, gap), material=steel, **data)) for gap in (0, 1e-3)
    )
    assert closed.converged and narrow.converged
    assert closed.energy == pytest.approx(narrow.energy, rel=1e-3)
    assert closed.bounds[1][2] == pytest.approx(narrow.bounds[1][2], rel=1e-3)
    assert closed.bounds[1][2] == pytest.approx(17.484, rel=0.03)
