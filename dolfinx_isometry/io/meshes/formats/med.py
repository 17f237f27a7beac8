"""MED, as Salome, code_aster and Gmsh write it.

meshio fails on a family that is in no group, which Gmsh writes for every untagged curve.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import contents as shapes
from dolfinx_isometry.io.meshes.contents import Contents
from dolfinx_isometry.io.meshes.formats.xdmf_arrays import opened_hdf5
from dolfinx_isometry.io.text import MALFORMED, decoded, refusing
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.groups import Group

# Patterns for the types of element, whose names end in their number of nodes.
_TYPES = {"PO1": shapes.POINT, "SE[234]": shapes.LINE, "TR[367]": shapes.TRIANGLE}
_TYPES |= {"QU[489]": shapes.QUADRILATERAL, r"(TE?|P[YE]?|HE?)\d+": shapes.SOLID}


def read_med(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read the one mesh. Each node and element is in a family, which lists its groups."""
    with opened_hdf5(path) as file, refusing("this is not an unstructured mesh in MED", *MALFORMED):
        return _contents(file, notes)


def _only(parent: Any, what: str) -> str:
    if len(parent) != 1:
        raise InputError(f"the file holds {len(parent)} {what}, {list(parent)}. Write one alone")
    return next(iter(parent))


def _contents(file: Any, notes: list[str]) -> Contents:
    name = _only(file["ENS_MAA"], "meshes")
    mesh = file["ENS_MAA"][name]
    if mesh.attrs.get("REP", 0):
        raise InputError("the mesh's coordinate system is not Cartesian")
    step = mesh if "NOE" in mesh else mesh[_only(mesh, "steps of its mesh")]
    points = step["NOE/COO"][()].reshape(mesh.attrs["ESP"], -1).T
    blocks, families = [], [np.zeros(0, dtype=np.int64)]
    for part in ("MAI", "FAC", "ARE"):
        for kind, cells in step.get(part, {}).items():
            shape = next((_TYPES[key] for key in _TYPES if re.fullmatch(key, kind)), None)
            if shape is None or "NOD" not in cells:
                raise InputError(f"the elements {part}/{kind} cannot be read. Mesh with triangles")
            nodes = int(re.sub(r"\D", "", kind))
            blocks.append((shape, cells["NOD"][()].astype(np.int64).reshape(nodes, -1).T - 1))
            families.append(_families(cells, len(blocks[-1][1])))
    contents = Contents(points, blocks, notes)
    listed = step["FAS"] if "FAS" in step else file.get(f"FAS/{name}", {})
    on_elements, on_points = np.concatenate(families), _families(step["NOE"], len(points))
    groups = _groups(listed.get("ELEME", {}))
    # Stored results are matched by the positions of the edge groups, so those come first.
    for chosen in (contents.shapes == shapes.LINE, contents.shapes != shapes.LINE):
        for family in np.unique(on_elements[chosen]).tolist():
            for group in groups.get(family, []):
                contents.add_set(group, np.flatnonzero(chosen & (on_elements == family)))
    if not groups and on_elements.any():
        contents.add_tags({"family": (np.arange(len(on_elements)), on_elements)}, {}, {})
    for family, names in _groups(listed.get("NOEUD", {})).items():
        for group in names:
            contents.add(Group(group, dimension=0), np.flatnonzero(on_points == family))
    return contents


def _families(entities: Any, count: int) -> Array:
    return entities["FAM"][()].reshape(count) if "FAM" in entities else np.zeros(count, dtype=int)


def _groups(families: Any) -> dict[int, list[str]]:
    """The names of each family's groups, which are padded to 80 bytes."""
    groups = {}
    for family in families.values():
        rows = family["GRO/NOM"][()] if "GRO/NOM" in family else []
        names = [np.asarray(row).tobytes().partition(b"\0")[0].strip() for row in rows]
        groups[int(family.attrs["NUM"])] = [decoded(name)[0] for name in names if name]
    return groups
