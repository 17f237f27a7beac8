"""The place of each support on a mesh, and the motion that it prescribes."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

from mpi4py import MPI

import numpy as np
from scipy.spatial.transform import Rotation
from ufl.core.expr import Expr

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import Datum, present
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.points import Points, in_words
from dolfinx_isometry.fem.vectors import cross
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.plate.supports import Clamp, Pin, Symmetry
from dolfinx_isometry.plate.values import direction
from dolfinx_isometry.records import Record
from dolfinx_isometry.sheet import select_points, select_sides
from dolfinx_isometry.solver.system import Parameters, State
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import LoadScales, Restraint, Term
from dolfinx_isometry.terms.mirror import mirror_normal
from dolfinx_isometry.terms.ramped import Loading

# A clamp's slope may miss unit length by this much, so that two decimals are enough to give it.
NEARLY_UNIT = 1e-2
Values = TypeVar("Values", Array, Expr)


def towards(flat: Values, slope: Values, t: Values) -> Values:
    """Return the change of a unit slope that has gone the share t from `flat` towards `slope`."""
    chord = flat + t * (slope - flat)
    return chord / (chord[0] ** 2 + chord[1] ** 2 + chord[2] ** 2 + 1e-30) ** 0.5 - flat


class Support:
    """A clamp, a pin or a symmetry edge on one mesh.

    Attributes:
        index: The support's position in the list of reactions.
        edges, points: The edges and the points that it holds. A pin may have either or both.
        held, slope_held: Projections on the components that it holds.
        centre: The point that its prescribed rotation is about.
        displacement, slope: The user's data, which `factor` scales.
        normal: The normal of the mirror plane, for a symmetry edge only.
    """

    def __init__(
        self, cells: Cells, support: Clamp | Pin | Symmetry, index: int, loading: Loading
    ) -> None:
        self.cells, self.support, self.index = cells, support, index
        self.kind = {Clamp: "clamp", Pin: "pin", Symmetry: "symmetry"}[_kind(support)]
        self.edges: Edges | None = None
        places = support.points if isinstance(support, Pin) else np.zeros((0, 2))
        if support.on is not None:
            pin = isinstance(support, Pin)
            sides = select_sides(cells.sheet, support.on, allow_points=pin, what=f"a {self.kind}")
            if total(cells.comm, sides):
                self.edges = Edges(cells, sides)
            if pin:
                places = select_points(cells.sheet, support.on)
        self.points = Points(cells, places, "pin") if len(places) else None
        self.centre = self.edges.centre if self.edges else self._points.points.mean(axis=0)
        displacement, ramp = (
            getattr(support, "displacement", (0, 0, 0)),
            getattr(support, "ramp", None),
        )
        self.displacement = Datum(cells, "a support's displacement", displacement, (3,))
        self.slope, self.warnings, vector, turning = None, list[str](), np.zeros(3), ramp
        if isinstance(support, Symmetry):
            assert self.edges is not None
            self.normal, self.warnings = mirror_normal(self.edges, support)
            self.held = np.outer(self.normal, self.normal)
            self.slope_held = np.eye(3) - self.held
        else:
            self.held = np.diag(support.held.astype(float))
            self.slope_held = np.eye(3) * isinstance(support, Clamp)
            if (rotation := support.rotation) is not None:
                vector = np.radians(rotation.degrees) * direction("axis", rotation.axis)
                turning = ramp if rotation.ramp is None else rotation.ramp
        if isinstance(support, Clamp) and support.slope is not None:
            self.slope = Datum(cells, "a clamp's slope", support.slope, (3,))
            self._check_slope(self.slope)
        name = f"{self.kind} {index}"
        self.factor = loading.numbers(name, ramp, present(displacement) or bool(self.slope))
        self.rotation_vector = loading.numbers(f"{name} rotation", turning, vector)
        self.start = loading.displacement
        self.moves = bool(self.factor.sizes() or self.rotation_vector.sizes().any())
        if self.start is not None:
            apart = self.moved(*self._samples, Parameters(1.0, blend=0.0)) @ self.held
            self.moves |= largest(cells.comm, np.abs(apart)) > 0
            loading.support_distances.append(self.distance)

    @property
    def _points(self) -> Points:
        assert self.points is not None
        return self.points

    @property
    def complete(self) -> bool:
        """Whether the support holds all three components of the position."""
        return bool(self.held.trace() > 2.5)

    def _check_slope(self, slope: Datum) -> None:
        assert self.edges is not None
        lengths = np.linalg.norm(slope(self.edges.midpoints, self.edges.owners), axis=1)
        if (excess := largest(self.cells.comm, np.abs(lengths - 1))) > NEARLY_UNIT:
            raise InputError(
                f"a clamp's slope must be a unit vector, and its length is off by {excess:.2g}"
            )

    def rotation(self, parameters: Parameters) -> Array:
        """Return the matrix of the prescribed rotation."""
        return _matrix(self.rotation_vector(parameters))

    def turn(self, parameters: Parameters) -> Array:
        """Return R − I, which takes an offset from the centre to the rotation's displacement."""
        return (self.rotation(parameters) - np.eye(3))[:, : self.cells.dimension]

    def shifts(self, points: Array, owners: Array, parameters: Parameters) -> Array:
        """Return the prescribed displacement without the rotation's, at points in given cells."""
        shifts = parameters.factor(next(iter(self.factor.parts))) * self.displacement(
            points, owners
        )
        if self.start is None or parameters.blend == 1:
            return shifts
        # Blend from where the sheet is, since it may not have been held here before.
        at = lagrange.locate(self.cells.perfect[owners], points[:, None])
        turned = (points - self.centre) @ self.turn(Parameters(blend=0.0)).T
        earlier = lagrange.evaluate(self.start[owners], at)[:, 0] - turned
        return shifts + (1 - parameters.blend) * earlier

    def moved(self, points: Array, owners: Array, parameters: Parameters) -> Array:
        """Return the whole prescribed displacement at points in the given cells."""
        turned = (points - self.centre) @ self.turn(parameters).T
        return turned + self.shifts(points, owners, parameters)

    def slopes(self, parameters: Parameters) -> Array:
        """Return the prescribed change of the outward slope at the midpoints of the edges."""
        assert self.edges is not None
        edges = self.edges
        if self.slope is None:
            return edges.normals @ (self.rotation(parameters) - np.eye(3)).T
        wanted = self.slope(edges.midpoints, edges.owners)
        return towards(edges.normals.T, wanted.T, self.factor(parameters)).T

    def mean_motion(self, state: State, parameters: Parameters) -> Array:
        """Return the mean displacement: as prescribed where it is held, and else the sheet's."""
        wanted = self.shifts(*self._samples, parameters)  # The turn is about the centre.
        if self.edges:
            places, weights = lagrange.quadrature(1, self.cells.degree)
            own = lagrange.evaluate(state.nodes[self.edges.owners], places @ self.edges.barycentric)
            own, wanted = self.edges.mean(weights @ own), self.edges.mean(wanted)
        else:
            own = self._points.values(state.nodes).mean(axis=0)
            wanted = self._points.mean(wanted).mean(axis=0)
        return own + (wanted - own) @ self.held

    @property
    def _samples(self) -> tuple[Array, Array]:
        if self.edges:
            return self.edges.midpoints, self.edges.owners
        return self._points.points[self._points.which], self._points.owners

    def distance(self, t: float) -> float:
        """Return the change of the prescribed displacement from the start, relative to its size."""
        old, new = (self.shifts(*self._samples, Parameters(t, blend=each)) for each in (0.0, 1.0))
        sizes = (
            largest(self.cells.comm, np.abs(each @ self.held)) for each in (new - old, new, old)
        )
        return next(sizes) / max(*sizes, 1e-9 * self.cells.length)

    def load_scales(self) -> LoadScales:
        """Return the range of the prescribed displacement, and the largest prescribed angle."""
        shifts = next(iter(self.factor.parts)).peak() * self.displacement(*self._samples)
        if self.start is not None:
            shifts = np.vstack([shifts, self.shifts(*self._samples, Parameters(blend=0.0))])
        local = [(sign * shifts).max(axis=0, initial=-np.inf) for sign in (-1, 1)]
        ends = reduce(self.cells.comm, local, MPI.MAX) * [[-1], [1]]
        ends[:, self.held.diagonal() == 0] = np.nan
        turn = float(np.linalg.norm(self.rotation_vector.sizes()))
        return LoadScales(turn=turn, shifts=tuple(ends), moves=self.moves)

    def in_words(self) -> str:
        """Describe where the support is, for a message."""
        support = self.support
        return f"on {support.on!r}" if support.on is not None else f"at {in_words(self.centre)}"


