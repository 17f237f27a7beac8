"""Gradients, by Taylor tests through a large deflection and against beam theory."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    Crease,
    Design,
    EdgeLoad,
    Energy,
    InputError,
    Layer,
    Material,
    Pin,
    Plane,
    Plate,
    RigidPart,
    cylinder,
)

pytestmark = pytest.mark.mpi
slow, approx = pytest.mark.slow, pytest.approx
TIP = [(1, 0.25)]
HEIGHTS = Energy(lambda sheet: (sheet.y[2] - sheet.x[0] ** 2) ** 2)
OUTPUTS = ["energy", "probes.0.2", "reactions.0.force.0", "stress_norm", HEIGHTS, "frequencies.0"]


def strip():
    return unstructured((0, 0), (1, 0.5), 12, lines=[[[0.5, 0], [0.5, 0.5]]])


def steel(thickness=0.02, modulus=1.5e6, **data):
    return Material.elastic(
        youngs_modulus=modulus,
        poisson_ratio=0.3,
        thickness=thickness,
        extensible=True,
        density=50,
        **data,
    )


def field(sheet, value, degree=0):
    found = fem.Function(fem.functionspace(sheet.mesh, ("P" if degree else "DG", degree)))
    found.interpolate(lambda x: value * (1 + 0.3 * x[0] - 0.2 * x[1]))
    return found


def assert_second_order(design, parameters, change=0.01):
    """What is left after the gradient's term falls as the square of a change of each parameter."""
    base = design(**parameters)
    for name, value in parameters.items():
        slopes, left = [each[name] for each in base.gradients], []
        way = value
        if isinstance(value, fem.Function):
            way, space = value.copy(), value.function_space
            way.interpolate(lambda x: np.cos(3 * x[0] + x[1]) + 0.5)
            way.x.array[:] *= value.x.array
            owned = space.dofmap.index_map.size_local
            slopes = [
                space.mesh.comm.allreduce(each.x.array[:owned] @ way.x.array[:owned])
                for each in slopes
            ]
        for share in (change, change / 2):
            if isinstance(moved := value, fem.Function):
                (moved := value.copy()).x.array[:] += share * way.x.array
            else:
                moved, slopes = value + share * way, [each[name] * way for each in base.gradients]
            values = outputs_alone(design, parameters | {name: moved})
            left.append(np.subtract(values, base.values) - share * np.array(slopes))
        # A remainder of second order cancels in this, and an error of the gradient does not.
        errors = np.abs(4 * left[1] - left[0]) / change
        assert (errors <= 1e-3 * np.abs(slopes) + 1e-6 * np.abs(base.values)).all(), (
            name,
            errors,
            slopes,
        )


def outputs_alone(design, parameters):
    plate = design._plate(**parameters)
    return Design(lambda: plate, design._outputs, **vars(design._options))().values


def test_a_cantilevers_gradients_are_those_of_beam_theory():
    sheet = strip()

    def plate(thickness, load):
        material = Material.elastic(
            youngs_modulus=1.2e7, poisson_ratio=0, thickness=thickness, extensible=True
        )
        return Plate(sheet, material=material, supports=[Clamp("left")], force=(0, 0, load))

    design = Design(plate, ["probes.0.2", "reactions.0.force.2"], probes=TIP)
    tip, force = design(thickness=0.01, load=1e-3).gradients
    assert tip == approx({"thickness": -3 * 1e-3 / 8 / 0.01, "load": 1 / 8}, rel=1e-3)
    assert force == approx({"thickness": 0, "load": -0.5}, abs=1e-6)
    assert design(thickness=0.01, load=0).gradients[0]["load"] == approx(1 / 8, rel=1e-3)


@slow
@pytest.mark.parametrize("kind", ["fields", "numbers"])
def test_each_output_is_of_second_order_in_each_parameter(kind):
    sheet = strip()

    def plate(thickness, curvature, strain, load, degrees=20.0):
        one = (
            ufl.as_matrix([[1, 0.2], [0.2, 0.5]])
            if kind == "fields"
            else np.array([[1, 0.2], [0.2, 0.5]])
        )
        return Plate(
            sheet,
            material=steel(thickness, curvature=curvature * one, strain=strain * one),
            supports=[Clamp("left")],
            creases=[Crease({"x": 0.5}, stiffness=10, degrees=degrees)],
            force=ufl.as_vector([load / 3, 0, load]) if kind == "fields" else (load / 3, 0, load),
        )

    values = {"thickness": 0.02, "curvature": 0.3, "strain": 1e-3, "load": 4.0}
    fields = {name: field(sheet, value, name == "load") for name, value in values.items()}
    design = Design(plate, OUTPUTS, probes=TIP, vibration=1, order=2)
    assert_second_order(design, fields if kind == "fields" else values | {"degrees": 20.0})


