"""Taking over a user's DOLFINx mesh, and rebuilding it in parallel if it cannot be used as is."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np
from dolfinx import mesh as dmesh

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.sheet.cleaning.checks import check_level
from dolfinx_isometry.sheet.cleaning.choices import Choices
from dolfinx_isometry.sheet.cleaning.sides import FACES_DOWN, faces_down
from dolfinx_isometry.sheet.cleaning.tiling import Placed, Tiling
from dolfinx_isometry.sheet.geometry import quadrilaterals
from dolfinx_isometry.sheet.geometry.details import Details
from dolfinx_isometry.sheet.geometry.exchange import ids_by_position
from dolfinx_isometry.sheet.geometry.groups import KINDS, Group
from dolfinx_isometry.sheet.geometry.triangles import (
    cell_facets,
    connect,
    has_one_cell,
    owned_cells,
)
from dolfinx_isometry.sheet.meshes.distribution import Distribution

_ARGUMENTS = ("vertex_tags", "facet_tags", "cell_tags")
# The vertices of each edge of a cell with so many vertices, in the order of its middle nodes.
_EDGES = {3: [[1, 2], [0, 2], [0, 1]], 4: [[0, 1], [0, 2], [1, 3], [2, 3]]}


def adopt(
    mesh: dmesh.Mesh,
    tags: Mapping[int, dmesh.MeshTags | None],
    names: Mapping[str, int] | None,
    seams: str | None,
    choices: Choices,
) -> tuple[dmesh.Mesh, dict[str, Array], Details]:
    """Return a usable mesh with its cells' ids and tables. `tags` are given by dimension."""
    _check_kind(mesh)
    comm = mesh.comm
    elevation, notes = check_level(comm, mesh.geometry.x.astype(np.float64))
    connect(mesh)
    around = [0, 1, 2] if mesh.topology.cell_type == dmesh.CellType.triangle else [0, 1, 3, 2]
    if elevation is not None and faces_down(comm, choices, owned_cells(mesh)[1][:, around]):
        elevation, notes = None, [FACES_DOWN]
    width = 3 if elevation is None else 2
    nodes, corners = owned_cells(mesh, width)
    members = _members(mesh, tags, names, width)
    middles = _middles(mesh, nodes, width)

    halves = np.arange(2 * len(nodes) * (len(around) == 4)).reshape(-1, 2)
    if len(around) == 4:
        numbers = np.asarray(mesh.geometry.input_global_indices)
        numbers = numbers[mesh.geometry.dofmaps[0][: len(nodes), around]]
        with together(comm):
            nodes, corners = quadrilaterals.split(nodes[:, around], corners[:, around], numbers)
    tiling = Tiling(comm, nodes, corners, seams)
    # DOLFINx's own cell numbers depend on the partition once a mesh has been refined.
    ids = ids_by_position(comm, tiling.corners)
    triangles, details = tiling.labelled(
        ids, members, middles, elevation or 0.0, [], choices, halves
    )
    reason = _reason_to_rebuild(mesh, details, len(tiling.outline.pairs))
    if tiling.welded:
        reason = "its seams had to be merged"
    if reason:
        notes.append(f"The mesh was rebuilt as sheet.mesh, because {reason}.")
    details = replace(details, notes=(*notes, *details.notes))
    if reason is None:
        return mesh, {"ids": ids, **triangles.tables()}, details
    rebuilt = Distribution(comm, triangles)
    return rebuilt.mesh, rebuilt.labels(), details


def _check_kind(mesh: dmesh.Mesh) -> None:
    if not isinstance(mesh, dmesh.Mesh):
        raise InputError(
            f"Sheet needs a dolfinx.mesh.Mesh, not a {type(mesh).__name__}. "
            "For a file, use read_mesh"
        )
    if mesh.topology.dim == 3:
        raise InputError("the mesh is a solid, not a sheet. Mesh its mid-surface instead")
    if mesh.topology.dim != 2:
        raise InputError("the mesh is made of lines, not a sheet of triangles")
    if len(mesh.geometry.dofmaps) != 1:
        raise InputError("the mesh mixes cell types. Save it to a file and use read_mesh")
    if mesh.topology.index_map(2).size_global == 0:
        raise InputError("the mesh has no cells")


def _reason_to_rebuild(mesh: dmesh.Mesh, details: Details, boundary_edges: int) -> str | None:
    if mesh.topology.cell_type != dmesh.CellType.triangle:
        return "its quadrilaterals had to be split into triangles"
    if mesh.geometry.cmaps[0].degree == 2 and details.dimension == 3:
        return "its cells are of second order, and their shape is kept beside straight ones"
    if mesh.geometry.cmaps[0].degree != 1:
        return "its cells are of higher order, and only their corner nodes are used"
    if mesh.geometry.dim != details.dimension:
        return f"its points have {'three' if mesh.geometry.dim == 3 else 'two'} coordinates"
    if mesh.geometry.x.dtype != np.float64:
        return "its points are in single precision"
    if mesh.ufl_domain() is None:
        return "it has no UFL domain"
    if mesh.comm.size > 1 and details.surface.junction_length:
        return "the cells of an edge that has three or more must be on one rank"
    if mesh.comm.allreduce(int(has_one_cell(mesh)[cell_facets(mesh)].sum())) != boundary_edges:
        return "it has no shared_facet ghost cells"
    return None


