"""Measures of a sheet along its arcs, and one folded card in each format of drawing."""

import json

import numpy as np

from dolfinx_isometry.sheet import select_sides
from dolfinx_isometry.sheet.geometry.exchange import extent
from dolfinx_isometry.sheet.meshes.curves import measures
from dolfinx_isometry.sheet.meshes.model import details_of, to_triangles


def area(sheet):
    return sheet.mesh.comm.allreduce(measures(sheet)[0].sum())


def length(sheet, selector, interior=False):
    """An interior line counts once, and a cut once for each lip."""
    chosen = select_sides(sheet, selector, interior=interior)
    return sheet.mesh.comm.allreduce(measures(sheet)[1][chosen].sum()) / (1 + interior)


def box(sheet):
    return np.ravel(extent(sheet.mesh.comm, to_triangles(sheet).corners))


def names(sheet):
    return [group.name for group in details_of(sheet).groups if group.dimension == 1]


def notes(sheet):
    return " ".join(sheet.notes)


def svg(body, root='viewBox="0 0 100 100"'):
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
        f'xmlns:inkscape="http://www.inkscape.org/namespaces/inkscape" {root}>\n'
        f'<g fill="none" stroke="black">\n{body}\n</g>\n</svg>\n'
    )


CARD = [(0, 0), (30, 0), (30, 10), (0, 20)]
CARD_FOLDS = [((10, 0), (10, 50 / 3), 90), ((20, 0), (20, 40 / 3), -45)]


def write_card(path):
    """A card with no symmetry, a valley of 90 degrees and a mountain of 45."""
    if path.suffix == ".svg":
        body = '<polygon points="' + " ".join(f"{x + 7},{40 - y}" for x, y in CARD) + '"/>'
        for (x0, y0), (x1, y1), angle in CARD_FOLDS:
            body += (
                f'\n<path d="M{x0 + 7} {40 - y0} L{x1 + 7} {40 - y1}" '
                f'stroke="{"blue" if angle > 0 else "red"}" opacity="{abs(angle) / 180}"/>'
            )
        path.write_text(svg(body))
    elif path.suffix == ".dxf":
        import ezdxf

        document = ezdxf.new()
        document.modelspace().add_lwpolyline(CARD, close=True)
        for start, end, angle in CARD_FOLDS:
            layer = f"{'Valley' if angle > 0 else 'Mountain'} {abs(angle)}"
            document.modelspace().add_line(start, end, {"layer": layer})
        document.saveas(path)
    else:
        content = {
            "vertices_coords": CARD + [end for fold in CARD_FOLDS for end in fold[:2]],
            "edges_vertices": [[0, 1], [1, 2], [2, 3], [3, 0], [4, 5], [6, 7]],
            "edges_assignment": list("BBBBVM"),
            "edges_foldAngle": [0, 0, 0, 0, 90, -45],
        }
        path.write_text(json.dumps(content, indent=1))
    return path
