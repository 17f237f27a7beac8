"""DXF, as text or binary: the model space with its blocks and layers, through ezdxf."""

import io
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import ezdxf
import numpy as np
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.math import Matrix44, Vec3, closed_uniform_bspline
from ezdxf.xclip import XClip

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.drawings.kinds import Kinds, check_effort
from dolfinx_isometry.io.text import as_text, refusing
from dolfinx_isometry.sheet.building.drawing import Drawing
from dolfinx_isometry.sheet.building.joining import DRAWN_TOLERANCE
from dolfinx_isometry.sheet.building.planes import Stroke, closed_spline, draw_flat
from dolfinx_isometry.sheet.geometry.places import TOLERANCE

_CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE")
_UNITS = {1: "inches", 2: "feet", 4: "millimetres", 5: "centimetres", 6: "metres", 13: "microns"}
_BY_BLOCK, _BY_LAYER = 0, 256
# Its remarks on a file would go to the standard error, in its own terms.
logging.getLogger("ezdxf").addHandler(logging.NullHandler())


def read(data: bytes, kinds: Kinds) -> Drawing:
    """The visible lines of the model space, in the file's coordinates."""
    drawing = Drawing()
    # On a damaged file, ezdxf raises errors of every kind.
    with refusing("the file is truncated or damaged, or is not a DXF", Exception):
        if data.startswith(b"AutoCAD Binary DXF"):
            document = Document.load(binary_tags_loader(data))
        elif data.startswith(b"AC10"):
            raise InputError("this is a DWG file. Save it as DXF")
        else:
            check_effort(data.count(b"\n") // 20, 0)  # An entity takes about so many lines.
            lines = as_text(data, drawing.notes).strip().split("\n")
            document = ezdxf.read(io.StringIO("".join(f"{line.strip()}\n" for line in lines)))
        stated = b"$INSUNITS" in data.replace(b"\0", b"")  # Or ezdxf would give its own default.
        code = document.header.get("$INSUNITS", 0) if stated else 0
        unit = _UNITS.get(code, f"the unit of $INSUNITS = {code}")
        drawing.notes.append(
            f"Lengths are the DXF's own, in {unit}." if code else "The DXF states no unit."
        )
        reader = _Reader(document, drawing, kinds)
        reader.count(document.modelspace(), 0)
        reader.walk(document.modelspace(), Matrix44(), (), ("0", (0, 0, 0), 1.0, ""), ())
        draw_flat(drawing, reader.strokes)
    return drawing


class _Reader:
    def __init__(self, document: Any, drawing: Drawing, kinds: Kinds) -> None:
        self.document, self.drawing, self.kinds = document, drawing, kinds
        self.strokes: list[Stroke] = []
        self._counts: dict[str, int] = {}

    def count(self, entities: Iterable[Any], depth: int) -> int:
        """The entities with their blocks' copies. It refuses too many before any is drawn."""
        check_effort(0, depth)
        total = 0
        for entity in entities:
            parts = len(entity) if entity.dxftype().endswith("POLYLINE") else 0
            if entity.dxftype() == "SPLINE":  # Fitting one takes a dense solve.
                parts = len(entity.control_points) or len(entity.fit_points) ** 2 // 100
            total += 1 + parts
            if entity.dxftype() == "INSERT":
                name = entity.dxf.name
                if entity.block() is None:
                    raise InputError(f"the block {name!r} is inserted, but is not defined")
                if name not in self._counts:
                    self._counts[name] = self.count(entity.block(), depth + 1)
                copies = max(entity.dxf.row_count, 1) * max(entity.dxf.column_count, 1)
                total += copies * (1 + self._counts[name])
            check_effort(total, depth)
        return total

    def walk(self, entities: Any, matrix: Any, blocks: tuple, outer: tuple, clips: tuple) -> None:
        """Draw entities. `outer` has the layer, colour, opacity and line type of their block."""
        check_effort(0, len(blocks))
        for entity in entities:
            kind = entity.dxftype()
            is_mesh = kind == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh)
            if kind not in (*_CURVES, "INSERT") or is_mesh:
                self.drawing.left_out["POLYLINE meshes" if is_mesh else kind] += 1
            elif (style := self._style(entity, outer)) is None:
                self.drawing.left_out["hidden entities"] += 1
            elif kind == "INSERT" and entity.block().block.is_xref:
                self.drawing.left_out["references to other files"] += 1
            elif kind == "INSERT":
                names, clip = (*blocks, entity.dxf.name), XClip(entity)
                path = clip.get_block_clipping_path()
                for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                    inner = copy.matrix44() @ matrix
                    corners = list(inner.transform_vertices(Vec3.list(path.inner_polygon())))
                    own = ((corners, path.is_inverted_clip),) * clip.is_clipping_enabled
                    self.walk(entity.block(), inner, names, style, clips + own)
            else:
                layer, colour, opacity, dashes = style
                names = tuple(ezdxf.decode_dxf_unicode(n) for n in (*blocks, layer) if n[:1] != "*")
                if label := self.kinds.label(self.drawing, names, colour, opacity, doubt=dashes):
                    self.strokes += (
                        Stroke(x, matrix.transform, label, clips) for x in _parts(entity)
                    )

    def _style(self, entity: Any, outer: tuple) -> tuple | None:
        """The layer, colour, opacity and line type, or None if the entity is not shown."""
        name = outer[0] if entity.dxf.layer == "0" else entity.dxf.layer
        layers = self.document.layers
        layer = layers.get(name) if name in layers else ezdxf.entities.Layer.new()
        # A layer that is off hides only the lines on it, and not a block's other layers.
        off = layer.is_off() and entity.dxftype() != "INSERT"
        shown = ezdxf.decode_dxf_unicode(name) in self.kinds or not (off or layer.is_frozen())
        if entity.dxf.invisible or not shown:
            return None
        index = entity.dxf.color
        if entity.rgb is None and index == _BY_BLOCK:
            colour = outer[1]
        else:
            index, rgb = (layer.color, layer.rgb) if index >= _BY_LAYER else (index, None)
            colour = entity.rgb or rgb or ezdxf.colors.aci2rgb(index if 0 < index < 256 else 7)
        opacity = 1 - (entity if entity.dxf.hasattr("transparency") else layer).transparency
        # Programs set it in whole percent, and the file rounds that down to 255ths.
        opacity = outer[2] if entity.is_transparency_by_block else round(opacity, 2)
        line = entity.dxf.linetype.upper()
        line = layer.dxf.linetype.upper() if line == "BYLAYER" else line
        if line in self.document.linetypes:
            pattern = self.document.linetypes.get(line).pattern_tags.tags
            dashed = any(code == 49 and step < 0 for code, step in pattern)
        else:  # The file does not define it, so only its name can tell.
            dashed = bool(re.search("HIDDEN|CENT|DASH|DOT|PHANTOM|ISO|DIVIDE|BORDER", line))
        dashes = outer[3] if line == "BYBLOCK" else "dashed lines" * dashed
        return name, tuple(colour), opacity, dashes


