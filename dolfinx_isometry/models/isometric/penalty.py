"""The automatic penalty, which is raised in stages for as long as that improves the answer.

Gaps between cells let a discrete isometry stretch and take on Gaussian curvature, so it is too
soft. Too high a penalty locks it. Each stage is a solve with another penalty, judged by the Gauss
share 2∫|det II| / ∫|II|², which is 0 for a true isometry.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.models.isometric.energy import CondensedEnergy
from dolfinx_isometry.models.isometric.frames import TaylorState
from dolfinx_isometry.models.isometric.parameters import Penalty, penalty_of, with_penalty
from dolfinx_isometry.models.isometric.terms import largest_eta0
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL
from dolfinx_isometry.solver.minimiser import Attempt, OutOfIterations, Problem, Problems, TooSlow
from dolfinx_isometry.solver.path import Stages, Start

# The values of η₀ times the squared angle that a cell turns by, in successive tight stages. That
# product sets a penalty's effect, whatever the load. Beyond the last value the mesh locks.
STRENGTHS = (3e2, 1e4, 1e5)
BILAYER_STRENGTHS = (1e3, 1e4, 3e4)
# Below this Gauss share the sheet may be developable, and err by being too stiff.
NEARLY_DEVELOPABLE = 0.1
# Below this one, after a stage, there is no softness left to remove.
DEVELOPABLE = 0.01
# The stages end once one changes the energy by less than this fraction of the bending energy.
SAME_ENERGY_SHARE = 0.01
# A stage has locked if it multiplies the Gauss share by more than HELPING, when it first tightens a
# nearly developable sheet, or by more than LOCKING, when it follows a tight stage.
HELPING, LOCKING = 0.7, 1.2
# A stage starts near its answer, so one that needs more iterations than this is given up.
STAGE_ITERATIONS = 60
# This residual leaves a stage's energy right to well within SAME_ENERGY_SHARE.
TIGHT_ROUGHNESS = 0.03
# Rounding swamps the in-plane terms above this η₀.
LARGEST_ETA0 = 1e15
# If `Stage.stretch` is above YIELDING, η₀ is raised to bring it to FIRM, but not past FIRMEST_ETA0.
YIELDING, FIRM, FIRMEST_ETA0 = 0.02, 0.002, 1e8
# The load path's own η₀ is first raised when its cells overlap with a `Stage.stretch` of
# FIRST_OVERLAP, and from then on whenever that passes LATER_OVERLAP.
FIRST_OVERLAP, LATER_OVERLAP = 0.25, 0.05
# A stretch ratio that stays above this, however η₀ rises, is that of a sheet held taut.
TAUT = 0.3
# A flat sheet has no bending to compare its strain with, so it yields if the strain is above this.
FLAT_STRAIN = 1e-6


@dataclass(frozen=True)
class Stage:
    """A finished penalty stage. Its energies are over D.

    Attributes:
        strain, stretch: The gaps' mean strain, and its ratio to the foreshortening by bending.
        tight: Whether the stage raised the penalty in order to lower the Gauss share.
    """

    penalty: Penalty
    energy: float
    bending: float
    gauss_share: float
    cell_angle: float
    strain: float
    stretch: float
    tight: bool

    def stored(self) -> Record:
        """Return the stage as a checkpoint's record."""
        penalty = self.penalty
        return vars(self) | {"penalty": [penalty.eta0, penalty.eta1, penalty.in_plane]}


def finished(stages: Stages[TaylorState] | None) -> list[Stage]:
    """Return the stages that a record holds."""
    stored = stages.finished if stages else ()
    return [replace(Stage(**each), penalty=Penalty(*each["penalty"])) for each in stored]


Measure = Callable[[Attempt[TaylorState], bool], Stage]
Guess = Start[TaylorState] | Attempt[TaylorState]


def energy_change(before: Stage, after: Stage) -> float:
    """Return the change of energy between two stages, relative to the bending energy."""
    return abs(after.energy - before.energy) / max(after.bending, np.finfo(float).tiny)


def is_too_flat(stage: Stage) -> bool:
    """Return whether a sheet bends too little for any η₀ to act on its Gauss share."""
    return LARGEST_ETA0 * stage.cell_angle**2 < STRENGTHS[0]


def is_taut(stages: list[Stage]) -> bool:
    """Return whether the sheet bends only as far as it stretches, however high η₀ has gone."""
    if len(stages) < 2 or not stages[-1].bending:
        return False
    first, before, last = stages[0], stages[-2], stages[-1]
    raised = last.penalty.eta0 >= 100 * first.penalty.eta0
    return raised and before.stretch > TAUT and last.stretch > max(TAUT, 0.7 * before.stretch)


