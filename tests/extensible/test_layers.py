"""Laminates, against Timoshenko's bimetal and Navier's series."""

import numpy as np
import pytest
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    EdgeLoad,
    InputError,
    Layer,
    Material,
    Pin,
    Plate,
    Region,
    cylinder,
    rectangle,
    solve,
)

pytestmark = pytest.mark.mpi
SIDES = ["left", "right", "bottom", "top"]
PLY = {"youngs_modulus": (1.4e11, 1e10), "poisson_ratio": 0.3, "shear_modulus": 5e9}


def stack(*layers, **more):
    return Material(layers=layers, extensible=True, **more)


def mean(found, name):
    field = found.field(name)
    values = field.x.array.reshape(-1, *field.ufl_shape)
    sums = found.sheet.mesh.comm.allreduce(
        np.array([values.sum(axis=0), 0 * values.sum(axis=0) + len(values)])
    )
    return sums[0] / sums[1]


def test_a_bimetal_has_timoshenkos_curvature_and_stresses():
    (d1, d2), (e1, e2), misfit = (1e-4, 2e-4), (2e11, 1e11), 50 * 1.5e-5
    layers = [
        Layer(thickness=d, youngs_modulus=e, poisson_ratio=0, expansion=[alpha, 0])
        for d, e, alpha in ((d1, e1, 2e-5), (d2, e2, 0.5e-5))
    ]
    sheet = unstructured((0, 0), (0.05, 0.01), 24)
    found = solve(
        Plate(sheet, material=stack(*layers), supports=[Clamp("left")], temperature=50),
        probes=[(0.03, 0.004)],
    )
    m, n, h = d1 / d2, e1 / e2, d1 + d2
    curvature = (
        6 * misfit * (1 + m) ** 2 / (h * (3 * (1 + m) ** 2 + (1 + m * n) * (m * m + 1 / (m * n))))
    )
    force = 2 * curvature * (e1 * d1**3 + e2 * d2**3) / 12 / h
    peaks = [force / d + e * d * curvature / 2 for d, e in ((d1, e1), (d2, e2))]
    assert mean(found, "second_fundamental_form")[0, 0] == pytest.approx(curvature, rel=1e-3)
    assert found.layer_stresses == pytest.approx(peaks, rel=0.005)
    assert found.probe_layer_stresses[0] == pytest.approx(peaks, rel=1e-3)
    assert found.max_stress == max(found.layer_stresses)
    assert mean(found, "layer_1_stress_top")[0, 0] == pytest.approx(-peaks[0], rel=1e-3)
    stored = sum(force**2 / (e * d) + e * d**3 * curvature**2 / 12 for d, e in ((d1, e1), (d2, e2)))
    assert found.energy == pytest.approx(stored / 2 * 5e-4, rel=1e-3)


