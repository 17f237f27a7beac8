"""Triangle meshes, flat or in space, with groups of points, edges and cells."""

from dolfinx_isometry.sheet.adaptation import refine_marked
from dolfinx_isometry.sheet.arrays import from_arrays
from dolfinx_isometry.sheet.curves import bulges, outline_error
from dolfinx_isometry.sheet.figures import disc, polygon
from dolfinx_isometry.sheet.finders import Selector
from dolfinx_isometry.sheet.identity import cell_ids, fingerprint
from dolfinx_isometry.sheet.lineage import Refinement, coarser
from dolfinx_isometry.sheet.model import Sheet
from dolfinx_isometry.sheet.rebuilding import rebuilt_otherwise
from dolfinx_isometry.sheet.rectangles import rectangle
from dolfinx_isometry.sheet.refinement import refine, refine_uniformly
from dolfinx_isometry.sheet.revolved import cylinder, sphere
from dolfinx_isometry.sheet.selectors import select_cells, select_points, select_sides

__all__ = [
    "Refinement",
    "Selector",
    "Sheet",
    "bulges",
    "cell_ids",
    "coarser",
    "cylinder",
    "disc",
    "fingerprint",
    "from_arrays",
    "outline_error",
    "polygon",
    "rebuilt_otherwise",
    "rectangle",
    "refine",
    "refine_marked",
    "refine_uniformly",
    "select_cells",
    "select_points",
    "select_sides",
    "sphere",
]
