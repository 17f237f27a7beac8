"""A case file's `[mesh]`: a rectangle, or a file beside the case."""

from pathlib import Path

from mpi4py import MPI

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.case.document import Document
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.memory import check_memory
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.plate.values import count, finite, positive
from dolfinx_isometry.sheet import Sheet, rectangle, refine

# No machine holds more, and the bounds keep the memory estimate finite.
MOST_REFINEMENTS = 20
MOST_CELLS_ALONG = 10**9


def build_sheet(document: Document, comm: MPI.Comm, memory_limit: float | None) -> Sheet:
    """The sheet that `[mesh]` describes. Collective."""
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
    if "seams" in table:
        raise document.error(("mesh", "seams"), "seams belongs to a file: a rectangle has none")
    diagonal = table.get("diagonal", "crossed")
    with document.blame("mesh", "rectangle"):
        lower, upper = finite("rectangle", table["rectangle"], (2, 2)).tolist()
    with document.blame("mesh", "cells"):
        finite("cells", table["cells"], (2,))
        nx, ny = (count("cells", number) for number in table["cells"])
        if max(nx, ny) > MOST_CELLS_ALONG:
            raise InputError(f"no memory can hold cells = {table['cells']}")
        cells = nx * ny * (4 if diagonal == "crossed" else 2) * 4**levels
        extensible = bool(document.table("material").get("extensible"))
        check_memory(comm, cells, memory_limit, extensible)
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
    seams = table.get("seams")
    if seams not in (None, "keep", "merge"):
        raise document.error(("mesh", "seams"), f'seams must be "keep" or "merge", not {seams!r}')
    with document.blame("mesh", "file"):
        if not isinstance(name, str) or not name.strip() or "\0" in name:
            raise InputError(f"file must be a path in quotes, not {name!r}")
        path = on_root(comm, lambda: _locate(document.path.parent, name))
        return read_mesh(
            path, scale=scale, refine=levels, memory_limit=memory_limit, seams=seams, comm=comm
        )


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
