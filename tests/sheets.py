"""Unstructured meshes for tests, made without Gmsh, and measures of a sheet."""

from mpi4py import MPI

import numpy as np
from dolfinx import graph
from dolfinx import mesh as dmesh
from dolfinx.mesh import entities_to_geometry
from scipy.spatial import Delaunay, KDTree

from dolfinx_isometry.sheet import from_arrays, select_cells, select_sides


def unstructured(lower, upper, cells, seed=0, comm=MPI.COMM_WORLD, lines=()):
    """A rectangle of about `cells` well-shaped triangles, with edges left, right, bottom, top.

    Edges follow each of `lines`, which are segments [[x0, y0], [x1, y1]] that may cross. They
    are also the groups "line0", "line1" and so on.
    """
    if len(lines):
        (x0, y0), (x1, y1) = lower, upper
        rim = _around([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], ["bottom", "right", "top", "left"])
        h = np.sqrt((x1 - x0) * (y1 - y0) / cells * 4 / np.sqrt(3))
        paths = _divided(rim | {f"line{i}": line for i, line in enumerate(lines)}, h)
        return from_arrays(comm, *_filled(paths, lambda p: np.full(len(p), True), h, seed))
    if comm.rank != 0:
        return from_arrays(comm, None, None)
    return from_arrays(comm, *unstructured_arrays(lower, upper, cells, seed))


def unstructured_arrays(lower, upper, cells, seed=0):
    """The points, triangles and edge groups of `unstructured`."""
    size = np.subtract(upper, lower, dtype=float)
    spacing = np.sqrt(size.prod() / cells * 4 / np.sqrt(3))
    nx, ny = np.maximum(np.round(size / spacing), 1).astype(int)
    x, y = np.linspace(0, size[0], nx + 1), np.linspace(0, size[1], ny + 1)
    rim = np.concatenate(
        [
            np.column_stack([x[:-1], np.zeros(nx)]),
            np.column_stack([np.full(ny, size[0]), y[:-1]]),
            np.column_stack([x[:0:-1], np.full(nx, size[1])]),
            np.column_stack([np.zeros(ny), y[:0:-1]]),
        ]
    )
    count = max(1, round((cells - len(rim) + 2) / 2))
    inner = _spread(rim, count, size, spacing, np.random.default_rng(seed))
    points = np.concatenate([rim, inner])
    triangles = Delaunay(points).simplices

    around = np.column_stack([np.arange(len(rim)), np.roll(np.arange(len(rim)), -1)])
    sides = np.split(around, np.cumsum([nx, ny, nx]))
    groups = dict(zip(["bottom", "right", "top", "left"], sides, strict=True))
    return np.where(points == size, upper, points + lower), triangles, groups


def _spread(rim, count, size, spacing, random):
    """Scatter points evenly, then let each edge that is too short push its ends apart."""
    margin = np.minimum(0.6 * spacing, size / 2)
    # The R2 sequence covers a square evenly and has no rows or columns.
    side = size.max()
    steps = np.arange(int(3 * count * side**2 / size.prod()) + 100)[:, None]
    square = (random.random(2) + steps * [0.7548776662466927, 0.5698402909980532]) % 1 * side
    inner = square[(square < size).all(axis=1)][:count] / size
    inner = margin + inner * (size - 2 * margin)
    inner += random.uniform(-0.25, 0.25, inner.shape) * spacing
    for sweep in range(48):
        inner = np.clip(inner, margin, size - margin)
        points = np.concatenate([rim, inner])
        if sweep % 6 == 0:
            starts, ends = Delaunay(points).vertex_neighbor_vertices
            starts = np.repeat(np.arange(len(points)), np.diff(starts))
        edges = points[starts] - points[ends]
        lengths = np.linalg.norm(edges, axis=1)
        push = np.maximum(1.15 * spacing / np.maximum(lengths, 1e-9 * spacing) - 1, 0)
        for axis in range(2):
            inner[:, axis] += 0.2 * np.bincount(starts, push * edges[:, axis])[len(rim) :]
    return np.clip(inner, margin, size - margin)


def disc(radius, h, midpoints=False, seed=0, comm=MPI.COMM_WORLD):
    """A disc about the origin with edges of about `h`, and the edge group "rim".

    With `midpoints`, the sheet knows that the rim is a circle.
    """
    paths = {"rim": _arc(radius, 0, 2 * np.pi, h)}
    points, triangles, groups = _filled(paths, lambda p: np.hypot(*p.T) < radius, h, seed)
    curves = None
    if midpoints:
        middles = points[groups["rim"]].mean(axis=1)
        curves = np.column_stack([groups["rim"], len(points) + np.arange(len(middles))])
        points = np.vstack([points, radius * middles / np.hypot(*middles.T)[:, None]])
    return from_arrays(comm, points, triangles, groups, midpoints=curves)


