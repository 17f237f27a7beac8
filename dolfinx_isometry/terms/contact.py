"""Obstacles, by the proximal term of Burg's entropy, which keeps every gap positive.

Its latent variable is ψ = −1/gap, and minus its derivative, the pressure, is (ψᵏ − ψ)/α.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.kernels import Listed
from dolfinx_isometry.fem.symbols import Symbols
from dolfinx_isometry.kinematics.constraints import Restraint
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import Integral, Unknowns
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.terms.base import Barrier, Parameters, Pressing
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.distances import Distance

# Barycentric coordinates of the points at which each cell is searched for penetration.
LATTICE = np.array([(i, j, 4 - i - j) for i in range(5) for j in range(5 - i)]) / 4
# A support that holds this much of an obstacle's normal decides the gap there by itself.
HELD = 0.99
# Two places are on the same side of a body if the cosine between its normals is above this.
SAME_SIDE = 0.5


def _gap(u: Displacement, s: Symbols) -> Expr:
    way = u.combined(s.basis) - u.still.combined(s.basis)
    return s.gap + ufl.dot(s.normal + s.bend * way / 2, way)


def energy(u: Displacement, s: Symbols) -> ufl.Form:
    ratio = ufl.conditional(s.softness > 0, -s.anchor * _gap(u, s), 1.0)
    return s.once(s.share * s.softness * (ratio - 1 - ufl.ln(ratio)))


def model(u: Displacement, s: Symbols) -> ufl.Form:
    """With the expected pressure in place of the present one, one step finds the new gap."""
    gap, stiffness = _gap(u, s), (s.pressure - s.softness * s.anchor) / s.gap
    return s.once(s.share * (stiffness / 2 * (gap - s.gap) ** 2 - s.stress * s.pressure * gap))


class Contact(Barrier):
    name = "an obstacle"

    def __init__(self, body: Body, restraints: Sequence[Restraint]) -> None:
        self.body, cells, touching = body, body.cells, body.kinematics.touching
        self.distances = [Distance(cells, each, i) for i, each in enumerate(body.plate.obstacles)]
        planes = [each.normal for each in self.distances]
        self.normals = None if any(each is None for each in planes) else np.array(planes)
        flat = touching @ cells.corners
        self._flat, self._basis = cells.in_space(flat), taylor.basis(flat - cells.centres[:, None])
        self._order = np.lexsort((flat[..., 1], flat[..., 0]))[:, None]
        self._shape = (cells.count, len(self.distances), len(touching))
        self._restraints, self._idle = restraints, self._held(restraints)
        self.areas = cells.areas[:, None, None] / len(touching) * ~self._idle
        self.warnings = [text for each in self.distances for text in each.doubts()]
        self._over = cells.entities(cells.owned.repeat(self._shape[1] * self._shape[2]))
        self._listed = self._basis[:, None].repeat(self._shape[1], axis=1).reshape(-1, 6)

    def _held(self, restraints: Sequence[Restraint]) -> Array:
        cells, held = self.body.cells, np.zeros(self._shape, dtype=bool)
        normals = np.stack([each.sample(self._flat)[1] for each in self.distances], axis=1)
        for each in restraints:
            if each.normals is None:
                apart = self._flat[each.owners, :, :2] - each.points[:, None]
                here = np.abs(apart).max(axis=2) < 1e-9 * cells.length
                across = np.linalg.norm(normals[each.owners] @ each.held, axis=3) > HELD
                np.logical_or.at(held, each.owners, here[:, None] & across)
        return self.body.kinematics.shared(held.swapaxes(1, 2)).swapaxes(1, 2)

    def _sample(self, state: State) -> list[Array]:
        points = self._flat + self._basis @ state.coefficients
        found = [each.sample(points) for each in self.distances]
        gaps, normals, bends = (np.stack(parts, axis=1) for parts in zip(*found, strict=True))
        gaps[self._idle], normals[self._idle] = self.body.cells.length, 0.0
        return [gaps, normals, bends]

    def sample(self, state: State) -> tuple[Array, Array]:
        gaps, normals, _ = self._sample(state)
        return gaps, normals

    def rates(self, state: State, change: Array) -> Array:
        return np.einsum("nbpi,npi->nbp", self.sample(state)[1], self._basis @ change)

    def is_crossed(self, before: State, after: State) -> bool:
        """A point that ends on a body's other side has moved further than its two gaps."""
        if self.normals is not None:
            return False
        (gaps, normals), (new_gaps, new_normals) = self.sample(before), self.sample(after)
        ways = np.linalg.norm(self._basis @ (after.coefficients - before.coefficients), axis=2)
        sizes = np.linalg.norm([normals, new_normals], axis=4) + 1e-300
        far = ways[:, None] > gaps / sizes[0] + new_gaps / sizes[1]
        turned = (normals * new_normals).sum(axis=3) < SAME_SIDE * sizes.prod(axis=0)
        return largest(self.body.cells.comm, far & turned) > 0

    def stored(self, values: Array) -> Array:
        columns = self._shape[1] * self._shape[2]
        return np.take_along_axis(values, self._order, axis=2).reshape(-1, columns)

    def restored(self, values: Array) -> Array:
        return np.take_along_axis(values.reshape(self._shape), self._order.argsort(axis=2), axis=2)

    def integrals(self, parameters: Parameters) -> list[Integral]:
        pressing = parameters.pressing or Pressing(0.0, *np.zeros((2, *self._shape)))
        data = {
            "basis": Listed(self._listed),
            "share": Listed(self.areas.ravel()),
            "softness": pressing.softness,
            "anchor": Listed(pressing.anchors.ravel()),
            "pressure": Listed(pressing.pressures.ravel()),
        }
        own = {"sampled": self._sampled, "nonlinear_in": Unknowns.POSITION, "model": model}
        return [Integral(energy, self._over, data, **own)]  # type: ignore[arg-type]

    def _sampled(self, state: State) -> dict[str, Any]:
        gaps, normals, bends = self._sample(state)
        listed = gaps.ravel(), normals.reshape(-1, 3), bends.reshape(-1, 3, 3)
        return dict(zip(("gap", "normal", "bend"), map(Listed, listed), strict=True))

    def initial(self) -> Mapping[str, Array]:
        return {self.key: self.stored(np.zeros(self._shape))}

    def check(self, t: float, start: State | None) -> None:
        if start is not None:
            points = self._points(start, np.vstack([np.eye(3), np.full(3, 1 / 3)]))
            for each in self.distances:
                each.check_clear(points, "the sheet starts", "the sheet")
        for held in self._restraints:
            if held.normals is None and held.held.trace() > 2.5:
                points = self.body.cells.in_space(held.points) + held.target(t)
                for each in self.distances:
                    each.check_clear(points, "a support ends", "the support")

    def _points(self, state: State, barycentric: Array) -> Array:
        cells = self.body.cells
        basis = taylor.basis(barycentric @ cells.corners - cells.centres[:, None])
        return basis @ (state.coefficients + cells.flat)

    def _depths(self, points: Array) -> Array:
        """How far each cell's points are inside each obstacle, (cells, bodies)."""
        gaps = np.stack([each.sample(points)[0] for each in self.distances], axis=1)
        return np.maximum(-gaps.min(axis=2), 0)

    def errors(self, state: State) -> Array:
        """The work that the pressures would do in pushing the whole cell clear.

        Loads act on the plane of an extensible cell's vertices, so that must be clear too.
        """
        points = self._points(state, LATTICE)
        if self.body.extensible:
            points = np.hstack([points, LATTICE @ self._points(state, np.eye(3))])
        pushes = self.areas * np.maximum(self.restored(state.extras[self.key]), 0)
        return np.einsum("nbp,nb->n", pushes, self._depths(points))

    def fields(self, state: State, parameters: Parameters) -> Mapping[str, Array]:
        pressures = np.maximum(state.extras[self.key], 0).sum(axis=1) / self._shape[2]
        return {"contact_pressure": self.body.section.reference * pressures}

    def measures(self, state: State) -> dict[str, Any]:
        """The least gap where contact is imposed, the deepest penetration, and the forces."""
        comm, (gaps, normals) = self.body.cells.comm, self.sample(state)
        pushes = self.areas * self.restored(state.extras[self.key])
        forces = reduce(comm, np.einsum("nbp,nbpi->bi", pushes, normals))
        return {
            "min_gap": 0.0 - largest(comm, -gaps),
            "penetration": max(0.0, largest(comm, self._depths(self._points(state, LATTICE)))),
            "obstacle_forces": (self.body.section.reference * forces).tolist(),
        }
