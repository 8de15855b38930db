"""The loop of a sampling method: draw paths, evaluate them, count first passages, refine the grid, stop."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count
from typing import TypeVar

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import BudgetExhausted
from tdrcouple.evaluation.evaluator import Evaluator
from tdrcouple.method import Task
from tdrcouple.problem.problem import Paths
from tdrcouple.sampling.first_passage import FirstPassage, PathSample
from tdrcouple.sampling.grid import Grid, calls_per_path, grid_for, refined
from tdrcouple.sampling.normals import standard_normals
from tdrcouple.sampling.passage_sums import PassageSums
from tdrcouple.sampling.richardson import grid_tolerance
from tdrcouple.sampling.scan import path_margins

Sampler = Callable[[Paths], Iterable[PathSample | Iterable[PathSample]]]
"""Yields independent batches of equal size on these paths' times. A large batch may come in chunks."""
Sums = TypeVar("Sums", bound=PassageSums)

MOST_PATHS = 10_000_000  # gives a pf of 1e-5 to 20%
FIRST_REVIEW = 1000  # independent paths; fewer say little of the grid
_MOST_VALUES = 2e9  # paths times nodes: about half a minute with a formula
_GROWTH_BETWEEN_REVIEWS = 1.2  # overshoots the tolerance by under a tenth
_CALLS_TO_START_AGAIN = 4  # times those spent: twice as many nodes, and room to go on
VALUES_IN_CACHE = 250_000  # a chunk of 1 MB in single precision
# Time stepping is vectorised over paths, so it wants many; but glibc maps arrays above 32 MiB afresh each time.
_VALUES_PER_HISTORY_CHUNK, _MOST_HISTORIES_PER_CHUNK = 4_000_000, 5000
_CALLS_PER_EXPENSIVE_CHUNK = 128  # keeps many workers busy, and overshoots little


def sampling_loop(
    evaluator: Evaluator,
    batches: Callable[[int], Iterator[Sums]],
    until: Callable[[Sums], bool],
    first_review: int = FIRST_REVIEW,
    refine: bool = True,
) -> Sums:
    """Sample until the batches end, the budget does, or `until` holds. Start again where the grid proves too coarse.

    `batches(n)` samples on a grid whose step is halved n times, and yields its sums after each batch. They are
    reviewed as they grow by a fifth; with a `first_review` of 0, after every batch.
    """
    for halvings in count():
        before, review, counted, again = evaluator.calls, first_review, None, False
        try:
            for counted in batches(halvings):
                if counted.paths < review or not counted.can_be_judged:
                    continue
                review = int(_GROWTH_BETWEEN_REVIEWS * counted.paths) * bool(first_review)
                evaluator.progress(f"{counted.paths:,} paths")
                counted.note(evaluator.calls)
                affordable = evaluator.remaining >= _CALLS_TO_START_AGAIN * (evaluator.calls - before)
                if (again := refine and affordable and counted.too_coarse()) or until(counted):
                    break
        except BudgetExhausted:
            if counted is None:
                raise
            counted.out_of_budget = True
        if not again:
            break
    assert counted is not None
    counted.note(evaluator.calls)
    return counted


def simulate(
    task: Task,
    sampler: Sampler,
    until: Callable[[FirstPassage], bool] | None = None,
    *,
    independent: bool = False,
    grid: Grid | None = None,
    margins: Callable[[Grid, list[Array]], Array] | None = None,
    refine: bool = True,
    tolerance: float = 0.0,
) -> FirstPassage:
    """Count the sampler's batches until it ends, the budget does, or `until` holds.

    With `until` it also ends at 1e7 paths or 2e9 values. It starts again on a finer grid where one proves too coarse.
    `margins` stands in for the evaluator's, from the grid and the paths' states. A wide `tolerance` of pf allows a
    coarser grid.
    """
    problem, evaluator = task.problem, task.evaluator
    coarsest = grid or grid_for(task)

    def batches(halvings: int) -> Iterator[FirstPassage]:
        counted = FirstPassage(problem, refined(coarsest, problem, evaluator, halvings), independent)
        counted.grid_tolerance = grid_tolerance(tolerance)
        evaluate = partial(margins, counted.grid) if margins else partial(path_margins, task, counted.grid)
        most = np.clip(_MOST_VALUES / len(counted.grid.times), FIRST_REVIEW, MOST_PATHS) if until else np.inf
        for batch in sampler(problem.paths(counted.grid.times)):
            counted.add((each, evaluate(each.states)) for each in ([batch] if isinstance(batch, PathSample) else batch))
            yield counted
            if counted.paths >= most and counted.can_be_judged:
                return

    return sampling_loop(evaluator, batches, until or (lambda counted: False), FIRST_REVIEW * independent, refine)


def independent_paths(task: Task, paths: Paths, most: float = np.inf) -> Iterator[PathSample]:
    """Paths from the inputs' own distribution, in chunks that suit the solver. It spends the budget to the end."""
    evaluator, nodes = task.evaluator, len(paths.times)
    chunk = max(1, VALUES_IN_CACHE // nodes)
    if evaluator.history:
        chunk = int(np.clip(_VALUES_PER_HISTORY_CHUNK // nodes, 1, _MOST_HISTORIES_PER_CHUNK))
    for used, drawn in chunks(evaluator, chunk, calls_per_path(task.problem, evaluator, nodes), most):
        states = paths.states(standard_normals(task.rng, drawn, paths.dimension))
        yield PathSample([each[:used] for each in states])


def chunks(evaluator: Evaluator, size: int, cost: int, most: float) -> Iterator[tuple[int, int]]:
    """How many paths of this cost to run next, and how many to draw, until there are `most` or the budget ends.

    Stored runs are found again only if a larger budget gives the same paths to the last bit, so whole chunks are drawn.
    """
    if not evaluator.cheap:
        size = min(size, max(1, _CALLS_PER_EXPENSIVE_CHUNK // cost))
    while most > 0:
        if not (used := int(min(size, np.ceil(most), evaluator.remaining / cost))):
            raise BudgetExhausted(f"One path takes {cost:,} calls, more than the budget has left. Raise it.")
        yield used, used if evaluator.cheap else size
        most -= used
