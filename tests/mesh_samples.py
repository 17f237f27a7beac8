"""Small mesh files, written from their formats' descriptions, and what each must give.

Nearly all are a 2 by 1 plate whose nodes are numbered like this:

    4 - 5 - 6
    |   |   |
    1 - 2 - 3
"""

import struct

import numpy as np
import pytest
from sheets import cell_area, corners_of, measure, side_ends

from dolfinx_isometry.sheet import select_points, select_sides

LEFT, RIGHT, BOTTOM = [[0, 0], [0, 1]], [[2, 0], [2, 1]], [[0, 0], [2, 0]]
POINTS = [(x, y, 0) for y in (0, 1) for x in (0, 1, 2)]
FACES = [(0, 1, 4), (0, 4, 3), (1, 2, 5, 4)]


def check(sheet, area=2, box=((0, 0), (2, 1)), edges=None, cells=None, points=None):
    """Compare a sheet with its area and box, and its groups with their ends, areas or points."""
    corners = corners_of(sheet).reshape(-1, 2)
    assert measure(sheet) == pytest.approx(area)
    assert np.allclose([corners.min(axis=0), corners.max(axis=0)], box, atol=1e-12, rtol=0)
    for name, ends in (edges or {}).items():
        found = side_ends(sheet, select_sides(sheet, name))
        assert np.allclose([found.min(axis=(0, 1)), found.max(axis=(0, 1))], ends), name
        length = np.linalg.norm(found[:, 1] - found[:, 0], axis=1).sum()
        assert length == pytest.approx(np.ptp(ends, axis=0).sum()), name
    for name, size in (cells or {}).items():
        assert cell_area(sheet, name) == pytest.approx(size), name
    for name, places in (points or {}).items():
        assert np.allclose(select_points(sheet, name, every=True), places), name


