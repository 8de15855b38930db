"""Independent paths, drawn and evaluated in chunks so that memory does not grow with their number."""

from collections.abc import Iterator

import numpy as np

from tdrcouple.plugin import Array, BudgetExhausted, Task
from tdrcouple_plugins.sampling.grid import Grid, calls_per_path
from tdrcouple_plugins.sampling.scan import path_margins

_VALUES_IN_CACHE = 60_000
_VALUES_PER_HISTORY_CHUNK = 8_000_000  # time stepping is vectorised over paths, so it wants many
_CALLS_PER_EXPENSIVE_CHUNK = 128


def stream_margins(task: Task, grid: Grid, most_paths: float) -> Iterator[Array]:
    """Margins (modes, paths, nodes) of independent paths, until there are enough or the budget is spent."""
    problem, evaluator = task.problem, task.evaluator
    paths = problem.paths(grid.times)
    cost = calls_per_path(problem, evaluator, grid)
    chunk = max(1, (_VALUES_PER_HISTORY_CHUNK if evaluator.history else _VALUES_IN_CACHE) // len(grid.times))
    if evaluator.predicts:
        chunk *= grid.stride
    if not evaluator.cheap:
        chunk = min(chunk, max(1, _CALLS_PER_EXPENSIVE_CHUNK // cost))
    drawn = 0
    while count := int(min(chunk, most_paths - drawn, evaluator.remaining / cost)):
        # Stored runs are found again only if a larger budget gives the same paths to the last bit.
        rows = count if evaluator.cheap else chunk
        states = paths.states(task.rng.standard_normal((rows, paths.dimension), dtype=np.float32))
        yield path_margins(task, grid, [each[:count] for each in states])
        drawn += count
    if not drawn:
        raise BudgetExhausted(
            f"One path takes {cost:,} calls, more than the budget has left. Raise it, or use active-learning."
        )
