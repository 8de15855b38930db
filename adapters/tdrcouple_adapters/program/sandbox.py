"""Jinja2 as templates see it: sandboxed, strict about names, and careful with numbers."""

import math
import operator
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any

import jinja2
from jinja2 import meta, nodes
from jinja2.filters import sync_do_join
from jinja2.parser import Parser
from jinja2.sandbox import SandboxedEnvironment, safe_range
from jinja2.visitor import NodeTransformer

from tdrcouple_adapters.common.number_text import fit_number, write_number
from tdrcouple_adapters.program.templates import History

_LONGEST_REPETITION = 100_000  # as Jinja limits a range
_LARGEST_EXACT_INTEGER = 2**53


class _Fitted(str):
    """A filter binds more tightly than arithmetic, so `2 * F | field(8)` would write the field twice."""

    def _refuse(self, other: Any) -> Any:
        raise TypeError("put the arithmetic in brackets, as in (2 * F) | field(8)")

    __mul__ = __rmul__ = __rsub__ = __rtruediv__ = _refuse


def _count(value: Any) -> int:
    if value != int(value):
        raise TypeError(f"a count must be a whole number; found {value}")
    return int(value)


def _as_text(value: Any) -> str:
    if isinstance(value, str | int | jinja2.Undefined):
        return str(value)
    if isinstance(value, float | complex):
        return write_number(value)  # type: ignore[arg-type]
    if isinstance(value, list | tuple):
        return f"[{', '.join(repr(each) if isinstance(each, str) else _as_text(each) for each in value)}]"
    raise TypeError(f"a placeholder must give a number or text, not a {type(value).__name__}")


def _field(value: Any, width: Any) -> str:
    if isinstance(value, jinja2.Undefined):
        str(value)  # raises, with the name
    return _Fitted(fit_number(value, _count(width)))


@jinja2.pass_eval_context
def _join(context: Any, values: Iterable[Any], separator: str = "") -> str:
    return sync_do_join(context, map(_as_text, values), separator)


def _power(base: Any, exponent: Any) -> Any:
    """In floating point, where 9**9**9 overflows at once."""
    result = math.pow(base, exponent)
    whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return int(result) if whole and abs(result) < _LARGEST_EXACT_INTEGER else result


def _product(left: Any, right: Any) -> Any:
    for repeated, times in ((left, right), (right, left)):
        if isinstance(repeated, str | list | tuple) and not isinstance(repeated, History | _Fitted):
            if len(repeated) * times > _LONGEST_REPETITION:
                raise TypeError(f"a repetition may be at most {_LONGEST_REPETITION:,} long")
            return repeated * _count(times)
    return operator.mul(left, right)


_MATHEMATICS = "pi sin cos tan asin acos atan atan2 sqrt exp log log2 log10 radians degrees"
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(math, name) for name in _MATHEMATICS.split()},
    "abs": abs,
    "min": min,
    "max": max,
    "where": lambda condition, then, otherwise: then if condition else otherwise,
    "range": lambda *bounds: safe_range(*map(_count, bounds)),
    "zip": partial(zip, strict=True),
    "namespace": jinja2.utils.Namespace,
}


class _Sandbox(SandboxedEnvironment):
    intercepted_binops = frozenset(["*", "**"])


class _Parser(Parser):
    """Jinja reads -x**2 as (-x)**2 and a**b**c from the left, unlike mathematics and a study's expressions."""

    def parse_pow(self) -> nodes.Expr:
        signed = self.stream.current.type in ("add", "sub")
        base = self.parse_unary()
        if not self.stream.skip_if("pow"):
            return base
        if signed and isinstance(base, nodes.Neg):
            base.node = nodes.Pow(base.node, self.parse_pow(), lineno=base.lineno)
            return base
        return nodes.Pow(base, self.parse_pow(), lineno=base.lineno)


class _NumbersInConcatenations(NodeTransformer):
    """`~` would spell a number as Python does, in up to 24 characters."""

    def visit_Concat(self, node: nodes.Concat) -> nodes.Node:
        parts = [nodes.Filter(self.visit(part), "string", [], [], None, None) for part in node.nodes]
        return nodes.Concat(parts).set_lineno(node.lineno).set_environment(_SANDBOX)


_SANDBOX = _Sandbox(undefined=jinja2.StrictUndefined, finalize=_as_text, keep_trailing_newline=True)
_SANDBOX.globals.clear()  # Jinja would not report an input that has the name of a global
_SANDBOX.binop_table |= {"*": _product, "**": _power}
_SANDBOX.filters |= {"field": _field, "join": _join, "string": _as_text}
del _SANDBOX.filters["random"]  # the same inputs must give the same run


@lru_cache(maxsize=4096)
def compiled(text: str) -> jinja2.Template:
    return _SANDBOX.from_string(_NumbersInConcatenations().visit(_Parser(_SANDBOX, text).parse()))


@lru_cache(maxsize=4096)
def names_in(text: str) -> tuple[dict[str, int], set[str]]:
    """The names that a template may take from outside, each with its first line, and those that it sets."""
    tree = _Parser(_SANDBOX, text).parse()
    for node in tree.find_all((nodes.Include, nodes.Import, nodes.FromImport, nodes.Extends)):
        raise jinja2.TemplateSyntaxError("a template cannot load another; list each under templates", node.lineno)
    names = list(tree.find_all(nodes.Name))
    outside = meta.find_undeclared_variables(tree)
    lines = {name.name: name.lineno for name in reversed(names) if name.name in outside}
    return lines, {name.name for name in names if name.ctx == "store"}