NODES = "*Node\n" + "".join(f"{n}, {x}., {y}.\n" for n, (x, y, _) in enumerate(POINTS, 1))
ELEMENTS = "*Element, type=S3\n1, 1, 2, 5\n2, 1, 5, 4\n*Element, type=S4R\n3, 2, 3, 6, 5\n"
ABAQUS = f"""*Heading
A plate, 2 x 1
{NODES}*ELEMENT, TYPE=M3D3,
  ELSET="Left half"
1, 1, 2, 5,
** a comment within a list

2, 1, 5,
   4
*element,type=cpe4r,elset=hinge
3,2,3,6,5
*Element, type=B31, elset=Tip
21, 3, 6, 1
*Element, type=T3D2
11, 1, 2
13, 2, 3
*Element, type=MASS, elset=Weight
30, 6
*Elset, elset=Floor, gen
11, 15, 2
*Elset, elset=both
hinge, "left half"
*Nset, nset=Wall
1
*NSET, NSET=WALL
4,
*Nset, nset=TipNodes, elset=TIP
*Surface, name=Top
hinge, E3
*Node Output
U
*Parameter
load = 1
"""
ASSEMBLY = f"""*Part, name=Unused
{NODES}{ELEMENTS}*End Part
*Part, name=Plate
{NODES}{ELEMENTS}*Nset, nset=End
1, 4
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Plate
*End Instance
*Instance, name=B, part=PLATE
 3., 0., 0.
 3., 0., 0., 3., 0., 1., -90.
*End Instance
*Nset, nset=End, instance=A
3, 6
*Elset, elset=Quads
A.3, B.3
*End Assembly
"""
NASTRAN = """SOL 101
CEND
SET 1 = 1 THRU 6
BEGIN BULK
$ Systems: 7 is moved along x, and 8 is cylindrical about its origin.
CORD2R,7,,1.,0.,0.,1.,0.,1.,+C
+C,2.,0.,0.
CORD2C  8       7       0.      0.      0.      0.      0.      1.
        1.      0.      0.
CORD2S,9,,0.,0.,0.,0.,0.,1.
,1.,0.,0.
GRDSET          7
GRID    1       0       0.      0.      0.
GRID\t2\t\t0.\t0.\t0.
grid,3,0,2.0D0,,0. $ free fields
GRID*   4               9               1.              90.             *G4
*G4     90.
GRID    5       8       10.-1   90.     0.
GRID    6       7       .1+1    1.      0.
CTRIA3  1       1       1       2       5       30.0    0.1
CTRIA6  2       1       1       5       4
CQUAD4* 3               2               2               3
*       6               5
CBAR    4       1       1       4       0.      0.      1.
CROD    5       9       3       6
CONM2   6       6               1.
SET1    10      1       THRU    3
SET3    11      ELEM    1       3
PARAM POST -1
PSHELL  1       1       0.1
ENDDATA
"""
OBJ = """mtllib plate.mtl
o Flat plate
v 0 0 0 1 0 0
v 1 0 0
v 2 0 0 1.0
v 0 1 0
v 1 1 0 # the middle
vt 0 0
vt 1 1
vn 0 0 1
g left
usemtl steel
f 1/1/1 2/1/1 -1/1/1
f 1/2 5/2 \\
  4/2
v 2 1 0
g right hinge
f -5//1 -4//1 -1//1 -2//1
g floor
l 1 2 3
g corner
p 6
"""
OFF = "COFF 6 3 0\n# colours follow\n" + "".join(f"{x} {y} 0 9 9 9 1\n" for x, y, _ in POINTS)
OFF += "3 0 1 4\n3 0 4 3 255 0 0\n\n4 1 2 5 4\n"
DOLFIN = (
    '<dolfin><mesh celltype="triangle" dim="2">\n<vertices size="6">\n'
    + "".join(f'<vertex index="{n}" x="{x}" y="{y}"/>\n' for n, (x, y, _) in enumerate(POINTS))
    + '</vertices><cells size="4">\n'
    + "".join(
        f'<triangle index="{n}" v0="{a}" v1="{b}" v2="{c}"/>\n'
        for n, (a, b, c) in enumerate([*FACES[:2], (1, 2, 5), (1, 4, 5)])
    )
    + "</cells></mesh></dolfin>\n"
)
XDMF = f"""<Xdmf Version="3.0"><Domain><Grid Name="plate">
<Geometry GeometryType="XYZ"><DataItem Dimensions="6 3">
{" ".join(map(str, np.ravel(POINTS)))}</DataItem></Geometry>
<Topology TopologyType="Mixed" BaseOffset="1"><DataItem Dimensions="18">
4 1 2 5 4 1 5 4 3 4 2 3 6 5 2 2 3 6</DataItem></Topology>
<Attribute Name="part" Center="Cell"><DataItem Dimensions="4">1 1 2 1</DataItem></Attribute>
<Set Name="wall" SetType="Node"><DataItem Dimensions="2">0 3</DataItem></Set>
<Set Name="hinge" SetType="Cell"><DataItem Dimensions="1">2</DataItem></Set>
</Grid></Domain></Xdmf>
"""


def dataset(number, *lines):
    return "\n".join(["    -1", f"{number:6}", *lines, "    -1\n"])


# As Salome writes it: a rod and a parabolic beam, and middle nodes between the corners.
_MIDDLES = [(1.5, 0, 0), (2, 0.5, 0), (1.5, 1, 0), (1, 0.5, 0)]
UNV = (
    dataset(164, "1  SI: Meter (newton)  2", "1.0E+0 1.0E+0 1.0E+0", "2.7315E+2")
    + dataset(2420, "1", "SMESH_Mesh", "1 0 0", "Global", "1 0 0", "0 1 0", "0 0 1", "0 0 0")
    + dataset(
        2411,
        *(
            f"{n:10} 1 1 11\n" + "".join(f"{x:25.16E}" for x in point).replace("E", "D")
            for n, point in enumerate(POINTS + _MIDDLES, 1)
        ),
    )
    + dataset(2412, "7 11 2 1 7 2", "0 1 1", "1 4", "8 22 2 1 7 3", "0 1 1", "3 8 6")
    + dataset(2412, "1 41 2 1 7 3", "1 2 5", "2 74 2 1 7 3", "1 5 4")
    + dataset(2412, "3 45 2 1 7 8", "2 7 3 8 6 9 5 10")
    + dataset(2467, "1 0 0 0 0 0 0 3", "Left half", "8 1 0 0 8 2 0 0", "8 7 0 0")
    + dataset(2467, "2 0 0 0 0 0 0 1", "tip", "8 8 0 0", "3 0 0 0 0 0 0 1", "77", "7 6 0 0")
    + dataset(2429, "4 0 0 0 0 0 0 1", "hinge", "8 3")
)


