"""From a mesh file to a distributed sheet."""

import os
from numbers import Integral
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.contents import Contents
from dolfinx_isometry.io.meshes.gmsh import read_gmsh
from dolfinx_isometry.io.meshes.other_formats import read_with_meshio
from dolfinx_isometry.io.meshes.text import narrowed
from dolfinx_isometry.io.meshes.xdmf import read_xdmf
from dolfinx_isometry.parallel import together
from dolfinx_isometry.plate.values import positive
from dolfinx_isometry.sheet import Sheet, refinement
from dolfinx_isometry.sheet.arrays import Cleaned, scatter
from dolfinx_isometry.sheet.checks import check_size
from dolfinx_isometry.sheet.rectangles import check_count

_MOST_REFINEMENTS = 20
_GEOMETRY_SUFFIXES = {".geo", ".step", ".stp", ".iges", ".igs", ".brep", ".dxf", ".dwg", ".svg"}


def read_mesh(
    path: str | os.PathLike[str],
    *,
    scale: float = 1.0,
    refine: int = 0,
    seams: str | None = None,
    memory_limit: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Sheet:
    """Read a flat mesh with its edge groups. Rank 0 reads, and the cells are then distributed.

    Args:
        path: A Gmsh 2.2 or 4.1 file, an XDMF file, or another format that meshio reads.
        scale: Multiplies the coordinates.
        refine: How many times every triangle is cut into four. Groups are kept.
        seams: What to do with edges that coincide: "keep" them apart, as a cut, or "merge" them.
            By default they are refused.
        memory_limit: As for `solve`. A `refine` too large to be solved is refused at once.
        comm: The ranks that share the sheet.

    Raises:
        InputError: If the file cannot be read, or is not a sound mesh of a flat sheet. Places in
            the message are in the file's own coordinates.
    """
    _check_arguments(path, refine)
    if seams not in (None, "keep", "merge"):
        raise InputError(f'seams must be "keep" or "merge", not {seams!r}')
    scale = positive("scale", scale)
    if memory_limit is not None:
        memory_limit = positive("memory_limit", memory_limit)
    cleaned = None
    with together(comm):
        if comm.rank == 0:
            cleaned = _load(Path(path), scale)
    if refine:
        # Only this needs the solver, which `inspect` would otherwise load for nothing.
        from dolfinx_isometry.memory import check_memory

        cells = comm.bcast(cleaned and len(cleaned.triangles.ids), root=0) * 4 ** int(refine)
        check_memory(comm, cells, memory_limit)
        check_count(comm, cells)
    sheet = scatter(comm, cleaned)
    for _ in range(int(refine)):
        sheet = refinement.refine(sheet)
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


def _load(path: Path, scale: float) -> Cleaned:
    try:
        cleaned = _parse(path).cleaned()
        corners = cleaned.triangles.corners
        check_size(scale * float(np.ptp(corners, axis=(0, 1)).max()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: the mesh cannot be read: {error.strerror or error}") from None
    cleaned.scale(scale)
    return cleaned


def _parse(path: Path) -> Contents:
    if path.is_dir():
        raise InputError("this is a directory, not a mesh file")
    if not path.exists():
        raise InputError("the mesh file does not exist")
    if not path.is_file():
        raise InputError("this is not a regular file")
    with path.open("rb") as file:
        start = narrowed(file.read(4096))
    suffix = path.suffix.lower()
    if not start.strip():
        raise InputError("the mesh file is empty")
    if start.startswith(b"version ") and b"git-lfs" in start:
        raise InputError("this is a Git LFS pointer, not the mesh itself. Run git lfs pull")
    if b"$MeshFormat" in start:
        return read_gmsh(path.read_bytes())
    if suffix in (".xdmf", ".xmf"):
        return read_xdmf(path)
    if suffix in _GEOMETRY_SUFFIXES:
        raise InputError("this is a geometry, not a mesh. Mesh it first, such as with gmsh -2")
    if suffix in (".h5", ".hdf5"):
        raise InputError("this holds only the arrays of a mesh. Give the .xdmf file beside it")
    if suffix == ".msh" and not start.lstrip().startswith(b"("):
        raise InputError(
            "this does not start with $MeshFormat, as a Gmsh file does, so it is truncated or "
            "in another format. Save it from Gmsh in format 4.1 or 2.2"
        )
    return read_with_meshio(path)
