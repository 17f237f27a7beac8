"""Defects: points at which a preferred strain has no limit, such as a liquid crystal's centre.

There a shell would be strained by tens of per cent within one thickness, and its cells would
collapse. So the strain is smoothed over a core, which leaves the sheet beyond it as it is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from ufl.core.expr import Expr

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import Datum, interpolated, sample_points
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.material import Material, Region
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.values import varies
from dolfinx_isometry.terms.material.thickness import material_labels, nominal_materials

# A cell does not resolve a strain that its quadratic misses by more than this.
UNRESOLVED = 0.01
# More such cells than this lie along a line or are all too large, and are left to the estimate.
MOST_CELLS = 200
# A core's radius in thicknesses. With it, a cone of 36° is strained by under 2%.
CORE = 10.0
# A defect is sought on this many ever smaller grids, and is checked at this many points round it.
ZOOMS, RING = 30, 256


@dataclass(frozen=True)
class Cored:
    """A strain that fades, within a radius of each centre, to its mean on that circle."""

    strain: Callable[[Array], Array]
    centres: Array
    means: Array
    radius: float

    def __call__(self, x: Array) -> Array:
        values = self.strain(x.T)
        for centre, mean in zip(self.centres, self.means, strict=True):
            squares = np.minimum(((x.T - centre) ** 2).sum(axis=1) / self.radius**2, 1)
            values = mean + (1 - (1 - squares) ** 3)[:, None, None] * (values - mean)
        return np.moveaxis(values, 0, -1)


def _misfits(datum: Datum, owners: Array) -> Array:
    """Return by how much a quadratic misses the strain in each of some cells."""
    fit, between = sample_points(2, inside=True), sample_points(4, inside=True)
    fitted = lagrange.evaluate(interpolated(datum.at(fit, owners), fit), between)
    return np.abs(datum.at(between, owners) - fitted).max(axis=(1, 2, 3), initial=0)


def unresolved_strain(cells: Cells, plate: Plate) -> Array:
    """Return the mask of the cells that do not resolve the strain, if they are few. Collective."""
    found = np.zeros(cells.count, dtype=bool)
    if any(varies(each.strain) for each in plate.materials):
        labels = material_labels(cells, plate)
        for index, material in enumerate(plate.materials):
            if material.strain is not None:
                datum, owners = (
                    Datum(cells, "strain", material.strain, (2, 2)),
                    cells.owned[labels == index],
                )
                found[owners] = _misfits(datum, owners) > UNRESOLVED
    return found & (total(cells.comm, found) <= MOST_CELLS)


def with_cores(plate: Plate) -> tuple[Plate, list[str]]:
    """Return a plate with a core at each defect, and warnings of that. Collective."""
    parts: list[Material | Region] = [plate.material, *plate.regions]
    if not (plate.material.extensible and any(varies(each.strain) for each in parts)):
        return plate, []
    cells, warnings = Cells(plate.sheet, curved=True), []
    rough = cells.owned[unresolved_strain(cells, plate)]
    for index, (part, material) in enumerate(zip(parts, nominal_materials(plate), strict=True)):
        if part.strain is None or not varies(part.strain) or isinstance(part.strain, Expr):
            continue
        radius = min(CORE * material.stack_thickness, cells.length / 20)
        if cored := _cored(Datum(cells, "strain", part.strain, (2, 2)), rough, radius):
            parts[index] = replace(part, strain=cored)
            place = in_words(cored.centres[0].round(7) + 0.0, 3)
            warnings.append(
                f"The preferred strain has a defect at {place}"
                + f", and {len(cored.centres) - 1} more" * (len(cored.centres) > 1)
                + f", where no shell theory holds. It is smoothed within {radius:.3g} of there. "
                "The energy depends on that size, and the errors do not count it."
            )
    return replace(plate, material=parts[0], regions=parts[1:]), warnings  # type: ignore[arg-type]


def _cored(datum: Datum, owners: Array, radius: float) -> Cored | None:
    cells, axes = datum.cells, datum.cells.axes[owners, :, :2].swapaxes(1, 2)
    places, grid = (
        cells.in_space(cells.centres[owners]),
        np.mgrid[-1:1:8j, -1:1:8j].transpose(1, 2, 0),
    )
    steepest = np.zeros(len(owners))
    for halvings in range(ZOOMS * bool(len(owners))):
        # Go to the square of the grid across which the strain changes most.
        arms = cells.diameters[owners, None, None] * 0.5**halvings * axes
        points = places[:, None, None] + grid @ arms[:, None]
        values = np.nan_to_num(datum.sample(points.reshape(-1, 3))).reshape(-1, 8, 8, 4)
        squares = sliding_window_view(values, (2, 2), axis=(1, 2))
        changes = np.ptp(squares, axis=(4, 5)).sum(axis=3).reshape(len(owners), -1)
        middles = (points[:, 1:, 1:] + points[:, :-1, :-1]).reshape(len(owners), -1, 3) / 2
        places, steepest = (
            middles[np.arange(len(owners)), changes.argmax(axis=1)],
            changes.max(axis=1),
        )
    inside = (
        lagrange.locate(cells.rest[owners], places[:, None]).min(axis=(1, 2), initial=1) > -0.01
    )
    found = np.hstack([places[:, None], axes])[inside & (steepest > UNRESOLVED)]
    centres = np.zeros((0, 3))
    means: list[Array] = []
    angles = 2 * np.pi * (np.arange(RING)[:, None] + 0.5) / RING
    for centre, first, second in sorted(np.vstack(cells.comm.allgather(found)).tolist()):
        ring = datum.sample(centre + radius * (np.cos(angles) * first + np.sin(angles) * second))
        # A strain that also jumps on the circle does so along a line.
        is_point = np.abs(ring - np.roll(ring, 1, axis=0)).max() < np.ptp(ring, axis=0).max() / 4
        if is_point and (np.linalg.norm(centres - centre, axis=1) > radius / 2).all():
            centres, means = np.vstack([centres, centre]), [*means, ring.mean(axis=0)]
    return Cored(datum.sample, centres, np.array(means), radius) if means else None
