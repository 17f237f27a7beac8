"""First-order meshes of known surfaces and outlines, read as a user's files are."""

import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_isometry import read_mesh


def deck(points, sets):
    """An Abaqus file with a set for each name, of lines, triangles or quadrilaterals."""
    points = np.pad(points, [(0, 0), (0, 3 - np.shape(points)[1])])
    lines = [
        "*NODE",
        *(f"{k}, {x!r}, {y!r}, {z!r}" for k, (x, y, z) in enumerate(points.tolist(), 1)),
    ]
    for name, cells in sets.items():
        kind = {2: "T3D2", 3: "S3", 4: "S4", 8: "S8R"}[np.shape(cells)[1]]
        lines.append(f"*ELEMENT, TYPE={kind}, ELSET={name}")
        rows = enumerate((np.array(cells) + 1).tolist(), len(lines))
        lines += [", ".join(map(str, [k, *row])) for k, row in rows]
    return "\n".join(lines) + "\n"


def read(points, sets, **options):
    """The sheet of such a file. `sets` may be the cells alone."""
    comm = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.inp")
        path.write_text(deck(points, sets if isinstance(sets, dict) else {"all": sets}))
        return read_mesh(comm.bcast(path), **options)


def grid(shape, u, v, triangles=False, order=1):
    """The points and the quadrilaterals of `shape(u, v)`, joined where it closes on itself."""
    u, v = (
        np.interp(np.arange(order * len(a) - order + 1) / order, range(len(a)), a) for a in (u, v)
    )
    points = np.stack(shape(*np.meshgrid(u, v, indexing="ij")), axis=-1).reshape(
        len(u) * len(v), -1
    )
    first = np.arange(len(points)).reshape(len(u), -1)[:-1:order, :-1:order].reshape(-1, 1)
    steps = np.array([0, len(v), len(v) + 1, 1])
    cells = first + (np.r_[2 * steps, steps + np.roll(steps, -1)] if order == 2 else steps)
    if triangles:
        cells = cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return welded(points, cells)


def welded(points, cells):
    """With one node at each place."""
    _, kept, numbers = np.unique(points.round(9) + 0.0, True, True, axis=0)
    return points[kept], numbers.ravel()[cells]


def joined(**parts):
    """One mesh of several, each of which is a set."""
    starts = np.cumsum([0, *(len(points) for points, _ in parts.values())])
    points = np.vstack([points for points, _ in parts.values()])
    points, numbers = welded(points, np.arange(len(points)))
    cells = (numbers[start + own] for start, (_, own) in zip(starts, parts.values(), strict=False))
    return points, dict(zip(parts, cells, strict=True))


def swept(profile, count, turn=2 * np.pi, **options):
    """Points (r, z), turned about z in so many steps. The cells face the profile's right."""
    r, z = np.transpose(profile)

    def shape(angle, k):
        k = k.astype(int)
        return r[k] * np.cos(angle), r[k] * np.sin(angle), z[k]

    return grid(shape, np.linspace(0, turn, count + 1), np.arange(len(r)), **options)


def drawn_out(profile, lengths, **options):
    """Points (x, z), drawn out along y."""
    x, z = np.transpose(profile)
    return grid(
        lambda k, y: (x[k.astype(int)], y, z[k.astype(int)]), np.arange(len(x)), lengths, **options
    )


def arc(centre, radius, start, stop, count):
    """Points on a circle, between two angles in degrees."""
    angles = np.radians(np.linspace(start, stop, count + 1))
    return np.add(centre, radius * np.c_[np.cos(angles), np.sin(angles)])


def twisted(x, s):
    """MacNeal and Harder's strip, which is 12 long, 1.1 wide, and turns by a right angle."""
    return x, s * np.cos(np.pi * x / 24), s * np.sin(np.pi * x / 24)
