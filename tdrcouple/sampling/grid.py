"""The time grid of a sampling method.

A grid misses the peaks between its nodes, always on the unsafe side. So it is chosen finely, and it nests
two coarser grids, from which the part that it misses is measured and added.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError, UnsuitableMethod
from tdrcouple.evaluation.evaluator import Evaluator
from tdrcouple.method import Task
from tdrcouple.problem.problem import Problem
from tdrcouple.problem.window import MOST_NODES
from tdrcouple.sampling.trends import Margins, probe_calls, step_for_trends

# At a level of β a smooth process's peaks are missed in the share β²(1 − ρ(step)) / 12: here 0.5% at β = 3.5.
_DECAY_PER_STEP = 0.005
_ROUGH_DECAY_PER_STEP = 0.002  # leaves about a tenth of pf to the extrapolation, and under 1% after it
_COARSEST_DECAY_PER_STEP = 0.05  # 5% missed, which the extrapolation still mends
_DECAY_IN_TWO_STEPS = 3.9  # times that in one; it is 4 for a straight line
_DECAY_PER_STRIDE = 0.3  # a peak of the process still spans three strides
_NODES_PER_TREND_STRIDE = 3  # a dip of 0.01 standard deviations in one step is 0.1 in three
_LONGEST_STRIDE = 12  # beyond it the gaps that must be filled in cost more than the stride saves
_AFFORDABLE_NODES = 20_000  # 100,000 paths then take half a minute
_CURVE_POINTS = 200  # about one for every three pixels of a plot
_EVENT_MISSED = 0.02  # of the range of the function that holds it
_ALWAYS_SAMPLED = 6000  # nodes: up to here any process can be expanded in full
_PRACTICAL_NODES = 200_000  # a tenth of the limit, at which a study still takes minutes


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
    breakpoints: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    """The nodes at which a formula or table of the study switches or peaks."""
    cuts_corners: bool = False
    """Whether a load surely has peaks between the nodes of a history."""
    unprobed: bool = False
    """Whether the budget was too small to look at the solver between the nodes."""
    diffusive: bool = False
    """Whether a process wanders as Wiener's does, with no mean to return to."""

    @property
    def shared(self) -> Array:
        """The nodes that all the nested grids hold."""
        return np.flatnonzero(self.spacing == 4)

    @property
    def shown(self) -> Array:
        """The nodes of a plotted curve: the reported ones, and some that all the nested grids share."""
        common = self.shared
        return np.union1d(common[:: max(1, len(common) // _CURVE_POINTS)], self.reported)

    @property
    def can_refine(self) -> bool:
        return self.order is not None and 2 * len(self.times) <= _AFFORDABLE_NODES


def grid_for(task: Task) -> Grid:
    """The grid of a sampling method. A cheap solver is first probed for how it depends on `t`."""
    problem, evaluator = task.problem, task.evaluator
    if evaluator.history or not evaluator.cheap or problem.time.step or "t" not in evaluator.reads | problem.mode_names:
        return choose_grid(problem, evaluator)
    if evaluator.remaining > 2 * probe_calls(problem):
        return choose_grid(problem, evaluator, evaluator.margins)
    return replace(choose_grid(problem, evaluator), unprobed="t" in evaluator.reads)


def no_grid(task: Task) -> str | None:
    """The objection of every method that samples paths: that no grid can be had. It runs no solver."""
    try:
        if len(times := choose_grid(task.problem, task.evaluator).times) > _ALWAYS_SAMPLED:
            task.problem.paths(times)
    except StudyError as refusal:
        return str(refusal)
    return None


def choose_grid(problem: Problem, evaluator: Evaluator, probe: Margins | None = None) -> Grid:
    """The grid for this problem. With a cheap `probe`, it also resolves how the margins depend on `t`.

    The step is the shortest that is asked for: by each process, the lag at which 1 − ρ reaches _DECAY_PER_STEP;
    by the trends; and by the study's short events. `outline` is the longer step that gives `Grid.stride`.
    """
    window = problem.time
    read = evaluator.reads | problem.mode_names
    processes = [process for name, process in problem.processes.items() if name in read]
    series = sorted(each.step for each in processes if each.step)
    if evaluator.history and (given := window.step or evaluator.step or _common_step(series)):
        return _solvers_grid(problem, given, series, continuous=len(series) < len(processes))
    if window.step:
        return _fixed_grid(problem, window.step, np.empty(0))
    span = window.horizon - window.start
    if not processes and "t" not in read and not evaluator.history:
        return _fixed_grid(problem, span, np.empty(0))
    trend_step = min(step_for_trends(problem, probe), window.events.resolution)
    step, order, outline = trend_step, 2.0, _NODES_PER_TREND_STRIDE * trend_step
    for process in (each for each in processes if not each.step):
        if "Gaussian core" not in process.offers:  # its resolution is among the events; no node may be skipped
            order, outline = min(order, process.grid_order), 0.0
            continue
        correlation = process.correlation
        wanted = correlation.lag_of_decay(_DECAY_PER_STEP if correlation.differentiable else _ROUGH_DECAY_PER_STEP)
        affordable = min(span / _AFFORDABLE_NODES, correlation.lag_of_decay(_COARSEST_DECAY_PER_STEP))
        step = min(step, max(wanted, affordable))
        while evaluator.history and correlation.differentiable and _rate_is_jumpy(correlation, window.start, step):
            step /= 1.25
        outline = min(outline, correlation.lag_of_decay(_DECAY_PER_STRIDE))
        order = min(order, 2.0 if correlation.differentiable else correlation.roughness / 2)
    if series:
        # One series is linear between its samples, so its peaks are all at nodes. A product of two is not.
        parts = math.ceil(series[0] / step)
        if len(processes) == 1:
            return _fixed_grid(problem, series[0] / parts, _corners(problem, evaluator))
        return _nested_grid(problem, evaluator, series[0] / (4 * math.ceil(parts / 4)), order)
    grid = _nested_grid(problem, evaluator, _step_that_meets_reports(problem, step), order)
    while evaluator.history and _missed_event(problem, grid.times) is not None:
        grid = refined(grid, problem, evaluator)
    return replace(grid, stride=int(np.clip(outline / grid.step, 1, _LONGEST_STRIDE)))


def refined(grid: Grid, problem: Problem, evaluator: Evaluator, halvings: int = 1) -> Grid:
    if not halvings:
        return grid
    assert grid.order is not None
    finer = _nested_grid(problem, evaluator, grid.step / 2**halvings, grid.order)
    return replace(finer, stride=grid.stride * 2**halvings)


def calls_per_path(problem: Problem, evaluator: Evaluator, nodes: int) -> int:
    """The most calls that one path can cost."""
    varies = not evaluator.reads.isdisjoint(["t", *problem.processes, *problem.damages])
    return nodes if varies and not evaluator.history else 1


def _rate_is_jumpy(correlation: Callable[[float, float], Array], t: float, step: float) -> bool:
    """Whether successive increments differ. A resonance feeds on fast waves that carry little of a load's variance."""
    return bool(1 - correlation(t, t + 2 * step) < _DECAY_IN_TWO_STEPS * (1 - correlation(t, t + step)) - 1e-9)


def _common_step(series: list[float]) -> float | None:
    """The longest step on which the samples of all these series lie, or nearly so."""
    parts = math.lcm(*(Fraction(each / series[0]).limit_denominator(20).denominator for each in series))
    return series[0] / parts if series else None


def _corners(problem: Problem, evaluator: Evaluator) -> Array:
    """The study's breakpoints, and the samples of every series that is read."""
    window, read = problem.time, evaluator.reads | problem.mode_names
    steps = {process.step for name, process in problem.processes.items() if name in read}
    longer = sorted(each for each in steps if each)[1:]  # the shortest is on the lattice
    return np.concatenate([window.breakpoints, *(np.arange(window.start, window.horizon, each) for each in longer)])


def _missed_event(problem: Problem, times: Array) -> float | None:
    """The time of an event that rises above, or falls below, both of the nodes beside it."""
    events = problem.time.events
    between = np.array([each for each in events.breakpoints if times[0] < each < times[-1]])
    after = np.searchsorted(times, between)
    for signal in events.signals if between.size else ():
        inside, ends = signal(between), np.array([signal(times[after - 1]), signal(times[after])])
        beyond = np.maximum(inside - ends.max(axis=0), ends.min(axis=0) - inside)
        if beyond.max() > _EVENT_MISSED * np.ptp(np.append(signal(times), inside)):
            return float(between[beyond.argmax()])
    return None


def _solvers_grid(problem: Problem, step: float, series: list[float], continuous: bool) -> Grid:
    """A history on given nodes. The nested grids only check it, since the response may well peak at its nodes."""
    if series and step > 1.001 * series[0]:
        raise UnsuitableMethod(
            f"a step of {step:g} would skip samples of a series whose step is {series[0]:g}. Shorten or remove "
            "solver.step and time.step."
        )
    times, spacing, reported = _nodes(problem, step, None)
    if problem.time.step:
        return Grid(times, np.full(len(times), 4), reported, None, step)
    missed = _missed_event(problem, times)
    if missed is not None or step > 4 * problem.time.events.resolution:
        where = "short events" if missed is None else f"the short event at t = {missed:g}"
        raise UnsuitableMethod(f"a step of {step:g} would miss {where} in the study. Set a shorter solver.step.")
    ratios = np.array(series) / step
    between = continuous or not np.allclose(ratios, ratios.round(), rtol=1e-6)
    return Grid(times, spacing, reported, None, step, cuts_corners=between)


def _fixed_grid(problem: Problem, step: float, corners: Array) -> Grid:
    times, _, reported = _nodes(problem, step, corners)
    return Grid(times, np.full(len(times), 4), reported, None, step, breakpoints=_breakpoint_nodes(problem, times))


def _nested_grid(problem: Problem, evaluator: Evaluator, step: float, order: float) -> Grid:
    times, spacing, reported = _nodes(problem, step, None if evaluator.history else _corners(problem, evaluator))
    diffusive = any(each.grid_order < 1 for each in problem.processes.values())
    return Grid(times, spacing, reported, order, step, 1, _breakpoint_nodes(problem, times), diffusive=diffusive)


def _breakpoint_nodes(problem: Problem, times: Array) -> Array:
    return np.flatnonzero(np.isin(times, problem.time.breakpoints))


def _nodes(problem: Problem, step: float, corners: Array | None) -> tuple[Array, Array, Array]:
    """The times, their spacing as in `Grid`, and the nodes of the reported times.

    Reported times and corners are nodes of every nested grid. Without corners the grid is uniform, and a reported
    time takes the next node.
    """
    window = problem.time
    report = np.array(window.report)
    steps = (window.horizon - window.start) / step
    if steps >= MOST_NODES:
        raise UnsuitableMethod(
            f"it would need {steps:,.0f} time nodes, and the limit is {MOST_NODES:,}. Shorten the time to about "
            f"{_PRACTICAL_NODES * step:.2g}, or describe a fast load by its maxima over longer periods."
        )
    index = np.arange(math.ceil(steps - 1e-6) + 1)
    times, spacing = window.start + step * index, np.gcd(index, 4)
    if corners is None:
        reported = np.ceil((report - window.start) / step - 1e-6).astype(int)
        spacing[reported] = 4
        return times, spacing, reported
    own = np.union1d(report, corners[corners <= window.horizon])
    position = (own - window.start) / step
    kept = times <= window.horizon
    kept[position.round().astype(int)[np.abs(position - position.round()) <= 1e-6]] = False
    kept[0] = own[0] > window.start
    times, order = np.unique(np.append(own, times[kept]), return_index=True)
    return times, np.append(np.full(len(own), 4), spacing[kept])[order], np.searchsorted(times, report)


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


def first_nodes(failed: Array) -> Array:
    """The index of the first true value along the last axis; that axis's length if there is none."""
    return np.where(failed.any(axis=-1), failed.argmax(axis=-1), failed.shape[-1])
