"""The named or numbered groups of a mesh, and how a user's word finds them."""

import difflib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from dolfinx_isometry.errors import InputError

KINDS = ("points", "edges", "cells", "solids")
_MOST_LISTED = 12


@dataclass(frozen=True)
class Group:
    """A group has a name, a number or both. Only those of dimension 1 can be selected."""

    name: str | None = None
    number: int | None = None
    dimension: int = 1

    def __str__(self) -> str:
        if self.name is None:
            return str(self.number)
        name = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in self.name)
        return f'"{name}"' if self.number is None else f'"{name}" ({self.number})'


def find_groups(groups: Sequence[Group], key: str | int) -> list[int]:
    """The positions of the edge groups that a name or number stands for."""
    edge_groups = [group for group in groups if group.dimension == 1]
    found = _matches(edge_groups, key)
    if found:
        return [index for index, group in enumerate(groups) if group in found]

    wanted = Group(name=key) if isinstance(key, str) else Group(number=key)
    message = f"the mesh has no edge group {wanted}"
    names = {_folded(group.name): group.name for group in edge_groups if group.name is not None}
    if others := _matches(groups, key):
        message += f": that is a group of {KINDS[others[0].dimension]}"
    elif nearest := difflib.get_close_matches(_folded(str(key)), names, n=1):
        message += f" (did you mean {Group(names[nearest[0]])}?)"
    if not edge_groups:
        raise InputError(
            f"{message}. It has no edge groups at all, so select edges by position, "
            "such as { x = 0 } or { box = [[x0, y0], [x1, y1]] }"
        )
    listed = ", ".join(map(str, edge_groups[:_MOST_LISTED]))
    more = len(edge_groups) - _MOST_LISTED
    raise InputError(f"{message}. Its edge groups are {listed}" + f" and {more} more" * (more > 0))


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
