"""Plates that touch themselves or rub, with ν = 0 and D = 1, on unstructured meshes."""

import json

from mpi4py import MPI

import numpy as np
from plates import made_of
from scipy.spatial.distance import pdist
from sheets import from_arrays, unstructured, unstructured_arrays

from dolfinx_isometry import (
    AreaLoad,
    Clamp,
    Crease,
    Cylinder,
    EdgeLoad,
    Material,
    Pin,
    Plane,
    Plate,
    Region,
    Symmetry,
    cylinder,
    pattern,
    read_drawing,
)


def pinched(cells=120, seed=0):
    """A strip of width 0.25, whose clamped ends are brought together until its neck touches."""
    ends = [Clamp("left", displacement=(1.9, 0, 0)), Clamp("right", displacement=(-1.9, 0, 0))]
    sheet = unstructured((0, 0), (4, 0.25), cells, seed)
    return Plate(
        sheet, material=made_of(True, 0.004), supports=ends, force=(0, 0, 1e-4), self_contact=True
    )


def tube(pressure=8.0):
    """A ring of width 0.25 under an outer pressure."""
    return Plate(
        cylinder(1, 0.25, size=0.2),
        material=made_of(True, 0.004),
        supports=[Symmetry("bottom")],
        pressure=-pressure,
        self_contact=True,
    )


def long_semi_axis(solution):
    """Half the largest distance across a ring about the y axis, whichever way it has turned."""
    own = solution.field("deformation", full_order=True).x.array.reshape(-1, 3)[:, [0, 2]]
    return pdist(np.unique(np.vstack(MPI.COMM_WORLD.allgather(own)).round(9), axis=0)).max() / 2


def heavy_fold(length=8.0, cells=80):
    """A strip of unit weight on a floor, whose end is lifted and laid back over it."""
    lift, back = [[0, 0], [0.5, 1], [1, 0.01]], [[0, 0], [0.5, 0.5], [1, 1]]
    carried = [
        Pin("right", hold="z", displacement=(0, 0, 3), ramp=lift),
        Pin("right", hold="xy", displacement=(-length, 0, 0), ramp=back),
    ]
    return Plate(
        unstructured((0, 0), (length + 2, 0.5), cells),
        material=made_of(True, 0.002),
        supports=[Pin("left", hold="xy"), *carried],
        force=(0, 0, -1),
        ramp="constant",
        obstacles=[Plane((0, 0, 0), (0, 0, 1))],
        self_contact=True,
    )


def roll(thickness, cells=64, length=16.0, seed=0):
    """A bilayer that rolls up by 2.2 turns, inside a flat lead."""
    return Plate(
        unstructured((0, 0), (length, 1), cells, seed, lines=[[[2, 0], [2, 1]]]),
        material=made_of(True, thickness),
        regions=[Region({"box": [[2, 0], [length, 1]]}, curvature=[[1, 0], [0, 0]])],
        supports=[Clamp("left")],
        self_contact=True,
    )


def flap(self_contact=True, weight=1.0, cells=40, seed=0):
    """A flap of area 0.5 that is folded by 179 degrees, and then pressed on the layer below."""
    late = [[0, 0], [0.7, 0], [1, 1]]
    return Plate(
        unstructured((0, 0), (2, 0.5), cells, seed, lines=[[[1, 0], [1, 0.5]]]),
        material=made_of(True, 0.005),
        supports=[Clamp("left")],
        creases=[Crease({"x": 1}, stiffness=1000, degrees=179, ramp=[[0, 0], [0.7, 1], [1, 1]])],
        area_loads=[AreaLoad({"box": [[1, 0], [2, 0.5]]}, force=(0, 0, -weight), ramp=late)],
        self_contact=self_contact,
    )


def miura(path, fold, count=4):
    """Miura's pattern of count × count facets, drawn in a FOLD file at this path."""
    side = count + 1
    points = [(0.03 * i + 0.01 * (j % 2), 0.02 * j) for j in range(side) for i in range(side)]
    zigzags = [
        (j * side + i, (j + 1) * side + i, "MV"[i % 2], 0 < i < count)
        for j in range(count)
        for i in range(side)
    ]
    straight = [
        (j * side + i, j * side + i + 1, "VM"[(i + j) % 2], 0 < j < count)
        for j in range(side)
        for i in range(count)
    ]
    content = {
        "vertices_coords": points,
        "edges_vertices": [each[:2] for each in zigzags + straight],
        "edges_assignment": [kind if inner else "B" for *_, kind, inner in zigzags + straight],
    }
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(json.dumps(content))
    sheet = read_drawing(path)
    paper = Material.elastic(youngs_modulus=4e9, poisson_ratio=0.3, thickness=1e-4, extensible=True)
    creases = pattern(sheet, stiffness=0.02, fold=fold)
    return Plate(sheet, material=paper, creases=creases, self_contact=True)