def slit_annulus(h, gap=0.0, midpoints=False, seed=0, comm=MPI.COMM_WORLD):
    """Radii 6 and 10, slit along +x, with edges "clamped" above the slit and "loaded" below it.

    The slit is `gap` wide, and a kept seam if that is 0. The rims are "inner" and "outer".
    """
    paths = _divided({"clamped": [(6, 0), (10, 0)]}, h)
    paths |= {"inner": _arc(6, 0, 2 * np.pi, h), "outer": _arc(10, 0, 2 * np.pi, h)}
    points, triangles, groups = _filled(paths, lambda p: abs(np.hypot(*p.T) - 8) < 2, h, seed)
    slit = np.unique(groups["clamped"])
    twin = np.arange(len(points))
    twin[slit] = len(points) + np.arange(len(slit))

    def parted(rows):
        return np.where(points[rows, 1].mean(axis=1, keepdims=True) < 0, twin[rows], rows)

    triangles = parted(triangles)
    groups |= {name: parted(groups[name]) for name in ("inner", "outer")}
    groups["loaded"] = twin[groups["clamped"]]
    points = np.vstack([points, points[slit] - [0, gap]])
    curves = None
    if midpoints:
        rims = np.vstack([groups["inner"], groups["outer"]])
        middles = points[rims].mean(axis=1)
        middles *= (np.hypot(*points[rims[:, 0]].T) / np.hypot(*middles.T))[:, None]
        curves = np.column_stack([rims, len(points) + np.arange(len(rims))])
        points = np.vstack([points, middles])
    seams = None if gap else "keep"
    return from_arrays(comm, points, triangles, groups, seams=seams, midpoints=curves)


def l_shape(h, seed=0, comm=MPI.COMM_WORLD):
    """The square from (0, 0) to (2, 2) without its upper right quarter.

    Its edges are "bottom", "right", "tread", "riser", "top" and "left".
    """
    corners = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
    paths = _divided(_around(corners, ["bottom", "right", "tread", "riser", "top", "left"]), h)
    return from_arrays(comm, *_filled(paths, lambda p: p.min(axis=1) < 1, h, seed))


def polygon(corners, names, h, seed=0, comm=MPI.COMM_WORLD):
    """A convex polygon, anticlockwise, with a name for the side that starts at each corner."""
    paths = _divided(_around(corners, names), h)
    hull = Delaunay(corners)
    return from_arrays(comm, *_filled(paths, lambda p: hull.find_simplex(p) >= 0, h, seed))


def _around(corners, names):
    return dict(zip(names, zip(corners, np.roll(corners, -1, axis=0), strict=True), strict=True))


def _arc(radius, start, stop, h):
    angles = np.linspace(start, stop, max(8, round(radius * (stop - start) / h)) + 1)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _divided(segments, h):
    """Points about `h` apart along each segment, with one wherever another segment meets it."""
    segments = {name: np.array(ends, dtype=float) for name, ends in segments.items()}
    paths = {}
    for name, (start, end) in segments.items():
        cuts = [0.0, 1.0]
        for other, other_end in segments.values():
            frame = np.column_stack([end - start, other - other_end])
            if abs(np.linalg.det(frame)) > 1e-9 * h * h:
                along, across = np.linalg.solve(frame, other - start)
                if 0 < along < 1 and -1e-9 < across < 1 + 1e-9:
                    cuts += [along] * all(abs(along - cut) > 1e-9 for cut in cuts)
        cuts = np.sort(cuts)
        counts = np.maximum(np.round(np.diff(cuts) * np.linalg.norm(end - start) / h), 1)
        steps = np.interp(np.arange(counts.sum() + 1), np.cumsum([0, *counts]), cuts)
        paths[name] = start + steps[:, None] * (end - start)
        paths[name][-1] = end
    return paths


