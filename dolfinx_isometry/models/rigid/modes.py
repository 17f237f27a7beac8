"""The connected pieces of a sheet, and whether the supports hold each against its loads."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import present
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.fem.vectors import cross
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.sheet.geometry.exchange import extent
from dolfinx_isometry.sheet.meshes.model import details_of
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.terms.base import Integral, Restraint

# The shift that makes rigid motions regular, times L². It is far below a cantilever's softest mode,
# which has 2.5.
RIGID_SHIFT = 1e-2
# A net load below this fraction of the gross one counts as zero. The bound is looser on curved
# cells, which miss their true sizes a little.
BALANCED, BALANCED_IF_CURVED = 1e-9, 1e-4
# A net load above this part of the gross one is no error of the mesh.
UNBALANCED = 0.005
# A piece has swung right round if the cosine of its mean rotation is below this.
TURNED_ROUND = np.cos(np.radians(150))
# A motion is free if the supports resist it by less than this fraction of their total resistance.
FREE = 1e-12


@dataclass(frozen=True)
class Pieces:
    """The sheet's connected pieces: each owned cell's label, and their number. Edges connect."""

    comm: MPI.Comm
    labels: Array
    count: int

    def sum(self, owners: Array, values: Array) -> Array:
        """Return the total on each piece of values that belong to the cells `owners`."""
        sums = np.zeros((self.count, *values.shape[1:]))
        np.add.at(sums, self.labels[owners], values)
        return reduce(self.comm, sums)

    def mean(self, cells: Cells, values: Array) -> Array:
        """Return the mean over each piece's area of a value for each cell."""
        weighted = self.sum(cells.owned, np.einsum("n,n...->n...", cells.areas, values))
        return np.einsum("p,p...->p...", 1 / self.sum(cells.owned, cells.areas), weighted)


@dataclass(frozen=True)
class RigidModes:
    """The rigid motions that the supports leave free, and what the loads do to them.

    Attributes:
        loose_pieces: Whether each piece has a rigid motion that its supports leave free.
        floating: Whether some piece can translate.
        may_fall: Whether only curved obstacles oppose some piece's net force, so it may slide off.
        hinged: Whether parts of a piece may swing about free creases.
        turning: Whether some piece can turn.
        swinging: Whether the dead loads turn some piece from the start, like a pendulum.
        unsure: Whether a user's energy, or another piece, may hold the motions that the supports
            leave free. They are then only kept regular.
    """

    pieces: Pieces
    loose_pieces: Array
    floating: bool = False
    may_fall: bool = False
    hinged: bool = False
    turning: bool = False
    swinging: bool = False
    unsure: bool = False

    @property
    def loose(self) -> bool:
        """Whether any motion is free, of a whole piece or about a crease."""
        return self.hinged or self.unsure or bool(self.loose_pieces.any())


def label_pieces(cells: Cells, cuts: Array | bool = False) -> Pieces:
    """Return the mesh's connected pieces, as if cut along the sides that `cuts` marks."""
    size, beyond = cells.local_count, cells.neighbours // 3
    beyond = np.where((beyond < 0) | cuts, cells.owned[:, None], beyond).ravel()
    pointers = np.minimum(3 * np.arange(size + 1), len(beyond))
    graph = scipy.sparse.csr_array((np.ones(len(beyond)), beyond, pointers), shape=(size, size))
    count, local = connected_components(graph, directed=False) if size else (0, cells.owned)
    labels = cells.numbers
    while True:
        lowest = np.full(count, cells.global_count)
        np.minimum.at(lowest, local, labels)
        if largest(cells.comm, (lowest[local] != labels)[: cells.count]) <= 0:
            break
        labels = cells.with_ghosts(lowest[local][: cells.count])
    names = np.unique(np.concatenate(cells.comm.allgather(lowest)))
    return Pieces(cells.comm, np.searchsorted(names, labels[: cells.count]), len(names))


def joined_pieces(model: Model[S]) -> Pieces:
    """Return the pieces that move as one, since edges, ties or rigid parts connect them."""
    pieces = label_pieces(model.cells)
    first, second = np.vstack([term.links(pieces.labels) for term in model.terms]).T
    graph = scipy.sparse.csr_array((np.ones(len(first)), (first, second)), shape=[pieces.count] * 2)
    count, labels = connected_components(graph, directed=False)
    return Pieces(pieces.comm, labels[pieces.labels], count)