def stl_solid(name, triangles, noise=0.0):
    facets = (
        "".join("\tvertex\xa0{} {} {}\n".format(*np.add(POINTS[n], noise)) for n in triangle)
        for triangle in triangles
    )
    body = "".join(f"facet normal 0 0 1\n outer loop\n{f} endloop\nendfacet\n" for f in facets)
    return f"solid {name}\n{body}endsolid {name}\n"


STL = stl_solid("left", FACES[:2]) + stl_solid("Right half", [(1, 2, 5), (1, 5, 4)])


def ply(encoding, shift=0.0):
    """Double precision, with more properties than the sheet needs, and a third element."""
    header = (
        f"ply\nformat {encoding} 1.0\ncomment a plate\nelement vertex 6\nproperty uchar red\n"
        "property double x\nproperty double y\nproperty float z\nelement face 3\n"
        "property list uchar int vertex_index\nproperty list uchar float texcoord\n"
        "property short flags\nelement edge 1\nproperty int vertex1\nproperty int vertex2\n"
        "end_header\n"
    )
    rows = [("Bddf", (7, x + shift, y, z)) for x, y, z in POINTS]
    for n, face in enumerate(FACES):
        count = len(face)
        rows += [(f"B{count}iB{2 * count}fh", (count, *face, 2 * count, *[n] * 2 * count, 0))]
    rows += [("ii", (0, 3))]
    if encoding == "ascii":
        return (header + "".join(" ".join(map(str, row)) + "\n" for _, row in rows)).encode()
    order = ">" if "big" in encoding else "<"
    return header.encode() + b"".join(struct.pack(order + form, *row) for form, row in rows)


MOVED = {"box": [[0.1, 0], [2.1, 1]]}
SAMPLES = {
    "plate.inp": (
        ABAQUS,
        {
            "edges": {"tip": RIGHT, "floor": BOTTOM, "wall": LEFT, "TipNodes": RIGHT},
            "cells": {"Left half": 1, "hinge": 1, "both": 2},
            "points": {"Weight": [[2, 1]]},
        },
    ),
    "assembly.inp": (
        ASSEMBLY,
        {
            "area": 4,
            "box": [[0, -2], [4, 1]],
            "edges": {"A.End": LEFT, "B.End": [[3, 0], [4, 0]], "End": RIGHT},
            "cells": {"Quads": 2},
        },
    ),
    "polar.inp": (
        "*Node, system=C\n1, 0, 0\n2, 2, 0\n3, 1, 90\n*Element, type=STRI3\n1, 1, 2, 3\n",
        {"area": 1},
    ),
    "plate.bdf": (
        NASTRAN,
        {"edges": {1: LEFT, 9: RIGHT, "SET1:10": BOTTOM}, "cells": {1: 1, 2: 1, "SET3:11": 1.5}},
    ),
    "plate.obj": (
        OBJ,
        {
            "edges": {"floor": BOTTOM},
            "cells": {"left": 1, "hinge": 1, "Flat plate": 2},
            "points": {"corner": [[2, 1]]},
        },
    ),
    "plate.unv": (
        UNV,
        {
            "edges": {"Left half": LEFT, "tip": RIGHT},
            "cells": {"Left half": 1, "hinge": 1},
            "points": {"77": [[2, 1]]},
        },
    ),
    "plate.off": (OFF, {}),
    "plate.xml": (DOLFIN, {}),
    "plate.xdmf": (XDMF, {"edges": {1: RIGHT, "wall": LEFT}, "cells": {2: 1, "hinge": 1}}),
    "plate.stl": (STL, {"cells": {"left": 1, "Right half": 1}}),
    "text.ply": (ply("ascii", 0.1), MOVED),
    "big.ply": (ply("binary_big_endian", 0.1), MOVED),
    "little.ply": (ply("binary_little_endian", 0.1), MOVED),
}


def save(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
