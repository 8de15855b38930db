"""The instants of a life, and its inputs there, from independent standard normals.

The instants are the nodes of a shared grid, and the times at which the life's own pulses begin and end. So a short
pulse needs no fine grid and is never missed. A fast load adds two instants to each cell, for its extremes.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri_exp

from tdrcouple.arrays import Array
from tdrcouple.errors import UnsuitableMethod
from tdrcouple.evaluation.evaluator import Evaluator
from tdrcouple.numerics import PathMap
from tdrcouple.problem.damage import RainflowDamage
from tdrcouple.problem.problem import Problem
from tdrcouple.problem.random_process import Process, Pulses
from tdrcouple.sampling.grid import Grid, choose_grid, refined
from tdrcouple.sampling.lives.cell_extremes import TREND_STEPS, CellExtremes, memory
from tdrcouple.sampling.trends import Margins, step_for_trends

FAST = 300  # memories in a life: beyond, a grid has thousands of nodes, and the ends count for under 0.1%
_SLOW = 100  # memories for which all else must hold still: the level that each spell begins with then adds 1%
_SHORTEST_TREND_STEP = 10  # memories; the peak of a season spans several steps
_MOST_EVENTS = 10_000  # 100,000 lives then take minutes
_LEADING = 8  # normals of a bridge: they fix its shape to an eighth of its span
_MOST_ENTRIES = 30_000_000  # of a process's matrix: 120 MB
_MOST_KINDS_OF_PULSE = 4  # each doubles the kinds of instant


@dataclass(frozen=True)
class Instants:
    """Each array has a row a life, or one for all lives, and a column an instant."""

    t: Array
    node: Array
    """The first node of the grid that is not earlier."""
    spacing: Array
    """As in `Grid`. An instant between the nodes belongs to every nested grid."""
    code: Array
    """node × kinds + kind, where the kind says which pulses are on, or which extreme it is. −1 pads a row."""
    columns: Array
    """(lives, nodes): the instant of each node."""
    nearest: Array
    """The node whose state a process on the grid takes."""
    levels: dict[str, Array]
    """For pulses and extremes: the index of the normal that sets the level."""
    idle: dict[str, Array]


@dataclass(frozen=True)
class Score:
    """A process's standard normal score at an instant, which is a linear function of its own normals."""

    name: str
    block: slice
    paths: PathMap | None = None
    matrix: Array | None = None
    """(nodes, normals), with rows of unit length. Without one, the score is one of the normals."""
    norms: Array | None = None

    def places(self, instants: Instants) -> Array:
        return instants.levels[self.name] if self.matrix is None else instants.nearest

    def along(self, normals: Array, places: Array) -> Array:
        """(lives, places)"""
        own = normals[:, self.block]
        return gathered(own if self.paths is None else self.paths.from_normals(own) / self.norms, places)

    def at(self, normals: Array, place: Array) -> Array:
        own = normals[:, self.block]
        return own[np.arange(len(own)), place] if self.matrix is None else (own * self.matrix[place]).sum(axis=1)

    def add(self, normals: Array, place: Array, amount: Array) -> None:
        """Raise it at one place of each life, by the least change of the normals."""
        if self.matrix is None:
            normals[np.arange(len(normals)), self.block.start + place] += amount
        else:
            normals[:, self.block] += amount.astype(np.float32)[:, None] * self.matrix[place]


def gathered(values: Array, index: Array) -> Array:
    """values[life, index[life, instant]], where either may have one row for all lives."""
    if len(index) == 1:
        return values[:, index[0]]
    return (
        values[0][index] if len(values) == 1 else values.take(index + np.arange(len(values))[:, None] * values.shape[1])
    )


def fast_process(problem: Problem, evaluator: Evaluator, memories: float = FAST) -> str | None:
    """The load to take by its extremes: the only fast one, if nothing but the failure modes looks at it."""
    window, read = problem.time, evaluator.reads | problem.mode_names
    lags = {name: memory(each, window) for name, each in problem.processes.items() if name in read}
    fast = [name for name, lag in lags.items() if window.horizon - window.start > memories * lag]
    if len(fast) != 1 or evaluator.history or window.step:
        return None
    name, index = fast[0], problem.random_names.index(fast[0])
    others = [each for other, each in problem.processes.items() if other != name]
    following = {name, *(evaluator.outputs if name in evaluator.reads else ())}
    gaps = np.diff(window.formula_events.breakpoints)
    spells = [*gaps[gaps > 1e-9 * (window.end - window.start)], window.formula_events.resolution]
    spells += [lags[other] for other in lags if other != name]
    spells += [each.correlation.lag_of_decay(0.5) for each in others if "Gaussian core" in each.offers]
    trend_step = step_for_trends(replace(problem, time=window.with_processes([])), None)
    obstacles = (
        any(formula.names & following for formula in problem.formulas[len(problem.modes) :]),
        any(name in each.marginal.parents or (each.pulses and each.pulses.time_of) for each in others),
        problem.mixing is not None and np.count_nonzero(problem.mixing[index]) > 1,
        min(spells) < _SLOW * lags[name],
        trend_step < min(_SHORTEST_TREND_STEP * lags[name], (window.horizon - window.start) / TREND_STEPS),
    )
    return None if any(obstacles) else name