def dragged(extensible, friction=0.3):
    """A sheet of weight 1 on a floor, which is drawn forth until t = 0.6 and then pushed back."""
    way = [[0, 0], [0.2, 0], [0.6, 1], [1, 0.5]]
    return Plate(
        unstructured((0, 0), (1, 0.5), 16),
        material=made_of(extensible, 0.01),
        supports=[Pin("right", hold="xy", displacement=(0.1, 0, 0), ramp=way)],
        force=(0, 0, -2),
        ramp="constant",
        obstacles=[Plane((0, 0, 0), (0, 0, 1), friction=friction)],
    )


def on_a_slope(share, friction=0.4, seed=0):
    """A loose sheet on a slope, at a share of the angle of friction."""
    angle = share * np.arctan(friction)
    floor = Plane((0, 0, 0), (0, 0, 1), friction=friction)
    sheet, force = unstructured((0, 0), (1, 0.5), 16, seed), (np.sin(angle), 0, -np.cos(angle))
    return Plate(sheet, material=made_of(True, 0.01), force=force, obstacles=[floor])


def capstan(friction=0.3, tension=2000.0):
    """A limp band of width 0.25 that lies round half a drum, and is drawn against a tension."""
    pull = Pin("right", displacement=(0, 0, -0.02), ramp=[[0, 0], [0.5, 0], [1, 1]])
    return Plate(
        cylinder(1, 0.25, degrees=(-90, 90), size=0.2),
        material=made_of(True, 0.001),
        supports=[pull, Pin("left", hold="xy")],
        edge_loads=[EdgeLoad("left", force=(0, 0, -tension), ramp=[[0, 0], [0.5, 1], [1, 1]])],
        obstacles=[Cylinder((0, 0, 0), (0, 1, 0), 1.0, friction=friction)],
    )


def two_leaves(place, seed=0):
    """A leaf of 1 × 0.5, and one of 0.5 × 0.3 whose points (x, y, 0) are put elsewhere."""
    lower, below, _ = unstructured_arrays((0, 0), (1, 0.5), 24, seed)
    upper, above, _ = unstructured_arrays((0, 0), (0.5, 0.3), 14, seed + 1)
    points = [np.pad(lower, [(0, 0), (0, 1)]), place(np.pad(upper, [(0, 0), (0, 1)]))]
    triangles = np.vstack([below, above + len(lower)])
    return from_arrays(MPI.COMM_WORLD, np.vstack(points), triangles, seams="keep")


def leaves(friction, gap=0.01, seed=0):
    """One leaf is pressed on another by a force of 0.0015, and is then drawn along it."""
    pull = Pin({"x": 0.8}, hold="xy", displacement=(0.02, 0, 0), ramp=[[0, 0], [0.2, 0], [1, 1]])
    early = [[0, 0], [0.2, 1], [1, 1]]
    return Plate(
        two_leaves(lambda points: points + [0.3, 0.1, gap], seed),
        material=made_of(True, 0.01),
        supports=[Clamp([{"x": 0}, {"x": 1}]), pull],
        area_loads=[AreaLoad(lambda x: x[2] > gap / 2, force=(0, 0, -0.01), ramp=early)],
        self_contact=True,
        self_friction=friction,
    )


def stack(force, gap=0.01, seed=0, **data):
    """Two cantilevers, one on the other. A force pushes down the tip of the shorter, upper one."""
    lower, upper = ({"segment": [[0, 0, z], [0, 0.5, z]]} for z in (0, gap))
    tip = {"segment": [[0.5, 0, gap], [0.5, 0.5, gap]]}
    return Plate(
        two_leaves(lambda points: points * [1, 5 / 3, 1] + [0, 0, gap], seed),
        **{"material": made_of(True, 0.01), "self_contact": True, **data},
        supports=[Clamp(lower), Clamp(upper)],
        edge_loads=[EdgeLoad(tip, total_force=(0, 0, -force))],
    )


def share_of_the_stack(force, gap=0.01):
    """What the lower leaf of `stack` bears by beam theory, once the tip has closed the gap."""
    compliance = 0.5**3 / (3 * 0.5)
    return max(force - (gap - 0.01) / compliance, 0) / 2
