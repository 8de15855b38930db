"""Pools of points that can really occur, from which the first runs and the exploration points are chosen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tdrcouple.plugin import Array, Problem, Task
from tdrcouple.sampling import Family, LifeDensity, LifeModel, needs_lives
from tdrcouple.surrogates import rows_of
from tdrcouple_plugins.methods.active_learning.experimental_design import REACH, stretched, with_solver_events

Inputs = Mapping[str, Array]

_POOL_VALUES, _POOL_POINTS = 100_000, 4000  # instants to draw, and to choose runs from: many beside the runs
_FIRST_SHARE, _EXPLORED_SHARE = 0.4, 0.75  # of widely drawn lives, the likeliest: out to about β = 3.5 and 5
_BEYOND = 0.5  # in β: a mechanism further out adds little to pf


def medians(problem: Problem) -> Inputs:
    """The one point at which every input has its median, at the start."""
    return rows_of(problem.inputs(np.zeros((len(problem.random_names), 1)), problem.time.start), slice(None))


def spread_points(
    task: Task, variants: Sequence[Problem], respond: Callable[[Inputs], Inputs], beta: float | None = None
) -> Inputs:
    """Of any of the variants: where failure usually lies; or, once its `beta` is known, somewhat beyond that.

    `respond` stands in for the solver, to show how far damage grows. Only with a `beta` does it decide failure.
    """
    share, parts = 1 / len(variants), []
    for problem in variants:
        if needs_lives(replace(task, problem=problem)):
            parts.append(_instants(LifeModel(problem, task.evaluator, respond), share, beta is not None, task.rng))
        else:
            reach = REACH if beta is None else max(beta, REACH) + _BEYOND
            parts.append(_states(problem, int(share * _POOL_POINTS) + 1, reach, task.rng))
    pool = {name: np.hstack([each[name] for each in parts]) for name in parts[0]}
    return rows_of(pool, np.flatnonzero(np.isfinite(list(pool.values())).all(axis=0)))


def _states(problem: Problem, count: int, reach: float, rng: np.random.Generator) -> Inputs:
    """At this distance from the medians, at any time."""
    u = stretched(rng.standard_normal((count, len(problem.random_names))), reach, len(problem.random_names))
    t = with_solver_events(problem, rng.uniform(problem.time.start, problem.time.horizon, count), rng)
    return rows_of(problem.inputs(u.T, t), slice(None))


def _instants(model: LifeModel, share: float, trusted: bool, rng: np.random.Generator) -> Inputs:
    """Of the likelier of some widely drawn lives: instants at random, and those at which a process is at its extremes.

    They end with the failure of the system. Modes that read outputs count for that only if they are `trusted`.
    """
    problem, count = model.problem, int(np.clip(share * _POOL_VALUES / model.paths.most_instants, 100, 1000))
    normals, instants, weights = LifeDensity(model.paths, [(Family.wide(model.paths), 0.999)]).draw(count, rng)
    lives = model.lives(normals, instants)
    chosen = weights >= np.quantile(weights, 1 - (_EXPLORED_SHARE if trusted else _FIRST_SHARE))
    shape, rows = lives.margins.shape[1:], np.arange(count)
    values = {name: np.broadcast_to(lives.values[name], shape) for name in problem.input_names}
    kept = rng.random(shape) < share * _POOL_POINTS / chosen.sum() / shape[1]
    for name in problem.processes:
        kept[rows, values[name].argmax(axis=1)] = kept[rows, values[name].argmin(axis=1)] = True
    if problem.damages:
        counts = np.array([trusted or mode.condition.names <= values.keys() for mode in problem.modes.values()])
        least = np.minimum.accumulate(np.where(counts[:, None, None], lives.margins, 1), axis=2)
        kept[:, 1:] &= ~(problem.system.combine(least)[:, 1:] < 0)
    return {name: each[kept & chosen[:, None]] for name, each in values.items()}