def life_grid(problem: Problem, evaluator: Evaluator, probe: Margins | None = None, halvings: int = 0) -> Grid:
    """A grid that also holds the times of the observations and of the periods, and need not resolve a fast load."""
    processes, window = dict(problem.processes), problem.time
    fast = fast_process(problem, evaluator)
    for name, process in problem.processes.items() if not evaluator.history else ():
        if name == fast or (process.pulses and len(process.breakpoints)):  # these need no resolution of their own
            slow = processes[name] = copy.copy(process)
            slow.offers, slow.resolution, slow.grid_order = (), np.inf, 2.0
            slow.breakpoints = () if name == fast else process.breakpoints
    window = window.with_processes(list(processes.values()))
    marks = np.concatenate([*window.periods(), [each.t for each in problem.observations]])
    if evaluator.history or window.step:  # such grids hold no breakpoints, but they hold reported times
        window = replace(window, report=tuple(np.union1d(window.report, marks[marks > window.start])))
    else:
        breakpoints = np.union1d(window.breakpoints, marks[marks > window.start])
        window = replace(window, events=replace(window.events, breakpoints=tuple(breakpoints)))
    problem_on_grid = replace(problem, time=window, processes=processes)
    evaluator = copy.copy(evaluator)
    evaluator.reads |= {"t"}  # damage, observations and periods need nodes, though no formula may read the time
    grid = refined(choose_grid(problem_on_grid, evaluator, probe), problem_on_grid, evaluator, halvings)
    return replace(grid, reported=grid.reported[np.searchsorted(window.report, problem.time.report)])


def nodes_at(grid: Grid, times: Array | float) -> Array:
    """The first nodes that are not earlier, within rounding."""
    return np.searchsorted(grid.times, times - 1e-13 * np.abs(grid.times).max()).clip(max=len(grid.times) - 1)


