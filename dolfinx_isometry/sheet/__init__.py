"""Triangle meshes, flat or in space, with groups of points, edges and cells."""

from dolfinx_isometry.sheet.building.figures import disc, polygon
from dolfinx_isometry.sheet.building.rectangles import rectangle
from dolfinx_isometry.sheet.building.revolved import cylinder, sphere
from dolfinx_isometry.sheet.meshes.arrays import from_arrays
from dolfinx_isometry.sheet.meshes.curves import bulges, outline_error
from dolfinx_isometry.sheet.meshes.finders import Selector
from dolfinx_isometry.sheet.meshes.identity import cell_ids, fingerprint
from dolfinx_isometry.sheet.meshes.model import Sheet
from dolfinx_isometry.sheet.meshes.rebuilding import rebuilt_otherwise
from dolfinx_isometry.sheet.refinement.adaptation import refine_marked
from dolfinx_isometry.sheet.refinement.lineage import Refinement, coarser
from dolfinx_isometry.sheet.refinement.uniform import refine, refine_uniformly
from dolfinx_isometry.sheet.selection.selectors import select_cells, select_points, select_sides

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
