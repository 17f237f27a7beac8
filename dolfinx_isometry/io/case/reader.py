"""The translation of a case file's tables to the Python API."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.case.document import Document
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.memory import check_memory
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.plate.loads import EdgeLoad
from dolfinx_isometry.plate.material import Material
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.obstacles import Plane, Sphere
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.plate.supports import Clamp, Pin, Rotation
from dolfinx_isometry.plate.values import count, finite, positive
from dolfinx_isometry.sheet import Sheet, rectangle, refine

# No machine holds more, and the bounds keep the memory estimate finite.
MOST_REFINEMENTS = 20
MOST_CELLS_ALONG = 10**9


@dataclass(frozen=True)
class Case:
    """What a case file says."""

    plate: Plate
    options: Options


def read_case(
    path: str | Path, overrides: Sequence[str] = (), *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Case:
    """Read a case file and its mesh, with `KEY=VALUE` overrides. Collective."""
    document = on_root(comm, lambda: Document.read(Path(path), overrides))
    # The mesh comes last, so that a slip elsewhere is reported at once.
    options = _options(document)
    material = _material(document)
    supports = [
        _support(document, kind, name, index)
        for name, kind in (("clamp", Clamp), ("pin", Pin))
        for index in range(len(document.get(name)))
    ]
    edge_loads = [
        _build(document, EdgeLoad, ("edge_load", index), needs=["on"])
        for index in range(len(document.get("edge_load")))
    ]
    obstacles = [_obstacle(document, index) for index in range(len(document.get("obstacle")))]
    force = document.table("load").get("force", (0.0, 0.0, 0.0))
    with document.blame("load", "force"):
        finite("force", force, (3,))
    sheet = _sheet(document, comm, options.memory_limit)
    for name in ("clamp", "pin", "edge_load"):
        for index, table in enumerate(document.get(name)):
            with document.blame(name, index, "on"):
                sheet.edges(table["on"])
    plate = Plate(
        sheet,
        material=material,
        supports=supports,
        force=force,
        edge_loads=edge_loads,
        obstacles=obstacles,
    )
    return Case(plate, options)


def _build(
    document: Document, kind: Any, key: tuple[str | int, ...], needs: Sequence[str], **built: Any
) -> Any:
    table = document.table(*key, needs=needs)
    with document.blame(*key):
        return kind(**table | built)


def _options(document: Document) -> Options:
    given = {}
    for section in ("solver", "load", "output"):
        for name, value in document.table(section).items():
            if name != "force":
                with document.blame(section, name):
                    Options(**{name: value})
                given[name] = value
    for name, value in given.get("petsc_options", {}).items():
        if not isinstance(value, str | int | float):
            key = ("solver", "petsc_options", name)
            raise document.error(key, f"{name} must be a string, a number, true or false")
    with document.blame("solver"):
        return Options(**given)


def _material(document: Document) -> Material:
    table = document.table("material")
    elastic = [name for name in ("youngs_modulus", "thickness") if name in table]
    if not elastic:
        return _build(document, Material, ("material",), needs=[])
    if "bending_stiffness" in table:
        raise document.error(
            ("material", elastic[0]),
            "give bending_stiffness, or youngs_modulus and thickness, but not both",
        )
    needs = ["youngs_modulus", "poisson_ratio", "thickness"]
    return _build(document, Material.elastic, ("material",), needs)


def _support(document: Document, kind: type, name: str, index: int) -> Clamp | Pin:
    rotation = None
    if "rotation" in document.get(name, index):
        rotation = _build(document, Rotation, (name, index, "rotation"), ["axis", "degrees"])
    return _build(document, kind, (name, index), ["on"], rotation=rotation)


def _obstacle(document: Document, index: int) -> Plane | Sphere:
    shapes = list(document.get("obstacle", index))
    if shapes == ["plane"]:
        return _build(document, Plane, ("obstacle", index, "plane"), ["point", "normal"])
    if shapes == ["sphere"]:
        return _build(document, Sphere, ("obstacle", index, "sphere"), ["centre", "radius"])
    raise document.error(("obstacle", index), "each [[obstacle]] is one plane or one sphere")


def _sheet(document: Document, comm: MPI.Comm, memory_limit: float | None) -> Sheet:
    table = document.table("mesh")
    if ("file" in table) == ("rectangle" in table):
        raise document.error(("mesh",), "[mesh] needs either a file or a rectangle with its cells")
    with document.blame("mesh"):
        scale = positive("scale", table.get("scale", 1.0))
        levels = table.get("refine", 0)
        if levels not in range(MOST_REFINEMENTS + 1):
            raise InputError(
                f"refine must be a whole number from 0 to {MOST_REFINEMENTS}, not {levels!r}"
            )
    build = _from_file if "file" in table else _rectangle
    return build(document, comm, scale, int(levels), memory_limit)


def _rectangle(
    document: Document, comm: MPI.Comm, scale: float, levels: int, memory_limit: float | None
) -> Sheet:
    table = document.table("mesh", needs=["cells"])
    diagonal = table.get("diagonal", "crossed")
    with document.blame("mesh", "rectangle"):
        lower, upper = finite("rectangle", table["rectangle"], (2, 2)).tolist()
    with document.blame("mesh", "cells"):
        finite("cells", table["cells"], (2,))
        nx, ny = (count("cells", number) for number in table["cells"])
        if max(nx, ny) > MOST_CELLS_ALONG:
            raise InputError(f"no memory can hold cells = {table['cells']}")
        check_memory(comm, nx * ny * (4 if diagonal == "crossed" else 2) * 4**levels, memory_limit)
    with document.blame("mesh"):
        corners = [[scale * value for value in corner] for corner in (lower, upper)]
        sheet = rectangle(corners[0], corners[1], cells=(nx, ny), diagonal=diagonal, comm=comm)
    for _ in range(levels):
        sheet = refine(sheet)
    return sheet


def _from_file(
    document: Document, comm: MPI.Comm, scale: float, levels: int, memory_limit: float | None
) -> Sheet:
    table = document.table("mesh")
    for name in ("cells", "diagonal"):
        if name in table:
            raise document.error(("mesh", name), f"{name} belongs to a rectangle, not to a file")
    name = table["file"]
    with document.blame("mesh", "file"):
        if not isinstance(name, str) or not name.strip() or "\0" in name:
            raise InputError(f"file must be a path in quotes, not {name!r}")
        path = on_root(comm, lambda: _locate(document.path.parent, name))
        return read_mesh(path, scale=scale, refine=levels, memory_limit=memory_limit, comm=comm)


def _locate(folder: Path, name: str) -> Path:
    """The file as Windows would find it, with backslashes and in any letter case."""
    try:
        if (folder / name).exists():
            return folder / name
        found = folder
        for part in Path(name.strip().replace("\\", "/")).expanduser().parts:
            alike = []
            if found.is_dir() and not (found / part).exists():
                alike = [path.name for path in found.iterdir() if path.name.lower() == part.lower()]
            if len(alike) > 1:
                raise InputError(f"{name!r} could mean any of {', '.join(sorted(alike))}")
            found /= alike[0] if alike else part
        return found
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot look for the mesh file {name!r}: {error}") from None
