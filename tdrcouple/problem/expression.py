"""Arithmetic from a study, parsed into NumPy calls. Nothing is passed to `eval`.

Every number is a float, so no operation can take long. NaN passes through comparisons and `where`:
an unknown value never turns into a quiet "false".
"""

import ast
import operator
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from tdrcouple.basics.arrays import Array
from tdrcouple.basics.errors import StudyError, suggest

MOST_CHARACTERS = 50_000
MOST_DEPTH = 250

_Step = Callable[[Mapping[str, Any]], Any]


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


def _smallest(*values: Any) -> Any:
    return reduce(np.minimum, values)


def _largest(*values: Any) -> Any:
    return reduce(np.maximum, values)


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: lambda a: _where(a, 0.0, 1.0),
    ast.And: lambda *values: _smallest(*(np.sign(np.abs(each)) for each in values)),
    ast.Or: lambda *values: _largest(*(np.sign(np.abs(each)) for each in values)),
    ast.Lt: _comparison(operator.lt),
    ast.LtE: _comparison(operator.le),
    ast.Gt: _comparison(operator.gt),
    ast.GtE: _comparison(operator.ge),
    ast.Eq: _comparison(operator.eq),
    ast.NotEq: _comparison(operator.ne),
}
_OF_ONE_ARGUMENT = "sin cos tan asin acos atan sinh cosh tanh sqrt exp log log2 log10 abs sign floor radians degrees"
# Each function with its number of arguments; None stands for two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _OF_ONE_ARGUMENT.split()},
    "atan2": (np.arctan2, 2),
    "where": (_where, 3),
    "min": (_smallest, None),
    "max": (_largest, None),
}


class Expression:
    """A formula over named arrays, which broadcast against each other.

    `key` is where it stands in the study, for errors. With `allowed`, any other name is refused.
    """

    def __init__(self, text: str | float, key: str, allowed: Iterable[str] | None = None) -> None:
        self.text = str(text)
        self.key = key
        line = _one_line(self.text, key)
        self.tree = _parse(line, key)
        self._line = line.encode()  # the parser counts in bytes
        self._names: set[str] = set()
        self._evaluate = self._compile(self.tree, 0)
        self.names = frozenset(self._names)
        if allowed is not None:
            self.require_names_from(allowed)

    def __call__(self, values: Mapping[str, Any]) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._evaluate(values))

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.text, self.key)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def require_names_from(self, allowed: Iterable[str]) -> None:
        known = set(allowed)
        for name in sorted(self.names - known):
            raise StudyError(f"{self.key}: unknown name '{name}'. {suggest(name, known)}")

    def source(self, node: ast.expr) -> str:
        """The text of a part of `tree`."""
        return self._line[node.col_offset : node.end_col_offset].decode()

    def _compile(self, node: ast.expr, depth: int) -> _Step:
        if depth > MOST_DEPTH:
            raise StudyError(f"{self.key}: more than {MOST_DEPTH} operations deep. Split it into parts.")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return self._constant(number, node)
            case ast.Name(id="pi"):
                return self._constant(np.pi, node)
            case ast.Name(id=name):
                self._names.add(name)
                return lambda values: np.asarray(values[name], dtype=float)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
        function, operands = self._operation(node)
        steps = []
        for operand in operands:
            steps.append(self._compile(operand, depth + 1))
        if all(isinstance(step, _Constant) for step in steps):
            with np.errstate(all="ignore"):
                return self._constant(function(*(step({}) for step in steps)), node)
        if len(steps) == 2:
            left, right = steps
            return lambda values: function(left(values), right(values))
        return lambda values: function(*[step(values) for step in steps])

    def _sum(self, node: ast.expr, depth: int) -> _Step:
        """In a loop, since the parser nests each of a response surface's many terms one level deeper."""
        whole = node
        terms: list[tuple[Callable[..., Any], _Step]] = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            terms.insert(0, (_OPERATORS[type(node.op)], self._compile(node.right, depth + 1)))
            node = node.left
        first = self._compile(node, depth + 1)

        def total(values: Mapping[str, Any]) -> Any:
            result = first(values)
            for combine, term in terms:
                result = combine(result, term(values))
            return result

        if isinstance(first, _Constant) and all(isinstance(term, _Constant) for _, term in terms):
            with np.errstate(all="ignore"):
                return self._constant(total({}), whole)
        return total

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        match node:
            case ast.BinOp(op=ast.BitXor()):
                raise StudyError(f"{self.key}: '^' is not a power here. Write '**'.")
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)], [operand]
            case ast.BoolOp(op=connective, values=operands):
                return _OPERATORS[type(connective)], operands
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                tests = [_OPERATORS[type(op)] for op in ops]
                return (
                    lambda *sides: _smallest(*(test(*pair) for test, pair in zip(tests, pairwise(sides), strict=True))),
                    [node.left, *node.comparators],
                )
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._function(name, len(arguments)), arguments
            case ast.Tuple():
                raise StudyError(f"{self.key}: a comma stands outside a function. Write decimals with a point.")
        raise StudyError(
            f"{self.key}: '{self.source(node)[:60]}' is not allowed. An expression holds numbers, names, "
            f"+ - * / % **, comparisons, and, or, not, and the functions {', '.join(_FUNCTIONS)}."
        )

    def _function(self, name: str, count: int) -> Callable[..., Any]:
        if name not in _FUNCTIONS:
            hint = "Did you mean 'log'?" if name == "ln" else suggest(name, _FUNCTIONS)
            raise StudyError(f"{self.key}: unknown function '{name}'. {hint}")
        function, needed = _FUNCTIONS[name]
        if count < 2 if needed is None else count != needed:
            raise StudyError(f"{self.key}: {name}() takes {needed or 'at least 2'} argument(s), not {count}.")
        return function

    def _constant(self, number: Any, node: ast.expr) -> _Step:
        if not abs(number) <= np.finfo(float).max.item():
            raise StudyError(f"{self.key}: '{self.source(node)[:60]}' is not a finite number. Correct that part.")
        return _Constant(np.float64(number))


class _Constant:
    def __init__(self, value: np.float64) -> None:
        self._value = value

    def __call__(self, values: Mapping[str, Any]) -> np.float64:
        return self._value


def _one_line(text: str, key: str) -> str:
    """Comments go line by line, or the first would swallow the rest of a long formula."""
    if len(text) > MOST_CHARACTERS:
        raise StudyError(f"{key}: longer than {MOST_CHARACTERS:,} characters. Split it into parts.")
    code = " ".join(line.partition("#")[0] for line in text.splitlines())
    return " ".join(code.replace("\N{MINUS SIGN}", "-").split())


def _parse(line: str, key: str) -> ast.expr:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(line, mode="eval").body
    except SyntaxError as error:
        near = line[max(0, (error.offset or len(line)) - 20) :][:40]
        signs = "" if line.isascii() else ", with the keyboard's own signs + - * / < >"
        raise StudyError(
            f"{key}: cannot read the expression near '{near}' ({error.msg}). Write it like '2 * sin(a) + b**2'{signs}."
        ) from None
    except (RecursionError, MemoryError, ValueError):
        raise StudyError(f"{key}: the expression is nested too deeply or is not text. Simplify it.") from None
