"""The table `[sensitivities]`, and a case with one of its numbers changed."""

from copy import deepcopy
from dataclasses import replace

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.case.document import Document
from dolfinx_isometry.io.case.text import Key

# These say how a plate is solved, and not what it is.
_SETTINGS = ("format", "solver", "output", "modes", "sensitivities", "steps", "mode")
# These act on just the shape that is given. Any other selects whole cells or edges.
_EXACT_PLACES = ("area_load", "foundation")


def asked_sensitivities(
    document: Document,
) -> tuple[list[str], dict[str, tuple[Key, float, float]]]:
    """Return the outputs, and each parameter's key, its value and the largest size in its list."""
    if "sensitivities" not in document.tables:
        return [], {}
    lists = {}
    for name, given in document.table("sensitivities", needs=["of", "by"]).items():
        given = [given] if isinstance(given, str) else given
        if not (isinstance(given, list) and given and all(isinstance(each, str) for each in given)):
            raise document.error(
                ("sensitivities", name), f"{name} must be a list of names in quotes"
            )
        lists[name] = [each.strip().lower() for each in given]
    with document.blame("sensitivities", "by"):
        return lists["of"], {name: _parameter(document, name) for name in lists["by"]}


def _parameter(document: Document, dotted: str) -> tuple[Key, float, float]:
    names = dotted.split(".")
    if names[0] == "mesh" or ({"on", "to"} & set(names) and names[0] not in _EXACT_PLACES):
        raise InputError(
            f"there is no gradient by {dotted}, which moves the mesh or picks a part of it"
        )
    if "friction" in names:
        raise InputError(f"there is no gradient by {dotted}, since friction remembers the way")
    if set(names) & set(_SETTINGS):
        raise InputError(f"there is no gradient by {dotted}, which is a setting of the solve")
    value, beside, key = document.tables, document.tables, list[str | int]()
    for name in names:
        there = dict(enumerate(value)) if isinstance(value, list) else value
        key.append(int(name) if isinstance(value, list) and name.isdecimal() else name)
        if not isinstance(there, dict) or key[-1] not in there:
            raise InputError(
                f"{dotted} is not in the case: give it a value, to find the gradient there"
            )
        value, beside = there[key[-1]], value
    if isinstance(value, bool) or not isinstance(value, int | float):
        hint = f": name one entry, as in {dotted}.0" * isinstance(value, list)
        raise InputError(f"there is no gradient by {dotted}, which is not a number{hint}")
    sizes = [abs(each) for each in beside if isinstance(each, int | float)]
    return tuple(key), float(value), float(max(sizes, default=0))


def with_number(document: Document, key: Key, value: float) -> Document:
    """Return a document that has another number at a key."""
    changed = replace(document, tables=deepcopy(document.tables))
    changed.get(*key[:-1])[key[-1]] = value
    return changed
