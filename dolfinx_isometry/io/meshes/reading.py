"""From a mesh file to a distributed sheet."""

import os
from numbers import Integral
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.drawings.reading import is_drawing, load_drawing
from dolfinx_isometry.io.meshes.cad import is_cad, load_cad
from dolfinx_isometry.io.meshes.formats import read_contents
from dolfinx_isometry.io.text import refusing
from dolfinx_isometry.parallel import together
from dolfinx_isometry.plate.values import positive
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.building.rectangles import check_count
from dolfinx_isometry.sheet.cleaning.checks import check_size
from dolfinx_isometry.sheet.cleaning.choices import FORMER, Choices
from dolfinx_isometry.sheet.cleaning.seams import check_choice
from dolfinx_isometry.sheet.meshes.arrays import Cleaned, scatter
from dolfinx_isometry.sheet.meshes.model import may_have_changed
from dolfinx_isometry.sheet.refinement import uniform

_MOST_REFINEMENTS = 20


def read_mesh(
    path: str | os.PathLike[str],
    *,
    scale: float = 1.0,
    refine: int = 0,
    seams: str | None = None,
    smooth: bool | None = None,
    side: str | None = None,
    size: float | None = None,
    tolerance: float | None = None,
    memory_limit: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Sheet:
    """Read a mesh, flat or in space, with its groups. Rank 0 reads, and distributes the cells.

    Args:
        path: A file of Gmsh, XDMF, Abaqus, Nastran, MED, VTK, STL or another common format.
            A drawing is meshed as `read_drawing` does by default. The surfaces of a STEP, IGES
            or BREP file are joined and meshed.
        scale: Multiplies the coordinates.
        refine: How many times every triangle is cut into four. Groups are kept.
        seams: What to do with edges that coincide: "keep" them apart, as a cut, or "merge" them.
            By default they are refused.
        smooth: Whether first-order cells stand for a smooth surface and outline. By default
            they do where three or more vertices in a row turn gently, with a warning.
        side: The positive side: "file" for the one that the file's cells face, or "outside".
        size: Of a CAD file's cells, after scaling. They are smaller at holes and fillets.
        tolerance: The widest gap between a CAD file's faces that is closed, before scaling.
        memory_limit: As for `solve`. A `refine` too large to be solved is refused at once.
        comm: The ranks that share the sheet.

    Raises:
        InputError: If the file cannot be read, or is not a sound mesh of a sheet. Places in
            the message are in the file's own coordinates.
    """
    _check_arguments(path, refine)
    check_choice(seams)
    choices = Choices(smooth, side)
    if is_drawing(path) and (smooth or side):
        raise InputError("smooth and side belong to a file with a mesh, not to a drawing")
    if is_cad(path) and (seams or smooth is not None):
        raise InputError("seams and smooth belong to a file with a mesh, not to a CAD file")
    given = {"size": size, "tolerance": tolerance}
    options = {name: positive(name, x) for name, x in given.items() if x is not None}
    if options and not is_cad(path):
        raise InputError("size and tolerance belong to a CAD file, or to read_drawing")
    scale = positive("scale", scale)
    if memory_limit is not None:
        memory_limit = positive("memory_limit", memory_limit)

    if size or refine:
        # Only these need the solver, which `inspect` would otherwise load for nothing.
        from dolfinx_isometry.memory import check_memory

        options["most_cells"] = check_memory(comm, 0, memory_limit) // 4 ** int(refine)

    def load(source: Path, choices: Choices) -> Cleaned | None:
        with together(comm):
            if comm.rank == 0 and is_cad(source):
                return load_cad(source, scale=scale, side=side, **options)
            if comm.rank == 0 and is_drawing(source):
                return load_drawing(source, scale=scale)
            return None if comm.rank else _load(source, scale, seams, choices)

    cleaned = load(Path(path), choices)
    if refine:
        cells = comm.bcast(cleaned and len(cleaned.triangles.ids), root=0) * 4 ** int(refine)
        # The model is not known yet, so this is for the one that needs less.
        check_memory(comm, cells, memory_limit)
        check_count(comm, cells)
    sheet, source = scatter(comm, cleaned), Path(path).absolute()
    if not is_cad(path) and may_have_changed(sheet, choices):
        sheet._former = lambda: scatter(comm, load(source, FORMER))
    exact = is_drawing(path) or is_cad(path)
    for _ in range(int(refine)):
        sheet = uniform.refine_on_arcs(sheet) if exact else uniform.refine(sheet)
    return sheet


def _check_arguments(path: object, refine: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_mesh needs the path of a file, not {path!r}")
    whole = isinstance(refine, Integral) or isinstance(refine, float) and refine.is_integer()
    if isinstance(refine, bool) or not whole or refine not in range(_MOST_REFINEMENTS + 1):
        raise InputError(
            f"refine must be a whole number from 0 to {_MOST_REFINEMENTS}, not {refine!r}. "
            "Each refinement takes four times the cells and memory"
        )


def _load(path: Path, scale: float, seams: str | None, choices: Choices) -> Cleaned:
    with refusing(str(path), InputError), refusing("the mesh cannot be read", OSError):
        # Coordinates that overflow are refused by name, so NumPy need not warn of them.
        with np.errstate(all="ignore"):
            cleaned = read_contents(path).cleaned(seams, choices)
        corners = cleaned.triangles.corners
        check_size(scale * float(np.ptp(corners, axis=(0, 1)).max()))
    cleaned.scale(scale)
    return cleaned