def null_projections(matrices: Array, below: Array | float) -> Array:
    """Return the projections on symmetric matrices' eigenvectors with values up to `below`."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * (values <= below)[:, None]) @ vectors.transpose(0, 2, 1)


def resistances(cells: Cells, restraint: Restraint, state: S) -> Array:
    """Return each held point's 6×6 stiffness against the rigid motions, for a unit spring.

    The motions are three translations, and three rotations about the centroid times the sheet's
    size.
    """
    owners, held = restraint.owners, restraint.held
    motions = np.zeros((len(owners), 3, 6))
    if restraint.directions is None:
        nodes = cells.rest[owners] + state.nodes[owners]
        places = lagrange.evaluate(nodes, restraint.points[:, None])[:, 0]
        places += state.rotations[owners] @ restraint.offset
        arms = (places - cells.in_space(cells.centroid)) / cells.length
        motions[:, :, :3] = np.eye(3)
    else:
        frames = state.rotations[owners]
        arms = np.einsum("nij,nj->ni", frames, restraint.directions)
        held = frames @ held @ frames.transpose(0, 2, 1)
    motions[:, :, 3:] = cross(arms[:, None], np.eye(3))
    return motions.transpose(0, 2, 1) @ held @ motions


def find_rigid_modes(model: Model[S]) -> RigidModes:
    """Find the free rigid motions, and refuse loads that would drive one for ever."""
    cells, pieces = model.cells, joined_pieces(model)
    if any(term.has_mass for term in model.terms):
        return RigidModes(pieces, np.zeros(pieces.count, bool))
    resisted, flat = np.zeros((pieces.count, 6, 6)), model.restored()
    for each in model.restraints:
        resisted += pieces.sum(each.owners, resistances(cells, each, flat))
    below = FREE * np.einsum("pii->p", resisted)[:, None]
    free, sliding = null_projections(resisted, below), null_projections(resisted[:, :3, :3], below)
    loose, hinged = free.any(axis=(1, 2)), any(term.mechanism for term in model.terms)
    if any(term.is_opaque or (term.bears_pieces and pieces.count > 1) for term in model.terms):
        return RigidModes(
            pieces, loose & False, bool(sliding.any()), hinged=hinged, unsure=bool(loose.any())
        )
    times = model.body.loading.times * bool(loose.any())
    found = [(False, False), *(_check_loads(model, pieces, free, sliding, t) for t in times)]
    may_fall, swinging = map(any, zip(*found, strict=True))
    turning = bool(np.abs(free[:, 3:, 3:]).max() > BALANCED)
    return RigidModes(pieces, loose, bool(sliding.any()), may_fall, hinged, turning, swinging)


def least_shift(model: Model[S], modes: RigidModes) -> float:
    """Return the multiple of M that makes the free motions regular, yet hides no buckling."""
    length, lightness = model.cells.length, 1.0
    if modes.swinging and model.is_tethered:  # A shift that outweighed the load would stall it.
        lightness = min(1.0, model.load_scales.force * length**3)
    # A moment that follows the sheet couples rigid turns to twist, by its square.
    return modes.loose * (RIGID_SHIFT * lightness / length**2 + model.load_scales.moments**2)


def turned_round(model: Model[S], modes: RigidModes, state: S) -> list[str]:
    """Return a warning if the loads have swung a piece round, as a push does on rollers."""
    if model.load_scales.turn or not modes.turning:
        return []
    cosines = (modes.pieces.mean(model.cells, np.einsum("nii->n", state.rotations)) - 1) / 2
    return [
        f"The loads have swung {piece_name(model.cells, modes.pieces, piece)} right round, so "
        "what was a push may now be a pull. If that is not meant, hold it against turning."
        for piece in np.flatnonzero(modes.loose_pieces & (cosines < TURNED_ROUND))[:1].tolist()
    ]


def following(model: Model[S]) -> list[Integral]:
    """Return the integrals of the follower loads, which turn with the sheet."""
    return [each for term in model.terms if term.follower for each in term.integrals]


def resultants(model: Model[S], loads: tuple[Array, Array], state: S, about: Array) -> Array:
    """Return the force of some `Model.loads` on each cell, and its moment about a point."""
    forces, couples = loads
    arms = model.cells.rest + state.nodes - about[..., None, :]
    return np.hstack([forces.sum(axis=1), cross(arms, forces).sum(axis=1) + couples])


def follower_names(model: Model[S]) -> str:
    """Return the follower loads' names, for a message."""
    return " and ".join(dict.fromkeys(term.follower for term in model.terms if term.follower))


