"""Creases from the fold lines of a drawing."""

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.model import Crease
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.plate.values import finite, positive
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.building.drawing import FOLD_GROUP
from dolfinx_isometry.sheet.meshes.model import details_of


def pattern(
    sheet: Sheet,
    *,
    stiffness: float,
    fold: float = 1.0,
    hinge_stiffness: float = 0.0,
    ramp: RampLike = None,
) -> list[Crease]:
    """A crease for each angle of the sheet's mountains and valleys, and one for its hinges.

    Args:
        sheet: From a drawing, or any with edge groups such as "mountain", "valley 90" and
            "hinge". A group without an angle means 180 degrees.
        stiffness: Of the mountains and valleys, as a moment per length and radian.
        fold: The share of each drawn angle that is its rest angle. A valley's is positive.
        hinge_stiffness: Of the hinges, whose rest angle is 0.
        ramp: Of the rest angles.

    Raises:
        InputError: If the sheet has no fold lines.
    """
    if not isinstance(sheet, Sheet):
        raise InputError(f"a pattern needs a Sheet, not a {type(sheet).__name__}")
    check_pattern(stiffness, fold, hinge_stiffness)
    creases = [
        Crease(name, stiffness=hinge_stiffness)
        if degrees is None
        else Crease(name, stiffness=stiffness, degrees=fold * degrees, ramp=ramp)
        for name, degrees in fold_lines(sheet).items()
    ]
    if not creases:
        raise InputError(
            'the sheet has no fold lines for a pattern: no edge group is "mountain", "valley" or '
            '"hinge". In a drawing, those are red, blue and magenta'
        )
    return creases


def check_pattern(
    stiffness: float, fold: float = 1.0, hinge_stiffness: float = 0.0, ramp: RampLike = None
) -> None:
    """Refuse numbers that a pattern cannot take."""
    Ramp.of(ramp)
    positive("stiffness", stiffness)
    if abs(finite("fold", fold)) > 2:
        raise InputError(f"fold is a share of the drawn angles, such as 0.5, not {fold!r}")
    if finite("hinge_stiffness", hinge_stiffness) < 0:
        raise InputError(f"hinge_stiffness must not be negative, not {hinge_stiffness!r}")


def fold_lines(sheet: Sheet) -> dict[str, float | None]:
    """The signed angle of each group of fold lines, and None for the hinges."""
    names = [group.name or "" for group in details_of(sheet).groups if group.dimension == 1]
    folds = [found for name in names if (found := FOLD_GROUP.fullmatch(name))]
    # In a drawing, "valley" only gathers the valleys of every angle.
    gathering = {found[1].lower() for found in folds if found[2]}
    angles: dict[str, float | None] = {
        found[0]: float(found[2] or 180) * (1 if found[1].lower() == "valley" else -1)
        for found in folds
        if found[0].lower() not in gathering
    }
    return angles | {name: None for name in names if name.lower() == "hinge"}
