"""Formulas of the position at rest, such as "9810 * max(0, 8 - z)". They are parsed, never run."""

import ast
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array

# These limits are far beyond a formula that a person would write, and bound the time and the stack.
LONGEST, DEEPEST, LARGEST_POWER = 2000, 100, 100

Evaluator = Callable[[Array], Array]
"""A function from points (3, n) to n values, or to one value for all."""

_OPERATORS: Mapping[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
# Each function, with its number of arguments. None stands for two or more.
_FUNCTIONS: Mapping[str, tuple[Callable[..., Array], int | None]] = {
    **{name: (getattr(np, name), 1) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "abs")},
    "atan2": (np.arctan2, 2),
    "min": (lambda *values: reduce(np.minimum, values), None),
    "max": (lambda *values: reduce(np.maximum, values), None),
    "where": (np.where, 3),
}
_KNOWN = f"A formula has x, y, z, pi, + - * / **, comparisons, and {', '.join(_FUNCTIONS)}"
# Word processors put these in place of the plain signs.
_PLAIN = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}", "--*")


def has_formula(value: object) -> bool:
    """Return whether a value is a string, or a nested list with one in it."""
    if isinstance(value, list | tuple):
        return any(map(has_formula, value))
    return isinstance(value, str)


def as_function(name: str, value: object) -> Callable[[Array], Any]:
    """Return a formula, or nested lists of formulas and numbers, as a function of points."""
    if isinstance(value, list | tuple):
        parts = [as_function(name, each) for each in value]
        return lambda points: [part(points) for part in parts]
    return partial(_quietly, parse(name, value)) if isinstance(value, str) else lambda _: value


def _quietly(evaluate: Evaluator, points: Array) -> Array:
    # `where` evaluates both of its branches, and the caller checks that the result is finite.
    with np.errstate(all="ignore"):
        return evaluate(points)


@lru_cache(maxsize=256)
def parse(name: str, text: str) -> Evaluator:
    """Return a formula's evaluator, or raise `InputError` with the place of its fault."""
    return _Parser(name, text).evaluator()


class _Parser:
    def __init__(self, name: str, text: str) -> None:
        self.name, self.text = name, re.sub(r"\s", " ", text.translate(_PLAIN)).strip()

    def fault(self, offset: int, words: str) -> InputError:
        start = max(offset - 30, 0)
        shown = "..." * (start > 0) + self.text[start : start + 60]
        shown += "..." * (len(self.text) > start + 60)
        return InputError(
            f'{self.name}: at character {offset + 1} of the formula "{shown}", {words}'
        )

    def evaluator(self) -> Evaluator:
        text = self.text
        if len(text) > LONGEST:
            raise self.fault(LONGEST, f"it is longer than {LONGEST} characters")
        if odd := re.search(r"[^A-Za-z0-9_ .,()+\-*/<>=!]", text):
            advice = "Write a power as **" if odd[0] in "^²³" else _KNOWN
            raise self.fault(odd.start(), f"{odd[0]!r} has no meaning. {advice}")
        try:
            tree = ast.parse(text, mode="eval")
        except SyntaxError as error:
            cause = error.msg if re.search("paren|closed|unmatched", error.msg) else ""
            offset = min((error.offset or len(text) + 1) - 1, len(text))
            raise self.fault(offset, cause or f"it cannot be read. {_KNOWN}") from None
        except (RecursionError, MemoryError):
            raise self.fault(0, f"it is nested more than {DEEPEST} deep") from None
        return self.node(tree.body, 0)

    def node(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > DEEPEST:
            raise self.fault(node.col_offset, f"it is nested more than {DEEPEST} deep")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                if not abs(number) < 1e308:
                    raise self.fault(node.col_offset, "the number is too large")
                return lambda _: np.array(float(number))
            case ast.Name(id="pi"):
                return lambda _: np.array(np.pi)
            case ast.Name(id="x" | "y" | "z" as axis):
                return lambda points: points["xyz".index(axis)]
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return self.applied(_OPERATORS[type(sign)], [operand], depth)
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                return self.applied(_OPERATORS[type(sign)], [left, right], depth)
            case ast.Compare(ops=signs) if all(type(each) in _OPERATORS for each in signs):
                return self.applied(partial(_chain, signs), [node.left, *node.comparators], depth)
            case ast.Call(func=ast.Name(id=name), args=values, keywords=[]) if name in _FUNCTIONS:
                function, count = _FUNCTIONS[name]
                if len(values) != (count or max(len(values), 2)):
                    wanted = f"{count or 'two or more'} argument{'s' * (count != 1)}"
                    raise self.fault(node.col_offset, f"{name} takes {wanted}")
                return self.applied(function, values, depth)
        part = ast.get_source_segment(self.text, node.func if isinstance(node, ast.Call) else node)
        raise self.fault(node.col_offset, f"{str(part)[:30]!r} is not known. {_KNOWN}")

    def applied(
        self, function: Callable[..., Array], operands: list[ast.expr], depth: int
    ) -> Evaluator:
        parts = [self.node(each, depth + 1) for each in operands]
        # An exponent that depends on the position is NaN here, and passes.
        if function is np.power and abs(_quietly(parts[1], np.full(3, np.nan))) > LARGEST_POWER:
            raise self.fault(operands[1].col_offset, f"the power is beyond ±{LARGEST_POWER}")
        return lambda points: np.asarray(function(*(part(points) for part in parts)), dtype=float)


def _chain(signs: list[ast.cmpop], *values: Array) -> Array:
    """Return where all of a chain of comparisons, such as 0 < x < 1, hold."""
    links = zip(signs, values, values[1:], strict=False)
    return reduce(np.logical_and, (_OPERATORS[type(sign)](a, b) for sign, a, b in links))
