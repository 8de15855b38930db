"""A surrogate scales each input by its distribution. Here the distributions span all that it must learn."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tdrcouple.plugin import Array, Marginal, Problem

_OUTLINE = np.array([-6.0, -3.0, 0.0, 3.0, 6.0])  # the standard deviations at which a surrogate reads its scales
_DAMAGE_QUANTILES = [0.01, 0.01, 0.5, 0.995, 0.995]  # of the pool: beyond them lie only a few runaways


def varied(variants: Sequence[Problem]) -> list[str]:
    """The constants in which they differ."""
    return [name for name in variants[0].constants if len({each.constants[name] for each in variants}) > 1]


def spanning(problem: Problem, variants: Sequence[Problem], pool: Mapping[str, Array] = {}) -> Problem:
    """The varied constants become variables that span the variants, as do random inputs; damage spans the `pool`."""
    times = np.linspace(problem.time.start, problem.time.horizon, 33)
    variables, processes = dict(problem.variables), dict(problem.processes)
    for name in problem.random_names if len(variants) > 1 else ():
        values = np.hstack([each.marginals[name].from_normal(_OUTLINE[:, None], times) for each in variants])
        marginal = replace(_outline(values), discrete=problem.marginals[name].discrete)
        if name in variables:
            variables[name] = marginal
        else:
            processes[name] = copy.copy(processes[name])
            processes[name].marginal = marginal
    for name in varied(variants):
        variables[name] = _outline(np.tile([each.constants[name] for each in variants], (len(_OUTLINE), 1)))
    for name in problem.damages:
        variables[name] = _outline(np.quantile(pool[name], _DAMAGE_QUANTILES)[:, None])
    constants = {name: value for name, value in problem.constants.items() if name not in variables}
    return replace(problem, constants=constants, variables=variables, processes=processes, mixing=None)


def _outline(values: Array) -> Marginal:
    """From rows of values, one for each of _OUTLINE."""
    ends = [*values[:2].min(axis=1), np.median(values[2]), *values[3:].max(axis=1)]
    return Marginal(lambda z, t: np.interp(z, _OUTLINE, ends) + 0 * np.asarray(t))
