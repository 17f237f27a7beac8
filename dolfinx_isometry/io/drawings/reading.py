"""From a drawing's file to a distributed sheet."""

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.drawings.kinds import Kinds
from dolfinx_isometry.io.text import read_file, refusing
from dolfinx_isometry.parallel import together
from dolfinx_isometry.plate.values import positive
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.building.drawing import Drawing
from dolfinx_isometry.sheet.building.figures import Curves, Holes, add_details
from dolfinx_isometry.sheet.meshes.arrays import Cleaned, scatter

# The module that reads each suffix. It is imported on use, with its library.
_FORMATS = {".svg": "svg", ".svgz": "svg", ".dxf": "dxf", ".fold": "fold"}
LARGEST_FILE = 2**25


def is_drawing(path: str | os.PathLike[str]) -> bool:
    """Whether a file is named as a drawing."""
    return _format(Path(path)) is not None


def read_drawing(
    path: str | os.PathLike[str],
    *,
    scale: float | None = None,
    width: float | None = None,
    size: float | None = None,
    tolerance: float | None = None,
    kinds: Mapping[str, str] | None = None,
    holes: Holes = (),
    lines: Curves | None = None,
    cuts: Curves | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Sheet:
    """Read and mesh an SVG, DXF or FOLD file. The sheet's `notes` say what was made of it.

    Args:
        path: The drawing.
        scale: Multiplies the coordinates.
        width: The sheet's extent along x, in place of `scale`.
        size: Of the cells, after scaling. By default they are coarse.
        tolerance: Loose ends are joined within this, in the drawing's units. The default is a
            thousandth of its extent.
        kinds: For the name of a layer, an element or a class, or a colour such as "#ff8000", what
            its lines are: "outline", "cut", "mountain", "valley", "hinge", "facet", "line"
            or "ignore". A fold may have its angle, as in "valley 90".
        holes, lines, cuts: As for `polygon`, in the drawing's units.
        comm: The ranks that share the sheet.

    Raises:
        InputError: If the file cannot be read, or its outline does not close. Places in the
            message are before scaling.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_drawing needs the path of a file, not {path!r}")
    if scale is not None and width is not None:
        raise InputError("width takes the place of scale, so give only one of them")
    given = {"scale": scale, "width": width, "size": size, "tolerance": tolerance}
    options: dict = {name: positive(name, x) for name, x in given.items() if x is not None}
    return share_drawing(comm, Path(path), kinds, holes, lines, cuts, **options)


def share_drawing(comm: MPI.Comm, *arguments: Any, **options: Any) -> Sheet:
    """The sheet of `load_drawing` on rank 0, distributed. Collective."""
    with together(comm):
        cleaned = load_drawing(*arguments, **options) if comm.rank == 0 else None
    return scatter(comm, cleaned)


def load_drawing(
    path: Path,
    kinds: Mapping[str, str] | None = None,
    holes: Holes = (),
    lines: Curves | None = None,
    cuts: Curves | None = None,
    **options: Any,
) -> Cleaned:
    """Read and mesh a drawing on this rank, with the options of `mesh_drawing`."""
    from dolfinx_isometry.sheet.building.meshing import at_origin, mesh_drawing
    from dolfinx_isometry.sheet.building.outlines import choose_outline

    rules = Kinds({} if kinds is None else kinds)
    with refusing(str(path), InputError):
        # Coordinates that overflow are refused by name, so NumPy need not warn of them.
        with np.errstate(all="ignore"):
            drawing = _read(path, rules)
            choose_outline(drawing)
        rules.note_unknown(drawing)
        if _format(path) == "svg":
            drawing = at_origin(drawing, options.get("tolerance"))
        add_details(drawing, holes, lines, cuts)
        return mesh_drawing(drawing, **options)


def read_bytes(path: Path) -> bytes:
    """The content of a drawing's file, decompressed."""
    data = read_file(path, "file", LARGEST_FILE + 1)
    if len(data) > LARGEST_FILE:
        raise InputError(
            f"a drawing may have at most {LARGEST_FILE >> 20} MB. Save it without its images"
        )
    return data


def _format(path: Path) -> str | None:
    return _FORMATS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def _read(path: Path, kinds: Kinds) -> Drawing:
    if (name := _format(path)) is None:
        raise InputError("a drawing's name must end in .svg, .svgz, .dxf or .fold")
    with refusing("this format needs a package that does not import", ImportError):
        reader = import_module(f"{__package__}.{name}")
    drawing: Drawing = reader.read(read_bytes(path), kinds)
    kinds.check_used()
    left_out = ", ".join(f"{what} ({count:,})" for what, count in drawing.left_out.items())
    drawing.notes += [f"Left out: {left_out}."] * bool(left_out)
    if not drawing.rows:
        raise InputError("the drawing has no lines" + f". Left out: {left_out}" * bool(left_out))
    return drawing
