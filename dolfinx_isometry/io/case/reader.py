"""The translation of a case file's tables to the Python API."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_isometry.io.case.document import KEYS, Document
from dolfinx_isometry.io.case.mesh import build_sheet
from dolfinx_isometry.io.case.sensitivities import asked_sensitivities, with_number
from dolfinx_isometry.io.case.text import Key
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.plate.dynamics import Dynamics
from dolfinx_isometry.plate.imperfection import Imperfection
from dolfinx_isometry.plate.joints import Mass, RigidPart, Tie
from dolfinx_isometry.plate.layers import Layer
from dolfinx_isometry.plate.loads import AreaLoad, EdgeLoad, PointLoad
from dolfinx_isometry.plate.material import Material, Region
from dolfinx_isometry.plate.model import (
    NEEDS_STRETCHING,
    Crease,
    Plate,
    check_contact,
    check_extensible,
    check_gravity,
    check_temperature,
    has_masses,
)
from dolfinx_isometry.plate.obstacles import SHAPES, Obstacle
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.plate.pattern import check_pattern, fold_lines, pattern
from dolfinx_isometry.plate.ramps import Ramp
from dolfinx_isometry.plate.springs import Foundation, Spring
from dolfinx_isometry.plate.supports import Clamp, Pin, Rotation, Symmetry
from dolfinx_isometry.plate.values import check_field, points_of
from dolfinx_isometry.sheet import Sheet, select_cells, select_points
from dolfinx_isometry.sheet.selection.coverage import cover_sides
from dolfinx_isometry.sheet.selection.selectors import check_on_sheet, selects_cells

# For each repeated table: its list in a Plate, its class, and the keys that it needs.
# The order of the supports is that of their reactions.
_PARTS = {
    "region": ("regions", Region, ["on"]),
    "clamp": ("supports", Clamp, ["on"]),
    "pin": ("supports", Pin, []),
    "symmetry": ("supports", Symmetry, ["on"]),
    "spring": ("springs", Spring, []),
    "foundation": ("foundations", Foundation, ["stiffness"]),
    "crease": ("creases", Crease, ["on"]),
    "edge_load": ("edge_loads", EdgeLoad, ["on"]),
    "area_load": ("area_loads", AreaLoad, ["on"]),
    "point_load": ("point_loads", PointLoad, ["force"]),
    "rigid": ("rigid_parts", RigidPart, ["on"]),
    "tie": ("ties", Tie, []),
    "mass": ("masses", Mass, ["mass"]),
}
_ELASTIC = ("youngs_modulus", "poisson_ratio", "thickness")
_LOAD_SHAPES = {"force": (3,), "pressure": (), "gravity": (3,), "temperature": ()}
_LOADS = (*_LOAD_SHAPES, "ramp")
_NO_PATTERN = "The fold lines do not fold, since the case has no [pattern]."


@dataclass(frozen=True)
class Case:
    """What a case file says.

    Attributes:
        outputs, parameters: What `[sensitivities]` asks for. Each key has the plate as a function
            of its number, that number, and the largest size in its list.
    """

    plate: Plate
    options: Options
    tables: dict[str, Any] = field(default_factory=dict)
    outputs: Sequence[str] = ()
    parameters: Mapping[str, tuple[Callable[[float], Plate], float, float]] = field(
        default_factory=dict
    )


def read_case(
    path: str | Path,
    overrides: Sequence[str] = (),
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
    stored: Path | None = None,
) -> Case:
    """Read a case file and its mesh, with `KEY=VALUE` overrides. Collective.

    A shape or a drawing is not meshed again if the folder `stored` holds its sheet.
    """
    document = on_root(comm, lambda: Document.read(Path(path), overrides))
    options, (outputs, keys) = _options(document), asked_sensitivities(document)

    def meshed() -> Sheet:
        sheet = build_sheet(document, comm, options.memory_limit, stored)
        _check_selectors(document, sheet)
        _check_points(document, sheet)
        return sheet

    def changed(key: Key, value: float) -> Plate:
        return _plate(with_number(document, key, value), lambda: plate.sheet)

    plate = _plate(document, meshed)
    parameters = {name: (partial(changed, key), *sizes) for name, (key, *sizes) in keys.items()}
    return Case(plate, options, document.tables, outputs, parameters)  # type: ignore[arg-type]


def _plate(document: Document, meshed: Callable[[], Sheet]) -> Plate:
    material = _material(document)
    parts: dict[str, Any] = {plural: [] for plural, _, _ in _PARTS.values()}
    for name, (plural, _, _) in _PARTS.items():
        parts[plural] += [_part(document, name, index) for index in range(len(document.get(name)))]
    materials = [material]
    for index, region in enumerate(parts["regions"]):
        with document.blame("region", index):
            materials.append(region.applied_to(material))
    obstacles = [_obstacle(document, index) for index in range(len(document.get("obstacle")))]
    loads = _loads(document, materials, has_masses(parts["masses"], parts["rigid_parts"]))
    if "imperfection" in document.tables:
        parts["imperfection"] = _build(document, Imperfection, ("imperfection",), ["amplitude"])
    contact = {"self": False, "friction": 0.0} | document.table("contact")
    parts |= {"self_contact": contact["self"], "self_friction": contact["friction"]}
    with document.blame("contact"):
        check_contact(contact["self"], contact["friction"])
        if contact["self"]:
            check_extensible("self-contact", material)
    for name in filter(document.get, document.tables):
        if words := NEEDS_STRETCHING.get(_PARTS.get(name, [name])[0]):
            with document.blame(name, *[0] * (name in _PARTS)):
                check_extensible(words, material)
    if "pattern" in document.tables:
        _build(document, check_pattern, ("pattern",), ["stiffness"])
    sheet = meshed()  # It comes last, so that a slip elsewhere is reported at once.
    if "pattern" in document.tables:
        parts["creases"] += _build(document, pattern, ("pattern",), [], sheet=sheet)
    elif fold_lines(sheet) and not parts["creases"] and _NO_PATTERN not in sheet.notes:
        sheet.notes.append(_NO_PATTERN)
    return Plate(sheet, material=material, obstacles=obstacles, **parts, **loads)


def _build(
    document: Document, kind: Any, key: tuple[str | int, ...], needs: Sequence[str], **built: Any
) -> Any:
    table = document.table(*key, needs=needs)
    with document.blame(*key):
        return kind(**table | built)


def _options(document: Document) -> Options:
    given: dict[str, Any] = {}
    for section in ("solver", "load", "output", "modes"):
        for name, value in document.table(section).items():
            if name in _LOADS:
                continue
            given[name] = value
            if name not in ("max_cells", "accuracy"):  # These depend on other keys.
                with document.blame(section, name):
                    Options(**{name: value})
    if "accuracy" in given:
        modes = {kind: given[kind] for kind in ("buckling", "vibration") if kind in given}
        with document.blame("solver", "accuracy"):
            Options(accuracy=given["accuracy"], **modes)
    for name, value in given.get("petsc_options", {}).items():
        if not isinstance(value, str | int | float):
            key = ("solver", "petsc_options", name)
            raise document.error(key, f"{name} must be a string, a number, true or false")
    with document.blame("solver"):
        options = Options(**given)
    if "dynamics" not in document.tables:
        for ramp in (each for each in document.lines if each[-1] == "ramp"):
            with document.blame(*ramp):
                Ramp.of(document.get(*ramp) or None).refuse_jumps()
        return options
    dynamics = _build(document, Dynamics, ("dynamics",), ["duration"])
    with document.blame("dynamics"):
        return replace(options, dynamics=dynamics)


def _material(document: Document) -> Material:
    table = document.table("material")
    if "layers" in table:
        for name in ("bending_stiffness", *_ELASTIC):
            if name in table:
                raise document.error(("material", name), f"give layers or {name}, but not both")
        return _build(document, Material, ("material",), [], **_layers(document, "material"))
    elastic = [name for name in ("youngs_modulus", "thickness") if name in table]
    if not elastic:
        for name in ("extensible", "density"):
            if table.get(name) and not isinstance(table[name], str):
                raise document.error(
                    ("material", name), f"{name} needs youngs_modulus, poisson_ratio and thickness"
                )
        return _build(document, Material, ("material",), needs=[])
    if "bending_stiffness" in table:
        raise document.error(
            ("material", elastic[0]),
            "give bending_stiffness, or youngs_modulus and thickness, but not both",
        )
    return _build(document, Material.elastic, ("material",), _ELASTIC)


def _layers(document: Document, *key: str | int) -> dict[str, list[Layer]]:
    if "layers" not in document.get(*key):
        return {}
    keys = [(*key, "layers", index) for index in range(len(document.get(*key, "layers")))]
    return {"layers": [_build(document, Layer, each, _ELASTIC) for each in keys]}


def _part(document: Document, name: str, index: int) -> Any:
    _, kind, needs = _PARTS[name]
    if name == "spring" and "rotation_stiffness" not in document.get(name, index):
        needs = ["stiffness"]
    built: dict[str, Any] = _layers(document, name, index)
    if "rotation" in document.get(name, index):
        key = (name, index, "rotation")
        built["rotation"] = _build(document, Rotation, key, ["axis", "degrees"])
    return _build(document, kind, (name, index), needs, **built)


def _loads(document: Document, materials: list[Material], masses: bool) -> dict[str, Any]:
    loads = {name: value for name, value in document.table("load").items() if name in _LOADS}
    for name, value in loads.items():
        with document.blame("load", name):
            Ramp.of(value) if name == "ramp" else check_field(name, value, _LOAD_SHAPES[name])
    with document.blame("load", "gravity"):
        check_gravity(loads.get("gravity"), materials, masses)
    with document.blame("load", "temperature"):
        check_temperature(loads.get("temperature", 0.0), materials)
    return loads


def _check_selectors(document: Document, sheet: Sheet) -> None:
    """Try each selector now, while its line is known."""
    for name in _PARTS:
        for index, table in enumerate(document.get(name)):
            if "to" in table:
                with document.blame(name, index, "to"):
                    select_cells(sheet, table["to"])
            if "on" not in table:
                continue
            with document.blame(name, index, "on"):
                either = name in ("rigid", "mass") and selects_cells(sheet, table["on"])
                if either or name in ("region", "area_load", "foundation"):
                    select_cells(sheet, table["on"])
                elif name == "point_load":
                    select_points(sheet, table["on"], every=True)
                else:
                    inside, points = name == "crease", name in ("pin", "spring", "mass")
                    force = name in ("edge_load", "mass") and not table.get("moment")
                    cover_sides(
                        sheet,
                        table["on"],
                        interior=inside,
                        allow_points=points,
                        through_cells=force,
                    )


def _check_points(document: Document, sheet: Sheet) -> None:
    """Look for each point on the sheet now, while its line is known."""
    places: dict[Key, str] = {("output", "probes"): "probe"}
    for name in ("pin", "point_load", "spring", "mass"):
        places |= {(name, i, "at"): name.replace("_", " ") for i in range(len(document.get(name)))}
    for key, name in places.items():
        if at := document.get(*key):
            with document.blame(*key):
                check_on_sheet(sheet, points_of(at), name)


def _obstacle(document: Document, index: int) -> Obstacle:
    motion = document.table("obstacle", index)
    shapes = [name for name in SHAPES if motion.pop(name, None) is not None]
    if len(shapes) != 1:
        raise document.error(
            ("obstacle", index), "each [[obstacle]] is one plane or one sphere or one cylinder"
        )
    key, needs = ("obstacle", index, shapes[0]), list(KEYS["obstacle"][0][shapes[0]])
    still = _build(document, SHAPES[shapes[0]], key, needs)
    with document.blame("obstacle", index):
        return replace(still, **motion)
