"""FOLD, the JSON of origami editors: the edges of a crease pattern."""

import json
import re
from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.drawings.kinds import Kinds, check_effort
from dolfinx_isometry.io.text import MALFORMED, as_text, refusing
from dolfinx_isometry.sheet.building.drawing import Drawing, check_lines
from dolfinx_isometry.sheet.building.outlines import add_rim
from dolfinx_isometry.sheet.building.planes import Plane, count_sides, facing

Frame = dict[str, Any]
_KINDS = ("outline", "mountain", "valley", "facet", "facet", "hinge", "cut")
_ASSIGNMENTS = dict(zip("BMVFJUC", _KINDS, strict=True))
_OPPOSITES = {"mountain": "valley", "valley": "mountain"}


def read(data: bytes, kinds: Kinds) -> Drawing:
    """The edges of the first frame that is a flat pattern."""
    drawing = Drawing()
    with refusing("the JSON is truncated, damaged or too deeply nested", *MALFORMED):
        content = json.loads(as_text(data, drawing.notes))
    with refusing("this is not laid out as a FOLD file is", *MALFORMED):
        frame, points, turned = _flat_frame([content, *(content.get("file_frames") or [])], drawing)
        _add_edges(frame, points, turned, drawing, kinds)
    if drawing.rows and not any(label.kind in ("outline", "cut") for label in drawing.labels):
        add_rim(drawing)
    unit = str(frame.get("frame_unit", "unit"))[:20]
    drawing.notes += [f"Lengths are the file's own, in {unit!r}."] * (unit != "unit")
    return drawing


def _inherited(frames: list[Frame], frame: Frame, depth: int = 0) -> Frame:
    """A frame with what it inherits, from a parent that may come before or after it."""
    if not frame.get("frame_inherit") or frame is frames[0]:
        return frame
    if (parent := frame.get("frame_parent", 0)) not in range(len(frames)) or depth > len(frames):
        raise InputError(f"frame_parent = {parent!r} is no frame, or frames inherit in a circle")
    check_effort(len(frames) * (len(frame) + depth), depth // 5)
    return _inherited(frames, frames[int(parent)], depth + 1) | frame


def _flat_frame(frames: list[Frame], drawing: Drawing) -> tuple[Frame, list[complex], bool]:
    """The frame, its points in its plane, and whether its faces look away from the eye."""
    drawn = [_inherited(frames, frame) for frame in frames]
    drawn = [x for x in drawn if x.get("vertices_coords")]
    if not (drawn := [x for x in drawn if x.get("edges_vertices") or x.get("faces_vertices")]):
        raise InputError("the file has no vertices_coords with edges_vertices or faces_vertices")
    for frame in sorted(drawn, key=lambda x: "creasePattern" not in (x.get("frame_classes") or ())):
        if "foldedForm" in (frame.get("frame_classes") or ()):
            continue
        check_lines(len(frame["vertices_coords"]))
        points = np.array([[*point, 0][:3] for point in frame["vertices_coords"]], dtype=float)
        if points.shape[1] != 3 or not np.isfinite(points).all():
            raise InputError("each of vertices_coords must be two or three finite numbers")
        normal = facing(points, _faces(frame))
        if plane := Plane.through(points, normal):
            drawing.left_out += Counter({"other frames": len(drawn) - 1})
            plane.lay(drawing)
            if turned := bool(normal @ plane.axes[2] < 0):
                drawing.notes.append("The faces run clockwise, so mountains and valleys swap.")
            return frame, list(map(plane.flat, points)), turned
    raise InputError("this is a folded form, and not flat. Export the unfolded crease pattern")


def _faces(frame: Frame) -> list[list[int]]:
    """The vertices of each face, which may be listed only as its edges."""
    ends = frame.get("edges_vertices") or []
    loops = ([set(ends[i]) for i in (*face, *face[:1])] for face in frame.get("faces_edges") or [])
    return frame.get("faces_vertices") or [[min(a & b) for a, b in pairwise(x)] for x in loops]


def _add_edges(frame: Frame, points: list, turned: bool, drawing: Drawing, kinds: Kinds) -> None:
    sides = count_sides(_faces(frame))
    edges = frame.get("edges_vertices") or [sorted(side) for side in sides]
    check_lines(len(edges))
    for name, values in frame.items():
        if re.fullmatch(r"edges_\w+", name) and values and len(values) != len(edges):
            raise InputError(f"{name} has {len(values):,} entries, for {len(edges):,} edges")
    # Version 1.0 spelled it in the plural.
    angles = frame.get("edges_foldAngle") or frame.get("edges_foldAngles") or []
    # Some editors write zeros where no angle was chosen.
    angles = angles if any(angles) else [None] * len(edges)
    letters = frame.get("edges_assignment") or "F" * len(edges)
    all_faced = all(frozenset(edge) in sides for edge in edges)
    seen: Counter[frozenset[complex]] = Counter()
    for row, (edge, letter, angle) in enumerate(zip(edges, letters, angles, strict=True)):
        if len(edge) != 2 or not all(node in range(len(points)) for node in edge):
            raise InputError(f"edge {row} must be two of the {len(points):,} vertices, not {edge}")
        if (kind := _ASSIGNMENTS.get(str(letter).strip().upper())) is None:
            raise InputError(f"edge {row} is {letter!r}, and not one of {', '.join(_ASSIGNMENTS)}")
        if all_faced and sides[frozenset(edge)] == 1 and kind != "cut":
            kind = "outline"
        angle = None if angle is None else float(angle)
        if angle and kind not in ("outline", "cut"):
            signed = "valley" if angle > 0 else "mountain"
            if not abs(angle) <= 180.001 or (kind != signed and kind in ("mountain", "valley")):
                raise InputError(
                    f"edge {row} is {letter!r} with an angle of {angle:g}. A valley's angle is "
                    "positive and a mountain's negative, in degrees up to 180"
                )
            kind = signed
        ends = [points[int(node)] for node in edge]
        # The two lips of a slit are boundary edges in the same place.
        seen[frozenset(ends)] += kind == "outline"
        is_lip = seen[frozenset(ends)] > 1 and sides.get(frozenset(edge)) == 1
        kind = "cut" if kind == "outline" and (is_lip or sides.get(frozenset(edge)) == 2) else kind
        kind = _OPPOSITES.get(kind, kind) if turned else kind
        share = 1.0 if angle is None else min(abs(angle) / 180, 1)
        if label := kinds.label(drawing, (), opacity=share, known=kind):
            drawing.add_polyline(ends, label)