@slow
def test_follower_loads_pins_and_a_rigid_part():
    sheet = strip()

    def plate(thickness, pressure):
        parts = {"rigid_parts": [RigidPart("right", moment=(0.02, -0.1, 0))], "pressure": pressure}
        supports = [Clamp("left"), Pin(at=(0.3, 0.1), hold="z")]
        edge = [EdgeLoad("top", moment=0.2)]
        return Plate(sheet, material=steel(thickness), supports=supports, edge_loads=edge, **parts)

    outputs = [
        "rigid_bodies.0.rotation.1",
        "rigid_bodies.0.displacement.0",
        "reactions.0.force.0",
        "reactions.1.force.2",
    ]
    assert_second_order(
        Design(plate, outputs, order=2),
        {"thickness": field(sheet, 0.02), "pressure": field(sheet, 6.0)},
    )


@slow
def test_a_buckling_factor_and_a_layered_shell():
    sheet = cylinder(1, 1, degrees=(-20, 20), size=0.4)

    def column(thickness, load):
        force = ufl.as_vector([0, -load, 0])
        return Plate(
            sheet,
            material=steel(thickness),
            supports=[Clamp("bottom")],
            force=force,
            pressure=load / 50,
        )

    design = Design(column, ["buckling_factors.0"], buckling=1, steps=[0], order=2)
    assert_second_order(design, {"thickness": field(sheet, 0.02), "load": field(sheet, 10.0)})

    def bimetal(temperature, modulus=1e6):
        layers = [
            Layer(thickness=0.01, youngs_modulus=each, poisson_ratio=0.3, expansion=rate)
            for each, rate in ((modulus, 1e-5), (2e6, 3e-5))
        ]
        return Plate(
            sheet,
            material=Material(layers=layers, extensible=True),
            supports=[Clamp("bottom")],
            temperature=temperature,
        )

    design = Design(bimetal, ["energy", "probes.0.2", "stress_norm"], probes=[(0, 1, 1)], order=2)
    assert_second_order(design, {"temperature": field(sheet, 300.0), "modulus": 1e6})


@slow
def test_frictionless_contact():
    sheet = strip()

    def plate(thickness, height):
        floor = Plane((0, 0, height), (0, 0, 1))
        return Plate(
            sheet,
            material=steel(thickness),
            supports=[Clamp("left")],
            force=(0, 0, -6),
            obstacles=[floor],
        )

    design = Design(
        plate, ["energy", "probes.0.2", "reactions.0.force.2"], probes=[(0.5, 0.25)], order=2
    )
    assert_second_order(design, {"thickness": field(sheet, 0.02), "height": -0.2})


def test_an_isometric_sheet_has_gradients_by_numbers():
    sheet = strip()
    design = Design(
        lambda load: Plate(sheet, supports=[Clamp("left")], force=(0, 0, load)),
        ["probes.0.2"],
        probes=TIP,
        penalty=(100, 100),
    )
    assert_second_order(design, {"load": 3.0})


def test_what_has_no_gradient_is_refused_by_name():
    sheet, square = strip(), unstructured((0, 0), (1, 1), 32)
    held = {"material": steel(), "supports": [Clamp("left")]}
    rough = [Plane((0, 0, -1), (0, 0, 1), friction=0.3)]
    rim = [Pin(["left", "right", "top", "bottom"])]
    for plate, output, options, message in [
        (Plate(sheet, **held, obstacles=rough), "energy", {}, "friction"),
        (Plate(sheet, **held), "probes.0.2", {}, "probes offers nothing"),
        (Plate(sheet, **held), "max_stress", {}, "take stress_norm"),
        (
            Plate(square, material=steel(), supports=rim),
            "frequencies.1",
            {"vibration": 2},
            "repeated",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            Design(lambda plate=plate: plate, [output], **options)()
