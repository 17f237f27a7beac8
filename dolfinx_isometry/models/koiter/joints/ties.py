"""The energy of a tie: stiff springs on the means of its gaps and of its angles.

The gap is from a point to the other sheet's point, plus an offset that turns with that sheet. The
angle is between the two directors, about the tie's edge. It is the angle between the two cells'
normals plus their kinks, so a tie along the edges of both meshes acts as shared nodes do.
"""

from collections.abc import Callable
from functools import cache

from mpi4py import MPI

import numpy as np
import scipy.sparse
import ufl
from scipy.sparse import csr_array
from ufl.core.expr import Expr

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.coupling import Entries, Samples, block_diagonal, sparse
from dolfinx_isometry.fem.data import Formula
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.fem.vectors import angle_about, cross, inner, tangent_axes, unit
from dolfinx_isometry.models.koiter import forms
from dolfinx_isometry.models.koiter.geometry import Geometry, ShellState
from dolfinx_isometry.models.koiter.joints.pairing import Located
from dolfinx_isometry.models.koiter.joints.welds import Weld, side_basis
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters, State
from dolfinx_isometry.terms.base import Coupling
from dolfinx_isometry.terms.body import Body

# The spring on an angle, over D. It yields as much as a ten-thousandth of one cell does.
ANGLE_SPRING = 1e4
# A point is on a side if it is within this share of the cell from it.
ON_A_SIDE = 1e-4
# An edge that meets the other sheet more steeply than this cosine has no angle to it to keep.
END_ON = 0.9


@cache
def _kernels() -> tuple[Formula, Formula, Formula]:
    """Return the values, the Jacobian and the weighted Hessian of a normal and an angle.

    A point has two pairs of tangents, the side's components along the second pair, the angle at
    rest, and four weights. The values are the first pair's normal, and the change of the angle
    about the side from that to the second pair's.
    """
    point = Symbols((("point", lagrange.element(0, (19,))),)).point
    tangents = ufl.variable(ufl.as_vector([point[i] for i in range(12)]))
    a, b, c, d = (ufl.as_vector([tangents[k + i] for i in range(3)]) for k in (0, 3, 6, 9))
    first, second, side = (
        ufl.cross(a, b),
        ufl.cross(c, d),
        forms.unit(point[12] * c + point[13] * d),
    )
    sine, cosine = ufl.dot(side, ufl.cross(first, second)), ufl.dot(first, second)
    cosine += 1e-100  # An edge that meets a sheet end on has no angle, and must not give NaN.
    along, across = ufl.cos(point[14]), ufl.sin(point[14])
    angle = ufl.atan2(sine * along - cosine * across, cosine * along + sine * across)
    values: Expr = ufl.as_vector([*forms.unit(first), angle])
    work = sum(point[15 + i] * values[i] for i in range(4))
    found = values, ufl.diff(values, tangents), ufl.diff(ufl.diff(work, tangents), tangents)
    first, second, third = (Formula(MPI.COMM_SELF, each, point) for each in found)
    return first, second, third


