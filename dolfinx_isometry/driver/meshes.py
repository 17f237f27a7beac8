"""The choice of the next mesh, from the errors on the present one."""

from dataclasses import dataclass, replace

import numpy as np

from dolfinx_isometry.driver.accuracy import Accuracy
from dolfinx_isometry.driver.comparison import Assessment
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.marking import MOST_HALVINGS, halvings, spread
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.models.contact.marking import blamed_on_obstacles, curved_pushes
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.plate.values import varies
from dolfinx_isometry.profiling import stage
from dolfinx_isometry.results.warnings import is_pinned_polygon
from dolfinx_isometry.sheet import Refinement, Sheet, refine_marked
from dolfinx_isometry.solver.minimiser import Attempt
from dolfinx_isometry.terms.material.defects import unresolved_strain
from dolfinx_isometry.terms.placement import Placements

# A refinement that has room for less than this growth is not worth its solve.
LEAST_GROWTH = 1.05
# A mesh whose error is below this part of the softness has nothing more to give.
SOFTNESS_SHARE = 0.5
# Refining has stopped helping once this many meshes, and this growth, have not halved the error.
PATIENCE, FUTILE_GROWTH = 5, 2.0
# The energy's is seldom the largest error, so a mesh made from it alone aims this much lower.
UNCHECKED_GAIN = 2.5
# Where supports meet, the whole mesh is refined for at most this gain in their reactions.
SHARED_GAIN = 4.0
# Borders that the mesh does not follow may have this part of the accuracy.
BORDER_SHARE = 0.3
# The first refinement follows them at least twice over, and until no more than this share is
# misplaced. It goes on while each round adds fewer cells than the last, which ends with a box or a
# circle followed exactly: the corners of a ragged border would be singular points.
LEAST_BORDER_ROUNDS, FIRST_BORDER_ROUNDS, FOLLOWED = 2, 10, 0.005
# A later one stops short of the gain that it needs, since sliding vertices gains more than halving.
MOST_BORDER_ROUNDS = 3
# On a curved edge, a halved cell may have SAME_AREA times half the area, and its places may be NEAR
# outside its straight sides, in barycentric coordinates.
SAME_AREA, NEAR = 1.3, 0.1


@dataclass(frozen=True)
class NoRefinement:
    """The sentence, without its full stop, that tells the user why there is no finer mesh."""

    reason: str


