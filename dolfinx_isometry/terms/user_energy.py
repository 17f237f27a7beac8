"""The term for an `Energy` that the user has written in UFL."""

from dataclasses import fields

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_constants, extract_type
from ufl.core.expr import Expr

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.data import Datum
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.parallel import together
from dolfinx_isometry.plate.energy import Energy, SheetSymbols
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.base import Integral, Term, Unknowns
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.deformation import Deformation

_SHAPES = {"tangents": (3, 2), "factor": ()}


class UserEnergy(Term):
    """A user's density, whose symbols, constants and functions become the data of our own form.

    So one compiled form serves every mesh, and every value of those constants and functions.
    """

    name, is_opaque = "an Energy", True

    def __init__(self, body: Body, given: Energy, index: int) -> None:
        cells, names = body.cells, [entry.name for entry in fields(SheetSymbols)]
        kinds = tuple((name, lagrange.element(1, _SHAPES.get(name, (3,)))) for name in names)
        symbols = Symbols(kinds, cells.dimension).data
        with together(cells.comm):
            try:
                written = given.density(SheetSymbols(**symbols))
            except (TypeError, AttributeError) as error:
                raise InputError(
                    f"an Energy's function failed: {error}. It has the sheet's {', '.join(names)}, "
                    "and needs UFL's functions, such as ufl.exp, in place of NumPy's"
                ) from error
            density = _checked(written, symbols)
        theirs = {f"c{i}": each for i, each in enumerate(extract_constants(density))}
        self._constants = [(cells.constant(each.value), each) for each in theirs.values()]
        data = dict(zip(theirs, (own for own, _ in self._constants), strict=True))
        used = extract_coefficients(density)
        for number, each in enumerate(each for each in used if isinstance(each, fem.Function)):
            datum = Datum(cells, "a function in an Energy", each, each.ufl_shape)
            theirs[f"f{number}"] = each
            data[f"f{number}"] = cells.function(datum.interpolant(inside=True))

        def energy(sheet: Deformation, s: Symbols) -> ufl.Form:
            own = {"x": s.rest, "y": sheet.y, "u": sheet.u, "factor": s.factor}
            own |= {"normal": sheet.normal, "tangents": sheet.material_tangents}
            mapping = {symbols[name]: each for name, each in own.items()}
            mapping |= {each: s.data[name] for name, each in theirs.items()}
            for position in extract_type(density, ufl.SpatialCoordinate):
                mapping[position] = ufl.as_vector([s.rest[i] for i in range(s.dimension)])
            # The last term is zero, and keeps the Hessian of a linear energy from being empty.
            whole = ufl.replace(density, mapping) / s.reference + s.zero * ufl.dot(sheet.u, sheet.u)
            area = s.covered if "covered" in s.data else sheet.area
            return whole * area * s.dx(degree=(2 + 2 * ("covered" in s.data)) * sheet.degree)

        self._ramped = body.loading.numbers(f"energy {index}", given.ramp, 1.0)
        self._factor = cells.constant(0.0)
        data |= {"factor": self._factor, "zero": cells.constant(0.0)}
        data |= {"reference": cells.constant(body.section.reference)}
        moves = symbols["u"] in used or symbols["y"] in used
        unknowns = Unknowns.ALL if moves else Unknowns.ROTATION
        self.integrals = [
            Integral(energy, data | weights, over={"dx": owners}, nonlinear_in=unknowns)
            for owners, weights in body.patch(given.on, self.name)[1]
        ]

    def set_parameters(self, parameters: Parameters) -> None:
        self._factor.value[...] = self._ramped(parameters)
        for own, theirs in self._constants:
            own.value[...] = theirs.value


def _checked(density: object, symbols: dict[str, Expr]) -> Expr:
    """Return the density with its derivatives expanded, or refuse what cannot be an energy."""
    if not isinstance(density, Expr) or density.ufl_shape or density.ufl_free_indices:
        shape = f" of shape {density.ufl_shape}" if isinstance(density, Expr) else ""
        raise InputError(
            "an Energy's function must return a UFL scalar, with no measure such as dx, and not a "
            f"{type(density).__name__}{shape}"
        )
    density = expand_derivatives(density)
    own, used = set(symbols.values()), extract_coefficients(density)
    if not (own - {symbols["x"], symbols["factor"]}) & set(used):
        raise InputError("an Energy must depend on the sheet's y, u, normal or tangents")
    if any(
        own & set(extract_coefficients(each)) for each in extract_type(density, ufl.classes.Grad)
    ):
        raise InputError(
            "an Energy cannot differentiate the sheet's symbols: use sheet.tangents for ∇y, and "
            "the material's curvature for an energy of bending"
        )
    geometry = extract_type(density, ufl.classes.GeometricQuantity)
    others = [each for each in geometry if not isinstance(each, ufl.SpatialCoordinate)]
    others += [each for each in used if each not in own and not isinstance(each, fem.Function)]
    others += [each for each in extract_constants(density) if not isinstance(each, fem.Constant)]
    if others := [*others, *extract_type(density, ufl.Argument)]:
        raise InputError(
            "an Energy may use the sheet's symbols, and DOLFINx constants and functions, but not "
            f"a {type(others[0]).__name__}"
        )
    return density
