"""The time grid of a sampling method.

A grid misses the peaks between its nodes, always on the unsafe side. So it is chosen finely, and it nests
two coarser grids, from which the part that it misses is measured and added.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from tdrcouple.plugin import MOST_NODES, Array, Evaluator, Problem, UnsuitableMethod

Margins = Callable[[Mapping[str, Array]], Array]

# At a level of β a smooth process's peaks are missed in the share β²(1 − ρ(step)) / 12: here 0.5% at β = 3.5.
_DECAY_PER_STEP = 0.005
_ROUGH_DECAY_PER_STEP = 0.002
_COARSEST_DECAY_PER_STEP = 0.05
_DECAY_IN_TWO_STEPS = 3.9  # times that in one; it is 4 for a straight line
_DECAY_PER_STRIDE = 0.3
_NODES_PER_TREND_STRIDE = 3
_LONGEST_STRIDE = 12
_AFFORDABLE_NODES = 20_000
_FEWEST_STEPS = 64
_PROBED_STEPS = 8192
_PROBED_STATES = 8
_DIP_MISSED = 0.01  # in standard deviations


@dataclass(frozen=True)
class Grid:
    times: Array
    spacing: Array
    """For each node, the widest of the nested grids that holds it: 1, 2 or 4 steps."""
    reported: Array
    """The node of each reported time."""
    order: float | None
    """The power of the step in the grid's error. None if the step is given, and nothing is added to pf."""
    step: float
    stride: int = 1
    """Every so many nodes still show the shape of a path, if not the tips of its peaks."""

    @property
    def can_refine(self) -> bool:
        return self.order is not None and 2 * len(self.times) <= _AFFORDABLE_NODES


def choose_grid(problem: Problem, evaluator: Evaluator, probe: Margins | None = None) -> Grid:
    """The grid for this problem. With a cheap `probe`, it also resolves how the margins depend on `t`."""
    window = problem.time
    read = evaluator.reads | problem.mode_names
    correlations = [process.correlation for name, process in problem.processes.items() if name in read]
    series_steps = [each.step for each in correlations if each.step]
    if evaluator.history and (given := window.step or evaluator.step or min(series_steps, default=None)):
        return _solvers_grid(problem, given, min(series_steps, default=given))
    if window.step:
        return _fixed_grid(problem, window.step)
    if not correlations and "t" not in read and not evaluator.history:
        return _fixed_grid(problem, window.horizon - window.start)
    span = window.horizon - window.start
    trend_step = _step_for_trends(problem, probe)
    step, order, outline = trend_step, 2.0, _NODES_PER_TREND_STRIDE * trend_step
    for correlation in (each for each in correlations if not each.step):
        wanted = correlation.lag_of_decay(_DECAY_PER_STEP if correlation.differentiable else _ROUGH_DECAY_PER_STEP)
        affordable = min(span / _AFFORDABLE_NODES, correlation.lag_of_decay(_COARSEST_DECAY_PER_STEP))
        step = min(step, max(wanted, affordable))
        while evaluator.history and correlation.differentiable and _rate_is_jumpy(correlation, window.start, step):
            step /= 1.25
        outline = min(outline, correlation.lag_of_decay(_DECAY_PER_STRIDE))
        order = min(order, 2.0 if correlation.differentiable else correlation.roughness / 2)
    if series_steps:
        # A series is linear between its samples, so its peaks are all at nodes.
        parts = math.ceil(min(series_steps) / step)
        if len(series_steps) == len(correlations):
            return _fixed_grid(problem, min(series_steps) / parts)
        return _nested_grid(problem, min(series_steps) / (4 * math.ceil(parts / 4)), order, evaluator.history)
    grid = _nested_grid(problem, _step_that_meets_reports(problem, step), order, evaluator.history)
    return replace(grid, stride=int(np.clip(outline / grid.step, 1, _LONGEST_STRIDE)))


def refined(grid: Grid, problem: Problem, evaluator: Evaluator) -> Grid:
    assert grid.order is not None
    return replace(_nested_grid(problem, grid.step / 2, grid.order, evaluator.history), stride=2 * grid.stride)


def calls_per_path(problem: Problem, evaluator: Evaluator, grid: Grid) -> int:
    """The most calls that one path can cost."""
    varies = not evaluator.reads.isdisjoint(["t", *problem.processes])
    return len(grid.times) if varies and not evaluator.history else 1


def affordable_probe(problem: Problem, evaluator: Evaluator) -> Margins | None:
    """The solver itself, if probing it costs next to nothing."""
    cost = (_PROBED_STEPS + 1) * _PROBED_STATES
    reads_time = "t" in evaluator.reads | problem.mode_names
    affordable = evaluator.cheap and not evaluator.history and evaluator.remaining > 100 * cost
    return evaluator.margins if reads_time and affordable else None