class MeshChooser:
    """Chooses the next mesh for a level."""

    def __init__(self, level: Level) -> None:
        self.level, self.task, self.options = level, level.task, level.task.options

    def _room(self) -> int:
        """The most cells that memory and the options allow."""
        fitting = self.task.kind.footprint(self.options).cells_within(self.task.gigabytes)
        return min(fitting, self.options.max_cells or fitting)

    def for_gain(self, found: Assessment, gain: float) -> Refinement | NoRefinement:
        """A mesh that should lower the energy's error by a factor."""
        return self._along_borders(self._finer(found, gain), 0)

    def for_the_strain(self) -> Refinement | None:
        """A mesh that is graded to where the preferred strain changes sharply, if it does.

        Unresolved, that folds the sheet before any error can be estimated.
        """
        plate, section, done = self.task.plate, self.level.model.body.section, None
        if not (plate.material.extensible and any(varies(each.strain) for each in plate.materials)):
            return None
        thickness, sheet = -largest(section.cells.comm, -section.thickness), section.cells.sheet
        while True:
            cells = Cells(sheet, plate.sheet)
            marked = unresolved_strain(cells, plate) & (cells.diameters > 2 * thickness)
            if not total(cells.comm, marked):
                return done
            with stage("Refine"):
                step = refine_marked(sheet, 2 * marked)
            if cell_count(sheet := step.fine) > self._room():
                return done
            done = done.then(step) if done else step

    def around(self, found: Assessment, cells: Array) -> Refinement | NoRefinement:
        """A mesh on which some cells have half their size."""
        return self._along_borders(self._finer(found, 1.0, 2 * cells), 0)

    def for_accuracy(
        self, accuracy: Accuracy, excesses: list[tuple[float, int]]
    ) -> Refinement | NoRefinement:
        """A mesh that should meet the accuracy.

        Args:
            excesses: The excess and the cells of each mesh so far, to see if refining still helps.
        """
        found, ratios, allowed = accuracy.found, accuracy.excesses, accuracy.allowed
        borders = {name: found.misplacement.get(name, 0) / allowed[name] for name in ratios}
        rest = {
            name: (ratio - borders[name]) / (1 - min(borders[name], BORDER_SHARE))
            for name, ratio in ratios.items()
        }
        if _is_futile(excesses) and max(borders.values()) > BORDER_SHARE:
            return NoRefinement(
                "Refining has stopped helping: mesh along the borders of regions and supports"
            )
        finer = self._for_the_mesh(found, rest, excesses) if max(rest.values()) > 1 else None
        # Each round halves the cells' size along a border, and so its error.
        rounds = int(np.ceil(np.log2(max(1, *(each / BORDER_SHARE for each in borders.values())))))
        return self._along_borders(finer, min(rounds, MOST_BORDER_ROUNDS))

    def _along_borders(
        self, refinement: Refinement | NoRefinement | None, rounds: int
    ) -> Refinement | NoRefinement:
        """Refine further along the borders of supports and regions that the mesh does not follow.

        It goes on from `refinement` if that is one, and else from the present mesh. It takes up to
        `rounds` rounds, or more on the user's own mesh, and gives a reason if nothing is refined.
        """
        if isinstance(refinement, NoRefinement) and not rounds:
            return refinement
        sheet, room = self.level.cells.sheet, self._room()
        done = refinement if isinstance(refinement, Refinement) else None
        first, added = self.level.cells.as_given, np.inf
        for count in range(FIRST_BORDER_ROUNDS if first else rounds):
            placements = Placements(self.task.plate, coarse := done.fine if done else sheet)
            if not placements.misplaced:
                break
            with stage("Refine"):
                step = placements.refined()
            before, added = added, cell_count(step.fine) - cell_count(coarse)
            followed = max(share for _, share in placements.misplaced) <= FOLLOWED
            enough = count >= max(rounds, LEAST_BORDER_ROUNDS) and followed and added >= before
            if enough or cell_count(step.fine) > room:
                break
            done = done.then(step) if done else step
        return done or refinement or self._no_room()

    def _for_the_mesh(
        self, found: Assessment, ratios: dict[str, float], excesses: list[tuple[float, int]]
    ) -> Refinement | NoRefinement:
        """Return a refinement that lowers the discretisation's errors, or why there is none.

        Args:
            ratios: Each quantity's error over what is allowed, without the part due to borders.
        """
        estimate, accuracy, ratios = found.estimate, self.options.accuracy_of() or 1.0, dict(ratios)
        assert estimate is not None
        # The stress is local, and so is how two supports share a vertex. Both have their own marks.
        least, local = np.zeros(self.level.cells.count), [ratios.pop("stress", 0)]
        if local[0] > 1 and found.peak:
            least += found.peak.unresolved
        if isinstance(attempt := self.level.latest, Attempt) and (
            at_obstacles := blamed_on_obstacles(self.level.discretisation, attempt, estimate)
        ):
            found = replace(found, estimate=at_obstacles)
            # A ball's force leans towards the nearest point of contact, so its error is local too.
            local.append(ratios.pop("reactions", 0))
            least = np.maximum(least, 4 * self._pushed() * (local[-1] > 1))
        if ratios.get("reactions", 0) > 1:
            found = replace(found, estimate=spread(estimate, self.level.cells))
        junctions = self.level.model.body.junctions() * (ratios.get("reactions", 0) > 1)
        if total(self.level.cells.comm, junctions):
            local.append(ratios["reactions"])
            ratios["reactions"] = min(local[-1], SHARED_GAIN)
            least = np.maximum(least, (2 if local[-1] < 4 else 4) * junctions)
        elif found.skipped:  # The energy alone would leave them too coarse for the reactions.
            least += 2 * self.level.model.body.junctions()
        gain = max([min(max(local), 1.5), *ratios.values()])
        gain *= UNCHECKED_GAIN if found.skipped else 1
        if estimate.softness > accuracy and estimate.mesh < SOFTNESS_SHARE * estimate.softness:
            return NoRefinement(estimate.advice)
        if estimate.softness:
            # Refining leaves the softness, so the mesh may have only the rest of the accuracy.
            left = accuracy - estimate.softness * (estimate.softness < accuracy)
            gain = max(
                [*(by for name, by in ratios.items() if name != "energy"), estimate.mesh / left]
            )
        futile = NoRefinement("Refining has stopped helping")
        refinement = futile if _is_futile(excesses) else self._finer(found, gain, least)
        if isinstance(refinement, Refinement) and local[0] > 1 and found.peak and found.peak.spots:
            refinement = self._towards(refinement, *found.peak.spots)
        if isinstance(refinement, NoRefinement) and estimate.softness > accuracy:
            return NoRefinement(estimate.advice)
        if isinstance(refinement, NoRefinement) and is_pinned_polygon(self.level.model.body):
            return NoRefinement("A pinned curve needs second-order cells")
        return refinement

    def _towards(self, done: Refinement, places: Array, halvings: Array) -> Refinement:
        """Return `done`, refined further around the points where the stress is unresolved.

        A stress peaks at an edge or a point, which most children of a cell do not touch.

        Args:
            places, halvings: Points in each cell, and how often to halve the cell at each.
        """
        cells = self.level.cells
        halvings = np.minimum(halvings, np.minimum(self._most_halvings(), MOST_HALVINGS)[:, None])
        areas = np.where(halvings > 0, cells.areas[:, None] / 2**halvings, np.inf)
        for _ in range(MOST_HALVINGS):
            with stage("Refine"):
                fine, wanted = Cells(done.fine), done.carry(areas)
                large = np.flatnonzero(fine.areas > SAME_AREA * wanted.min(axis=1))
                holds = lagrange.locate(fine.corners[large], done.carry(places)[large]).min(axis=2)
                wanted = np.where(holds > -NEAR, wanted[large], np.inf).min(axis=1)
                marked = np.zeros(fine.count, dtype=int)
                marked[large] = fine.areas[large] > SAME_AREA * wanted
                if not total(cells.comm, marked):
                    break
                step = refine_marked(done.fine, marked)
            if cell_count(step.fine) > self._room():
                break
            done = done.then(step)
        return done

    def _most_halvings(self) -> Array:
        """How often each cell may be halved before the theory of shells ends."""
        cells, smallest = self.level.cells, self.level.discretisation.smallest_cells()
        if smallest is None:
            return np.full(cells.count, np.inf)
        return np.maximum(np.floor(2 * np.log2(cells.diameters / smallest)), 0)

    def _pushed(self) -> Array:
        """The mask of the cells that a curved obstacle pushes on."""
        return curved_pushes(self.level.model, self.level.latest.state) > 0

    def _finer(
        self, found: Assessment, gain: float, least: Array | int = 0
    ) -> Refinement | NoRefinement:
        """A mesh that should lower the error by a factor, or why there is none.

        Args:
            least: How often to halve each cell at any rate.
        """
        model, cells, estimate = self.level.discretisation, self.level.cells, found.estimate
        assert estimate is not None
        most = self._most_halvings()
        # An obstacle sinks in between the points of contact by its shape, whatever the thickness.
        most[self._pushed()] = np.inf
        too_small = NoRefinement(
            "The cells are as small as the sheet is thick, where the theory of shells ends"
        )
        kept = total(cells.comm, estimate.indicators[most == 0]) / (estimate.mesh or 1.0)
        if kept > max(0.5, 1 / max(gain, 1)) and not total(cells.comm, np.minimum(least, most)):
            return too_small
        budget = room = self._room()
        while budget > LEAST_GROWTH * cells.global_count:
            with stage("Refine"):
                levels = halvings(
                    cells, estimate.indicators, gain, budget, model.rate, (least, most)
                )
                if not total(cells.comm, levels):
                    if budget == room > 2 * cells.global_count:
                        return too_small
                    break
                refinement = refine_marked(cells.sheet, levels)
            if (count := cell_count(refinement.fine)) <= room:
                return refinement
            old = cells.global_count
            budget = old + int(0.9 * (min(budget, count) - old) * (room - old) / (count - old))
        return self._no_room()

    def _no_room(self) -> NoRefinement:
        if (room := self._room()) == self.options.max_cells:
            return NoRefinement(f"Raise max_cells from {room:,}")
        return NoRefinement(f"Memory allows about {room:,} cells")


def _is_futile(excesses: list[tuple[float, int]]) -> bool:
    """Whether refining has stopped helping, given each mesh's excess and its cells."""
    if len(excesses) <= PATIENCE:
        return False
    (before, fewer), (now, cells) = excesses[-1 - PATIENCE], excesses[-1]
    return before < 2 * now and (cells > FUTILE_GROWTH * fewer or len(excesses) > 3 * PATIENCE)


def cell_count(sheet: Sheet) -> int:
    """The number of cells on all ranks."""
    return sheet.mesh.topology.index_map(2).size_global
