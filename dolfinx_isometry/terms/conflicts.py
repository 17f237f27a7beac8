"""The check that no two supports contradict each other."""

from itertools import combinations

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.lagrange import SIDE_ENDS
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.supports import Support

# Places that are closer than this share of the sheet's size differ only by rounding.
SAME_PLACE = 1e-7
# A whole turn ends where it began, so supports are also compared at this irregular load factor.
INTERMEDIATE_T = 0.37


def check_compatible(body: Body, exact: bool) -> None:
    """Refuse two supports that hold the same thing on an edge, or ask for two places at a point."""
    cells, times = body.cells, body.loading.times
    for first, second in combinations(body.supports, 2):
        both = _common(first.held, second.held)
        if first.edges and second.edges:
            if both.any() or _common(first.slope_held, second.slope_held).any():
                shared = first.edges.midpoints[second.edges.marked[first.edges.marked]]
                if place := _first(cells, shared):
                    raise InputError(
                        f"two supports, {first.in_words()} and {second.in_words()}, hold the same "
                        f"edge at {place}: give each edge one support, or let them hold different "
                        "components"
                    )
            # A penalty lets whole edges disagree where they meet, and an exact condition cannot.
            if first.complete and second.complete and not exact:
                continue
        if both.any() and (first.moves or second.moves):
            for t in (*times, INTERMEDIATE_T):
                if place := _first(cells, _disputed(cells, first, second, both, t)):
                    raise InputError(
                        f"two supports, {first.in_words()} and {second.in_words()}, contradict "
                        f"each other at {place}: they move it to different places"
                    )


def _common(first: Array, second: Array) -> Array:
    """Return a basis (3, k) of the components that both projections hold."""
    values, vectors = np.linalg.eigh(first + second)
    return vectors[:, values > 2 - 1e-9]


def _first(cells: Cells, points: Array) -> str:
    """Format the least of all ranks' points for a message, or return "" if there are none."""
    found = [each for each in cells.comm.allgather(min(points.tolist(), default=None)) if each]
    return in_words(min(found)) if found else ""


def _disputed(cells: Cells, first: Support, second: Support, both: Array, t: float) -> Array:
    """Return the points that both supports hold, and move to different places at load factor t."""
    places, owners = [np.zeros((0, cells.dimension))], [cells.owned[:0]]
    if first.edges and second.edges:
        # By number and not by place, since the two lips of a cut coincide.
        vertices = cells.vertex_exchange
        mine, theirs = (
            cells.vertices[edges.owners[:, None], SIDE_ENDS[edges.facets]].ravel()
            for edges in (first.edges, second.edges)
        )
        counts = np.bincount(theirs, minlength=vertices.local_count)
        met = vertices.with_ghosts(vertices.summed(counts))[mine] > 0
        places.append(first.edges.ends.reshape(-1, cells.dimension)[met])
        owners.append(first.edges.owners.repeat(2)[met])
    for pin, other in ((first, second), (second, first)):
        if pin.points:
            points = pin.points.points[pin.points.which]
            met = _distances(points, other) < SAME_PLACE * cells.length
            places.append(points[met])
            owners.append(pin.points.owners[met])
    where = np.concatenate(places), np.concatenate(owners)
    apart = (first.moved(*where, Parameters(t)) - second.moved(*where, Parameters(t))) @ both
    return where[0][np.linalg.norm(apart, axis=1) > SAME_PLACE * cells.length]


def _distances(points: Array, support: Support) -> Array:
    """Return each point's distance to the support's points and this rank's part of its edges."""
    segments = [support.edges.ends] if support.edges else []
    segments += [support.points.points[:, None].repeat(2, axis=1)] if support.points else []
    starts, ends = np.concatenate(segments).swapaxes(0, 1)
    along, arms = ends - starts, points[:, None] - starts
    shares = (arms * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-300)
    nearest = arms - shares.clip(0, 1)[..., None] * along
    return np.linalg.norm(nearest, axis=2).min(axis=1, initial=np.inf)
