"""A small case file, and readers of results that use nothing of the package."""

import csv
import json
from xml.etree import ElementTree

CANTILEVER = """\
[mesh]
rectangle = [[0, 0], [4, 1]]
cells = [8, 2]

[[clamp]]
on = "left"

[load]
force = [0, 0, 0.1]
steps = 3

[solver]
penalty = [100, 100]

[output]
probes = [[4, 0.5]]
"""


def summary(directory):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((directory / "summary.json").read_text(), parse_constant=refuse)


def history(directory):
    with open(directory / "history.csv", newline="") as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def listed_steps(directory):
    """The load factor and the number of cells of each step in the collection."""
    steps = []
    for entry in ElementTree.parse(directory / "deformation.pvd").iter("DataSet"):
        listing = directory / entry.get("file")
        names = [piece.get("Source") for piece in ElementTree.parse(listing).iter("Piece")]
        pieces = [ElementTree.parse(listing.with_name(name)).find(".//Piece") for name in names]
        cells = sum(int(piece.get("NumberOfCells")) for piece in pieces)
        steps.append((float(entry.get("timestep")), cells))
    return steps


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}
