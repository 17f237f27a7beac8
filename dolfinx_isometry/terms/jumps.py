"""The edge terms that join an isometric sheet's cells to each other and to its supports."""

from typing import Any

import ufl
from ufl import avg, dot, inner, jump
from ufl.core.expr import Expr

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.symbols import AT_ENDS, Symbols
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.terms.base import PAPER_PENALTY, Penalty, largest_eta0
from dolfinx_isometry.terms.holds import slope_jump


def lifting(u: Displacement, s: Symbols, tensor: Expr) -> Expr:
    """What a joint takes from the discrete Hessian's product with a 3×2×2 tensor."""
    return inner(jump(u.gradient), dot(avg(tensor), s.n("+")))


def lifting_at_support(u: Displacement, s: Symbols, tensor: Expr) -> Expr:
    return inner(slope_jump(u, s), dot(tensor, s.n) * s.n)


def penalties(
    s: Symbols, stiffness: Expr, h: Expr, gap: Expr, kink: Expr, edges: ufl.Measure
) -> ufl.Form:
    opening = stiffness * inner(gap, gap) / (2 * h * h * h)
    folding = stiffness * s.eta1 / (2 * h) * inner(kink, kink)
    at_ends = edges.reconstruct(metadata=AT_ENDS)
    return (s.eta0 * opening + folding) * edges + s.ends * opening * at_ends


def weights(cells: Cells, penalty: Penalty) -> dict[str, Any]:
    """The paper's η₀ and η₁, and what the automatic penalty adds to η₀ at the ends of edges.

    The part of that addition whose rounding would drown the bending stiffness is `sliding`, and
    acts only in the sheet's plane.
    """
    everywhere = PAPER_PENALTY.eta0 if penalty.in_plane else penalty.eta0
    at_ends = penalty.eta0
    if penalty.in_plane and penalty.eta0 > (most := largest_eta0(cells)):
        at_ends = max(everywhere, most / 100)
    return {
        "eta0": everywhere,
        "eta1": penalty.eta1,
        "ends": at_ends - everywhere,
        "sliding": penalty.eta0 - at_ends,
        "consistency": float(penalty.consistent),
    }
