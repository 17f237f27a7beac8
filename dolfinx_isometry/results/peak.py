"""Finds the peak stress and estimates its error."""

from dataclasses import dataclass, field, replace

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.models.discretisation import Discretisation
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.results.singular import find_singularities
from dolfinx_isometry.solver.system import Iterate, S

# A peak stress with a larger estimated error gets a warning, since it could mislead a design.
LARGE_ERROR = 0.2
# Refinement aims at this part of `stress_accuracy`, since falling short costs a whole mesh.
AIM = 0.5


@dataclass(frozen=True)
class Peak:
    """The largest von Mises stress, which with `stress_accuracy` is outside the singular radius.

    Attributes:
        place: Where it is at rest.
        layers: The peak stress of each layer.
        error: Its relative error, if that is known and it has a limit.
        unresolved: How often to halve each cell at least, for that error to meet `stress_accuracy`.
        spots: Places in each cell, and how often to halve it at each of them for the same end.
        undecided: Whether some corner may yet turn out to be singular, or not.
        unsure: Whether a higher order shows a large error, in a run without `stress_accuracy`.
        left_out: The largest stress within the singular radius and its place, if that is larger.
        growth: If it is at a singular point, by how much it changed there between two orders.
        kinks: Those singular points that are only where two rebuilt arcs meet.
    """

    stress: float
    place: list[float]
    layers: list[float]
    error: float | None = None
    unresolved: Array | int = 0
    spots: tuple[Array, Array] | None = None
    singular_points: list[list[float]] = field(default_factory=list)
    singular_radius: float | None = None
    growth: float = 0.0
    undecided: bool = False
    unsure: bool = False
    left_out: tuple[float, list[float]] | None = None
    kinks: list[list[float]] = field(default_factory=list)


def find_peak(
    discretisation: Discretisation[S],
    iterate: Iterate[S],
    reference: tuple[Discretisation[S], Iterate[S], float] | None = None,
) -> Peak | None:
    """Return the peak stress, or None for a model without stresses.

    Args:
        reference: The solution at another order, and the factor that turns a difference from it
            into an error.
    """
    cells, comm, asked = (
        discretisation.model.cells,
        discretisation.model.comm,
        discretisation.model.options.stress_accuracy,
    )
    if discretisation.smallest_cells() is None:
        return None
    # An unstressed sheet's stress is rounding, so a relative error would mean nothing.
    if reference and discretisation.is_unstressed(iterate):
        reference = None
    lattice = lagrange.nodes(6 * (cells.degree - 1))
    own = (layered := discretisation.von_mises(iterate, lattice)).max(axis=2)
    others = reference[0].von_mises(reference[1], lattice).max(axis=2) if reference else own
    places = cells.place(cells.owned, lattice)
    found = find_singularities(discretisation, places, own, others)
    overall = _highest(discretisation, own, places)
    # The real sheet has no kinks. One is listed only if the peak is at it, or is to leave it out.
    at_peak = np.linalg.norm(cells.in_space(found.points) - overall[1], axis=1) < overall[2] / 2
    listed = ~found.kinks | at_peak | bool(asked)
    singular, radius = found.points[listed], found.radius
    if not listed.all():
        distances = KDTree(found.points[~listed]).query(cells.corners)[0].min(axis=1)
        beside = (distances < cells.diameters / 8) & (own.max(axis=1) < overall[0])
        others = np.where(beside[:, None], own, others)
    if asked and len(singular):
        places, points, kept = _outside(discretisation, places, singular, radius)
        own = (layered := kept[..., None] * discretisation.von_mises(iterate, points)).max(axis=2)
        others = (
            kept * reference[0].von_mises(reference[1], points).max(axis=2) if reference else own
        )
    layers = reduce(comm, np.nan_to_num(layered).max(axis=(0, 1), initial=0), MPI.MAX).tolist()
    stress, place, _ = _highest(discretisation, own, places)
    peak = Peak(stress, place, layers, singular_points=cells.in_space(singular).tolist())
    kinks = cells.in_space(found.points[found.kinks & listed]).tolist()
    peak = replace(peak, singular_radius=radius if len(singular) else None, kinks=kinks)
    if asked and overall[0] > (1 + asked) * stress and not discretisation.is_unstressed(iterate):
        peak = replace(peak, left_out=overall[:2])
    if not asked and at_peak.any():
        return replace(peak, growth=float(found.growths[at_peak].max()))
    if not reference:
        return peak
    # The error is how far any point could raise the peak, or the peak's own cell could lower it.
    doubts = reference[2] * np.abs(own - others)
    excesses = (np.maximum(own, others - doubts) + doubts - stress) / (stress or 1.0)
    at_peak = own.max(axis=1) >= stress
    excesses[at_peak] = np.maximum(excesses, doubts / (stress or 1.0))[at_peak]
    error = largest(comm, excesses)
    # The difference from a lower order is mostly that order's own error, as when it locks.
    if (
        not asked
        and error > LARGE_ERROR
        and (reference[0].model.order or 0) > (discretisation.model.order or 0)
    ):
        peak = replace(peak, unsure=True)
    if largest(comm, found.undecided) > 0:
        return replace(peak, error=error, unresolved=4 * found.undecided, undecided=True)
    if not asked or error <= asked:
        return replace(peak, error=error)
    # Halving a cell's area about halves the error of its stress, until the stress is resolved.
    halvings = np.ceil(np.log2(np.maximum(excesses / (AIM * asked), 1)))
    return replace(peak, error=error, unresolved=halvings.any(axis=1), spots=(places, halvings))


def _highest(
    discretisation: Discretisation[S], stresses: Array, places: Array
) -> tuple[float, list[float], float]:
    """Return the largest of the stresses on all ranks, its place, and its cell's size."""
    cells = discretisation.model.cells
    best: tuple[float, list[float], float] = (-np.inf, [], 0.0)
    if stresses.size:
        at = np.unravel_index(np.nan_to_num(stresses).argmax(), stresses.shape)
        place = cells.in_space(places[at]).tolist()
        best = float(stresses[at]), place, float(cells.diameters[at[0]])
    return max(discretisation.model.comm.allgather(best))


def _outside(
    discretisation: Discretisation[S], places: Array, singular: Array, radius: float
) -> tuple[Array, Array, Array]:
    """Move the places that are within the radius of a singular point out onto its circle.

    Returns:
        The new places, their barycentric coordinates, and which are still in their own cell.
    """
    distances, nearest = KDTree(singular).query(places)
    stretch = np.maximum(radius / np.maximum(distances, 1e-300), 1)[..., None]
    moved = np.where(
        stretch > 1, singular[nearest] + (places - singular[nearest]) * stretch, places
    )
    points = lagrange.locate(discretisation.model.cells.perfect, moved)
    kept = (points > -1e-6).all(axis=2) & (KDTree(singular).query(moved)[0] > radius * (1 - 1e-9))
    return moved, points.clip(0, 1), kept
