"""The named or numbered groups of a mesh, and how a user's word finds them."""

import difflib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from dolfinx_isometry.errors import InputError

KINDS = ("points", "edges", "cells", "solids")
_MOST_LISTED = 12
_BY_POSITION = (
    "at = [x, y]",
    "{ x = 0 } or { box = [[x0, y0], [x1, y1]] }",
    "{ box = [[x0, y0], [x1, y1]] }",
)


@dataclass(frozen=True)
class Group:
    """A group has a name, a number or both. It holds points, edges, cells or solids."""

    name: str | None = None
    number: int | None = None
    dimension: int = 1

    def __str__(self) -> str:
        if self.name is None:
            return str(self.number)
        name = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in self.name)
        return f'"{name}"' if self.number is None else f'"{name}" ({self.number})'


def find_groups(groups: Sequence[Group], key: str | int, dimensions: Sequence[int]) -> list[int]:
    """The positions of the groups that a name or number stands for, in the first dimension."""
    for dimension in dimensions:
        if found := _matches([group for group in groups if group.dimension == dimension], key):
            return [index for index, group in enumerate(groups) if group in found]

    kind = KINDS[dimensions[0]].removesuffix("s")
    usable = [group for dimension in dimensions for group in groups if group.dimension == dimension]
    wanted = Group(name=key) if isinstance(key, str) else Group(number=key)
    message = f"the mesh has no {kind} group {wanted}"
    names = {_folded(group.name): group.name for group in usable if group.name is not None}
    if others := _matches(groups, key):
        message += f": that is a group of {KINDS[others[0].dimension]}"
    elif nearest := difflib.get_close_matches(_folded(str(key)), names, n=1):
        message += f" (did you mean {Group(names[nearest[0]])}?)"
    if not usable:
        raise InputError(
            f"{message}. It has no {kind} groups at all, so select {kind}s by position, "
            f"such as {_BY_POSITION[dimensions[0]]}"
        )
    for dimension in dimensions:
        if alike := [str(group) for group in usable if group.dimension == dimension]:
            more = len(alike) - _MOST_LISTED
            message += f". Its {KINDS[dimension].removesuffix('s')} groups are "
            message += ", ".join(alike[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
    raise InputError(message)


def is_boundary(groups: Sequence[Group], key: object) -> bool:
    """Whether a selector means the whole boundary. A mesh's own group of that name comes first."""
    if not isinstance(key, str) or _folded(key) != "boundary":
        return False
    return not _matches([group for group in groups if group.dimension < 2], key)


def _matches(groups: Sequence[Group], key: str | int) -> list[Group]:
    if not isinstance(key, str):
        return [group for group in groups if group.number == key]
    if exact := [group for group in groups if group.name == key]:
        return exact
    alike = [g for g in groups if g.name is not None and _folded(g.name) == _folded(key)]
    if len({group.name for group in alike}) > 1:
        raise InputError(
            f"the name {Group(key)} is ambiguous: the mesh has {' and '.join(map(str, alike))}. "
            "Spell it exactly"
        )
    return alike or [g for g in groups if g.number is not None and str(g.number) == key.strip()]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()
