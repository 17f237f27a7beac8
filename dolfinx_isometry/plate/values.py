"""Checks on the numbers and fields that describe a plate."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import ufl

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.formulas import has_formula, parse

Vector: TypeAlias = Sequence[float] | Array
Field: TypeAlias = float | str | Sequence[Any] | Array | Callable[[Array], Any] | ufl.core.expr.Expr
"""Numbers, formulas, a UFL expression, a DOLFINx function, or a callable of points (3, n)."""

_SHAPES = {(): "a number", (2,): "2 numbers", (3,): "3 numbers", (2, 2): "a 2×2 matrix"}
_SHAPES[5,] = "5 numbers, [Xt, Xc, Yt, Yc, S]"
# No sheet is wound so often, and a solve would step through every turn.
_MOST_TURNS = 1000


def varies(value: Field | None) -> bool:
    """Whether a field is given as a function, a formula or an expression, and not as numbers."""
    return callable(value) or has_formula(value) or isinstance(value, ufl.core.expr.Expr)


def finite(name: str, value: Any, shape: tuple[int, ...] = ()) -> Array:
    """`value` as an array of finite floats of the given shape."""
    try:
        array = np.asarray(value)
        usable = array.dtype.kind in "iuf" and array.shape == shape
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise InputError(f"{name} must be {_SHAPES[shape]}, not {value!r}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, not {value!r}")
    return array.astype(np.float64)


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    number = float(finite(name, value))
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return number


def count(name: str, value: Any) -> int:
    """`value` as a whole number above zero."""
    if not positive(name, value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(value)


def check_degrees(name: str, value: Any, shape: tuple[int, ...] = ()) -> None:
    """Check an angle, which may be of several turns."""
    if np.abs(finite(name, value, shape)).max() > 360 * _MOST_TURNS:
        raise InputError(f"{name} must be within {_MOST_TURNS} turns of 0, not {value!r}")


def direction(name: str, value: Any) -> Array:
    """`value` as a unit vector in space."""
    vector = finite(name, value, (3,))
    if not vector.any():
        raise InputError(f"{name} must not be the zero vector")
    vector /= np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def check_field(name: str, value: Field, shape: tuple[int, ...]) -> None:
    """Check what can be checked of a field before it is evaluated on a mesh."""
    if isinstance(value, ufl.core.expr.Expr):
        if value.ufl_shape != shape:
            raise InputError(f"{name} must have shape {shape}, not {value.ufl_shape}")
    elif has_formula(value):
        entries = np.array(value, dtype=object)
        if entries.shape != shape:
            raise InputError(f"{name} must be {_SHAPES[shape]}, not {value!r}")
        for entry in entries.ravel():
            parse(name, entry) if isinstance(entry, str) else finite(name, entry)
    elif not callable(value):
        finite(name, value, shape)


def check_tensor(name: str, value: Any) -> None:
    """Check a symmetric 2×2 field, if it is given."""
    if value is not None:
        check_field(name, value, (2, 2))
    if value is not None and not varies(value):
        matrix = np.asarray(value, dtype=float)
        if abs(matrix[0, 1] - matrix[1, 0]) > 1e-12 * np.abs(matrix).max():
            raise InputError(f"{name} must be symmetric, not {value!r}")
        # The preferred metric is I + 2 strain.
        if name == "strain" and np.linalg.eigvalsh(matrix)[0] <= -0.5:
            raise InputError(f"strain must be above -0.5, where no length is left: {value!r}")


def check_poisson_ratio(value: float) -> None:
    """Check an isotropic material's."""
    if not -1 < finite("poisson_ratio", value) <= 0.5:
        raise InputError(f"poisson_ratio must be above -1 and at most 0.5, not {value!r}")


def check_friction(value: float) -> None:
    """Check a coefficient of friction."""
    if finite("friction", value) < 0:
        raise InputError(f"friction must not be negative, not {value!r}")


def points_of(at: Any, name: str = "a point in at") -> Array:
    """One point, a list of them or None, as rows [x, y] or [x, y, z]."""
    if at is None:
        return np.zeros((0, 2))
    listed = at.tolist() if isinstance(at, np.ndarray) else at
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError(f"at must be a point [x, y] or [x, y, z], or a list of them, not {at!r}")
    listed = listed if isinstance(listed[0], list | tuple | np.ndarray) else [listed]
    size = 3 if len(listed[0]) >= 3 else 2
    return np.array([finite(name, point, (size,)) for point in listed])


def check_place(what: str, on: Any, at: Any) -> None:
    """Check that something is placed either by a selector or at points."""
    if on is None and at is None:
        raise InputError(f"{what} needs on, a selector, or at, a point [x, y]")
    if on is not None and at is not None:
        raise InputError(f"{what} takes at or on, but not both")
    points_of(at)