def _filled(paths, inside, h, seed):
    """Points, triangles and groups that fill a region, with edges along each path of points."""
    fixed = np.concatenate(list(paths.values()))
    first = np.array([min(near) for near in KDTree(fixed).query_ball_point(fixed, 1e-6 * h)])
    kept, numbers = np.unique(first, return_inverse=True)
    chains = np.split(numbers, np.cumsum([len(path) for path in paths.values()])[:-1])
    groups = {n: np.column_stack([c[:-1], c[1:]]) for n, c in zip(paths, chains, strict=True)}
    fixed, lines = fixed[kept], np.concatenate(list(groups.values()))
    # A line is a Delaunay edge if no other point is in the circle that has it as a diameter.
    walls = KDTree(np.vstack([fixed, fixed[lines].mean(axis=1)]))
    lower, upper = fixed.min(axis=0), fixed.max(axis=0)

    def free(points):
        within = ((points > lower) & (points < upper)).all(axis=1) & inside(points)
        return within & (walls.query(points)[0] > 0.62 * h)

    # A tilted and shaken lattice, relaxed so that it fits the paths.
    random = np.random.default_rng(seed)
    reach = np.arange(-(n := int(np.hypot(*(upper - lower)) / h)), n + 1)
    lattice = (reach[:, None] + reach * np.exp(1j * np.pi / 3)).ravel() + random.random()
    lattice = lattice * h * np.exp(1j * random.uniform(0.2, 0.8))
    inner = np.column_stack([lattice.real, lattice.imag]) + (lower + upper) / 2
    inner += random.uniform(-0.3, 0.3, inner.shape) * h
    inner = inner[free(inner)]
    for sweep in range(9):
        points = np.vstack([fixed, inner])
        if sweep % 4 == 0:
            triangles = Delaunay(points).simplices
            corners = points[triangles]
            flat = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) < 1e-6 * h * h
            triangles = triangles[inside(corners.mean(axis=1)) & ~flat]
        centres = np.repeat(points[triangles].mean(axis=1), 3, axis=0)
        sums = [np.bincount(triangles.ravel(), weights) for weights in centres.T]
        moved = (np.array(sums) / np.bincount(triangles.ravel())).T[len(fixed) :]
        inner = np.where(free(moved)[:, None], moved, inner)
    edges = {frozenset(pair) for pair in triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).tolist()}
    assert all(frozenset(line) in edges for line in lines.tolist()), "the lines are too close"
    return points, triangles, groups


def measure(sheet, selector=None):
    """The area of the sheet, or the length of the selected edges, as DOLFINx sees them."""
    grid = sheet.mesh
    if selector is None:
        owned = np.arange(grid.topology.index_map(2).size_local)
        corners = grid.geometry.x[grid.geometry.dofmaps[0][owned]]
        sizes = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    else:
        ends = edge_ends(sheet, selector)
        sizes = ends[:, 1] - ends[:, 0]
    return grid.comm.allreduce(np.linalg.norm(sizes, axis=1).sum())


def edge_ends(sheet, selector):
    """The two ends of each selected facet on this rank, as (facets, 2, 3)."""
    nodes = entities_to_geometry(sheet.mesh, 1, sheet.edges(selector))
    return sheet.mesh.geometry.x[nodes.reshape(-1, 2)]


def cell_count(sheet):
    """The number of cells on all ranks."""
    return sheet.mesh.topology.index_map(2).size_global


def assert_ghosted(sheet, perimeter):
    """The edges of owned cells that have no second cell must be just the boundary."""
    topology = sheet.mesh.topology
    facets = topology.connectivity(2, 1).array[: 3 * topology.index_map(2).size_local]
    lonely = facets[np.diff(topology.connectivity(1, 2).offsets)[facets] == 1]
    ends = sheet.mesh.geometry.x[entities_to_geometry(sheet.mesh, 1, lonely).reshape(-1, 2)]
    length = sheet.mesh.comm.allreduce(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum())
    assert np.isclose(length, perimeter, rtol=1e-6)
    assert (lonely < topology.index_map(1).size_local).all()


def corners_of(sheet):
    """The vertices of the owned cells, as (cells, 3, 2)."""
    geometry = sheet.mesh.geometry
    return geometry.x[geometry.dofmaps[0][: sheet.mesh.topology.index_map(2).size_local], :2]


def side_ends(sheet, sides):
    """The ends of the sides in a mask (cells, 3), as (k, 2, 2)."""
    return corners_of(sheet)[:, [[1, 2], [0, 2], [0, 1]]][sides]


def side_length(sheet, selector, **options):
    """The length of the selected sides, in which an interior edge counts twice."""
    ends = side_ends(sheet, select_sides(sheet, selector, **options))
    return sheet.mesh.comm.allreduce(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum())


def cell_area(sheet, selector):
    """The area of the selected cells."""
    corners = corners_of(sheet)[select_cells(sheet, selector)]
    return sheet.mesh.comm.allreduce(abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2)


def scotch():
    """A partitioner that, unlike conda-forge's default, takes cells with no neighbours."""
    return dmesh.create_cell_partitioner(graph.partitioner_scotch(), dmesh.GhostMode.none, 2)


def pieces(*parts):
    """One sheet of rectangles (length, cells, place) of width 0.25, which share no node."""
    points, triangles = [], []
    for seed, (length, cells, place) in enumerate(parts):
        flat, own, _ = unstructured_arrays((0, 0), (length, 0.25), cells, seed)
        triangles.append(own + sum(map(len, points)))
        points.append(place(np.column_stack([flat, 0 * flat[:, 0]])))
    return from_arrays(MPI.COMM_WORLD, np.vstack(points), np.vstack(triangles), seams="keep")
