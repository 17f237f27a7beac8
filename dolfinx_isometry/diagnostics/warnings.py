"""Sentences that say when an answer should not be trusted, and what to change."""

from typing import Any

import numpy as np

from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.records import percent
from dolfinx_isometry.sheet import outline_error
from dolfinx_isometry.solver.loop import Loop
from dolfinx_isometry.solver.rigid_modes import turned_round
from dolfinx_isometry.terms.body import Body

NOT_AN_ISOMETRY = 1e-2
DEEP_PENETRATION = 5e-3  # As a part of the sheet's size.
LARGE_STRAIN, THICK, LARGE_ERROR = 0.02, 0.1, 0.05
# The angles between neighbouring cells, in degrees, at which an answer is in doubt, and is none.
SHARP, FOLDED = 60.0, 110.0
# The part of the sheet on which cells may buckle singly without spoiling the stresses.
BUCKLING_SHARE = 0.05


def sharpest_fold(body: Body, state: State) -> tuple[float, str]:
    """The largest turn between neighbouring cells, in degrees, but for creases, and its place.

    A turn about the normal counts too, since an isometric sheet's cells can crumple in its plane.
    """
    cells, frames = body.cells, state.frames.reshape(-1, 9)
    cosines = (np.einsum("nsi,ni->ns", cells.across(frames), frames) - 1) / 2
    cosines = np.append(np.where(body.creased, 1.0, cosines).min(axis=1), 1.0)
    places = np.vstack([cells.centres, [0, 0]])
    cosine, *place = min(cells.comm.allgather((cosines.min(), *places[cosines.argmin()])))
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1)))), in_words(np.array(place))


def state_warnings(loop: Loop, step: dict[str, Any], penetration: float | None) -> list[str]:
    found = turned_round(loop.problem, loop.energy.modes, loop.path.current)
    extensible = loop.problem.kinematics.extensible
    if step["stable"] is False:
        advice = "Add a small force" if loop.method.leaves_saddles else "Use proximal-newton"
        found.append(f"The state is unstable: a saddle, not a minimum. {advice} to leave it.")
    if step["defect"] > NOT_AN_ISOMETRY and not extensible:
        found.append(
            f"The defect is {step['defect']:.2g}, so this is far from an isometry. Use a smaller "
            "step or a proximal method."
        )
    if penetration and penetration > DEEP_PENETRATION * loop.cells.length:
        points = "vertices" if extensible else "barycentres"
        found.append(
            f"The sheet enters an obstacle by {penetration:.2g} between the {points}, where "
            "contact is not imposed. Refine the mesh where it touches."
        )
    return found


def stretching_warnings(
    body: Body, loop: Loop, step: dict[str, Any], fields: dict[str, Array]
) -> list[str]:
    cells, found = body.cells, []
    if step["max_strain"] > LARGE_STRAIN:
        found.append(
            f"The strain reaches {step['max_strain']:.1%}. The model is for strains below "
            f"{LARGE_STRAIN:.0%}, and few materials stay elastic beyond them. Check the loads and "
            "the units."
        )
    if (thickness := largest(cells.comm, fields["thickness"])) > THICK * np.sqrt(cells.area):
        found.append(
            f"The sheet is {thickness:.3g} thick and about {np.sqrt(cells.area):.3g} across. Plate "
            "theory leaves out shear, and so is too stiff for a sheet this thick."
        )
    (membrane,) = loop.problem.stiff
    buckling = membrane.squeezes(loop.path.current) > 1
    share = total(cells.comm, cells.areas * buckling) / cells.area
    if share > BUCKLING_SHARE and not loop.options.accuracy:
        found.append(
            f"The mesh is too coarse for so thin a sheet: on {share:.0%} of it, cells are squeezed "
            "enough to buckle on their own, or lock. Set accuracy, or refine the mesh."
        )
    return found


def is_pinned_polygon(body: Body) -> bool:
    """Such a plate does not tend to the curved one, which is Babuška's paradox."""
    if not outline_error(body.cells.sheet)[1]:
        return False
    for hold in body.holds:
        if hold.kind == "pin" and hold.edges and hold.held[2, 2]:
            x, y = hold.edges.normals[~hold.edges.interior].T
            # The shift keeps rounding from splitting a straight edge between two degrees.
            degrees = np.floor(np.degrees(np.arctan2(y, x)) + 0.437).astype(int) % 360
            if np.count_nonzero(reduce(body.cells.comm, np.bincount(degrees, minlength=360))) > 4:
                return True
    return False


def error_warnings(body: Body, estimate: float | None, accuracy: float | None) -> list[str]:
    found = []
    if estimate is not None and estimate > max(LARGE_ERROR, accuracy or 0):
        found.append(
            f"The mesh is too coarse: the error in the energy may be {percent(estimate, 0)}. "
            "Set accuracy, or refine the mesh where the field `error` is large."
        )
    if accuracy and is_pinned_polygon(body):
        found.append(
            "A pinned edge seems to be a polygon that stands for a curve. Its corners act as "
            "clamps, however many there are, so refining makes the sheet too stiff and its "
            "stress too high. Mesh it with second-order cells, or leave accuracy out."
        )
    elif accuracy and (error := 3 * outline_error(body.cells.sheet)[1]) > accuracy:
        found.append(
            "The outline seems to be a polygon that stands for a curve. Refinement keeps that "
            f"polygon, whose own error may be {error:.2%}, more than the accuracy asked for. Mesh "
            "the outline more finely, or with second-order cells."
        )
    return found


def unused_options(loop: Loop) -> list[str]:
    unused = sorted(set(loop.options.petsc_options) - loop.method.hessian.used_options)
    if not unused or not loop.path.history:
        return []
    return [f"PETSc did not use the options {', '.join(unused)}. Check their spelling."]


def earlier_doubts(steps: list[dict[str, Any]]) -> list[str]:
    doubtful = [step for step in steps if step["warnings"]]
    if not doubtful:
        return []
    return [
        f"{len(doubtful)} earlier load step(s) have warnings, under `steps`. "
        f"At t = {doubtful[-1]['t']:.4g}: {doubtful[-1]['warnings'][0]}"
    ]
