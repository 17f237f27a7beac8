"""The smooth curves that runs of gently turning edges stand for, as an arc on each edge.

An end is 2 * edge + 0 or 1, so `end ^ 1` is the edge's other end.
"""

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.cleaning.choices import Choices
from dolfinx_isometry.sheet.geometry.outline import STRAIGHT
from dolfinx_isometry.sheet.geometry.triangles import angles_between, unit

# An edge this many times as long as the facets beside it is a straight part, and no facet.
LONG = 3
# A curve meets a straight part at a tangent if it misses by less than this share of the turn.
TANGENT = 0.03
# A mesher divides an arc evenly, so its facets and their turns differ by less than this factor.
EVEN = 1.1
# Vertices are on one circle if they miss it by this share of what the next vertex does.
_SAME_CIRCLE = 0.03
# The second opinion on an arc is its curvature this share of its length away from its middle.
_ASIDE = 1 / 6


def rounding_of(points: Array) -> float:
    """How far the digits that some points were saved with may have moved them."""
    size, values = float(np.ptp(points, axis=0).max()), np.abs(points[points != 0])
    digits = [7] * np.array_equal(values, values.astype(np.float32))
    leading = values / 10 ** np.floor(np.log10(values))
    digits += [k for k in range(5, 10) if np.abs(leading.round(k - 1) - leading).max() < 1e-13]
    last = values.max() * 10.0 ** (1 - min(digits, default=17))
    # Round numbers look like few digits, so no more is assumed than Nastran's short fields lose.
    return float(np.clip(last, 1e-10 * size, 2e-5 * size))


def straightest(groups: Array, directions: Array) -> Array:
    """For each unit vector, the one in its group that it and no other is most opposite to.

    One that has no such partner gets itself.
    """
    order, own = np.argsort(groups, kind="stable"), np.arange(len(groups))
    best, least = own.copy(), np.full(len(groups), np.inf)
    for shift in range(1, np.unique(groups, return_counts=True)[1].max(initial=0)):
        pairs = np.stack([order[:-shift], order[shift:]])
        pairs = pairs[:, np.equal(*groups[pairs])]
        cosines = np.einsum("ki,ki->k", *directions[pairs])
        for one, other in (pairs, pairs[::-1]):
            better = cosines < least[one]
            best[one[better]], least[one[better]] = other[better], cosines[better]
    return np.where(best[best] == own, best, own)


def are_even(one: Array, other: Array) -> Array:
    """Return where two positive sizes are as equal as those of one arc's facets are."""
    return np.maximum(one, other) < EVEN * np.minimum(one, other)


def arcs_along(nodes: Array, ends: Array, choices: Choices, rounding: float) -> tuple[Array, ...]:
    """Rebuild the curves. Vertices on a circle give that circle, and straight parts stay so.

    Args:
        nodes: Of the edges, (edges, 2). Two edges can continue each other if they share one.
        ends: Their coordinates, (edges, 2, 2 or 3).
        choices: A vertex that turns by more than their limit is a corner.
        rounding: Of the coordinates.

    Returns:
        Which edges are known to be straight or in a run, the vector from each chord's middle to
        its arc's, and what a second opinion would add to that vector.
    """
    away = (ends[:, ::-1] - ends).reshape(-1, ends.shape[2])
    lengths, along, own = np.linalg.norm(away, axis=1), unit(away), np.arange(len(away))
    partner, far = straightest(nodes.ravel(), along), own ^ 1
    turns = angles_between(away, -away[partner])
    unbent = turns <= np.maximum(STRAIGHT, 2 * rounding / np.minimum(lengths, lengths[partner]))
    inwards = unit(along + along[partner]) * ~unbent[:, None]
    # An inflection turns by nothing, between vertices that turn opposite ways.
    unbent &= np.sum(inwards[far] * inwards[partner ^ 1], axis=1) > -0.5
    gentle = ~unbent & (turns <= choices.limit)
    turning = gentle & inwards.any(axis=1)
    middle = turning & turning[far] & turning[partner ^ 1]
    if choices.smooth:
        # Two turns one way between three even edges are an arc. A chamfer's edges are not even.
        even = turning & are_even(lengths, lengths[partner])
        twice = even & even[far] & (np.sum(inwards * inwards[far], axis=1) > 0)
        middle |= twice | twice[partner]
    run = gentle & (middle | middle[far] | middle[partner ^ 1])
    run |= gentle & ~turning & run[far] & run[partner ^ 1]
    unbent |= gentle & ~turning & ~run

    def across(vectors: Array) -> Array:
        return vectors - np.sum(vectors * along, axis=1, keepdims=True) * along

    # The curvature of the circle through a vertex and its neighbours, pointing out of the chord.
    sizes = 2 * np.sin(turns) / np.maximum(np.linalg.norm(away - away[partner], axis=1), rounding)
    bends = -sizes[:, None] * unit(across(away[partner]))
    slopes = bends - bends[far]
    spreads = np.linalg.norm(slopes, axis=1)
    noise = 4 * rounding / np.minimum(lengths, lengths[partner]) ** 2

    arriving = np.arcsin(np.minimum(sizes[partner ^ 1] * lengths[partner] / 2, 1))
    tangent = run & run[partner ^ 1] & (np.abs(turns - arriving) < TANGENT * turns)
    # Where the curvature falls fast, as on an ellipse, one end of a facet may be tangent by chance.
    circular = are_even(sizes, sizes[partner ^ 1])[partner ^ 1]
    tangent &= circular & circular[partner ^ 1] | tangent[far] | ~run[far]
    long = ~run | (lengths > LONG * lengths[partner]) & (spreads > noise)[partner]
    straight = unbent | tangent & (LONG * lengths > lengths[partner]) | long & long[far]
    straight |= straight[far]

    # A vertex where the curvature jumps says nothing of either side's.
    usable = run & ~straight & ~straight[partner]
    spreads[~(usable & usable[far])] = np.inf
    sure = usable & (spreads[partner] < _SAME_CIRCLE * spreads) & np.isfinite(spreads)
    usable &= sure | ~sure[far]
    both = usable & usable[far]
    onward = across(slopes[partner]) * (np.isfinite(spreads[partner]) & ~sure)[:, None]
    onward *= (2 * lengths / (lengths + lengths[partner]))[:, None]
    slopes = np.where(both[:, None], -slopes, onward) * usable[:, None]
    chosen = ((bends + slopes / 2) * usable[:, None] / (1 + both[:, None])).reshape(ends.shape)
    chosen, slopes = chosen.sum(axis=1), slopes.reshape(ends.shape)
    slopes = np.where(usable[::2, None], slopes[:, 0], slopes[:, 1])
    slopes *= np.where(np.sum(slopes * chosen, axis=1, keepdims=True) < 0, -1, 1)

    chords = lengths[::2, None]
    angles = np.arcsin(np.minimum(np.linalg.norm(chosen, axis=1, keepdims=True) * chords / 2, 1))
    # A long edge beside short ones must not take their curvature further than its ends turn.
    most = (turns * usable).reshape(-1, 2).max(axis=1, keepdims=True)
    spare = np.minimum(np.linalg.norm(slopes, axis=1, keepdims=True) * chords / 2, most)
    angles, doubts = np.minimum(angles, most), _ASIDE * unit(slopes) * spare * chords / 4
    doubts[np.linalg.norm(doubts, axis=1) <= rounding] = 0
    return (
        (run | unbent).reshape(-1, 2).any(axis=1),
        unit(chosen) * np.tan(angles / 2) * chords / 2,
        doubts,
    )
