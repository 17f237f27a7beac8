"""Going on with a stored sheet whose source is read differently now."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.parallel import total
from dolfinx_isometry.sheet.geometry.triangles import INSIDE, cell_counts
from dolfinx_isometry.sheet.meshes.curves import measures
from dolfinx_isometry.sheet.meshes.identity import fingerprint
from dolfinx_isometry.sheet.meshes.model import Sheet, details_of, to_triangles

_OLDER = "This run began in an older version,"
# Two meshes of one drawing have the same area and lengths to this share.
_SAME_DRAWING = 1e-3


def as_stored(stored: Sheet, sheet: Sheet | None) -> Sheet | None:
    """The sheet that an older version made of the same source, with a warning. Collective.

    Args:
        stored: What that version stored.
        sheet: Today's reading, or None for a drawing that is now refused.

    Returns:
        None if the two readings are the same, or are of different sources.
    """
    then, now = details_of(stored), sheet and fingerprint(sheet, whole=True)
    if sheet is None or then.recipe and then.recipe == details_of(sheet).recipe:
        if sheet and _same_measures(stored, sheet):
            return None
        what = "its drawing is now read differently"
    else:
        former, whole = sheet._former and sheet._former(), then.rules > 1
        if not former or fingerprint(former, whole=whole) != fingerprint(stored, whole=whole):
            return None
        if fingerprint(former, whole=True) == now:
            return None
        stored, what = former, "its mesh now has another positive side"
        if details_of(sheet).rebuilt:
            what = "its mesh is now read as a smooth one"
    stored._details = replace(stored._details, rules=then.rules, stands_for=now or "")
    warn_of_change(stored, f"{what}. It keeps the geometry and the sides that it stored")
    return stored


def warn_of_change(sheet: Sheet, what: str) -> None:
    """Have every solve on an older run's sheet say how its problem is now read differently."""
    sentence = f"{_OLDER} and {what}. Run it afresh for today's answer."
    warnings = tuple(dict.fromkeys((*sheet._details.warnings, sentence)))
    sheet._details = replace(sheet._details, warnings=warnings)


def older_warnings(sheet: Sheet) -> list[str]:
    """The warnings that `warn_of_change` gave."""
    return [each for each in sheet._details.warnings if each.startswith(_OLDER)]


def take_place(refined: Sheet, first: Sheet) -> None:
    """Let a stored refinement stand for what its first sheet does, with the same warnings."""
    own = first._details
    refined._details = replace(refined._details, warnings=own.warnings, stands_for=own.stands_for)


def _same_measures(one: Sheet, other: Sheet) -> bool:
    first, second = _measured(one), _measured(other)
    return all(
        np.isclose(first.get(name, 0), second.get(name, 0), rtol=_SAME_DRAWING, atol=0)
        for name in first | second
    )


def _measured(sheet: Sheet) -> dict[str, float]:
    """The area, the length of the boundary, and the size of each group."""
    comm, marks, (areas, lengths) = sheet.mesh.comm, to_triangles(sheet).marks, measures(sheet)
    found = {"area": total(comm, areas), "rim": total(comm, lengths[cell_counts(sheet.mesh) == 1])}
    sizes = np.insert(lengths, INSIDE, areas, axis=1)[marks[:, 0], marks[:, 1]]
    for index, group in enumerate(details_of(sheet).groups):
        found[repr(group)] = total(comm, sizes[marks[:, 2] == index])
    return found
