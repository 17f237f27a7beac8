"""The terms that a plate has in either model. A new one is added here."""

from collections.abc import Callable

from dolfinx_isometry.fem.data import present
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.models.base import Model, MoreTerms
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.solver.system import Parameters, S
from dolfinx_isometry.terms.base import Integral
from dolfinx_isometry.terms.contact.barrier import Contact
from dolfinx_isometry.terms.contact.rubbing import ObstacleFriction
from dolfinx_isometry.terms.forces import Forces
from dolfinx_isometry.terms.point_pins import PointPins
from dolfinx_isometry.terms.pressure import Pressure
from dolfinx_isometry.terms.springs import Bedding, Springs
from dolfinx_isometry.terms.user_energy import UserEnergy


def add_shared_terms(
    model: Model[S],
    more: MoreTerms,
    springs: Callable[[Parameters], Array],
    torsion: Callable[[Edges, float], Integral],
    divisions: int,
) -> None:
    """Add the pins, springs, loads and obstacles to a model that has its own terms already.

    Args:
        springs: Gives the stiffness of a pin in each cell.
        torsion: Gives the energy of a spring about some edges.
        divisions: The divisions of a cell's side in the lattice of contact points. With 0, contact
            is at the barycentre, and a pressure is constant in each cell.
    """
    body, plate = model.body, model.body.plate
    model.add(*(PointPins(each, each.points, springs) for each in body.supports if each.points))
    model.add(*(Springs(body, each, torsion) for each in plate.springs))
    model.add(Forces(body), *(Bedding(body, each) for each in plate.foundations))
    pressures = [plate.pressure, *(load.pressure for load in plate.area_loads)]
    if any(map(present, pressures)) or body.loading.had("pressure"):
        model.add(Pressure(body, model.deformation, means=not divisions))
    model.add(*(UserEnergy(body, each, index) for index, each in enumerate(plate.energies)))
    if plate.obstacles:
        model.add(contact := Contact(body, model.restraints, divisions))
        if any(each.friction for each in plate.obstacles):
            model.add(ObstacleFriction(contact))
    model.add(*(make(body) for make in more))
