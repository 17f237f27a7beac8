"""The automatic penalty: stages that improve the discretisation while that helps."""

from collections.abc import Callable

import numpy as np

from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.solver.continuation.state import ContinuationState, Stage
from dolfinx_isometry.solver.loop import Loop, OutOfIterations
from dolfinx_isometry.solver.methods.base import ROUGH_RESIDUAL
from dolfinx_isometry.terms.base import PAPER_PENALTY, Penalty, largest_eta0

# A penalty acts through η₀ times the squared angle that a cell turns by, whatever the load.
# Beyond the last value the mesh's own stiffness takes over from the softness removed.
STRENGTHS = (3e2, 1e4, 1e5)
BILAYER_STRENGTHS = (1e3, 1e4, 3e4)
# Below this Gauss share the sheet may be developable, and err by being too stiff.
NEARLY_DEVELOPABLE = 0.1
# Below this one, after a stage, there is no softness left to remove.
DEVELOPABLE = 0.01
# A stage that moves the energy by less than this part of the bending energy changes nothing.
STILL = 0.01
# Factors on the Gauss share: the most for a first tightening, and for a later one.
HELPING, LOCKING = 0.7, 1.2
STAGE_ITERATIONS = 60
# This residual leaves a stage's energy right to well within what counts as still.
TIGHT_ROUGHNESS = 0.03
# Rounding swamps the in-plane terms above this η₀.
LARGEST_ETA0 = 1e15
# A stretch ratio above the first is brought to the second, by an η₀ up to the third.
YIELDING, FIRM, FIRMEST_ETA0 = 0.02, 0.002, 1e8
# A stretch ratio that stays above this, however η₀ rises, is that of a sheet held taut.
TAUT = 0.3
# A flat sheet has no bending to compare its strain with.
FLAT_STRAIN = 1e-6


def movement(before: Stage, after: Stage) -> float:
    """The change of energy between two stages, relative to the bending energy."""
    return abs(after.energy - before.energy) / max(after.bending, np.finfo(float).tiny)


def is_too_flat(stage: Stage) -> bool:
    """Whether a sheet bends too little for any η₀ to act on its Gauss share."""
    return LARGEST_ETA0 * stage.cell_angle**2 < STRENGTHS[0]


def is_taut(stages: list[Stage]) -> bool:
    """Whether the sheet bends only as far as it stretches, however high η₀ has gone."""
    if len(stages) < 2 or not stages[-1].bending:
        return False
    first, before, last = stages[0], stages[-2], stages[-1]
    raised = last.penalty.eta0 >= 100 * first.penalty.eta0
    return raised and before.stretch > TAUT and last.stretch > max(TAUT, 0.7 * before.stretch)


def tighten(loop: Loop, measure: Callable[[], Stage]) -> bool | None:
    """Leave in the path the best answer at its load factor. Returns whether that is stable.

    The load path itself stays on the paper's penalty, where steps are cheap, so the answer
    does not depend on which steps are reported.
    """
    path = loop.path
    if not path.stages:
        path.closing = path.tight = False
        _sharpen(loop, measure(), ROUGH_RESIDUAL, None)
        _finish_stage(loop, measure)
        if not _start_stage(loop):
            # The load path's state was solved only roughly.
            path.solving = path.closing = True
            exact = path.history[-1].residual <= loop.options.threshold()
            path.settled = exact or loop.options.stop == "energy"
    while True:
        last = path.closing or _tight_stages(path) == len(STRENGTHS) - 1
        limit = None if path.penalty == PAPER_PENALTY else STAGE_ITERATIONS
        # A sheet that can no longer yield in its plane may buckle.
        examine = last or (not path.tight and path.penalty.eta0 > PAPER_PENALTY.eta0)
        try:
            roughness = TIGHT_ROUGHNESS if path.tight else ROUGH_RESIDUAL
            stable = loop.minimise(not last, examine, limit, roughness)
            if not examine and path.spent == 1:
                # A new penalty that moves nothing may have left the sheet on a saddle.
                loop.minimise(True, True, limit, roughness)
            if not last:
                _sharpen(loop, measure(), roughness, limit)
        except (SolverError, OutOfIterations, InputError) as error:
            if path.penalty == PAPER_PENALTY:
                raise
            _recover(loop, error)
            continue
        if path.closing:
            return stable
        previous, fallback = path.stages[-1], path.fallback
        stage = _finish_stage(loop, measure)
        if _locks(previous, stage):
            path.stages.pop()
            path.fallback = fallback
            _close(loop)
        elif last:
            return stable
        elif not _start_stage(loop):
            _close(loop)


def _sharpen(loop: Loop, stage: Stage, roughness: float, limit: int | None) -> None:
    """A residual is relative to the whole energy, but stages are judged by its bending part."""
    path = loop.path
    if loop.options.stop == "residual" and 4 * stage.bending < abs(stage.energy):
        roughness *= np.sqrt(stage.bending / abs(stage.energy))
        if path.history[-1].residual > max(roughness, loop.options.threshold()):
            path.solving, path.settled = True, False
            loop.minimise(True, True, limit, roughness)