def net_loads(model: Model[S], pieces: Pieces, state: S, about: Array) -> tuple[Array, Array]:
    """Return the resultants on each piece, and the gross loads: of dead and follower loads.

    A resultant is a force, and a moment over the sheet's size about that piece's point.
    """
    cells, scale = model.cells, np.repeat([1.0, 1 / model.cells.length], 3)
    net, gross = [], []
    for on_cells in (model.dead_loads(state), model.follower_loads(state)):
        loads = resultants(model, on_cells, state, about[pieces.labels])
        loads *= model.body.section.reference * scale
        net.append(pieces.sum(cells.owned, loads))
        gross.append(pieces.sum(cells.owned, np.abs(loads)).sum(axis=1))
    return np.array(net), np.array(gross)


def _check_loads(
    model: Model[S], pieces: Pieces, free: Array, sliding: Array, t: float
) -> tuple[bool, bool]:
    """Refuse unopposed loads. Return whether a piece may slide off, and whether one swings."""
    cells, walls = model.cells, model.load_scales.walls
    planes = (
        None
        if model.has_memory and walls or any(each is None for each in walls)
        else np.array(walls).reshape(-1, 3)
    )
    flat = model.restored()
    centres = np.tile(cells.in_space(cells.centroid), (pieces.count, 1))
    with model.changed(t=t, blend=1.0):
        (dead, turning), gross = net_loads(model, pieces, flat, centres)
    may_fall, balanced = False, BALANCED_IF_CURVED if cells.curved else BALANCED
    for piece in np.flatnonzero(free.any(axis=(1, 2))).tolist():
        net = sliding[piece] @ (dead + turning)[piece, :3]
        if _escapes(net, planes, sliding[piece], balanced * (gross[0] + gross[1])[piece]):
            may_fall = True
            if planes is not None:
                force = ", ".join(f"{value:.3g}" for value in _tidy(net))
                ribs = details_of(cells.sheet).surface.junction_length
                hint = ". The pressure pushes on ribs too: for the skin alone, use [[area_load]]"
                raise InputError(
                    f"nothing holds {piece_name(cells, pieces, piece)} against its net force "
                    f"({force}): add a clamp, a pin or an obstacle in its way, or a missing mirror"
                    + hint
                    * bool(ribs and present(model.body.plate.pressure))
                )
        unopposed = not gross[0][piece] and not walls
        if unopposed and np.linalg.norm(free[piece] @ turning[piece]) > balanced * gross[1][piece]:
            raise InputError(
                f"nothing holds {piece_name(cells, pieces, piece)} against its "
                f"{follower_names(model)}, which would spin it for ever: add a clamp"
            )
    spins = np.linalg.norm(free @ dead[..., None], axis=(1, 2)) > UNBALANCED * gross[0]
    return may_fall, not walls and bool(spins.any())


def _tidy(vector: Array) -> Array:
    return np.where(np.abs(vector) > BALANCED * np.abs(vector).max(), vector, 0.0)


def _escapes(force: Array, planes: Array | None, sliding: Array, negligible: float) -> bool:
    """Return whether a force is left that the obstacles' planes are not known to balance."""
    if planes is None or not len(planes):
        return bool(np.linalg.norm(force) > negligible)
    from scipy.optimize import nnls  # Slow to import, and seldom needed.

    return bool(nnls(sliding @ planes.T, -force)[1] > negligible)


def piece_name(cells: Cells, pieces: Pieces, piece: int) -> str:
    """Return what to call a piece in a message."""
    if pieces.count == 1:
        return "the sheet"
    low, high = extent(cells.comm, cells.centres[pieces.labels == piece])
    return (
        f"the piece around {in_words((low + high) / 2)}, one of {pieces.count} that share no edge,"
    )