class TieSprings(Coupling):
    """One tie. Its strains c are the means that must vanish, and its energy is ½ c·k c.

    The kernels are evaluated at stations: the pairs of points, and then the side points of the
    sides that those lie on. Its samples are each station's 12 tangents, and then 4 values for each
    that are linear in the unknowns: a pair's gap, or a side point's turn.

    Args:
        index: Its place among the forces that a state carries.
        springs: Gives the stiffness of a pin in each cell.
    """

    name = "a tie"

    def __init__(
        self,
        body: Body,
        geometry: Geometry,
        weld: Weld,
        index: int,
        springs: Callable[[Parameters], Array],
    ) -> None:
        self.body, self.geometry, self.weld, self.index, self._springs = (
            body,
            geometry,
            weld,
            index,
            springs,
        )
        own, other, pairs = weld.own, weld.other, weld.own.count
        self.warnings = weld.warnings
        self.singular_points = list(np.array(weld.mark.get("points", ())))
        theirs = other.tangents
        normals = unit(cross(theirs[:, 0], theirs[:, 1]))
        frames = np.hstack([theirs, normals[:, None]]).swapaxes(1, 2)
        offsets = np.linalg.solve(frames, (own.positions - other.positions)[..., None])[..., 0]
        self._hinges, along, kinks = self._side_points(theirs)
        hinges, count = self._hinges[0], pairs + self._hinges[0].count

        self._rest = np.zeros((count, 19))
        self._rest[:, 6:12] = np.vstack([own.tangents, hinges.tangents]).reshape(-1, 6)
        self._rest[:pairs, :6], self._rest[:, 12:14] = theirs.reshape(-1, 6), along
        sides = unit((along[:, None] @ self._rest[:, 6:12].reshape(-1, 2, 3))[:, 0])
        self._freeze(geometry.rest_directors)
        ends = (
            cross(self._rest[:, :3], self._rest[:, 3:6]),
            cross(self._rest[:, 6:9], self._rest[:, 9:12]),
        )
        self._rest[:, 14] = angle_about(sides, *ends)
        self.samples = Samples(geometry.unknowns, 16 * count, self._entries(offsets, count))

        # From the stations' four values to the strains, for the kernels' and for the linear ones.
        at = np.arange(pairs)
        gaps = scipy.sparse.kron(weld.means, np.eye(3), format="csr")
        vectors = np.arange(3 * pairs).reshape(-1, 3), 4 * at[:, None] + np.arange(3)
        linear = [gaps @ sparse([(*vectors, np.ones(1))], (3 * pairs, 4 * count))]
        nonlinear = [gaps @ sparse([(*vectors, -offsets[:, 2:])], (3 * pairs, 4 * count))]
        if weld.angle_means is not None:
            means = weld.angle_means * (np.abs(inner(sides[:pairs], normals)) < END_ON)
            turns = [(rows, 4 * (pairs + columns) + 3, values) for rows, columns, values in kinks]
            linear.append(means @ sparse(turns, (pairs, 4 * count)))
            nonlinear.append(
                means @ sparse([*turns, (at, 4 * at + 3, np.ones(1))], (pairs, 4 * count))
            )
        self._linear, self._nonlinear = (
            csr_array(scipy.sparse.vstack(each)) for each in (linear, nonlinear)
        )
        self._gaps, self._at_rest = gaps.shape[0], _kernels()[0](self._rest)
        self.unloaded = np.zeros(self._linear.shape[0])

    def _side_points(self, theirs: Array) -> tuple[tuple[Located, Array], Array, list[Entries]]:
        """Return the side points in use, each station's side, and the kinks' weights."""
        weld, geometry, cells = self.weld, self.geometry, self.geometry.cells
        own, other, order = weld.own, weld.other, geometry.element.order
        if weld.sides is None:
            none = Located.numbered(cells, cells.owned[:0], np.zeros((0, 3)))
            return (none, none.owners), np.tile([1.0, 0.0], (own.count, 1)), []
        along = own.everywhere(geometry.along[own.owners, order * weld.sides])
        tangents = unit((along[:, None] @ own.tangents)[:, 0])
        cosines = inner(
            unit(geometry.along[other.owners, ::order] @ theirs[other.which]),
            tangents[other.which, None],
        )
        cosines *= other.points < ON_A_SIDE
        sides = np.abs(cosines).argmax(axis=1)
        ends = (
            (own, weld.sides, -np.ones(len(own.owners))),
            (other, sides, cosines[np.arange(len(sides)), sides]),
        )
        slots, weights = [], []
        for located, on, signs in ends:
            at, basis = side_basis(geometry, on, located.points)
            slots.append(3 * order * located.owners[:, None] + at)
            weights.append(located.everywhere(signs[:, None] * basis))
        owners, at = np.divmod(unique := np.unique(np.vstack(slots)), 3 * order)
        hinges = Located.numbered(cells, owners, geometry.element.points[at])
        kinks = [
            (
                np.arange(own.count)[:, None],
                located.everywhere(hinges.which[unique.searchsorted(each)]),
                values,
            )
            for (located, _, _), each, values in zip(ends, slots, weights, strict=True)
        ]
        return (
            (hinges, at),
            np.vstack([along, hinges.everywhere(geometry.along[owners, at])]),
            kinks,
        )

    def _entries(self, offsets: Array, count: int) -> list[Entries]:
        """Return this rank's entries of the matrix from the unknowns to the samples."""
        geometry, own, other, (hinges, at) = (
            self.geometry,
            self.weld.own,
            self.weld.other,
            self._hinges,
        )
        order, found = geometry.element.order, list[Entries]()

        def add(located: Located, rows: Array, weights: Array) -> None:
            """Sample the displacement with weights (points, vectors, nodes), from `rows` on."""
            rows = rows[:, None, None, None] + np.arange(3 * weights.shape[1]).reshape(-1, 1, 3)
            found.append((rows, geometry.node_dofs[located.owners, None], weights[..., None]))

        slopes = lagrange.gradients(order, other.points)
        add(other, 12 * other.which, slopes)
        add(own, 12 * own.which + 6, lagrange.gradients(order, own.points))
        add(hinges, 12 * (own.count + hinges.which) + 6, lagrange.gradients(order, hinges.points))
        add(own, 12 * count + 4 * own.which, lagrange.basis(order, own.points)[:, None])
        beyond = (
            lagrange.basis(order, other.points)[:, None] + offsets[other.which, None, :2] @ slopes
        )
        add(other, 12 * count + 4 * other.which, -beyond)
        rows = 12 * count + 4 * (own.count + hinges.which) + 3
        return [
            *found,
            (rows, geometry.turn_dofs[hinges.owners, at], geometry.sense[hinges.owners, at]),
        ]

    def _freeze(self, directors: Array) -> None:
        """Give each side point two fixed vectors whose normal is its director."""
        hinges, at = self._hinges
        axes = tangent_axes(hinges.everywhere(directors[hinges.owners, at]))[..., :2]
        self._rest[self.weld.own.count :, :6] = axes.swapaxes(1, 2).reshape(-1, 6)

    def set_state(self, state: State) -> None:
        assert isinstance(state, ShellState)
        self._freeze(state.directors)

    def set_parameters(self, parameters: Parameters) -> None:
        comm, self.stiffness = self.body.cells.comm, self.unloaded.copy()
        self.stiffness[: self._gaps] = largest(comm, self._springs(parameters))
        self.stiffness[self._gaps :] = ANGLE_SPRING * largest(comm, self.body.section.stiffness)

    def _stations(self, values: Array) -> tuple[Array, Array]:
        """Return the kernels' points, and the linear samples."""
        sampled, points = self.samples(values), self._rest.copy()
        points[:, :12] += sampled[: 12 * len(points)].reshape(-1, 12)
        return points, sampled[12 * len(points) :]

    def strains(self, values: Array) -> Array:
        """Return c."""
        points, linear = self._stations(values)
        return (
            self._linear @ linear
            + self._nonlinear @ (_kernels()[0](points) - self._at_rest).ravel()
        )

    def rates(self, values: Array) -> csr_array:
        """Return the derivative of c by the samples."""
        nonlinear = self._nonlinear @ block_diagonal(_kernels()[1](self._stations(values)[0]))
        return csr_array(scipy.sparse.hstack([nonlinear, self._linear]))

    def energy(self, values: Array) -> float:
        return float(self.stiffness @ self.strains(values) ** 2) / 2

    def gradient(self, values: Array, carried: State | None = None) -> Array:
        forces = self._carried(carried) if carried else self.stiffness * self.strains(values)
        return self.samples.forces(forces @ self.rates(values))

    def hessian(self, values: Array, state: State, kept: float) -> csr_array:
        rates = self.rates(values)
        return self.samples.stiffness(
            rates.T @ (rates * self.stiffness[:, None]) + self._turning(values, state) * kept
        )

    def geometric_stiffness(self, values: Array, state: State) -> csr_array:
        """Return the part of the Hessian that the carried forces give."""
        return self.samples.stiffness(self._turning(values, state))

    def _turning(self, values: Array, state: State) -> csr_array:
        points = self._stations(values)[0]
        points[:, 15:] = (self._carried(state) @ self._nonlinear).reshape(-1, 4)
        matrix = block_diagonal(_kernels()[2](points))
        matrix.resize(16 * len(points), 16 * len(points))
        return matrix

    def _carried(self, state: State) -> Array:
        assert isinstance(state, ShellState)
        return state.tied[self.index]

    def force(self, state: State) -> Array:
        """Return the total force over D on the tie's own edges, or on its first layer."""
        return -self.weld.means.sum(axis=1) @ self._carried(state)[: self._gaps].reshape(-1, 3)

    def links(self, labels: Array) -> Array:
        ends = [each.everywhere(labels[each.owners]) for each in (self.weld.own, self.weld.other)]
        return np.unique(np.column_stack(ends), axis=0).astype(int)

    def marks(self, state: State) -> list[Record]:
        return [self.weld.mark]
