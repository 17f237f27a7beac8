"""From a CAD file's faces to checked second-order triangles with their groups, on one rank."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.building.drawing import MOST_LINES
from dolfinx_isometry.sheet.building.meshing import attempts, cell_size, run_netgen
from dolfinx_isometry.sheet.building.netgen_script import CAD_EXTENT
from dolfinx_isometry.sheet.cleaning.checks import check_size
from dolfinx_isometry.sheet.cleaning.choices import Choices
from dolfinx_isometry.sheet.geometry.groups import Group
from dolfinx_isometry.sheet.geometry.triangles import SIDES, edge_keys, flat_areas
from dolfinx_isometry.sheet.meshes.arrays import Cleaned, clean

# Over the extent. Exporters leave gaps of up to 0.01 mm in a part of 100 mm.
_GAP = 1e-4
# What exporters write where the user gave no name.
_UNNAMED = re.compile(r"#?\d*|NONE|COMPOUND|SHELL|FACE|Open CASCADE .*|=>.*")


def mesh_cad(
    path: Path,
    unit: float,
    listed: int,
    notes: list[str],
    *,
    size: float | None = None,
    scale: float = 1.0,
    tolerance: float | None = None,
    side: str | None = None,
    most_cells: float = np.inf,
) -> Cleaned:
    """Join the faces, and mesh them. The options are those of `mesh_drawing` and `read_mesh`.

    Args:
        path: A file that has been checked, with a suffix that Netgen knows.
        unit: The file's unit of length, in millimetres.
        listed: How many faces the file has at least.
        notes: Sentences to pass on to the user.
    """
    # Ten times what it takes to glue an assembly whose parts all touch.
    seconds = 30 + int(3e-4 * path.stat().st_size)
    found = run_netgen(seconds, "join_faces", str(path), unit, tolerance, _GAP)
    _check(found, listed, tolerance)
    extent, areas = found["extent"], np.array(found["areas"])
    check_size(scale * extent)
    factor = extent / CAD_EXTENT
    step, cells = cell_size(areas.sum(), found["rim"], CAD_EXTENT, size, scale * factor, most_cells)
    # Fillets take more cells than the size gives, so each edge has more time than a drawing's.
    seconds += int(1e-3 * cells + 0.2 * len(found["edges"]))
    missed = np.arange(len(areas))
    for mesh in attempts(seconds, step, "mesh_faces", found["geometry"]):
        if not len(missed := _unmeshed(areas, *mesh)):
            break
    else:
        what = f"face {missed[0] + 1}" if len(missed) < len(areas) else "the faces"
        raise InputError(
            f"Netgen could not mesh {what}. Look for slivers and edges that nearly touch, split a "
            "sharp cone along its length, or try another size or tolerance"
        )
    points, nodes, faces, segments, edges = mesh

    groups = {
        Group(_name(name), row + 1): segments[edges == row, :2]
        for row, name in enumerate(found["edges"])
    }
    for number, rows in enumerate(found["holes"], start=1):
        groups[Group(f"hole-{number}")] = segments[np.isin(edges, rows), :2]
    for row, name in enumerate(found["faces"]):
        groups[Group(_name(name), row + 1, 2)] = np.flatnonzero(faces == row)
    for name, rows in found["parts"]:
        if (part := Group(_name(name), None, 2)).name:
            groups[part] = np.append(groups.get(part, faces[:0]), np.isin(faces, rows).nonzero())
    # Netgen's middle nodes are opposite its corners.
    midpoints = np.dstack([nodes[:, SIDES], nodes[:, 3:]]).reshape(-1, 3)
    notes = notes + _remarks(found, factor, tolerance or _GAP * extent)
    cleaned = clean(
        points * factor, nodes[:, :3], (), groups, notes, None, midpoints, Choices(side=side)
    )
    if not found["rim"] and path.suffix == ".iges":
        warning = (
            "The faces close up, and are solved as a hollow shell. IGES often holds a solid as "
            "its faces: if this is one, export its mid-surface."
        )
        cleaned.details = replace(cleaned.details, warnings=(*cleaned.details.warnings, warning))
    cleaned.scale(scale)
    return cleaned


def _name(name: str | None) -> str | None:
    return None if name is None or _UNNAMED.fullmatch(name.strip()) else name.strip()


def _check(found: dict[str, Any] | None, listed: int, tolerance: float | None) -> None:
    if found is None:
        raise InputError(
            "OpenCASCADE could not read and join its faces. The file is damaged or holds no "
            "surfaces, or it needs a smaller tolerance"
        )
    if count := found["solids"]:
        raise InputError(
            f"the file holds {f'{count:,} solids' if count > 1 else 'a solid'}, and a sheet is a "
            "surface. Export its mid-surface alone, and give the thickness in the material"
        )
    if (count := len(found["faces"])) < listed:
        raise InputError(f"only {count:,} of its {listed:,} faces can be read. Export it again")
    if not count:
        raise InputError(
            "the file holds no faces. If it has only curves, fill them with a surface, or save a "
            "flat outline as DXF"
        )
    if (tolerance or 0) > 0.1 * found["extent"]:
        raise InputError(f"tolerance must be at most 0.1 of the extent, {found['extent']:.6g}")
    if len(found["edges"]) > MOST_LINES:
        raise InputError(f"the faces have more than {MOST_LINES:,} edges. Simplify them")


def _unmeshed(
    areas: Array, points: Array, nodes: Array, faces: Array, segments: Array, _: Array
) -> Array:
    """The faces that Netgen left open or covered twice, which it does without a word."""
    keys = edge_keys(nodes[:, SIDES])
    sides, counts = np.unique(keys, return_counts=True)
    gaps = np.isin(keys, np.setdiff1d(sides[counts != 2], edge_keys(segments[:, :2])))
    meshed = np.bincount(faces, flat_areas(points[nodes[:, :3]]), len(areas))
    # Flat cells lose a few percent of a curved face, and up to a third of a small one.
    return np.union1d(faces[gaps.any(axis=1)], np.flatnonzero(abs(meshed - areas) > areas / 2))


def _remarks(found: dict[str, Any], factor: float, tolerance: float) -> list[str]:
    """What was joined and what was left out, in the file's unit."""
    count, overlap = len(found["faces"]), found["area"] - sum(found["areas"])
    # Closing a gap may trim a sliver, and areas are only integrated to about six digits.
    slivers = found["closed"] * CAD_EXTENT * tolerance / factor + 1e-5 * found["area"]
    notes = {
        f"The {count:,} faces are joined wherever they touch or cross.": count > 1,
        f"Faces up to {tolerance:.3g} apart were joined too. If those gaps are cuts, give a "
        "smaller tolerance.": found["closed"],
        f"Faces overlap over an area of {overlap * factor**2:.4g}, which counts once and is in "
        "the group of only one of them.": overlap > slivers,
        f"Left out: curves that bound no face ({found['wires']:,}).": found["wires"],
        "The surface is closed, and is solved as a hollow shell.": not found["rim"],
    }
    return [note for note, applies in notes.items() if applies]
