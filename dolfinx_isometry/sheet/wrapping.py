"""Taking over a user's DOLFINx mesh, and rebuilding it in parallel if it cannot be used as is."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
from dolfinx import mesh as dmesh

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.sheet import quadrilaterals
from dolfinx_isometry.sheet.checks import check_cells, check_flat
from dolfinx_isometry.sheet.exchange import sorted_positions
from dolfinx_isometry.sheet.groups import Group
from dolfinx_isometry.sheet.triangles import (
    Triangles,
    as_complex,
    cell_facets,
    connect,
    distribute,
    has_one_cell,
    mark_sides,
    owned_cells,
)


def adopt(
    mesh: dmesh.Mesh, facet_tags: dmesh.MeshTags | None, names: Mapping[str, int] | None
) -> tuple[tuple[dmesh.Mesh, Array, Array], tuple[Group, ...], float, list[str]]:
    """Return a usable mesh with its cell ids and marks, the groups, the elevation and notes."""
    _check_kind(mesh)
    comm = mesh.comm
    elevation, notes = check_flat(comm, mesh.geometry.x.astype(np.float64))
    connect(mesh)
    groups, pairs, pair_groups = _tagged_edges(mesh, facet_tags, names)

    nodes, corners = owned_cells(mesh)
    if nodes.shape[1] == 4:
        around = [0, 1, 3, 2]
        with together(comm):
            nodes, corners = quadrilaterals.split(nodes[:, around], corners[:, around])
    boundary_edges = check_cells(comm, nodes, corners)
    marks, _ = mark_sides(nodes, pairs, pair_groups)
    # DOLFINx's own cell numbers depend on the partition once a mesh has been refined.
    ids = sorted_positions(comm, np.sort(as_complex(corners), axis=1).sum(axis=1))

    reason = _reason_to_rebuild(mesh, boundary_edges)
    if reason is None:
        return (mesh, ids, marks), groups, elevation, notes
    notes.append(f"The mesh was rebuilt as sheet.mesh, because {reason}.")
    return distribute(comm, Triangles(nodes, corners, ids, marks)), groups, elevation, notes


def _check_kind(mesh: dmesh.Mesh) -> None:
    if not isinstance(mesh, dmesh.Mesh):
        raise InputError(
            f"Sheet needs a dolfinx.mesh.Mesh, not a {type(mesh).__name__}. "
            "For a file, use read_mesh"
        )
    if mesh.topology.dim == 3:
        raise InputError("the mesh is a solid, not a sheet. Mesh its flat mid-surface instead")
    if mesh.topology.dim != 2:
        raise InputError("the mesh is made of lines, not a sheet of triangles")
    if len(mesh.geometry.dofmaps) != 1:
        raise InputError("the mesh mixes cell types. Save it to a file and use read_mesh")
    if mesh.topology.index_map(2).size_global == 0:
        raise InputError("the mesh has no cells")


def _reason_to_rebuild(mesh: dmesh.Mesh, boundary_edges: int) -> str | None:
    if mesh.topology.cell_type != dmesh.CellType.triangle:
        return "its quadrilaterals had to be split into triangles"
    if mesh.geometry.cmaps[0].degree != 1:
        return "its cells are of higher order, and only their corner nodes are used"
    if mesh.geometry.dim != 2:
        return "its points have three coordinates"
    if mesh.geometry.x.dtype != np.float64:
        return "its points are in single precision"
    if mesh.ufl_domain() is None:
        return "it has no UFL domain"
    if mesh.comm.allreduce(int(has_one_cell(mesh)[cell_facets(mesh)].sum())) != boundary_edges:
        return "it has no shared_facet ghost cells"
    return None


def _tagged_edges(
    mesh: dmesh.Mesh, tags: dmesh.MeshTags | None, names: Mapping[str, int] | None
) -> tuple[tuple[Group, ...], Array, Array]:
    """The groups, and a pair of global vertices and a group for each tagged local facet."""
    facets, values = np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int64)
    ends = mesh.topology.connectivity(1, 0).array.reshape(-1, 2)
    with together(mesh.comm):
        numbered = _numbers_by_name(names)
        if tags is not None:
            _check_tags(mesh, tags, len(ends))
            facets, values = tags.indices, tags.values.astype(np.int64)
    numbers = sorted(set(mesh.comm.allreduce(np.unique(values).tolist())))
    groups = [Group(name, number) for name, number in numbered.items()]
    groups += [Group(None, number) for number in numbers if number not in numbered.values()]

    members = [facets[values == group.number] for group in groups]
    vertices = ends[np.concatenate([facets[:0], *members])].ravel()
    pairs = mesh.topology.index_map(0).local_to_global(vertices).reshape(-1, 2)
    return tuple(groups), pairs, np.repeat(np.arange(len(groups)), [len(m) for m in members])


def _check_tags(mesh: dmesh.Mesh, tags: dmesh.MeshTags, facets: int) -> None:
    if not isinstance(tags, dmesh.MeshTags):
        raise InputError(f"facet_tags must be dolfinx.mesh.MeshTags, not a {type(tags).__name__}")
    if tags.dim != 1:
        raise InputError(f"facet_tags must tag edges, of dimension 1, not dimension {tags.dim}")
    topology = getattr(tags.topology, "_cpp_object", tags.topology)
    if topology is not mesh.topology._cpp_object:
        raise InputError("facet_tags belong to another mesh")
    if np.any((tags.indices < 0) | (tags.indices >= facets)):
        raise InputError("facet_tags hold an index that is not a facet of the mesh")
    if np.any(tags.values != np.round(tags.values)):
        raise InputError("facet_tags must hold whole numbers")


def _numbers_by_name(names: Mapping[str, int] | None) -> dict[str, int]:
    """Check the names. The `physical_groups` of DOLFINx's Gmsh reader are taken too."""
    if names is None:
        return {}
    if not isinstance(names, Mapping):
        raise InputError(f"names must be a dictionary of name: tag, not {names!r}")
    numbers = {}
    for name, entry in names.items():
        number = getattr(entry, "tag", entry)
        if not isinstance(name, str) or not isinstance(number, Integral):
            raise InputError(f"names must map each name to a whole number, not {name!r}: {entry!r}")
        if getattr(entry, "dim", 1) == 1:
            numbers[name] = int(number)
    return numbers
