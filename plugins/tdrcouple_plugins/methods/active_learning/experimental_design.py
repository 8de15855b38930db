"""Runs that do not depend on what the surrogate believes: the initial design, and the exploration points."""

from collections.abc import Iterator, Mapping

import numpy as np

from tdrcouple.plugin import Array, Evaluator, Problem, Surrogate
from tdrcouple.sampling import FARTHEST, Points
from tdrcouple.surrogates import rows_of

REACH = 3.0  # standard deviations: about where failure lies, at a usual β
_TRIES = 200  # the best of more is hardly better
_CANDIDATES = 2000  # many beside the runs, and still quick to compare with them all
_FEWEST_FIRST_RUNS = 5  # fewer cannot show a curvature
_TWIN_DISTANCE = 0.05  # standard deviations: the same state to a surrogate, but another to a mesher
_STORED_AT_ONCE = 4  # in batches, so that stored runs calibrate the error bars as new ones do
_FAR_OUT = 30.0  # standard deviations: such a run belongs to another problem
_AS_LIKELY = 0.3  # in β: at least a third as probable as the design point
_TO_THE_SIDE = 3.4  # standard deviations: a mechanism that takes over further out adds little to pf
_REACH_PER_INPUT = 2.4  # standard deviations, as a root mean square: that of 3.4 over two inputs
_LONGEST_STEP = 4.0  # standard deviations of one input: further out, solvers often fail
UNEXPLORED = 1.2  # standard deviations from the nearest run: within that, the run speaks for the point


def first_count(dimension: int) -> int:
    return max(dimension + 2, _FEWEST_FIRST_RUNS) if dimension else 1


def first_runs(problem: Problem, surrogate: Surrogate, count: int, rng: np.random.Generator) -> Points:
    """A Latin hypercube over ±3 standard deviations and the whole time: of many, the one with the widest gaps.

    The measure of the gaps is Σ d⁻⁸ over all pairs (Morris and Mitchell, 1995).
    """
    dimension, window = len(problem.random_names), problem.time
    levels = np.linspace(-1, 1, count)
    cubes = rng.permuted(np.broadcast_to(levels[:, None], (_TRIES, count, dimension + 1)), axis=1)
    u, t = REACH * cubes[..., 1:], window.start + (cubes[..., 0] + 1) / 2 * (window.horizon - window.start)
    t = with_solver_events(problem, t, rng)
    x = surrogate.coordinates(problem.inputs(np.moveaxis(u, -1, 0), t)).reshape(_TRIES, count, -1)
    first, second = np.triu_indices(count, 1)
    best = (np.linalg.norm(x[:, first] - x[:, second], axis=2).clip(1e-6) ** -8).sum(axis=1).argmin()
    # The mildest first, so that a solver that cannot take extremes still shows that it works.
    order = np.argsort(np.linalg.norm(u[best], axis=1))
    return Points(u[best, order], t[best, order], np.zeros(count, dtype=int))