def _parts(entity: Any) -> Iterator[tuple[Vec3, Vec3] | Callable[[float], Vec3]]:
    """The ends of an entity's straight parts, and its smooth ones as functions on [0, 1]."""
    if (kind := entity.dxftype()) == "LINE":
        yield entity.dxf.start, entity.dxf.end
    elif kind.endswith("POLYLINE"):
        # A bulge of rounding size would be an arc whose centre is too far to compute with.
        if kind == "LWPOLYLINE":
            entity.set_points([(*x[:4], x[4] * (abs(x[4]) > TOLERANCE)) for x in entity])
        else:
            # A smoothed one also lists the control points, which are off the line.
            entity.vertices[:] = [v for v in entity.vertices if not v.dxf.flags & 16]
            for vertex in entity.vertices:
                vertex.dxf.bulge *= abs(vertex.dxf.bulge) > TOLERANCE
        for part in entity.virtual_entities():
            yield from _parts(part)
    else:
        at, stops = _spline(entity) if kind == "SPLINE" else _conic(entity)
        for low, high in pairwise(stops):
            yield partial(lambda low, high, t: at(low + t * (high - low)), low, high)


def _conic(entity: Any) -> tuple[Callable[[float], Vec3], list[float]]:
    """The point at each parameter, and the parameters between which it is one smooth part."""
    stops = [0.0, 90, 180, 270, 360]
    if entity.dxftype() == "ELLIPSE":
        ellipse = entity.construction_tool()
        stops = [ellipse.start_param, ellipse.start_param + ellipse.param_span]
    elif entity.dxftype() == "ARC":
        span = ezdxf.math.arc_angle_span_deg(entity.dxf.start_angle, entity.dxf.end_angle)
        stops = [entity.dxf.start_angle, entity.dxf.start_angle + span]
    return lambda value: next(iter(entity.vertices([value]))), stops


def _spline(entity: Any) -> tuple[Callable[[float], Vec3], list[float]]:
    """The same for a spline."""
    if entity.closed and not len(entity.control_points):
        return closed_spline(list(entity.fit_points))
    spline = entity.construction_tool()
    knots, weights = spline.knots(), spline.weights() or None
    start, middle, end = spline.points(np.linspace(knots[spline.degree], knots[spline.count], 3))
    # Most programs repeat the control points that close it, but some only set the flag.
    if entity.closed and start.distance(end) > DRAWN_TOLERANCE * start.distance(middle):
        spline = closed_uniform_bspline(spline.control_points, spline.order, weights)
    return spline.point, sorted(set(spline.knots()[spline.degree : spline.count + 1]))