def _rate_is_jumpy(correlation: Callable[[float, float], Array], t: float, step: float) -> bool:
    """Whether successive increments differ. A resonance feeds on fast waves that carry little of a load's variance."""
    return bool(1 - correlation(t, t + 2 * step) < _DECAY_IN_TWO_STEPS * (1 - correlation(t, t + step)) - 1e-9)


def _solvers_grid(problem: Problem, step: float, series_step: float) -> Grid:
    """A history on given nodes. The nested grids only check it, since the response may well peak at its nodes."""
    if step > 1.001 * series_step:
        raise UnsuitableMethod(
            f"a step of {step:g} would skip samples of a series whose step is {series_step:g}. Shorten or remove "
            "solver.step and time.step."
        )
    grid = replace(_nested_grid(problem, step, 2.0, uniform=True), order=None)
    return replace(grid, spacing=np.full(len(grid.times), 4)) if problem.time.step else grid


def _fixed_grid(problem: Problem, step: float) -> Grid:
    times, _, reported = _nodes(problem, step, uniform=False)
    return Grid(times, np.full(len(times), 4), reported, None, step)


def _nested_grid(problem: Problem, step: float, order: float, uniform: bool) -> Grid:
    times, index, reported = _nodes(problem, step, uniform)
    spacing = np.gcd(index, 4)
    spacing[reported] = 4
    return Grid(times, spacing, reported, order, step)


def _nodes(problem: Problem, step: float, uniform: bool) -> tuple[Array, Array, Array]:
    """The times, their numbers on the lattice, and the nodes of the reported times.

    A reported time between lattice nodes is a node of its own; on a uniform grid it takes the next one.
    """
    window = problem.time
    report = np.array(window.report)
    position = (report - window.start) / step
    if position[-1] >= MOST_NODES:
        raise UnsuitableMethod(
            f"it would need {position[-1]:,.0f} time nodes, and the limit is {MOST_NODES:,}. Shorten the time, "
            "or use upcrossing, which needs no grid."
        )
    following = np.ceil(position - 1e-6).astype(int)
    index = np.arange(following[-1] + 1)
    times = window.start + step * index
    if uniform:
        return times, index, following
    between = following - position > 1e-6
    times[following[~between]] = report[~between]
    times = np.insert(times, following[between], report[between])
    index = np.insert(index, following[between], 0)
    kept = times <= window.horizon
    return times[kept], index[kept], np.searchsorted(times, report - 1e-6 * step)


def _step_that_meets_reports(problem: Problem, longest: float) -> float:
    """A step that puts the reported times on the coarsest nested grid, if that costs few more nodes."""
    window = problem.time
    span = window.horizon - window.start
    steps = math.ceil(span / longest)
    shares = [(time - window.start) / span for time in window.report]
    fractions = [Fraction(share).limit_denominator(steps) for share in shares]
    multiple = 4 * math.lcm(*(each.denominator for each in fractions))
    if multiple > 2 * steps or not np.allclose(np.array(fractions, dtype=float), shares, rtol=0, atol=1e-12):
        multiple = 4
    return span / (multiple * math.ceil(steps / multiple))


def _step_for_trends(problem: Problem, probe: Margins | None) -> float:
    """The longest step that misses no dip of the margins, or of the inputs, at a few states held fixed."""
    window = problem.time
    span = window.horizon - window.start
    uneven = np.arange(_PROBED_STEPS + 1) * (np.sqrt(5) - 1) / 2 % 1  # so that no period hides between nodes
    times = window.start + span * (np.arange(_PROBED_STEPS + 1) + uneven / 2) / (_PROBED_STEPS + 0.5)
    half = np.random.default_rng(0).standard_normal((len(problem.random_names), _PROBED_STATES // 2, 1))
    inputs = problem.inputs(np.concatenate([half, -half], axis=1), times)
    curves = [sign * inputs[name] for name in problem.processes for sign in (1, -1)]
    if probe:
        curves.extend(probe(inputs))
    steps = _FEWEST_STEPS
    for curve in (each for each in curves if each.shape[1] > 1 and np.isfinite(each).any()):
        curve = np.where(np.isfinite(curve), curve, curve[np.isfinite(curve)].max())
        scatter = curve.std(axis=0)
        scatter = np.maximum(scatter, max(np.median(scatter), 1e-6 * np.ptp(curve), 1e-300))
        while steps < 2 * _PROBED_STEPS and _dip_missed(curve, scatter, min(steps, _PROBED_STEPS // 2)) > _DIP_MISSED:
            steps *= 2
    return span / steps


def _dip_missed(curves: Array, scatter: Array, steps: int) -> float:
    stride = _PROBED_STEPS // steps
    ends = curves[:, ::stride]
    inside = curves[:, :-1].reshape(len(curves), steps, stride).min(axis=2)
    return float(((np.minimum(ends[:, :-1], ends[:, 1:]) - inside) / scatter[:-1:stride]).max())