class LineSupport(Term):
    """The restraints of a support on edges. Each model enforces them in its own way."""

    def __init__(self, support: Support, edges: Edges) -> None:
        self.support, self.edges, self.load_scales = support, edges, support.load_scales()
        self.warnings = support.warnings
        self.name = "a support" + " that holds only some components" * (not support.complete)
        if support.kind == "symmetry":
            self.name = "a symmetry edge"
        owners, ends = edges.owners.repeat(2), edges.barycentric.reshape(-1, 3)
        moved = partial(support.moved, edges.ends.reshape(-1, edges.cells.dimension), owners)
        where, sides = (owners, ends, support.held), edges.facets.repeat(2)
        self.restraints = [Restraint(*where, moved, sides=sides, support=support.index)]
        if support.slope_held.any():
            self.restraints.append(self.slope_restraint())

    def slope_restraint(self) -> Restraint:
        """Return the restraint on the outward slope ∇y·n."""
        edges, support = self.edges, self.support
        where = edges.owners, edges.barycentric.mean(axis=1), support.slope_held
        outward = edges.normals
        if support.kind == "symmetry":
            outward = np.tile(support.normal, (len(outward), 1))
        return Restraint(*where, support.slopes, directions=outward, support=support.index)

    def marks(self, state: State) -> list[Record]:
        plane = {"normal": self.support.normal.tolist()} if self.support.kind == "symmetry" else {}
        return [marks.lines(self.support.kind, self.edges) | plane]


def edges_turn(
    edges: Edges, rotation: Callable[[Parameters], Array], support: int | None = None
) -> Restraint:
    """Return a restraint on the rotation about some edges, which leaves in-plane rotation free."""
    outward, normals = edges.normals, cross(edges.normals, edges.tangents)
    where = edges.owners, edges.barycentric.mean(axis=1), outward[:, None] * outward[..., None]
    return Restraint(
        *where, lambda at: normals @ rotation(at).T - normals, directions=normals, support=support
    )


def _matrix(vector: Array) -> Array:
    return Rotation.from_rotvec(vector).as_matrix() if vector.any() else np.eye(3)


def _kind(support: Clamp | Pin | Symmetry) -> type:
    return next(kind for kind in (Clamp, Pin, Symmetry) if isinstance(support, kind))


def supports_on(
    cells: Cells, supports: Iterable[Clamp | Pin | Symmetry], loading: Loading
) -> list[Support]:
    """Return the supports in the order of the reactions: clamps, pins, symmetry edges."""
    ordered = sorted(supports, key=lambda each: (Clamp, Pin, Symmetry).index(_kind(each)))
    return [Support(cells, support, index, loading) for index, support in enumerate(ordered)]