class LifePaths:
    """The normals of a life are those of the variables, then a block for each process."""

    def __init__(self, problem: Problem, evaluator: Evaluator, grid: Grid) -> None:
        self.problem, self.grid = problem, grid
        self.fast = fast_process(problem, evaluator)
        self.extremes = CellExtremes.of(problem.processes[self.fast], problem.time, grid) if self.fast else None
        self.dimension, self.blocks = len(problem.variables), dict[str, slice]()
        self._events: dict[str, tuple[Pulses, slice]] = {}
        self._on_grid: dict[str, tuple[PathMap, bool]] = {}
        for name, process in problem.processes.items():
            if name == self.fast:
                size = 2 * len(grid.times)
            elif process.pulses and process.pulses.time_of:
                self._events[name] = process.pulses, self._block(most := process.pulses.most(grid.times[-1]))
                size = most + 1
            else:
                values = process.values(grid.times)
                self._on_grid[name] = (paths := values or process.paths(grid.times)), values is not None
                size = paths.dimension
            self.blocks[name] = self._block(size)
        intermittent = sum(pulses.duration is not None for pulses, _ in self._events.values())
        self.kinds = 3 if self.fast else 2 ** min(intermittent, _MOST_KINDS_OF_PULSE)
        # If nothing else changes, the start of each pulse and pause shows all of it.
        changing = "t" in evaluator.reads | problem.mode_names or self._on_grid or problem.damages
        self._both_sides = bool(changing or any(each.marginal.varies for each in problem.processes.values()))
        jumps = sum(
            (block.stop - block.start) * (2 if pulses.duration else 1) for pulses, block in self._events.values()
        )
        self.most_instants = len(grid.times) * (3 if self.fast else 1) + jumps * (1 + self._both_sides)
        self._require_feasible(evaluator, jumps)

    @cached_property
    def scores(self) -> list[Score]:
        """Of the processes that a density can raise at one instant."""
        scores = []
        for name, block in self.blocks.items():
            if name not in self._on_grid:
                scores.append(Score(name, block))
            elif (matrix := _matrix_if_linear(*self._on_grid[name], len(self.grid.times))) is not None:
                norms = np.maximum(np.linalg.norm(matrix, axis=1), 1e-6)
                scores.append(Score(name, block, self._on_grid[name][0], matrix / norms[:, None], norms))
        return scores

    @cached_property
    def leading(self) -> dict[int, str]:
        """The normals that act on a whole life, with their inputs: variables, first arrivals, the start of a bridge."""
        leading = dict(enumerate(self.problem.variables)) | {
            each.start: name for name, (_, each) in self._events.items()
        }
        for name in (each for each in self.blocks if each not in [score.name for score in self.scores]):
            leading |= dict.fromkeys(range(self.dimension)[self.blocks[name]][:_LEADING], name)
        return leading

    @property
    def rare(self) -> dict[int, float]:
        """For pulses that most lives never see: the first arrival's normal, and the value above which one comes."""
        counts = {block.start: float(pulses.count(self.grid.times[-1])) for pulses, block in self._events.values()}
        return {index: float(ndtri_exp(-count)) for index, count in counts.items() if 0 < count < np.log(2)}

    def instants(self, normals: Array) -> Instants:
        return self._with_events(normals) if self._events else self._shared

    def inputs(self, normals: Array, instants: Instants) -> dict[str, Array]:
        """They broadcast to (lives, instants)."""
        problem = self.problem
        u = [normals[:, i : i + 1].astype(float) for i in range(len(problem.variables))]
        known: dict[str, Array] = {}
        for name, process in problem.processes.items():
            own = normals[:, self.blocks[name]]
            if name in self._on_grid:
                paths, are_values = self._on_grid[name]
                state = self._between_nodes(paths.from_normals(own.astype(_precision(process))), instants)
                known |= {name: state} if are_values else {}
            elif self.extremes and name == self.fast:
                state = self._extreme_states(own, process, self.extremes)
            elif process.marginal.varies or process.marginal.parents:
                state = np.where(instants.idle[name], Pulses.IDLE, gathered(own, instants.levels[name]).astype(float))
            else:  # each level is mapped once, not at each of its instants
                used = np.pad(own[:, : instants.levels[name].max() + 1], [(0, 0), (0, 1)], constant_values=Pulses.IDLE)
                index = np.where(instants.idle[name], used.shape[1] - 1, instants.levels[name])
                with np.errstate(all="ignore"):
                    state = known[name] = gathered(process.marginal.from_normal(used.astype(float), 0.0), index)
            u.append(state)
        return problem.inputs(u, instants.t, known)

    def _block(self, size: int) -> slice:
        self.dimension += size
        return slice(self.dimension - size, self.dimension)

    def _require_feasible(self, evaluator: Evaluator, jumps: int) -> None:
        if self._events and (evaluator.history or self.problem.time.step):
            raise UnsuitableMethod(
                f"the pulses of '{next(iter(self._events))}' come at random times, which "
                f"{'the steps of a history solver' if evaluator.history else 'time.step'} would miss. Give them by "
                f"'every'{'' if evaluator.history else ', or remove time.step'}."
            )
        if jumps > _MOST_EVENTS:
            raise UnsuitableMethod(
                f"a life has some {jumps:,} jumps of its pulses, and the limit is {_MOST_EVENTS:,}. Describe the most "
                "frequent load by its maxima over longer periods."
            )
        counts = any(isinstance(each, RainflowDamage) for each in self.problem.damages.values())
        if counts and not evaluator.history and (self.grid.order or 1) < 1:
            raise UnsuitableMethod(
                "a process has no derivative, so the cycles that rainflow counts depend on the time step. Give it a "
                "smooth correlation or a spectrum, or set time.step."
            )

    @cached_property
    def _shared(self) -> Instants:
        times, nodes = self.grid.times, np.arange(len(self.grid.times))[None]
        if not self.fast:
            return Instants(times[None], nodes, self.grid.spacing[None], nodes, nodes, nodes, {}, {})
        # Each node but the first follows the largest and the least value of its cell, which stand at the middle.
        node, kind = np.repeat(nodes, 3, axis=1)[:, 2:], np.tile([1, 2, 0], len(times))[None, 2:]
        t = np.where(kind > 0, (times[node - 1] + times[node]) / 2, times[node])
        levels = np.where(kind > 0, node + (kind - 1) * len(times), (node > 0) * len(times))
        spacing = np.where(kind > 0, 4, self.grid.spacing[node])
        return Instants(t, node, spacing, 3 * node + kind, 3 * nodes, node, {self.fast: levels}, {})

    def _extreme_states(self, normals: Array, process: Process, extremes: CellExtremes) -> Array:
        nodes = len(self.grid.times)
        states = np.full((len(normals), 3 * nodes - 2), extremes.idle)
        states[:, 0] = extremes.idle if process.pulses and process.pulses.duration else normals[:, 0]
        states[:, 1::3] = extremes.largest(normals[:, 1:nodes])
        opposite = extremes.largest(normals[:, nodes + 1 :])
        states[:, 2::3] = np.where(opposite == extremes.idle, extremes.idle, -opposite)
        return states

    def _between_nodes(self, states: Array, instants: Instants) -> Array:
        if self.fast:
            return (states[:, instants.node[0]] + states[:, instants.node[0] - (instants.code[0] % 3 > 0)]) / 2
        return gathered(states, instants.nearest) if self._events else states

    def _with_events(self, normals: Array) -> Instants:
        """Merge the nodes and the jumps. The labels: 0 is a node, 1 is before a jump, others are after one."""
        times, count, jumps = self.grid.times, len(normals), []
        for pulses, block in self._events.values():
            starts = pulses.arrivals(normals[:, block])
            starts = starts[:, : np.isfinite(starts).any(axis=0).sum()]
            ends = starts + pulses.duration if pulses.duration else starts[:, :0]
            jumps += [starts, np.where(ends <= times[-1], ends, np.inf)]
        parts = [(0, np.broadcast_to(times, (count, len(times))))]
        parts += [(1, each) for each in jumps if self._both_sides] + list(enumerate(jumps, 2))
        unsorted = np.hstack([each for _, each in parts])
        order = unsorted.argsort(axis=1, kind="stable")[:, : np.isfinite(unsorted).sum(axis=1).max()]
        t = gathered(unsorted, order)
        label = np.repeat(np.array([each for each, _ in parts], np.int16), [each.shape[1] for _, each in parts])[order]
        label[padding := np.isinf(t)], t[padding] = 1, times[-1]
        counts = {
            each: (label == each).cumsum(axis=1, dtype=np.int32)
            for each in range(2, 2 + len(jumps))
            if jumps[each - 2].size
        }
        if not self._both_sides:  # a pulse that ends before anything else happens only brings back an earlier state
            kept = _true_first(~((label >= 3) & (label % 2 == 1) & (label == np.roll(label, 1, axis=1) + 1)) & ~padding)
            padding = kept < 0
            kept[padding] = label.shape[1] - 1
            t, label = gathered(t, kept), np.where(padding, 1, gathered(label, kept))
            counts = {each: gathered(so_far, kept) for each, so_far in counts.items()}
        node = ((is_node := label == 0).cumsum(axis=1) - is_node).clip(max=len(times) - 1)
        levels, idle, kind, bit, none = {}, {}, np.zeros((1, 1), dtype=int), 1, np.zeros(label.shape, np.int32)
        for index, (name, (pulses, _)) in enumerate(self._events.items()):
            levels[name], idle[name] = counts.get(2 + 2 * index, none), np.zeros((1, 1), dtype=bool)
            if pulses.duration:
                idle[name] = counts.get(3 + 2 * index, none) == levels[name]
                kind, bit = kind + ~idle[name] * (bit % self.kinds), 2 * bit
        nearest = node - ((node > 0) & (2 * t < times[node - 1] + times[node])) if self._on_grid else node
        code = np.where(padding, -1, node * self.kinds + kind)
        spacing = np.where(is_node, self.grid.spacing.astype(np.int8)[node], 4)
        return Instants(t, node, spacing, code, np.nonzero(is_node)[1].reshape(count, -1), nearest, levels, idle)


def _true_first(mask: Array) -> Array:
    """The columns of each row's true values, padded with −1."""
    sizes = mask.sum(axis=1, keepdims=True)
    columns = np.full((len(mask), sizes.max()), -1)
    columns[np.arange(columns.shape[1]) < sizes] = np.nonzero(mask)[1]
    return columns


def _precision(process: Process) -> type:
    """Single precision suits a linear map, but would round Φ(z) to 1 in any other."""
    return np.float32 if "Gaussian core" in process.offers else np.float64


def _matrix_if_linear(paths: PathMap, are_values: bool, nodes: int) -> Array | None:
    if are_values or paths.dimension * max(nodes, paths.dimension / 4) > _MOST_ENTRIES:
        return None
    matrix = np.empty((nodes, paths.dimension), np.float32)
    for first in range(0, paths.dimension, 256):
        units = np.eye(min(256, paths.dimension - first), paths.dimension, first)
        matrix[:, first : first + 256] = paths.from_normals(units).T
    trial = np.random.default_rng(0).standard_normal((8, paths.dimension))
    return matrix if np.allclose(paths.from_normals(trial), trial @ matrix.T, atol=1e-3) else None
