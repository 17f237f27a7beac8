"""Telling a file's format from its first bytes and its suffix."""

import re
from collections.abc import Callable
from pathlib import Path

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.contents import Contents
from dolfinx_isometry.io.meshes.formats.abaqus import read_abaqus
from dolfinx_isometry.io.meshes.formats.dolfin_xml import read_dolfin_xml
from dolfinx_isometry.io.meshes.formats.gmsh import read_gmsh
from dolfinx_isometry.io.meshes.formats.med import read_med
from dolfinx_isometry.io.meshes.formats.nastran import read_nastran
from dolfinx_isometry.io.meshes.formats.other_formats import read_with_meshio
from dolfinx_isometry.io.meshes.formats.surfaces import read_obj, read_off, read_ply, read_stl
from dolfinx_isometry.io.meshes.formats.unv import read_unv
from dolfinx_isometry.io.meshes.formats.vtk_formats import read_vtk
from dolfinx_isometry.io.meshes.formats.xdmf import read_xdmf
from dolfinx_isometry.io.text import narrowed, read_file, with_plain_lines

Reader = Callable[[Path, bytes, list[str]], Contents]

_READERS: dict[str, Reader] = {
    ".xdmf .xmf": read_xdmf,
    ".inp": read_abaqus,
    ".bdf .nas .fem .blk .bulk": read_nastran,
    ".med .rmed .mmed": read_med,
    ".unv .uff": read_unv,
    ".xml": read_dolfin_xml,
    ".vtk .vtu .vtp .vts .vtr .vti .pvtu .pvd .vtm .vtkhdf": read_vtk,
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
    ".off": read_off,
}
_REFUSED = {
    ".geo": "this is a geometry, not a mesh. Mesh it first, such as with gmsh -2",
    ".sldprt .sldasm .catpart .ipt .prt .x_t .x_b .sat .3dm .f3d .fcstd": (
        "this kind of CAD file cannot be read. Export its mid-surface as STEP"
    ),
    ".dwg .ai .eps .pdf": "this kind of drawing cannot be read. Save it as SVG or DXF",
    ".h5 .hdf5": "this holds only the arrays of a mesh. Give the .xdmf file beside it",
    ".node .ele .poly": (
        "the files of Triangle and TetGen cannot be read. Have Triangle write OFF, with -g"
    ),
}
_NASTRAN = re.compile(rb"(?im)^(?:\s*BEGIN +BULK|GRID[*, \t])")


def read_contents(path: Path) -> Contents:
    """Read a mesh file of any format."""
    data = read_file(path, "mesh file")
    return _reader(Path(path.name.lower().removesuffix(".gz")).suffix, data)(path, data, [])


def _reader(suffix: str, data: bytes) -> Reader:
    start = narrowed(data[:4096]).lstrip()
    if b"$MeshFormat" in start:
        return read_gmsh
    for suffixes, reader in _READERS.items():
        if suffix in suffixes.split():
            return reader
    for suffixes, cause in _REFUSED.items():
        if suffix in suffixes.split():
            raise InputError(cause)
    # Several programs share these suffixes.
    if suffix == ".dat" and _NASTRAN.search(with_plain_lines(narrowed(data))):
        return read_nastran
    if suffix == ".msh" and start.startswith(b"*"):
        return read_abaqus
    if suffix == ".msh" and re.match(rb"\d+ +\d+ +\d+\s", start):
        raise InputError("FreeFEM's .msh format cannot be read. Give savemesh a name in .mesh")
    if suffix == ".msh" and not start.startswith(b"("):
        raise InputError(
            "this does not start with $MeshFormat, as a Gmsh file does, so it is truncated or "
            "in another format. Save it from Gmsh in format 4.1 or 2.2"
        )
    return read_with_meshio
