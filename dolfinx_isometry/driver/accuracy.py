"""The comparison of an answer's estimated errors with the accuracy that was asked for."""

from dolfinx_isometry.driver.comparison import Assessment
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.modes import MODE_KEYS
from dolfinx_isometry.driver.task import FINEST_ACCURACY
from dolfinx_isometry.records import percent
from dolfinx_isometry.results.report import Ending
from dolfinx_isometry.results.warnings import LARGE_ERROR

# The error of a shape rebuilt from facets is subtracted from the accuracy, unless it is above this
# fraction of it, which would leave refinement too little to aim at.
MOST_REBUILDING = 0.8
REBUILT = (
    "That is the error of the smooth shape that was rebuilt from the mesh's vertices, which "
    "refining does not reduce. Give a finer mesh, or one of second order"
)


class Accuracy:
    """The error that each quantity is allowed, and the ratio by which it exceeds that.

    Attributes:
        asked: The largest error that each quantity may have, for those that have a limit.
        allowed: Each asked error, less the error of a shape that was rebuilt from facets.
        excesses: The part of each known error that refinement can remove, over what is allowed.
    """

    def __init__(self, level: Level, found: Assessment) -> None:
        self.level, self.found, options = level, found, level.task.options
        self.asked = {name: most for name in found.errors if (most := options.accuracy_of(name))}
        self.allowed, self.excesses = {}, {}
        for name, most in self.asked.items():
            fixed = found.rebuilding.get(name, 0.0)
            left = most - fixed if fixed < MOST_REBUILDING * most else most
            self.allowed[name] = max(left, FINEST_ACCURACY)
            self.excesses[name] = ((found.errors[name] or 0) - fixed) / self.allowed[name]
        if found.peak and found.peak.undecided:
            self.excesses["stress"] = max(self.excesses["stress"], 1.5)
        # Without a second solve, the energy's error stands for the first quantity's.
        if (first := next(iter(self.asked), None)) and found.disagrees:
            self.excesses[first] = max(self.excesses[first], 4)
        elif first and found.skipped and found.errors[first] is None:
            self.excesses[first] = (found.errors["energy"] or 0) / self.allowed[first]

    @property
    def excess(self) -> float:
        """The largest of the excesses. The accuracy is met if it is at most 1."""
        return max(self.excesses.values(), default=0.0)

    @property
    def is_resolved(self) -> bool:
        """Whether the errors are known well enough to tell if refining reduces them."""
        found = self.found
        # A mode's error does not fall until the cells are smaller than its waves.
        waves = any((found.errors.get(key) or 0) > LARGE_ERROR for key in MODE_KEYS.values())
        return not (found.skipped or waves or (found.peak and found.peak.undecided))

    def ending(self, stable: bool | None, cause: str = "") -> Ending:
        """Return a step's `Ending`, which names each accuracy that was missed.

        Only a miss in the energy makes the step unconverged.

        Args:
            cause: The reason why refinement had to stop early, if it did.
        """
        found, cells, ratios = self.found, self.level.cells.global_count, self.excesses
        missed, unknown = [], []
        for name, asked in self.asked.items():
            error, words = found.errors[name], name.replace("_", " ")
            of = "" if name == "energy" else f" in the {words}"
            if ratios[name] > 1 and (found.disagrees or error is None):
                missed.append(f"two orders do not agree on {cells:,} cells")
            elif name == "stress" and found.peak and found.peak.undecided:
                missed.append(f"{cells:,} cells do not show which corners are singular")
            elif error is None:
                # Two orders that were compared leave a stress unknown only if it is rounding.
                unknown += [words] * (name != "stress" or found.errors["displacement"] is None)
            elif error > max(asked, FINEST_ACCURACY):
                amount = f"{percent(error)} on {cells:,} cells, not {percent(asked)}"
                missed.append(f"the error{of} may be {amount}")
        notes = [
            f"There is no estimate of the error in the {' or the '.join(unknown)}, so the accuracy "
            "may not be met there."
        ] * bool(unknown and self.level.task.compares and not found.disagrees)
        cause = cause if self.excess > 1 else ""
        shortfall = (
            f"{', and '.join(dict.fromkeys(missed))}. {cause or REBUILT}" if missed else None
        )
        accepted = ratios.get("energy", 0) <= 1 and not (self.asked and found.disagrees)
        return Ending(stable, shortfall=shortfall, accepted=accepted, warnings=notes)