def _locks(previous: Stage, stage: Stage) -> bool:
    """Stiffening that does not lower the Gauss share comes from the mesh, not from isometry."""
    if stage.stretch > TAUT:
        return False
    if previous.tight:
        return stage.gauss_share > max(LOCKING * previous.gauss_share, DEVELOPABLE)
    nearly = previous.gauss_share < NEARLY_DEVELOPABLE and stage.tight
    return nearly and stage.gauss_share > HELPING * previous.gauss_share


def _finish_stage(loop: Loop, measure: Callable[[], Stage]) -> Stage:
    path = loop.path
    path.stages.append(measure())
    path.fallback = path.current.carrying()
    return path.stages[-1]


def _start_stage(loop: Loop) -> bool:
    """Start the next stage, if there is one that could help."""
    path = loop.path
    developable = _developable_penalty(loop)
    penalty = developable or _tight_penalty(loop)
    if penalty is None:
        return False
    path.tight = developable is None
    path.start_solve(path.fallback, penalty=penalty)
    return True


def _developable_penalty(loop: Loop) -> Penalty | None:
    """Less η₁, which stiffens a roll, and enough η₀ to bear the forces in the sheet's plane."""
    stages = loop.path.stages
    stage = stages[-1]
    unfinished = len(stages) > 1 and _yields(stage)
    if stage.tight or (stage.gauss_share >= NEARLY_DEVELOPABLE and not unfinished):
        return None
    before, eta1 = stage.penalty.eta0, stage.penalty.eta1
    eta0 = before
    if _yields(stage):
        # A flat sheet that is squeezed far beyond its buckling load may crumple.
        most = 100 if stage.bending else 10
        eta0 = _round(before * min(abs(stage.stretch) / FIRM, most))
        eta0 = max(before, min(eta0, FIRMEST_ETA0, largest_eta0(loop.cells) / 10))
    if stage.bending:
        # A large η₁ is needed only against wrinkles a cell wide that soak up Gaussian curvature.
        eta1 = min(eta1, _safe_eta1(loop.cells))
    penalty = Penalty(eta0, eta1)
    return penalty if penalty != stage.penalty or (stage.bending and len(stages) == 1) else None


def _yields(stage: Stage) -> bool:
    return abs(stage.stretch) > YIELDING if stage.bending else abs(stage.strain) > FLAT_STRAIN


def _tight_penalty(loop: Loop) -> Penalty | None:
    """More penalty on what lets the sheet take on Gaussian curvature."""
    path = loop.path
    first, stage = path.stages[0], path.stages[-1]
    if is_too_flat(stage):
        return None
    before, eta1 = stage.penalty.eta0, stage.penalty.eta1
    if stage.tight:
        taut = _tight_stages(path) > 1 and is_taut(path.stages)
        if taut or movement(path.stages[-2], stage) < STILL:
            return None
    elif stage.gauss_share < DEVELOPABLE or is_taut(path.stages):
        return None
    elif stage.gauss_share >= first.gauss_share:
        eta1 = first.penalty.eta1
    # A bilayer can often roll about any axis at nearly the same cost. The in-plane penalty
    # would steer it along the mesh, so it gets the paper's η₀ alone, raised further.
    bilayer = loop.problem.drive.curvature > 0
    strength = (BILAYER_STRENGTHS if bilayer else STRENGTHS)[_tight_stages(path)]
    # Round values keep the choice the same on any number of ranks.
    eta0 = max(_round(strength / stage.cell_angle**2), _round(3.2 * before))
    eta0 = min(eta0, LARGEST_ETA0)
    return Penalty(eta0, eta1, 0.0 if bilayer else eta0) if eta0 > before else None


def _tight_stages(path: ContinuationState) -> int:
    return sum(stage.tight for stage in path.stages)


def _safe_eta1(cells: Cells) -> float:
    """Three times the trace inequality's constant for the worst cell, up to a multiple of 5."""
    perimeters = cells.side_lengths.sum(axis=1)
    constant = largest(cells.comm, cells.diameters * perimeters / (2 * cells.areas))
    return 5.0 * float(np.ceil(3 * constant / 5 - 1e-9))


def _close(loop: Loop) -> None:
    """Finish on the last stage solved, which may have been solved only roughly."""
    path = loop.path
    path.start_solve(path.fallback, penalty=path.stages[-1].penalty)
    path.closing = True


def _recover(loop: Loop, error: Exception) -> None:
    path = loop.path
    cause = "did not converge" if isinstance(error, OutOfIterations) else "broke down"
    path.notes.append(
        f"The penalty stage with eta0 = {path.penalty.eta0:g} {cause}, so this is the answer of "
        "an earlier stage, which may be too soft. Raise max_iterations if you lowered it, or "
        "refine the mesh where the sheet folds."
    )
    if path.closing:
        del path.stages[1:]
        path.fallback = path.base
    _close(loop)


def _round(value: float) -> float:
    """The nearest of 1, 3, 10, 30, ..."""
    halves = round(2 * np.log10(value))
    return float((3 if halves % 2 else 1) * 10.0 ** (halves // 2))