def tighten(
    model: CondensedEnergy, start: Guess, accepted: Start[TaylorState], measure: Measure
) -> Problems[TaylorState]:
    """List the stages that lead from the load path's state to the answer at its load factor.

    The load path itself stays on its own penalty, where steps are cheap, so the answer
    does not depend on which steps are reported.

    Args:
        start: The path's state, or an iterate of a stage that a checkpoint has stored.
        measure: Makes a `Stage` from an attempt, given whether it is a tight one.
    """
    of_path = penalty_of(accepted.parameters)
    if (record := start.stages) is None:
        assert isinstance(start, Attempt)
        start = yield from _sharpened(model, start, measure(start, False), ROUGH_RESIDUAL, None)
        record = Stages(start.state, (measure(start, False).stored(),))
    while True:
        stages = finished(record)
        developable = _developable_penalty(model, stages)
        raised = None if record.closing else developable or _tight_penalty(model, stages)
        # With nothing to follow, the last stage is finished, since it was solved only roughly.
        penalty = raised or stages[-1].penalty
        if penalty != penalty_of(start.parameters):
            start = Start(record.state, with_penalty(start.parameters, penalty))
        tight = raised is not None and developable is None
        last = raised is None or sum(each.tight for each in stages) == len(STRENGTHS) - 1
        try:
            guess = replace(start, stages=record)
            attempt = yield from _stage(model, guess, of_path, measure, tight, last)
        except (SolverError, OutOfIterations, InputError) as error:
            if penalty == of_path:
                raise
            if raised is None:
                record = replace(record, state=accepted.state, finished=record.finished[:1])
            record = replace(record, closing=True, notes=(*record.notes, _failure(penalty, error)))
        else:
            if raised is None:
                return attempt
            if _locks(stages[-1], stage := measure(attempt, tight)):
                record = replace(record, closing=True)
            else:
                done = (*record.finished, stage.stored())
                record = replace(record, state=attempt.state, finished=done, closing=last)
                if last:
                    return replace(attempt, stages=record)
        start = Start(record.state, start.parameters)


def firmed(
    model: CondensedEnergy, attempt: Attempt[TaylorState], of_path: Penalty, measure: Measure
) -> Problems[TaylorState]:
    """List the solves that raise the load path's η₀, if cells overlap where they should buckle.

    Such a path is not on its answers' branch, so each answer would choose a branch afresh.
    """
    while True:
        stage = measure(attempt, False)
        most = FIRST_OVERLAP if stage.penalty == penalty_of(model.first) else LATER_OVERLAP
        if stage.strain > -FLAT_STRAIN or abs(stage.stretch) < most:
            return attempt
        if (eta0 := _firm_eta0(model.cells, stage)) == stage.penalty.eta0:
            return attempt
        firmer = with_penalty(attempt.parameters, replace(stage.penalty, eta0=eta0))
        try:
            start = Start(attempt.state, firmer)
            attempt = yield from _stage(model, start, of_path, measure, tight=False, last=False)
        except (SolverError, OutOfIterations):  # The stages meet the same trouble, and report it.
            return attempt


def _stage(
    model: CondensedEnergy,
    start: Guess,
    of_path: Penalty,
    measure: Measure,
    tight: bool,
    last: bool,
) -> Problems[TaylorState]:
    """List the problems of one stage, which is solved only roughly unless it is the last."""
    penalty = penalty_of(start.parameters)
    limit = None if penalty == of_path else STAGE_ITERATIONS
    if last:
        return (yield Problem(start, limit=limit))
    # A sheet that can no longer yield in its plane may buckle.
    examine = (model.target.grows or not tight) and penalty.eta0 > of_path.eta0
    roughness = TIGHT_ROUGHNESS if tight else ROUGH_RESIDUAL
    attempt = yield Problem(start, roughness, examine, limit)
    if not examine and len(attempt.energies) == 1:
        # A new penalty that moves nothing may have left the sheet on a saddle.
        attempt = yield Problem(attempt, roughness, limit=limit)
    return (yield from _sharpened(model, attempt, measure(attempt, tight), roughness, limit))


def _sharpened(
    model: CondensedEnergy,
    attempt: Attempt[TaylorState],
    stage: Stage,
    roughness: float,
    limit: int | None,
) -> Problems[TaylorState]:
    """Solve further if the bending energy, which stages are judged by, is a small part of all."""
    if model.options.stop == "residual" and 4 * stage.bending < abs(stage.energy):
        share = np.sqrt(stage.bending / abs(stage.energy))
        if attempt.residual > (roughness := max(roughness * share, model.options.threshold())):
            return (yield Problem(attempt, roughness, limit=limit))
    return attempt


