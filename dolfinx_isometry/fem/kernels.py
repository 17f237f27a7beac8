"""FFCx's kernels, run on plain arrays.

Building a DOLFINx form and packing its coefficients costs more than a whole solve on a coarse mesh,
and refinement makes many meshes. So a kernel is made once for all of them, and `loop.c` feeds it.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from dolfinx_isometry.fem.cells import Cells, Entities
from dolfinx_isometry.fem.compiler import Library
from dolfinx_isometry.fem.symbols import Symbols, constants, entries, shaped, sided
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.profiling import off_the_clock

_LOOP = Path(__file__).with_name("loop.c").read_text()
_UNIFORM, _CELLWISE, _LISTED = range(3)


@dataclass(frozen=True)
class Cellwise:
    """A datum with a row for each owned cell. A bare number or array is the same everywhere."""

    values: Array


@dataclass(frozen=True)
class Listed:
    """A datum with a row for each entity that is integrated over."""

    values: Array


Data = Mapping[str, Any]
Recipe = tuple[Any, ...]
"""A function that makes a form from `Symbols`, and its further arguments."""


class Kernel:
    """A form with arguments in DG0. Any coefficient but the data is an increment, taken at 0."""

    def __init__(self, recipe: Any, shapes: tuple[tuple[str, tuple[int, ...]], ...]) -> None:
        sizes = [prod(shape) for _, shape in shapes]
        starts = np.cumsum([0, *sizes]).tolist()
        self._width = starts[-1]
        data = ufl.Coefficient(constants(self._width))
        values = {
            name: shaped([data[start + k] for k in range(size)], shape)
            for (name, shape), start, size in zip(shapes, starts, sizes, strict=False)
        }
        symbols = Symbols(values)
        form = recipe[0](symbols, *recipe[1:])
        self._inputs = [
            (name, start, size)
            for (name, _), start, size in zip(shapes, starts, sizes, strict=False)
            if name in symbols.used
        ]
        self._sizes = [argument.ufl_shape[0] for argument in form.arguments()]
        zeros = {c: ufl.zero(c.ufl_shape) for c in form.coefficients() if c is not data}

        def finish(form: ufl.Form) -> ufl.Form:
            return sided(ufl.replace(expand_derivatives(form), zeros))

        self.library = Library(form, finish, _LOOP, quick=True)

    def runner(self, cells: Cells, over: Entities, data: Data) -> Callable[..., Array]:
        """Collective. Gives `run(out, part)`, which is not, and adds to `out` or to zeros.

        With `part`, a slice of the entities, each gets a row. Without, each owned cell does.
        """
        if self not in cells.loaded:
            cells.loaded[self] = self.library.load(cells.comm).run
            cells.loaded[self].argtypes = [ctypes.c_void_p] * 7
        loop, sides = cells.loaded[self], over.cells.shape[1]
        arrays, table = [], []
        for name, start, size in self._inputs:
            value, sort = data[name], _UNIFORM
            if isinstance(value, Listed):
                value, sort = value.values, _LISTED
            elif isinstance(value, Cellwise):
                value = cells.with_ghosts(value.values) if sides == 2 else value.values
                sort = _CELLWISE
            arrays.append(np.ascontiguousarray(value, dtype=np.float64))
            table.append((arrays[-1].ctypes.data, sort, start, size))
        inputs = np.array(table, dtype=np.int64)
        shape = [sides * size for size in self._sizes]

        def run(out: Array | None = None, part: slice | None = None) -> Array:
            first, last, _ = (part or slice(None)).indices(len(over.cells))
            if out is None:
                out = np.zeros((last - first, *shape) if part else (cells.count, *self._sizes))
            rows = 0 if part else cells.count
            counts = np.array([first, last, sides, len(arrays), self._width, prod(shape), rows])
            places = (over.cells, over.facets, over.flips, over.corners)
            loop(*(array.ctypes.data for array in (counts, inputs, *places, out)))
            return out

        return run


def kernel(cells: Cells, recipe: Recipe, data: Data) -> tuple[Kernel, Data]:
    """The kernel for data of these shapes, and the data with the cells' own added."""
    data = {"h": Cellwise(cells.diameters), "centre": Cellwise(cells.centres), **data}
    return _traced(recipe, tuple((name, _shape(value)) for name, value in data.items())), data


def start_compiling(cells: Cells, recipe: Recipe, data: Data) -> None:
    """Let the C compiler work on a kernel in the background. Collective."""
    with off_the_clock("Compile"), together(cells.comm):
        if cells.comm.rank == 0:
            kernel(cells, recipe, data)[0].library.start()


def runner(cells: Cells, recipe: Recipe, over: Entities, data: Data) -> Callable[..., Array]:
    """See `Kernel.runner`."""
    found, data = kernel(cells, recipe, data)
    return found.runner(cells, over, data)


def evaluate(cells: Cells, expression: Callable[[Symbols], Expr], **data: Any) -> Array:
    """An expression's entries at the owned barycentres, (cells, entries). Collective."""
    return runner(cells, (at_barycentre, expression), cells.everywhere, data)(part=slice(None))


def at_barycentre(s: Symbols, expression: Callable[[Symbols], Expr]) -> ufl.Form:
    """The recipe of `evaluate`."""
    values = entries(expression(s))
    return s.once(ufl.dot(ufl.as_vector(values), ufl.TestFunction(constants(len(values)))))


@lru_cache(maxsize=512)
def _traced(recipe: Recipe, shapes: tuple[tuple[str, tuple[int, ...]], ...]) -> Kernel:
    with off_the_clock("Compile"):
        return Kernel(recipe, shapes)


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, Cellwise | Listed):
        return value.values.shape[1:]
    return getattr(value, "shape", ())
