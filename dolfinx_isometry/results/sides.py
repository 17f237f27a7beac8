"""Notes that the positive side is not the one that the cells face, if that matters."""

from dolfinx_isometry.fem.data import present
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.sheet.meshes.model import details_of


def side_notes(plate: Plate) -> list[str]:
    """Return a note if the positive side is not the mesh's own, and the plate depends on it."""
    materials = plate.materials
    sided = [
        plate.pressure,
        *(load.pressure for load in plate.area_loads),
        *(load.moment for load in plate.edge_loads),
        *(crease.degrees for crease in plate.creases),
        *(each.curvature for each in materials),
        *(len(each.stack) > 1 or any(layer.degrees for layer in each.stack) for each in materials),
    ]
    note = details_of(plate.sheet).overruled
    return [note] if note and any(map(present, sided)) else []
