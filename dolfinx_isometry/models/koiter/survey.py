"""Computes a shell's result fields, summary values, error indicators and warnings."""

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.fem.vectors import NORMAL_TO, principal_values, spare_axis, symmetric
from dolfinx_isometry.models.discretisation import Survey
from dolfinx_isometry.models.koiter.energy import ShellEnergy, ShellIterate
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.models.koiter.stresses import Stresses, von_mises
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.records import Record
from dolfinx_isometry.sheet.geometry.exchange import extent
from dolfinx_isometry.sheet.meshes import surface
from dolfinx_isometry.sheet.meshes.model import details_of
from dolfinx_isometry.solver.system import Iterate

# The model assumes small strains, and few materials stay elastic beyond this one.
LARGE_STRAIN = 0.02
# Transverse shear, which the model leaves out, matters beyond this ratio of thickness to size.
THICK = 0.1
# Flat cells stretch when they bend. Beyond this fraction of the bending energy, they are too stiff.
LOCKED = 0.02


def fields_at(model: ShellEnergy, carried: Array, points: Array) -> dict[str, Array]:
    """Return the result fields at barycentric points, in the user's units."""
    section = model.body.section
    stresses = Stresses(model.geometry, section, points)
    moments, forces = stresses.moments(carried), stresses.forces(carried)
    curvatures = symmetric(stresses.deformations(moments, forces)[0])
    if "curvature" in section.prefers:
        curvatures += section.preferred("curvature", model.parameters, points)
    if model.cells.plane is None:
        curvatures += model.geometry.rest_curvatures(points)
    peaks = von_mises(faces := stresses.in_layers(carried))
    fields = {
        "second_fundamental_form": curvatures,
        "principal_curvatures": principal_values(curvatures),
        "bending_moment": section.reference * symmetric(moments),
        "membrane_force": section.reference * symmetric(forces),
        "strain": symmetric(stresses.strains(carried)),
        "von_mises": peaks.max(axis=2),
    }
    for index in range(peaks.shape[2]):
        if any(each.layers for each in section.materials):
            fields[f"layer_{index + 1}_von_mises"] = peaks[:, :, index]
        for side, name in enumerate(("bottom", "top")):
            fields[f"layer_{index + 1}_stress_{name}"] = symmetric(faces[:, :, index, side])
    return fields


def survey(model: ShellEnergy, iterate: ShellIterate, probes: Points) -> Survey:
    """Return the fields and the summary values of a state.

    A cell's field is its mean. The largest strain and the bounds are sampled inside the cells.
    """
    cells, order, state = model.cells, model.order, iterate.state
    points, weights = lagrange.quadrature(2, 2 * order - 2)
    inside = fields_at(model, state.carried, points)
    fields = model.stored(state)
    fields |= {name: np.einsum("q,nq...->n...", weights, each) for name, each in inside.items()}
    if order > 1:
        nodal = fields_at(model, state.carried, lagrange.nodes(order))
        fields |= {f"{name}_nodes": cells.stored(values) for name, values in nodal.items()}
    lattice = lagrange.nodes(3 * (order - 1))
    strains = symmetric(
        Stresses(model.geometry, model.body.section, lattice).strains(state.carried)
    )
    shape = lagrange.evaluate(cells.rest + state.nodes, lagrange.nodes(6 * order - 6 or 1))
    measures = {
        "bounds": extent(cells.comm, shape).tolist(),
        "membrane_energy": model.body.section.reference * float(iterate.elastic[1]),
        "max_strain": largest(cells.comm, np.abs(principal_values(strains))),
    }
    return Survey(fields, measures | _at_probes(model, state, probes) | _tsai_wu(model, state))


def _at_probes(model: ShellEnergy, state: ShellState, probes: Points) -> Record:
    """Return the stresses at the probes: the largest, each layer's, and their components."""
    at = probes.barycentric[:, None], probes.owners
    faces = Stresses(model.geometry, model.body.section, *at).in_layers(state.carried)[:, 0]
    layers, shape = von_mises(faces), faces.shape[1:]
    components = probes.mean(faces.reshape(len(faces), 6 * shape[0])).reshape(-1, *shape)
    return {
        "probe_stresses": probes.mean(layers.max(axis=1, keepdims=True))[:, 0].tolist(),
        "probe_layer_stresses": probes.mean(layers).tolist(),
        "probe_layer_stress_components": components.tolist(),
    }


def _tsai_wu(model: ShellEnergy, state: ShellState) -> Record:
    """Return the largest Tsai-Wu index of the layers that have a strength, sought inside cells."""
    cells, section = model.cells, model.body.section
    stacks = [each.stack for each in section.materials]
    if all(layer.strength is None for stack in stacks for layer in stack):
        return {}
    lattice = lagrange.nodes(6 * (model.order - 1))
    faces = Stresses(model.geometry, section, lattice).in_layers(state.carried)
    indices = np.full(faces.shape[:3], -np.inf)
    for label, stack in enumerate(stacks):
        own = (section.labels == label) & ~model.body.rigid_cells
        for number, layer in enumerate(stack):
            if layer.strength is not None:  # The index is convex, so it is largest on a face.
                indices[own, :, number] = layer.tsai_wu(faces[own, :, number]).max(axis=2)
    layers = [largest(cells.comm, indices[..., number]) for number in range(indices.shape[2])]
    places = cells.in_space(cells.place(cells.owned, lattice))[(indices == max(layers)).any(axis=2)]
    if not np.isfinite(max(layers)):
        return {}
    return {
        "max_tsai_wu": max(layers),
        "max_tsai_wu_at": min(sum(cells.comm.allgather(places[:1].tolist()), [])),
        "layer_tsai_wu": [each if np.isfinite(each) else None for each in layers],
    }