def remote_points(
    problem: Problem, surrogate: Surrogate, radius: float, count: int, least_gap: float, rng: np.random.Generator
) -> Points:
    """States about as likely as the known failures, as far as can be from every run so far.

    A way to fail that no run has come near is invisible to the surrogate, however sure it is.
    """
    dimension = len(problem.random_names)
    u = np.vstack([np.eye(dimension), -np.eye(dimension), rng.standard_normal((_CANDIDATES, dimension))])
    t = with_solver_events(problem, rng.uniform(problem.time.start, problem.time.horizon, len(u)), rng)
    read = _is_read(problem, surrogate)
    u = stretched(u * read, radius, read.sum())
    u[-_CANDIDATES // 2 :] *= rng.random((_CANDIDATES // 2, 1))  # with few inputs, the widest gaps may lie inside
    chosen = surrogate.farthest(problem.inputs(u.T, t), count, least_gap)
    return Points(u[chosen], t[chosen], np.zeros(len(chosen), dtype=int))


def points_beside_failures(
    problem: Problem, surrogate: Surrogate, failures: Points, pairs: int, rng: np.random.Generator
) -> Points:
    """States on the tangent planes at the likeliest failures, well to either side, where no run has been.

    A second mechanism that shares the load with the first takes over there, while the surrogate sees no need to look.
    """
    radius = np.linalg.norm(failures.u, axis=1)
    least = np.array([radius[failures.mode == mode].min(initial=np.inf) for mode in range(len(problem.modes))])
    likely = failures[rng.choice(np.flatnonzero(radius <= least[failures.mode] + _AS_LIKELY), _CANDIDATES)]
    read = _is_read(problem, surrogate)
    along, side = _unit(likely.u * read), rng.standard_normal(likely.u.shape) * read
    side = stretched(side - along * (side * along).sum(axis=1, keepdims=True), _TO_THE_SIDE, read.sum() - 1)
    first = surrogate.farthest(problem.inputs((likely.u + side).T, likely.t), pairs, UNEXPLORED)
    both = Points.joined([Points(likely.u + sign * side, likely.t, likely.mode)[first] for sign in (1, -1)])
    return both[surrogate.farthest(problem.inputs(both.u.T, both.t), len(both), UNEXPLORED)] if both else both


def stored_runs(problem: Problem, surrogate: Surrogate, stored: Mapping[str, Array]) -> dict[str, Array]:
    """The inputs of stored runs that belong to this problem."""
    count = max(map(len, stored.values()), default=0)
    medians = problem.inputs(np.zeros((len(problem.random_names), count)), np.full(count, problem.time.start))
    inputs = {name: np.broadcast_to(stored.get(name, values), count) for name, values in medians.items()}
    x = surrogate.coordinates(inputs)
    fits = np.isfinite(x).all(axis=1) & (np.abs(x) < _FAR_OUT).all(axis=1)
    for name, value in problem.constants.items():
        fits &= inputs[name] == value
    return {name: values[fits] for name, values in inputs.items()}


def earlier_runs(
    problem: Problem, surrogate: Surrogate, evaluator: Evaluator, most_stored: int | None, first: int
) -> Iterator[dict[str, Array]]:
    """Batches of the runs that this command has made, or of so many in the store: far apart first, and no twins."""
    runs = stored_runs(problem, surrogate, evaluator.stored_inputs(counted=most_stored is None))
    chosen = surrogate.farthest(runs, len(runs["t"]) if most_stored is None else most_stored, _TWIN_DISTANCE)
    for rows in np.split(chosen, np.arange(first, len(chosen), _STORED_AT_ONCE)) if chosen.size else ():
        yield rows_of(runs, rows)


def twins(points: Points, rng: np.random.Generator) -> Points:
    """Twins of failed runs. If a twin works, the failure was an accident and marks no region."""
    return Points(points.u + _TWIN_DISTANCE * _unit(rng.standard_normal(points.u.shape)), points.t, points.mode)


def with_solver_events(problem: Problem, t: Array, rng: np.random.Generator) -> Array:
    """Half of these times are moved to the solver's own short events, which chance would never hit."""
    times = [each for each in problem.time.solver_events.breakpoints if each <= problem.time.horizon]
    return np.where(rng.random(t.shape) < 0.5, rng.choice(times, t.shape), t) if times else t


def stretched(directions: Array, distance: float, dimension: int) -> Array:
    """Steps of this distance; in many dimensions longer, so that they reach as far along any unknown direction."""
    steps = max(distance, _REACH_PER_INPUT * np.sqrt(max(dimension, 0))) * _unit(directions)
    return steps.clip(-max(distance, _LONGEST_STEP), max(distance, _LONGEST_STEP))


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-6)


def _is_read(problem: Problem, surrogate: Surrogate) -> Array:
    """For each entry of u, whether it changes what the solver sees."""
    dimension = len(problem.random_names)
    steps = np.array([1, FARTHEST, -FARTHEST])[:, None, None] * np.eye(dimension)  # a discrete input may move late
    u = np.vstack([np.zeros(dimension), *steps])
    x = surrogate.coordinates(problem.inputs(u.T, (problem.time.start + problem.time.horizon) / 2))
    return np.asarray((x[1:] != x[0]).any(axis=1).reshape(len(steps), dimension).any(axis=0))
