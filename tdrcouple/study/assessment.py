"""The tables `[damage]` and `[[observed]]`."""

import ast
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from tdrcouple.errors import StudyError
from tdrcouple.options import Options
from tdrcouple.problem.damage import Damage, RainflowDamage, RateDamage
from tdrcouple.problem.expression import Expression
from tdrcouple.problem.observations import Observation
from tdrcouple.problem.problem import Problem
from tdrcouple.problem.window import TimeWindow

_KEYS_OF_KIND = {"survived": (), "holds": (), "measured": ("value", "std"), "detection": ("found",)}


class DamageTable(Options):
    initial: float | str = 0.0
    """A number, or an expression in constants and random variables."""
    rate: float | str | None = None
    """Its growth per unit of time, from inputs, outputs and damage."""
    rainflow: str | None = None
    """In place of `rate`: the response whose cycles are counted and summed by Miner's rule."""
    slope: float | str | None = None
    constant: float | str | None = None
    """A range is borne for N = constant / range**slope cycles."""
    second_slope: float | str | None = None
    knee: float | str | None = None
    """The number of cycles beyond which `second_slope` holds."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        curve = [self.slope, self.constant, self.second_slope, self.knee]
        if (self.rate is None) == (self.rainflow is None):
            raise ValueError("give either 'rate' or 'rainflow'")
        if self.rainflow is None and any(each is not None for each in curve):
            raise ValueError("'slope', 'constant', 'second_slope' and 'knee' go with 'rainflow', not with 'rate'")
        if self.rainflow is not None and None in curve[:2]:
            raise ValueError("'rainflow' needs 'slope' and 'constant', for N = constant / range**slope")
        if (self.second_slope is None) != (self.knee is None):
            raise ValueError("give 'second_slope' together with 'knee', the number of cycles beyond which it holds")
        return self

    def damage(self, key: str) -> Damage:
        read = {name: Expression(value, f"{key}.{name}") for name, value in self if value is not None}
        if self.rate is not None:
            return RateDamage(read["initial"], read["rate"])
        second = (read["second_slope"], read["knee"]) if "knee" in read else None
        return RainflowDamage(read["initial"], read["rainflow"], read["slope"], read["constant"], second)


class ObservedTable(Options):
    t: float
    survived: bool | None = None
    """Whether the system had not failed by `t`."""
    holds: str | None = None
    """An inequality that was true at `t`, as after a proof load."""
    measured: str | None = None
    """What was measured, with its `value` and the `std` of its normal error."""
    value: float | None = None
    std: float | None = Field(None, gt=0)
    detection: float | str | None = None
    """An inspection's probability of detection, with whether it `found` anything."""
    found: bool | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = {name for name, value in self if value is not None} - {"t"}
        if len(kinds := given & _KEYS_OF_KIND.keys()) != 1:
            raise ValueError("give one of 'survived', 'holds', 'measured' and 'detection' in each [[observed]]")
        needed = {*_KEYS_OF_KIND[kind := kinds.pop()]}
        for name in sorted(needed - given):
            raise ValueError(f"'{kind}' needs '{name}'")
        for name in sorted(given - needed - {kind}):
            raise ValueError(f"'{name}' does not go with '{kind}'")
        return self

    def observation(self, key: str) -> Observation:
        kind: Any = next(each for each in _KEYS_OF_KIND if getattr(self, each) is not None)
        formula = None if kind == "survived" else Expression(getattr(self, kind), f"{key}.{kind}")
        if formula and kind == "holds" and not isinstance(formula.tree, ast.Compare | ast.BoolOp):
            raise StudyError(f"{key}.holds: write an inequality, as in 'R > 3.2'.")
        outcome = False not in (self.survived, self.found)
        measurement = self.model_dump(include={"value", "std"}, exclude_none=True)
        return Observation(key=key, t=self.t, kind=kind, formula=formula, outcome=outcome, **measurement)


def read_observations(tables: Sequence[ObservedTable], window: TimeWindow) -> tuple[Observation, ...]:
    observations = tuple(table.observation(f"observed.{index}") for index, table in enumerate(tables))
    for each in observations:
        if not window.start <= each.t <= window.horizon:
            raise StudyError(
                f"{each.key}.t: {each.t:g} lies outside {window.start:g} to {window.horizon:g}, the last reported "
                "time. Correct it, or report a later time."
            )
        if each.kind == "survived" and each.outcome and each.t == window.horizon:
            raise StudyError(f"{each.key}: it survived to {each.t:g}, the last reported time. Report a later time.")
    return observations


def require_sound_damage(problem: Problem) -> None:
    """What can be checked without the solver."""
    fixed = {*problem.constants, *problem.variables}
    counted = {name for name, each in problem.damages.items() if isinstance(each, RainflowDamage)}
    for name, damage in problem.damages.items():
        if name in problem.random_names or name in problem.constants or name in problem.convex:
            raise StudyError(f"damage.{name}: an input has this name too. Rename one of them.")
        for formula in (damage.initial, *damage.formulas[2:]):
            for each in sorted(formula.names - fixed):
                raise StudyError(
                    f"{formula.key}: '{each}' is neither a constant nor a random variable. Use only those."
                )
        for each in sorted(damage.formulas[1].names & counted):
            raise StudyError(f"{damage.formulas[1].key}: it cannot read '{each}', which is counted by rainflow.")
    medians = problem.inputs(np.zeros(len(problem.random_names)), problem.time.start)
    for damage in problem.damages.values():
        for formula in damage.formulas:
            if formula.names <= medians.keys() and not np.isfinite(formula(medians)):
                raise StudyError(
                    f"{formula.key}: it has no finite value at the start, with the inputs at their medians. For a law "
                    "such as c * sqrt(t), write that into the formula that reads it, in place of a damage."
                )
        for formula in damage.formulas[2:]:
            if not formula(medians) > 0:
                raise StudyError(f"{formula.key}: it must be above zero; found {formula(medians):g}.")


def require_fit_with_solver(problem: Problem, reads: frozenset[str], outputs: Sequence[str], history: bool) -> None:
    for formula in problem.formulas:
        formula.require_names_from([*problem.input_names, *outputs])
    for name, damage in problem.damages.items():
        if name in reads and (history or isinstance(damage, RainflowDamage)):
            raise StudyError(
                f"damage.{name}: the solver reads it, and only a rate can feed back, into an instant solver. "
                "Read it in [failure] instead."
            )
