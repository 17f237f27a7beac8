"""The definition of a solve: a plate, its options, and the model that they call for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

from dolfinx_isometry.memory import check_memory, room
from dolfinx_isometry.models.base import MoreTerms
from dolfinx_isometry.models.discretisation import Discretisation
from dolfinx_isometry.models.isometric.model import Isometric
from dolfinx_isometry.models.koiter.model import Koiter
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import together
from dolfinx_isometry.plate.dynamics import in_time
from dolfinx_isometry.plate.model import Plate, check_extensible
from dolfinx_isometry.plate.options import QUANTITIES, Options
from dolfinx_isometry.profiling import Clock, off_the_clock
from dolfinx_isometry.results.sides import side_notes
from dolfinx_isometry.results.warnings import assumptions
from dolfinx_isometry.sheet.meshes.model import details_of
from dolfinx_isometry.solver.system import State
from dolfinx_isometry.terms.material.defects import with_cores

# The solver's own tolerance and rounding leave relative errors of about this size.
FINEST_ACCURACY = 1e-7


@dataclass(frozen=True)
class Task:
    """A plate with its completed options.

    Attributes:
        kind: The model's `Discretisation` class, which is made anew on each mesh.
        gigabytes: The memory that the solve may use.
        compares: Whether errors may be judged by further solves.
        notes: Sentences on what was chosen for the user.
        warnings: Sentences on what is doubtful in what was asked.
    """

    plate: Plate
    options: Options
    kind: type[Discretisation[State]]
    gigabytes: float
    clock: Clock
    observers: Sequence[Observer] = ()
    more_terms: MoreTerms = ()
    compares: bool = True
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, plate: Plate, options: Options, cells: int, clock: Clock) -> "Task":
        """Choose the model and its order, and refuse a mesh that will not fit in memory."""
        comm = plate.sheet.mesh.comm
        kind = cast(type[Discretisation[State]], Koiter if plate.material.extensible else Isometric)
        gigabytes = room(comm, options.memory_limit)
        options, notes = kind.settled(plate, options, cells, gigabytes)
        notes += assumptions(plate) + side_notes(plate)
        if options.dynamics:
            check_extensible("dynamics", plate.material)
            plate = in_time(plate)
        check_memory(comm, cells, options.memory_limit, kind.footprint(options))
        warnings = [
            f"Rounding cannot give an accuracy of {asked:g}. The run aims at {FINEST_ACCURACY:g}, "
            "and ends when refining stops helping."
            for asked in set(map(options.accuracy_of, QUANTITIES))
            if asked and asked < FINEST_ACCURACY
        ]
        plate, cores = with_cores(plate)
        # A file's own joints are not read. That needs no warning once the case has some.
        joints = {"[[tie]]": plate.ties, "[[rigid]]": plate.rigid_parts, "[[mass]]": plate.masses}
        for each in [*details_of(plate.sheet).warnings, *cores]:
            if any(given and key in each for key, given in joints.items()):
                notes.append(f"{each.partition('. ')[0]}, for which the case's own stand.")
            else:
                warnings.append(each)
        return cls(plate, options, kind, gigabytes, clock, notes=notes, warnings=warnings)

    @cached_property
    def targets(self) -> list[float]:
        """The load factors to report."""
        return self.options.load_factors()

    def unobserved(self, **changes: object) -> "Task":
        """Return the same task with no observers, and with some options changed."""
        return replace(self, observers=(), options=self.options.changed(**changes))

    def notify(self, hook: str, *arguments: object) -> list[str]:
        """Call a hook of each observer, and return the replies. All ranks raise if one does."""
        answers = []
        with off_the_clock("Output"):
            for observer in self.observers:
                with together(self.plate.sheet.mesh.comm):
                    answers.append(getattr(observer, hook, lambda *_: None)(*arguments))
        return [answer for answer in answers if answer]
