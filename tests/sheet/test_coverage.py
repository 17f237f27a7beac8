"""Boxes, circles and segments on meshes that do not follow them, against areas and lengths."""

import numpy as np
import pytest
import shapely
from sheets import disc, unstructured

from dolfinx_isometry import InputError, Plate, Region, cylinder, rectangle, sphere
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.edges import Line
from dolfinx_isometry.parallel import largest, total
from dolfinx_isometry.sheet.meshes.curves import measures
from dolfinx_isometry.sheet.selection.coverage import cover_cells, cover_sides
from dolfinx_isometry.terms.placement import Placements

pytestmark = pytest.mark.mpi


def area(sheet, selector):
    return total(sheet.mesh.comm, measures(sheet)[0] * cover_cells(sheet, selector).shares)


def length(sheet, selector):
    cells = Cells(sheet, degree=4, curved=True)
    return Line(cells, cover_sides(sheet, selector, cells.place, through_cells=True).loaded).length


@pytest.mark.parametrize("seed", range(6))
def test_shapes_that_overlap_cover_the_area_of_their_union(seed):
    random, unit = np.random.default_rng(seed), 10.0 ** (seed - 3)
    sheet = unstructured((0, 0), (2 * unit, unit), 30, seed)
    boxes = (
        np.sort(random.uniform([[0, 0], [-0.3, -0.3]], [[2, 1], [2.3, 1.3]], (2, 2, 2)), axis=1)
        * unit
    )
    centre, radius = random.uniform(0, [2, 1]) * unit, 10 ** random.uniform(-2, 0) * unit
    selector = [{"box": each} for each in boxes] + [
        {"circle": {"centre": centre, "radius": radius}}
    ]
    shapes = [shapely.box(*each.ravel()) for each in boxes]
    shapes.append(shapely.Point(centre).buffer(radius, quad_segs=4000))
    right = (shapely.union_all(shapes) & shapely.box(0, 0, 2 * unit, unit)).area
    assert area(sheet, selector) == pytest.approx(right, rel=1e-6)


def test_a_small_circle_within_one_cell():
    circle = {"circle": {"centre": [0.3, 0.1], "radius": 1e-3}}
    assert area(rectangle((0, 0), (1, 1), cells=(1, 1)), circle) == pytest.approx(np.pi * 1e-6)


def test_a_shape_beside_the_sheet_is_refused_though_it_crosses_the_lines_of_cells():
    with pytest.raises(InputError, match="covers no area"):
        area(rectangle((0, 0), (1, 1), cells=(1, 1)), {"circle": {"centre": [2, 2], "radius": 1.4}})


def test_a_function_has_about_the_area_that_it_accepts():
    sheet = unstructured((0, 0), (1, 1), 30)
    assert area(sheet, lambda x: np.hypot(x[0], x[1]) < 0.7) == pytest.approx(0.385, rel=0.005)


def test_a_zone_of_a_sphere_has_archimedes_area():
    cells = Cells(sheet := sphere(2), degree=4, curved=True)
    parts = cover_cells(sheet, {"box": [[0.31, -3, -3], [1.17, 3, 3]]}, cells.place).loaded
    fine, middle = parts.quartered().quartered(), np.full((1, 3), 1 / 3)
    sizes = cells.sizes(fine.owners, fine.corners, middle @ fine.corners)
    assert total(cells.comm, sizes) == pytest.approx(4 * np.pi * 0.86, rel=2e-4)


def test_segments_count_once_along_edges_and_through_cells():
    sheet = unstructured((0, 0), (2, 1), 30)
    ends = [(0.11, 0.13), (0.5, 1.2), (1.1, 1.57)]
    assert length(sheet, [{"segment": [[a, 0], [b, 0]]} for a, b in ends]) == pytest.approx(1.09)
    skew = [
        {"segment": [[0.4 * a, 0.3 * a], [0.4 * b, 0.3 * b]], "interior": True} for a, b in ends
    ]
    assert length(sheet, skew) == pytest.approx(1.09 / 2)


def test_a_segment_along_a_cylinder():
    x, z = np.sin(0.3), np.cos(0.3)
    line = {"segment": [[x, 0.23, z], [x, 1.41, z]], "interior": True}
    assert length(cylinder(1, 2), line) == pytest.approx(1.18, rel=1e-4)


def test_a_mesh_that_follows_a_shape_has_no_cell_cut():
    on_lines = cover_cells(rectangle((0, 0), (3, 1), cells=(9, 3)), {"box": [[1, -1], [2, 2 / 3]]})
    rim = cover_cells(disc(1, 0.4, midpoints=True), {"circle": {"radius": 1}})
    assert rim.whole.all() and not (on_lines.partial.any() or len(on_lines.parts) or len(rim.parts))


@pytest.mark.parametrize(
    ("sheet", "on", "right"),
    [
        (lambda: unstructured((0, 0), (2, 1), 30), {"box": [[0.33, 0.21], [1.43, 0.71]]}, 0.55),
        (lambda: unstructured((0, 0), (2, 1), 30), {"circle": {"radius": 0.7}}, np.pi * 0.49 / 4),
        (lambda: cylinder(1, 2, (0, 90)), {"box": [[0.5, 0.33, 0], [2, 1.33, 2]]}, np.pi / 3),
    ],
)
def test_a_refined_mesh_follows_a_region_and_keeps_its_own_shape(sheet, on, right):
    plate = Plate(sheet := sheet(), regions=[Region(on, bending_stiffness=2)])
    for _ in range(3):
        sheet = Placements(plate, sheet).refined().fine
    comm, (areas, lengths) = sheet.mesh.comm, measures(sheet)
    assert total(comm, areas) == pytest.approx(total(comm, measures(plate.sheet)[0]), rel=1e-9)
    assert total(comm, areas * cover_cells(sheet, on).nearest) == pytest.approx(right, rel=1e-3)
    assert largest(comm, (lengths**2).sum(axis=1) / areas) < 4 * np.sqrt(3) / 0.1