def difference_energies(
    model: ShellEnergy, carried: Array, reference: ShellEnergy, theirs: Array
) -> Array:
    """Return the energy in each cell of the difference between two orders' stresses."""
    points, weights = lagrange.quadrature(2, 2 * max(model.order, reference.order) - 2)
    own, other = (Stresses(each.geometry, each.body.section, points) for each in (model, reference))
    differences = (
        own.moments(carried) - other.moments(theirs),
        own.forces(carried) - other.forces(theirs),
    )
    return model.cells.areas * (own.energies(*differences) @ weights) / 2


def jump_energies(model: ShellEnergy, carried: Array) -> Array:
    """Estimate each cell's error in the energy from the jumps of moment and force at its sides.

    Jumps at a crease, a change of material or a held line are real, and do not count.
    """
    body, geometry, cells, order = model.body, model.geometry, model.cells, model.order
    stresses = Stresses(geometry, body.section, geometry.element.points)
    smooth = (cells.neighbours >= 0) & ~body.hinged
    smooth &= cells.across(body.section.labels) == body.section.labels[:, None]
    signed = geometry.sense[..., None] * np.dstack(
        [stresses.moments(carried), stresses.forces(carried)]
    )
    densities = stresses.energies(
        *np.dsplit(geometry.unknowns.shared(geometry.turn_dofs, signed), 2)
    )
    # A side's jump is the error of the next polynomial, whose mean square is 1/(2k + 1) of that.
    means = geometry.at_points(smooth) * densities @ geometry.element.weights
    return cells.areas * means / (4 * (2 * order + 1))


def _locking(model: ShellEnergy, iterate: Iterate[ShellState]) -> float:
    """Return the false stretching energy of flat cells, as a fraction of the bending energy.

    A side of length h is shorter than its arc by a strain of κ²h²/24.
    """
    cells, centres = model.cells, model.centres
    squares = centres.curvatures(iterate.state.carried)[:, 0] ** 2 @ [1, 1, 2]
    false = model.elasticity.moduli * (squares * cells.diameters**2 / 24) ** 2
    return total(cells.comm, cells.areas * false) / (
        total(cells.comm, cells.areas * squares) or 1.0
    )


def warnings(model: ShellEnergy, iterate: Iterate[ShellState], max_strain: float) -> list[str]:
    """Warn of each limit of the model or of its mesh that a state has passed."""
    cells, found = model.cells, []
    if max_strain > LARGE_STRAIN:
        found.append(
            f"The strain reaches {max_strain:.1%}. The model is for strains below "
            f"{LARGE_STRAIN:.0%}, and few materials stay elastic beyond them. Check the loads and "
            "the units."
        )
    if model.order == 1 and _locking(model, iterate) > LOCKED:
        found.append(
            "The sheet is too thin for flat cells of this size, which make it too stiff. Set order "
            "to 2 or 3, on a coarser mesh if memory is short."
        )
    if angle := surface.facet_angle(cells.sheet):
        found.append(
            f"The mesh seems to stand for a smooth surface, and is solved as flat facets that meet "
            f"at about {np.degrees(angle):.2g} degrees. Refinement keeps them. Deflections may be "
            "off several times over, most of all where a thin shell twists, and so may stresses, "
            "since each facet bends under pressure and each edge is a ridge. Set smooth = true, "
            "or mesh it with second-order cells."
        )
    if details_of(cells.sheet).cornered:
        found.append(
            "A hole or a notch seems to be a polygon that stands for a curve, and is solved as "
            "that polygon. Its corners are singular, so the stress there may be several times too "
            "high or too low. Set smooth = true for the curve, or smooth = false for the polygon."
        )
    if model.body.plate.material.axis is not None:
        across = np.abs(cells.axes[:, :, 2] @ model.body.section.axis) ** 2 > 1 - NORMAL_TO**2
        if total(cells.comm, cells.areas[across]) > 0.1 * cells.area:
            found.append(
                "The material's axis is normal to a part of the sheet, where "
                f"{'z' if spare_axis(model.body.section.axis)[2] else 'x'} serves in its place."
            )
    thickness = largest(cells.comm, model.body.section.thickness)
    if thickness > THICK * np.sqrt(cells.area):
        found.append(
            f"The sheet is {thickness:.3g} thick and about {np.sqrt(cells.area):.3g} across. Plate "
            "theory leaves out shear, and so is too stiff for a sheet this thick. Check that both "
            "are in the same unit."
        )
    return found