def _middles(mesh: dmesh.Mesh, nodes: Array, width: int) -> Placed:
    """The middle nodes on the edges of second-order cells, and in space on their diagonals."""
    if mesh.geometry.cmaps[0].degree != 2:
        return Placed(np.zeros((0, 2), dtype=np.int64), np.zeros((0, width)))
    cells, count = nodes.shape
    edges, columns = _EDGES[count], list(range(count, 2 * count))
    if (count, width) == (4, 3):
        edges, columns = [*edges, [0, 3], [1, 2]], [*columns, 8, 8]
    points = mesh.geometry.x[mesh.geometry.dofmaps[0][:cells, columns].ravel(), :width]
    return Placed(nodes[:, edges].reshape(-1, 2), points.astype(np.float64))


def _members(
    mesh: dmesh.Mesh,
    tags: Mapping[int, dmesh.MeshTags | None],
    names: Mapping[str, int] | None,
    width: int,
) -> dict[Group, Array | Placed]:
    """The groups with their members, as `Tiling` takes them. Those of edges come first."""
    members: dict[Group, Array | Placed] = {}
    with together(mesh.comm):
        named = _named(names)
        for dimension, given in tags.items():
            if given is not None:
                _check_tags(mesh, given, dimension)
    entities = {dimension: _tagged(given) for dimension, given in tags.items()}
    numbers = {
        dimension: sorted(set(mesh.comm.allreduce(np.unique(values).tolist())))
        for dimension, (_, values) in entities.items()
    }
    for dimension in (1, 2, 0):
        groups = [
            Group(name, number, dimension)
            for name, number, stated in named
            if dimension in ([stated] if stated is not None else _dimensions(number, numbers))
        ]
        taken = {group.number for group in groups}
        groups += [Group(None, n, dimension) for n in numbers[dimension] if n not in taken]
        indices, values = entities[dimension]
        for group in groups:
            members[group] = _in_nodes(mesh, dimension, indices[values == group.number], width)
    return members


def _tagged(tags: dmesh.MeshTags | None) -> tuple[Array, Array]:
    if tags is None:
        return np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int64)
    return tags.indices, tags.values.astype(np.int64)


def _dimensions(number: int, numbers: Mapping[int, list[int]]) -> list[int]:
    """A bare number is named in every kind of tags that uses it."""
    return [dimension for dimension, used in numbers.items() if number in used] or [1]


def _in_nodes(mesh: dmesh.Mesh, dimension: int, entities: Array, width: int) -> Array | Placed:
    topology = mesh.topology
    if dimension == 1:
        vertices = topology.connectivity(1, 0).array.reshape(-1, 2)[entities].ravel()
        return topology.index_map(0).local_to_global(vertices).reshape(-1, 2)
    if dimension == 2:
        cells = np.unique(entities[entities < topology.index_map(2).size_local]).astype(np.int64)
        split = topology.cell_type != dmesh.CellType.triangle
        return (2 * cells[:, None] + [0, 1]).ravel() if split else cells
    topology.create_connectivity(0, 2)
    points = mesh.geometry.x[dmesh.entities_to_geometry(mesh, 0, entities).ravel(), :width]
    parts = mesh.comm.allgather((topology.index_map(0).local_to_global(entities), points))
    nodes, points = map(np.concatenate, zip(*parts, strict=True))
    nodes, first = np.unique(nodes, return_index=True)
    return Placed(nodes, points[first].astype(np.float64))


def _check_tags(mesh: dmesh.Mesh, tags: dmesh.MeshTags, dimension: int) -> None:
    argument = _ARGUMENTS[dimension]
    if not isinstance(tags, dmesh.MeshTags):
        raise InputError(f"{argument} must be dolfinx.mesh.MeshTags, not a {type(tags).__name__}")
    if tags.dim != dimension:
        raise InputError(
            f"{argument} must tag {KINDS[dimension]}, of dimension {dimension}, "
            f"not dimension {tags.dim}"
        )
    topology = getattr(tags.topology, "_cpp_object", tags.topology)
    if topology is not mesh.topology._cpp_object:
        raise InputError(f"{argument} belong to another mesh")
    entities = mesh.topology.index_map(dimension)
    if np.any((tags.indices < 0) | (tags.indices >= entities.size_local + entities.num_ghosts)):
        kind = argument.removesuffix("_tags")
        raise InputError(f"{argument} hold an index that is not a {kind} of the mesh")
    if np.any(tags.values != np.round(tags.values)):
        raise InputError(f"{argument} must hold whole numbers")


def _named(names: Mapping[str, int] | None) -> list[tuple[str, int, int | None]]:
    """Each name with its number, and its dimension if it is from DOLFINx's `physical_groups`."""
    if names is None:
        return []
    if not isinstance(names, Mapping):
        raise InputError(f"names must be a dictionary of name: tag, not {names!r}")
    named = []
    for name, entry in names.items():
        number = getattr(entry, "tag", entry)
        if not isinstance(name, str) or not isinstance(number, Integral):
            raise InputError(f"names must map each name to a whole number, not {name!r}: {entry!r}")
        named.append((name, int(number), getattr(entry, "dim", None)))
    return named
