"""Failure modes, split into the smooth one-sided limits that first-order methods can linearise.

`abs(x) > a`, `max(x, y) > a` and `x > a or y > b` each fail where either of two limits does.
"""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import UnsuitableMethod
from tdrcouple.method import Task
from tdrcouple.problem.expression import Expression

_MOST_LIMITS = 300  # their pairs, 45,000, are as many joint rates as are practical


@dataclass(frozen=True, eq=False)
class LimitState:
    task: Task
    mode: str
    name: str
    expression: Callable[[Mapping[str, Any]], Array]
    """Negative where the limit is passed."""
    names: frozenset[str]
    """Those in the expression."""

    @property
    def needs_solver(self) -> bool:
        return not self.names.isdisjoint(self.task.evaluator.outputs)

    @property
    def solver_reads_time(self) -> bool:
        return self.needs_solver and "t" in self.task.evaluator.reads

    @property
    def reads(self) -> frozenset[str]:
        """The names that the margin may depend on."""
        names = self.names | (self.task.evaluator.reads if self.needs_solver else frozenset())
        for name, marginal in reversed(self.task.problem.marginals.items()):
            names |= marginal.parents if name in names else frozenset()
        return names

    @property
    def varies(self) -> bool:
        """Whether the limit moves in standard normal space as time passes."""
        processes = self.task.problem.processes
        return "t" in self.reads or any(processes[name].marginal.varies for name in self.reads & processes.keys())

    def inputs(self, u: Array, t: Any) -> dict[str, Array]:
        """As `Problem.inputs`. A subclass may map the states otherwise."""
        return self.task.problem.inputs(u, t)

    def outputs(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        return self.task.evaluator.evaluate(inputs) if self.needs_solver else {}

    def margin_of(self, inputs: Mapping[str, Array]) -> Array:
        outputs = self.outputs(inputs)
        margin = self.expression({**inputs, **outputs})
        for name in self.names.intersection(outputs):
            crashed = -np.inf if self.task.evaluator.failed_runs_fail else np.nan
            margin = np.where(np.isnan(outputs[name]), crashed, margin)
        return margin

    def margin(self, points: Array, t: Any) -> Array:
        """At states (n, dimension), and one time or n."""
        return np.broadcast_to(self.margin_of(self.inputs(points.T, t)), len(points))


def limit_states(task: Task, keep_corners: bool = False) -> list[LimitState]:
    """A mode that needs two things at one instant has a corner: it is kept whole, or raises UnsuitableMethod."""
    limits, certain = [], frozenset([*task.problem.constants, "t"])
    for name, mode in task.problem.modes.items():
        try:
            texts = _Splitter(name, mode.condition, certain).margins(mode.condition.tree)
        except UnsuitableMethod:
            if not keep_corners:
                raise
            limits.append(LimitState(task, name, name, mode.margin, mode.condition.names))
            continue
        for number, text in enumerate(texts, 1):
            label, margin = (
                name if len(texts) == 1 else f"{name} (limit {number})",
                Expression(text, mode.condition.key),
            )
            limits.append(LimitState(task, name, label, margin, margin.names))
    return limits


def cut_sets(task: Task, modes: list[str]) -> list[frozenset[int]]:
    """The system's cut sets over limits, given the mode of each limit."""
    members = [[index for index, mode in enumerate(modes) if mode == name] for name in task.problem.modes]
    choices = [[members[mode] for mode in sorted(cut)] for cut in task.problem.system.cut_sets()]
    if (count := sum(prod(map(len, each)) for each in choices)) > _MOST_LIMITS:
        raise UnsuitableMethod(f"the system can fail in {count:,} ways, and bounds from pairs serve {_MOST_LIMITS}.")
    return [frozenset(cut) for each in choices for cut in product(*each)]


@dataclass(frozen=True)
class _Splitter:
    mode: str
    condition: Expression
    certain: frozenset[str]

    def margins(self, node: ast.expr) -> list[str]:
        match node:
            case ast.BoolOp(op=ast.Or(), values=operands):
                return [text for each in operands for text in self.margins(each)]
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                sign = -1 if isinstance(op, ast.Gt | ast.GtE) else 1
                return self._sums(self._least_of(left, sign), self._least_of(right, -sign))
        raise self._refusal(node)

    def _least_of(self, node: ast.expr, sign: int) -> list[str]:
        """Formulas whose least is sign·node."""
        match node:
            case _ if self._is_certain(node):
                pass
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as op, right=right) if _has_corner(node):
                other = sign if isinstance(op, ast.Add) else -sign
                return self._sums(self._least_of(left, sign), self._least_of(right, other))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._least_of(operand, -sign)
            case ast.Call(func=ast.Name(id="abs"), args=[inner]) if sign < 0:
                return [self._signed(inner, -1), self._signed(inner, 1)]
            case ast.Call(func=ast.Name(id=name), args=arguments) if name == ("max" if sign < 0 else "min"):
                return [text for each in arguments for text in self._least_of(each, sign)]
            case ast.Call(func=ast.Name(id="abs" | "min" | "max"), args=arguments):
                # A floor or a ceiling, as in max(strength, 0), is a corner only where it is reached.
                if len(arguments) == 1 or sum(not self._is_certain(each) for each in arguments) > 1:
                    raise self._refusal(node)
        return [self._signed(node, sign)]

    def _is_certain(self, node: ast.expr) -> bool:
        return Expression(self.condition.source(node), self.condition.key).names <= self.certain

    def _signed(self, node: ast.expr, sign: int) -> str:
        return f"{'-' if sign < 0 else ''}({self.condition.source(node)})"

    def _sums(self, first: list[str], second: list[str]) -> list[str]:
        if len(first) * len(second) > _MOST_LIMITS:
            raise UnsuitableMethod(f"the mode '{self.mode}' holds more than {_MOST_LIMITS} limits.")
        return [f"{a} + {b}" for a, b in product(first, second)]

    def _refusal(self, node: ast.expr) -> UnsuitableMethod:
        return UnsuitableMethod(
            f"the mode '{self.mode}' fails only where two conditions hold at one instant "
            f"('{self.condition.source(node)[:60]}'), and no single plane fits such a corner."
        )


def _has_corner(node: ast.expr) -> bool:
    return any(isinstance(each, ast.Name) and each.id in ("abs", "min", "max") for each in ast.walk(node))
