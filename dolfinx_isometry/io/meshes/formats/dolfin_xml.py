"""The XML of the old DOLFIN, with the markers in the file or in files beside it."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.contents import LINE, SOLID, TRIANGLE, Contents, left_out
from dolfinx_isometry.io.meshes.elements import Nodes
from dolfinx_isometry.io.text import as_xml, real, whole
from dolfinx_isometry.parallel import Array

_CELLS = {"triangle": (TRIANGLE, 3), "tetrahedron": (SOLID, 4), "interval": (LINE, 2)}


def read_dolfin_xml(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read the mesh. Markers on its cells are groups, and others are named in a note."""
    meshes = list(as_xml(data, notes).iter("mesh"))
    if len(meshes) != 1 or (kind := meshes[0].get("celltype", "")) not in _CELLS:
        raise InputError("this XML file does not hold one DOLFIN mesh of triangles")
    mesh, (shape, corners) = meshes[0], _CELLS[kind]
    vertices = _listed(mesh.find("vertices"), "vertex")
    axes = "xyz" if mesh.get("dim") == "3" else "xy"
    points = [[real(vertex.get(axis) or f"no {axis}") for axis in axes] for vertex in vertices]
    nodes = Nodes(_numbers(vertices, "index"), points)
    cells = _listed(mesh.find("cells"), kind)
    rows = np.column_stack([_numbers(cells, f"v{corner}") for corner in range(corners)])
    rows = rows[np.argsort(_numbers(cells, "index"), kind="stable")]
    contents = Contents(nodes.points, [(shape, nodes.find(rows))], notes)

    if any(len(part) for part in mesh if part.tag not in ("vertices", "cells")):
        notes.append(left_out("The markers within the file"))
    arrays, stem = {}, path.name.removesuffix(".gz")[: -len(".xml")]
    # These are the names that dolfin-convert gives.
    facets, regions = (path.with_name(f"{stem}_{of}_region.xml") for of in ("facet", "physical"))
    if facets.is_file():
        # It numbers the edges as the version of DOLFIN that wrote it did, and does not list them.
        notes.append(left_out(f"The edges marked in {facets.name}"))
    if regions.is_file():
        entities = list(as_xml(regions.read_bytes(), notes).iter("entity"))
        if np.array_equal(_numbers(entities, "index"), np.arange(len(rows))):
            arrays["region"] = np.arange(len(rows)), _numbers(entities, "value")
        else:
            notes.append(left_out(f"The cells marked in {regions.name}"))
    contents.add_tags(arrays, {}, {})
    return contents


def _listed(parent: Element | None, tag: str) -> list[Element]:
    found = [] if parent is None else parent.findall(tag)
    if parent is None or not len(found) == len(parent) == whole(parent.get("size", "no size")):
        raise InputError(f"the mesh does not have as many <{tag}> entries as it announces")
    return found


def _numbers(entries: list[Element], key: str) -> Array:
    return np.array([whole(entry.get(key, f"no {key}").strip()) for entry in entries], dtype=int)
