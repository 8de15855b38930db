"""Margins along paths, for when each evaluation counts: every few nodes, and all nodes only near failure."""

from collections.abc import Callable

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.method import Task
from tdrcouple.problem.problem import Problem
from tdrcouple.sampling.grid import Grid
from tdrcouple.sampling.trends import Margins

_DIP_PER_BEND = 0.5  # a parabola dips by an eighth of its second difference; this is four times that
_ROUGH_DIP_PER_INCREMENT = 2.0  # a Brownian bridge dips further once in e⁸ times


def path_margins(task: Task, grid: Grid, states: list[Array]) -> Array:
    """The evaluator's margins (modes, paths, nodes): at every node, unless they are a surrogate's."""
    if task.evaluator.predicts:
        return scanned_margins(task.problem, grid, task.evaluator.margins, states)
    return task.evaluator.margins(task.problem.inputs(states, grid.times))


def scanned_margins(problem: Problem, grid: Grid, margins: Margins, states: list[Array]) -> Array:
    """Margins (modes, paths, nodes). A node at which no failure can begin may be left at +inf."""
    return scanned(problem, grid, lambda states, t: margins(problem.inputs(states, t)), states)


def scanned(problem: Problem, grid: Grid, margins: Callable[[list[Array], Array], Array], paths: list[Array]) -> Array:
    """The same, where `margins` takes the values of any `paths`, each (paths, nodes or 1), and the times."""
    # A discrete process is flat between its jumps, so no bend tells of one.
    if grid.stride == 1 or not problem.processes.keys().isdisjoint(problem.discrete):
        return margins(paths, grid.times)
    nodes = np.union1d(
        np.arange(0, len(grid.times), grid.stride), [*grid.reported, *grid.breakpoints, len(grid.times) - 1]
    )
    coarse = margins([each if each.shape[1] == 1 else each[:, nodes] for each in paths], grid.times[nodes])
    result = np.full((*coarse.shape[:2], len(grid.times)), np.inf)
    result[:, :, nodes] = coarse
    may_begin = _failure_may_begin(coarse, rough=grid.order is None or grid.order < 1).any(axis=0)
    rows, gaps = np.nonzero(may_begin & (np.diff(nodes) > 1))
    if rows.size:
        inside = np.minimum(nodes[gaps, None] + np.arange(1, grid.stride), nodes[gaps + 1, None])
        result[:, rows[:, None], inside] = margins(states_at(paths, rows[:, None], inside), grid.times[inside])
    return result


def states_at(states: list[Array], rows: Array, nodes: Array) -> list[Array]:
    return [each[rows, 0] if each.shape[1] == 1 else each[rows, nodes] for each in states]


def _failure_may_begin(coarse: Array, rough: bool) -> Array:
    """For each gap between the evaluated nodes."""
    with np.errstate(invalid="ignore"):
        bend = np.pad(np.abs(np.diff(coarse, 2)), [(0, 0), (0, 0), (1, 1)], mode="edge")
        dip = _DIP_PER_BEND * np.maximum(bend[..., :-1], bend[..., 1:])
        if rough:
            dip += _ROUGH_DIP_PER_INCREMENT * np.diff(coarse).std(axis=-1, keepdims=True)
        safe = np.minimum(coarse[..., :-1], coarse[..., 1:]) - dip >= 0
    # A gap that starts in failure adds no new failure.
    return ~safe & ~(coarse[..., :-1] < 0)
