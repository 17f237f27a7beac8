"""The checks on free rigid motions after an iteration: undoing a drift, and detecting a runaway."""

import numpy as np

from dolfinx_isometry.models.base import Model
from dolfinx_isometry.models.rigid.modes import RigidModes, follower_names
from dolfinx_isometry.models.rigid.pose import nearest_pose
from dolfinx_isometry.models.rigid.tether import strained_tether
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.solver.system import Iterate, S
from dolfinx_isometry.terms.contact.barrier import contact_in

# A drift is undone only if that changes each gap by less than the fraction SAME_GAP, and the energy
# by less than SAME_ENERGY. SAME_GAP is loose, since the smallest gaps are near rounding.
SAME_GAP, SAME_ENERGY = 1e-2, 1e-6
# A loose sheet that turns this much further in one load step than it curls will not stop.
RUNAWAY_RADIANS = 4 * np.pi


def without_drift(model: Model[S], modes: RigidModes, iterate: Iterate[S], base: S) -> Iterate[S]:
    """Return the iterate without the free rigid motion that it has made since `base`."""
    if not modes.loose_pieces.any() or model.has_memory:
        return iterate
    moved = model.follow(iterate.state, nearest_pose(model, modes, iterate.state, base))
    if contact := contact_in(model.terms):
        # A body that is flat near the sheet may not be so where the sheet came from.
        ratios = contact.gaps(moved) / contact.gaps(iterate.state)
        if largest(model.comm, ~(np.abs(ratios - 1) < SAME_GAP)) > 0:
            return iterate
    posed = model.evaluate(moved)
    same = abs(posed.energy - iterate.energy) <= SAME_ENERGY * model.energy_scale(iterate)
    return posed if same else iterate


def runaway(model: Model[S], modes: RigidModes, state: S, base: S, settled: bool) -> str | None:
    """Return the reason why a loose sheet will never come to rest, or None if it may.

    Args:
        settled: Whether the state meets the stopping rule.
    """
    if not modes.loose:
        return None
    scales, cause, length = model.load_scales, follower_names(model), model.cells.length
    most = RUNAWAY_RADIANS + scales.turn + (scales.moments + scales.curvature) * length
    if cause and largest(model.comm, np.abs(state.turned - base.turned)) > most:
        verb = "spin" if cause.endswith("s") or " and " in cause else "spins"
        remedy = "give its creases a stiffness" if modes.hinged else "clamp an edge"
        return f"the {cause} {verb} the sheet without end: {remedy}"
    if modes.may_fall and (contact := contact_in(model.terms)):
        now, before = (-largest(model.comm, -contact.gaps(s)) for s in (state, base))
        if now > before + length:
            return "the sheet slid off its obstacles and would fall for ever: hold an edge"
        # Only on a single plane is it certain that nothing lies ahead.
        far = length * (5 if len(scales.walls) == 1 and scales.walls[0] is not None else 100)
        if model.has_memory and largest(model.comm, abs(state.nodes - base.nodes)) > before + far:
            return "friction cannot hold the sheet, which would slide for ever: hold an edge"
    return strained_tether(model, modes, state) if settled else None
