"""A plate turned into compiled terms, with the parameters that a solver steps."""

from functools import cached_property

import numpy as np
import scipy.sparse
import ufl

from dolfinx_isometry.discretisation import in_plane, terms
from dolfinx_isometry.discretisation.assembly import Assembler, CompiledTerm
from dolfinx_isometry.discretisation.boundary import Edges, HeldEdges
from dolfinx_isometry.discretisation.cells import Cells
from dolfinx_isometry.discretisation.contact import Contact
from dolfinx_isometry.discretisation.kinematics import Term
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.values import Field, varies

Penalty = tuple[float, float, float]
"""η₀, η₁, and the weight of the in-plane penalty.

With that weight 0 this is the paper's discretisation. Otherwise η₀ acts only at the ends of
edges, and the paper's value along them.
"""

PAPER_PENALTY: Penalty = (100.0, 100.0, 0.0)


def present(value: Field | None) -> bool:
    """Whether a field may be other than zero."""
    return value is not None and (varies(value) or bool(np.any(value)))  # type: ignore[arg-type]


class Problem:
    """The discrete energy of a plate, divided by its stiffness."""

    def __init__(self, plate: Plate) -> None:
        self.plate = plate
        self.cells = cells = Cells(plate.sheet)
        self.assembler = Assembler(cells)
        self.stiffness = float(plate.material.bending_stiffness)
        self.t, self.penalty = 0.0, PAPER_PENALTY
        self._t, self._load_scale = cells.constant(0.0), cells.constant(0.0)
        self._weights = terms.Weights(*map(cells.constant, (*PAPER_PENALTY, 1.0)))
        self._in_plane, self._sliding = cells.constant(0.0), cells.constant(0.0)

        self.supports = [HeldEdges(cells, support, self._t) for support in plate.supports]
        self.force = cells.data("force", plate.force, (3,), inside=True)
        self.edge_forces, self.edge_moments = [], []
        for load in plate.edge_loads:
            edges = Edges(cells, cells.sheet.edges(load.on))
            if present(load.force):
                force = cells.data("an edge load's force", load.force, (3,))
                self.edge_forces.append((edges, force))
            if present(load.moment):
                moment = cells.data("an edge load's moment", load.moment, ())
                self.edge_moments.append((edges, moment))
        self.curvature = None
        if plate.material.curvature is not None and present(plate.material.curvature):
            self.curvature = cells.data("curvature", plate.material.curvature, (2, 2), inside=True)
        self.contacts = [Contact(cells, obstacle) for obstacle in plate.obstacles]
        self.terms = self._terms()

    def _terms(self) -> list[Term]:
        cells, scale = self.cells, self._load_scale
        found = [terms.bending(cells, self._weights)]
        found += [terms.support(edges, i, self._weights) for i, edges in enumerate(self.supports)]
        found.append(terms.dead_load(scale * self.force, cells.dx(2 + _degree(self.force))))
        found += [terms.dead_load(scale * force, edges.ds) for edges, force in self.edge_forces]
        found += [terms.edge_moment(edges, scale * moment) for edges, moment in self.edge_moments]
        if self.curvature is not None:
            ratio = cells.constant(self.plate.material.poisson_ratio)
            curvature = self._t * ufl.sym(self.curvature)
            found += terms.bilayer(cells, curvature, ratio, self.supports, _degree(self.curvature))
        found += [terms.contact(each) for each in self.contacts]
        return found

    @cached_property
    def _compiled(self) -> list[CompiledTerm]:
        return [self.assembler.compile(term) for term in self.terms]

    @cached_property
    def _in_plane_term(self) -> CompiledTerm:
        return self.assembler.compile(in_plane.edge_stretch(self.cells, self._in_plane))

    @cached_property
    def _sliding_terms(self) -> list[CompiledTerm]:
        found = in_plane.sliding(self.cells, self._sliding, self.supports)
        return [self.assembler.compile(term) for term in found]

    @cached_property
    def largest_eta0(self) -> float:
        """The power of ten up to which η₀'s rounding is well below the softest bending mode."""
        cells = self.cells
        noise = np.finfo(float).eps * np.sqrt(total(cells.comm, cells.diameters**-4.0))
        return float(10 ** np.floor(np.log10(cells.area / cells.length**4 / noise)))

    @property
    def dead_loads(self) -> list[CompiledTerm]:
        return [compiled for compiled in self._compiled if compiled.term.linear]

    @property
    def quadratic(self) -> list[CompiledTerm]:
        return [compiled for compiled in self._compiled if not compiled.term.nonlinear_in]

    @property
    def nonlinear(self) -> list[CompiledTerm]:
        found = [compiled for compiled in self._compiled if compiled.term.nonlinear_in]
        if self._in_plane.value:
            found.append(self._in_plane_term)
        if self._sliding.value:
            found += self._sliding_terms
        return found

    def set_load(self, t: float) -> None:
        self.t = t
        self._t.value[...] = t
        self._load_scale.value[...] = t / self.stiffness
        for edges in self.supports:
            edges.set_load(t)

    def set_penalty(self, penalty: Penalty) -> None:
        self.penalty = penalty
        eta0, eta1, stretch = penalty
        everywhere = PAPER_PENALTY[0] if stretch else eta0
        self._weights.eta0.value[...] = everywhere
        at_ends = eta0
        if stretch and eta0 > self.largest_eta0:
            at_ends = max(everywhere, self.largest_eta0 / 100)
        self._weights.ends.value[...] = at_ends - everywhere
        self._sliding.value[...] = eta0 - at_ends
        self._weights.eta1.value[...] = eta1
        self._in_plane.value[...] = stretch

    def largest(self, data: ufl.core.expr.Expr) -> float:
        """The largest entry of a constant or a function, in absolute value."""
        values = data.value if isinstance(data, ufl.Constant) else data.x.array
        return largest(self.cells.comm, np.abs(values))

    def moment_curvature(self) -> float:
        """About the curvature that edge moments cause at load factor 1."""
        return sum(self.largest(moment) for _, moment in self.edge_moments) / self.stiffness

    def driven_curvature(self) -> float:
        """The same, with a bilayer's."""
        preferred = 0.0 if self.curvature is None else self.largest(self.curvature)
        return self.moment_curvature() + preferred

    def moves_supports(self) -> bool:
        return any(
            present(support.displacement)
            or support.rotation is not None
            or getattr(support, "slope", None) is not None
            for support in self.plate.supports
        )

    def preferred_curvature(self) -> Array:
        """Its values at the barycentres, at the present load factor."""
        cells = self.cells
        if self.curvature is None:
            return np.zeros((2, 2))
        values = cells.sample(self.curvature, cells.centres, cells.owned)
        return self.t * (values + values.transpose(0, 2, 1)) / 2

    def pressure_scale(self) -> float:
        """About the mean pressure, over D, that the present loads could put on an obstacle."""
        length, area = self.cells.length, self.cells.area
        forces = self.largest(self.force)
        forces += sum(
            self.largest(force) * edges.length / area for edges, force in self.edge_forces
        )
        return self.t * (forces / self.stiffness + self.driven_curvature() / length**2) + length**-3

    def scalar_matrix(self) -> scipy.sparse.bsr_array:
        """A, which is a_h for one component."""
        return self.assembler.scalar_matrix(self.quadratic)

    def norm_matrix(self) -> scipy.sparse.bsr_array:
        """The matrix of the paper's H²_h inner product, with the sparsity of A."""
        penalty = self.penalty
        self.set_penalty((1.0, 1.0, 0.0))
        self._weights.consistency.value[...] = 0
        matrix = self.scalar_matrix()
        self._weights.consistency.value[...] = 1
        self.set_penalty(penalty)
        return matrix


def _degree(data: ufl.core.expr.Expr) -> int:
    return 0 if isinstance(data, ufl.Constant) else 2