def test_a_cross_ply_follows_naviers_series():
    d, (a, b), load = 1e-3, (1.0, 0.7), 1e-3
    plies = [Layer(thickness=d, degrees=angle, **PLY) for angle in (0, 90, 0)]
    sheet = unstructured((0, 0), (a, b), 50)
    plate = Plate(sheet, material=stack(*plies), supports=[Pin(SIDES)], force=(0, 0, load))
    found = solve(plate, accuracy=0.005, probes=[(a / 2, b / 2)])
    q1, q2, q12 = np.array([1.4e11, 1e10, 3e9]) / (1 - 0.09 / 14)
    outer, inner = 26 * d**3 / 12, d**3 / 12
    m, n = np.mgrid[1:99:2, 1:99:2]
    x, y = (m * np.pi / a) ** 2, (n * np.pi / b) ** 2
    stiffness = (q1 * outer + q2 * inner) * x * x + (q2 * outer + q1 * inner) * y * y
    stiffness += 2 * (q12 + 1e10) * (outer + inner) * x * y
    terms = 16 * load / (np.pi**2 * m * n * stiffness) * (-1) ** ((m + n) // 2 - 1)
    assert found.probes[0][2] == pytest.approx(terms.sum(), rel=0.005)


def test_splitting_a_layer_changes_nothing():
    def solved(material):
        plate = Plate(
            unstructured((0, 0), (2, 1), 20),
            material=material,
            supports=[Clamp("left")],
            gravity=(0, 3, -10),
            temperature=lambda x: 40 * x[0],
        )
        found = solve(plate, probes=[(2, 1)], tolerance=1e-6)
        return [found.energy, found.max_stress, *found.probes[0]]

    own = {"youngs_modulus": 1e9, "poisson_ratio": 0.3, "expansion": 1e-5, "density": 900}
    whole = solved(Material.elastic(thickness=0.03, extensible=True, **own))
    parts = [Layer(thickness=d, degrees=70 * i, **own) for i, d in enumerate((0.005, 0.015, 0.01))]
    assert solved(stack(*parts)) == pytest.approx(whole, rel=1e-6)


def test_an_unsymmetric_stack_curls_when_it_is_pulled():
    layers = [Layer(thickness=0.01, youngs_modulus=e, poisson_ratio=0) for e in (3e6, 1e6)]
    pull = EdgeLoad("right", force=(1e-5, 0, 0))
    plate = Plate(
        unstructured((0, 0), (1, 0.5), 16),
        material=stack(*layers),
        supports=[Clamp("left")],
        edge_loads=[pull],
    )
    A, B, D = 4e4, -100, 4 / 3
    curvature = 1e-5 * B / (A * D - B * B)
    assert solve(plate, probes=[(1, 0.2)]).probes[0][2] == pytest.approx(curvature / 2, rel=1e-3)


def test_the_axis_and_a_layers_angle_add_and_a_region_has_its_own_layers():
    def solved(degrees, axis, region=False):
        own = [Layer(thickness=0.01, degrees=degrees, strain=[[1e-5, 0], [0, 0]], **PLY)]
        other = Material.elastic(youngs_modulus=1, poisson_ratio=0.2, thickness=1, extensible=True)
        plate = Plate(
            unstructured((0, 0), (2, 1), 20),
            material=other if region else stack(*own, axis=axis),
            regions=[Region(lambda x: x[0] > -1, layers=own)] * region,
            supports=[Clamp("left")],
            force=(0, 0, 10),
        )
        found = solve(plate, probes=[(2, 1)], tolerance=1e-6)
        return [*found.probes[0], found.max_stress]

    # The axis grows with the sheet, so the strain of 1e-5 turns the two stacks a little apart.
    assert solved(-15, (1, 1, 0.3)) == pytest.approx(solved(30, None), rel=1e-4)
    assert solved(30, None, region=True) == pytest.approx(solved(30, None), rel=1e-5)


@pytest.mark.slow
def test_a_cooled_cross_ply_passes_from_a_saddle_to_a_cylinder():
    plies = [Layer(thickness=2.5e-4, degrees=a, expansion=(0, 3e-5), **PLY) for a in (0, 90)]
    plate = Plate(unstructured((0, 0), (0.16, 0.16), 32), material=stack(*plies), temperature=-150)
    shapes = [
        mean(solve(plate, steps=[t]), "second_fundamental_form").diagonal() for t in (0.005, 1)
    ]
    assert shapes[0][0] == pytest.approx(-shapes[0][1], rel=0.01)
    assert np.abs(shapes[1]).min() < 0.1 * np.abs(shapes[1]).max()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"poisson_ratio": 4}, "not positive definite"),
        ({"shear_modulus": None}, "needs its shear_modulus"),
        ({"shear_modulus": -1}, "shear_modulus must be positive"),
        ({"youngs_modulus": (1, 0)}, "youngs_modulus must be positive"),
        ({"expansion": (1, 2, 3)}, "expansion must be 2 numbers"),
    ],
)
def test_bad_layers_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        Layer(thickness=1, **PLY | change)


def test_what_layers_and_temperature_cannot_do_is_refused():
    layer, sheet = Layer(thickness=0.1, **PLY), rectangle((0, 0), (1, 1), cells=(1, 1))
    for make, words in (
        (lambda: Material(layers=[layer]), "layers need extensible"),
        (lambda: stack(layer, thickness=3), "not both"),
        (lambda: Plate(sheet, material=stack(layer), temperature=5), "needs an expansion"),
        (lambda: Plate(sheet, material=stack(layer), gravity=(0, 0, 1)), "in every layer"),
        (lambda: Region(1, thickness=1).applied_to(stack(layer)), "its own layers"),
    ):
        with pytest.raises(InputError, match=words):
            make()


@pytest.mark.slow
def test_defaults_that_may_not_be_meant_are_noted():
    warm, cold = Layer(thickness=0.01, expansion=1e-5, **PLY), Layer(thickness=0.01, **PLY)
    flat, curved = rectangle((0, 0), (1, 1), cells=(2, 1)), cylinder(1, 1, degrees=(0, 30), size=1)

    def notes(sheet, material, **load):
        plate = Plate(sheet, material=material, supports=[Clamp("left")], **load)
        return " ".join(solve(plate).notes)

    assert "no expansion" in notes(flat, stack(warm, cold), temperature=1)
    assert not notes(flat, stack(warm, warm), temperature=1)
    assert "Set the material's axis" in notes(curved, stack(cold), pressure=1)
    assert not notes(curved, stack(cold, axis=(0, 1, 0)), pressure=1)
    assert "Nothing loads" in notes(flat, stack(cold))


def test_an_expansion_in_parts_per_million_is_refused_by_name():
    layers = [Layer(thickness=0.01, expansion=each, **PLY) for each in (23, 1.2)]
    sheet = rectangle((0, 0), (1, 1), cells=(2, 1))
    with pytest.raises(InputError, match="expansion times temperature is a strain of 230"):
        solve(Plate(sheet, material=stack(*layers), temperature=10))
