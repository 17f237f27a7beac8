"""Writes bracket.step: the middle surface of a bent bracket, in millimetres, by Netgen's OCC."""

from pathlib import Path

from netgen.occ import ArcOfCircle, Axes, Glue, Pnt, Vec, WorkPlane, X, Y, Z

WIDTH, HEIGHT, LENGTH, BEND = 30, 30, 60, 5

wall = WorkPlane(Axes((0, 0, -HEIGHT), n=X, h=Y)).Rectangle(WIDTH, HEIGHT - BEND).Face()
wall.edges.Min(Z).name = "foot"
inset = BEND * (1 - 0.5**0.5)
arc = ArcOfCircle(Pnt(0, 0, -BEND), Pnt(inset, 0, -inset), Pnt(BEND, 0, 0))
bend = arc.Extrude(Vec(0, WIDTH, 0))
hole = WorkPlane().Circle(LENGTH - 10, WIDTH / 2, 4).Face()
hole.edges.name = "bolt"
seat = WorkPlane().MoveTo(20, 8).Rectangle(14, 14).Face()
shelf = WorkPlane().MoveTo(BEND, 0).Rectangle(LENGTH - BEND, WIDTH).Face() - hole - seat
for name, shape in {"wall": wall, "bend": bend, "shelf": shelf, "seat": seat}.items():
    shape.faces.name = name
Glue([wall, bend, shelf, seat]).WriteStep(str(Path(__file__).with_name("bracket.step")))
