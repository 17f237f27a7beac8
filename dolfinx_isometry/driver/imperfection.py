"""Finds the buckling modes that an imperfection is made of, by a run on the perfect plate."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.driver.steps import follow
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.terms.imperfection import FoundModes, crest


def with_imperfection(task: Task) -> Task:
    """Return the task with the modes of its imperfection found, if it has any. Collective.

    A restart finds them again, and gets the same ones, since a mode's sign and the basis of a
    repeated one do not depend on the partition.
    """
    plate, given = task.plate, task.plate.imperfection
    if given is None or not given.modes:
        return task
    if task.options.dynamics:
        raise InputError("with dynamics, an imperfection needs a shape, since modes need statics")
    changes = {"steps": [0.0], "path": "stable", "buckling": max(given.modes), "vibration": 0}
    if task.options.accuracy:  # The modes' shapes are needed, whichever results are asked for.
        changes["accuracy"] = task.options.accuracy_of()
    perfect = replace(plate, imperfection=None, obstacles=(), self_contact=False, self_friction=0.0)
    own = replace(task.unobserved(**changes, stress_accuracy=None), plate=perfect, warnings=())
    solution = follow(own, plate.sheet, None)
    if len(factors := solution.buckling_factors or []) < max(given.modes):
        raise InputError(
            f"the imperfection needs buckling mode {max(given.modes)}, and the perfect sheet has "
            f"{len(factors)} under this load. Give it a shape instead. "
            + " ".join(solution.warnings or solution.notes[-1:]).removesuffix(".")
        )
    cells, nodal = Cells(solution.sheet), np.zeros(())
    for number, size in zip(given.modes, given.amplitude * np.ones(len(given.modes)), strict=True):
        mode = cells.restored(solution._cells[f"buckling_mode_{number}_nodes"])
        nodal = nodal + mode * size / crest(cells, mode)
    if not np.ndim(given.amplitude) and given.amplitude:
        nodal *= np.abs(given.amplitude) / crest(cells, nodal)
    listed = ", ".join(f"mode {number} at t = {factors[number - 1]:.5g}" for number in given.modes)
    note = (
        f"The imperfection is the perfect sheet's buckling {listed}, found on {solution.cells:,} "
        f"cells{' without the obstacles' * bool(plate.obstacles)}. The errors take that shape "
        "as given."
    )
    doubts = [each for each in solution.warnings if each not in task.warnings]
    found = FoundModes(amplitude=given.amplitude, mode=given.mode, cells=cells, nodal=nodal)
    return replace(
        task,
        plate=replace(plate, imperfection=found),
        notes=[*task.notes, note],
        warnings=[*task.warnings, *(f"For the imperfection's modes: {each}" for each in doubts)],
    )