def _locks(previous: Stage, stage: Stage) -> bool:
    """Return whether a stage has locked, which shows as a Gauss share that does not fall."""
    if stage.stretch > TAUT:
        return False
    if previous.tight:
        return stage.gauss_share > max(LOCKING * previous.gauss_share, DEVELOPABLE)
    nearly = previous.gauss_share < NEARLY_DEVELOPABLE and stage.tight
    return nearly and stage.gauss_share > HELPING * previous.gauss_share


def _developable_penalty(model: CondensedEnergy, stages: list[Stage]) -> Penalty | None:
    """Return a penalty for a developable sheet, or None if it needs no other.

    η₁ is lowered, since it stiffens a roll. η₀ is raised until it bears the in-plane forces.
    """
    stage, cells = stages[-1], model.cells
    unfinished = len(stages) > 1 and _yields(stage)
    if stage.tight or (stage.gauss_share >= NEARLY_DEVELOPABLE and not unfinished):
        return None
    eta0 = _firm_eta0(cells, stage) if _yields(stage) else stage.penalty.eta0
    eta1 = stage.penalty.eta1
    if stage.bending:
        # A large η₁ is needed only against wrinkles a cell wide that soak up Gaussian curvature.
        eta1 = min(eta1, _safe_eta1(model))
    penalty = Penalty(eta0, eta1)
    return penalty if penalty != stage.penalty or (stage.bending and len(stages) == 1) else None


def _firm_eta0(cells: Cells, stage: Stage) -> float:
    # A flat sheet that is squeezed far beyond its buckling load may crumple.
    before, most = stage.penalty.eta0, 100 if stage.bending else 10
    eta0 = _round(before * min(abs(stage.stretch) / FIRM, most))
    return max(before, min(eta0, FIRMEST_ETA0, largest_eta0(cells) / 10))


def _yields(stage: Stage) -> bool:
    return abs(stage.stretch) > YIELDING if stage.bending else abs(stage.strain) > FLAT_STRAIN


def _tight_penalty(model: CondensedEnergy, stages: list[Stage]) -> Penalty | None:
    """Return the next penalty against Gaussian curvature, or None if no more would help."""
    first, stage, count = stages[0], stages[-1], sum(each.tight for each in stages)
    if is_too_flat(stage):
        return None
    before, eta1 = stage.penalty.eta0, stage.penalty.eta1
    if stage.tight:
        taut = count > 1 and is_taut(stages)
        if taut or energy_change(stages[-2], stage) < SAME_ENERGY_SHARE:
            return None
    elif stage.gauss_share < DEVELOPABLE or is_taut(stages):
        return None
    elif stage.gauss_share >= first.gauss_share:
        eta1 = first.penalty.eta1
    # A bilayer can often roll about any axis at nearly the same cost. The in-plane penalty
    # would steer it along the mesh, so it gets the paper's η₀ alone, raised further.
    bilayer = model.load_scales.curvature > 0
    strength = (BILAYER_STRENGTHS if bilayer else STRENGTHS)[count]
    # Round values keep the choice the same on any number of ranks.
    eta0 = max(_round(strength / stage.cell_angle**2), _round(3.2 * before))
    eta0 = min(eta0, LARGEST_ETA0)
    return Penalty(eta0, eta1, 0.0 if bilayer else eta0) if eta0 > before else None


def _safe_eta1(model: CondensedEnergy) -> float:
    """Return thrice the worst cell's trace constant, rounded up to a multiple of 5."""
    cells, target = model.cells, model.target
    perimeters = cells.side_lengths.sum(axis=1) * target.diameters / cells.diameters
    constant = largest(
        cells.comm, target.diameters * perimeters / (2 * cells.areas * target.growth)
    )
    return 5.0 * float(np.ceil(3 * constant / 5 - 1e-9))


def _failure(penalty: Penalty, error: Exception) -> str:
    cause = "did not converge" if isinstance(error, OutOfIterations | TooSlow) else "broke down"
    return (
        f"The penalty stage with eta0 = {penalty.eta0:g} {cause}, so this is the answer of "
        "an earlier stage, which may be too soft. Raise max_iterations if you lowered it, or "
        "refine the mesh where the sheet folds."
    )


def _round(value: float) -> float:
    """Return the nearest of 1, 3, 10, 30, ..."""
    halves = round(2 * np.log10(value))
    return float((3 if halves % 2 else 1) * 10.0 ** (halves // 2))
