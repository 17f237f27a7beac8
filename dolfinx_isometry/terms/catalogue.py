"""The terms that a plate has. A new one is added here."""

from dolfinx_isometry.fem.data import present
from dolfinx_isometry.terms.base import Term
from dolfinx_isometry.terms.bending import Bending
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.contact import Contact
from dolfinx_isometry.terms.crease import CreaseSpring
from dolfinx_isometry.terms.curvature import PreferredCurvature
from dolfinx_isometry.terms.edge_moment import EdgeMoment
from dolfinx_isometry.terms.forces import Forces
from dolfinx_isometry.terms.in_plane import InPlanePenalty
from dolfinx_isometry.terms.membrane import Membrane
from dolfinx_isometry.terms.point_pins import PointPins
from dolfinx_isometry.terms.pressure import Pressure
from dolfinx_isometry.terms.supports import LineSupport


def terms_of(body: Body) -> list[Term]:
    plate = body.plate
    terms: list[Term] = [Bending(body), Membrane(body) if body.extensible else InPlanePenalty(body)]
    terms += [LineSupport(body, hold, hold.edges) for hold in body.holds if hold.edges]
    terms += [PointPins(body, hold, hold.points) for hold in body.holds if hold.points]
    terms.append(Forces(body))
    terms += [EdgeMoment(body, load) for load in plate.edge_loads if present(load.moment)]
    if present(plate.pressure) or any(present(load.pressure) for load in plate.area_loads):
        terms.append(Pressure(body))
    if body.section.curvature is not None:
        terms.append(PreferredCurvature(body, body.section.curvature))
    terms += [CreaseSpring(body, *each) for each in zip(plate.creases, body.folds, strict=True)]
    if plate.obstacles:
        terms.append(Contact(body, [each for term in terms for each in term.restraints]))
    return terms
