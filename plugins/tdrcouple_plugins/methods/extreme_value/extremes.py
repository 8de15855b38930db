"""The distribution of a process's largest or least value up to each reported time. It needs no solver.

The body is the saddlepoint distribution of sampled extremes. Four cumulants say little about a far tail, so
that comes from paths made to exceed a level at a random node, each weighted by the number of nodes at which
it does. That estimate is unbiased, and as precise at 1e-12 as at 1e-2.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from tdrcouple.numerics import Saddlepoint
from tdrcouple.plugin import Array, Task
from tdrcouple.sampling import choose_grid, no_grid

_Z_STEP = 0.1  # a marginal is nearly straight over a tenth of a standard deviation
_Z = np.arange(-120, 121) * _Z_STEP  # where the marginal is tabulated
_BODY = np.arange(-3.0, 1.6, 0.5)  # scores; above 1.5 the four cumulants no longer fix the quantiles
_TAIL_RISES = (0.5, 1.1, 1.9, 3.0, 4.5, 7.0)  # in standard deviations of the process, above the body's last level
_SCORE_ERROR = 0.01  # by which the saddlepoint may leave the samples, beyond their standard error
_LEAST_SCORE_STEP = 0.1  # keeps the table rising in spite of sampling error
_BATCH_VALUES = 1_000_000  # a few megabytes
_MOST_VALUES = 1e8  # of all paths together: seconds of work
_MOST_TAIL_VALUES = 10_000_000  # a tenth of that, as each is tested at every level
_MOST_NODES = 100_000  # the fewest paths then hold four times the most values
_DEFAULT_SAMPLES, _FEWEST_DEFAULT_SAMPLES = 100_000, 4000  # the body's scores to 0.01 and to 0.05
_SAMPLES_PER_TAIL_SAMPLE = 16  # every tail path exceeds the level, so far fewer do


@dataclass(frozen=True)
class ExtremeDistribution:
    from_normal: Callable[[Array], Array]
    """Standard normal scores to values of the process; a higher score is farther out."""
    time: float
    """When a high extreme is likeliest."""


def no_paths(task: Task) -> str | None:
    """The objection to a process whose paths cannot be drawn; None if there is none."""
    if refusal := no_grid(task):
        return refusal
    if (nodes := len(choose_grid(task.problem, task.evaluator).times)) > _MOST_NODES:
        return f"it would need {nodes:,} time nodes, and the limit is {_MOST_NODES:,}. Shorten the time."
    return None


class ExtremeSampler:
    """Of one process: its maxima if `sign` is 1, its minima if it is −1."""

    def __init__(self, task: Task, name: str, sign: int, samples: int | None) -> None:
        self.name, self._process, self._sign, self._rng = name, task.problem.processes[name], sign, task.rng
        self._report, self._distributions = task.problem.time.report, dict[float, ExtremeDistribution]()
        self.grid = grid = choose_grid(task.problem, task.evaluator)
        self._paths = self._process.correlation.paths(grid.times)
        self.samples = samples or int(
            np.clip(_MOST_VALUES / len(grid.times), _FEWEST_DEFAULT_SAMPLES, _DEFAULT_SAMPLES)
        )
        times = grid.times[:, None] if self._process.marginal.varies else grid.times[:1, None]
        self._table = self._values(_Z + self._missed_by_the_grid(), times)
        """sign·value: a row for each node, or one for all (twice as quick), and a column for each z."""
        task.evaluator.progress(f"sampling the extremes of {name}")
        self._sampled = np.vstack([self._running_maxima(paths) for paths in self._draw(self.samples)])

    def _values(self, z: Array, t: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._sign * self._process.marginal.from_normal(self._sign * z + 0 * t, t)
        # Far out, some quantile functions give up.
        values = np.where(np.isfinite(values), values, np.nan)
        values = np.fmax.accumulate(values, axis=1)
        return np.fmin.accumulate(values[:, ::-1], axis=1)[:, ::-1]

    def up_to(self, time: float) -> ExtremeDistribution:
        """`time` is a reported one."""
        if time not in self._distributions:
            self._distributions[time] = self._distribution(self._report.index(time))
        return self._distributions[time]

    def _distribution(self, horizon: int) -> ExtremeDistribution:
        count = self.grid.reported[horizon] + 1
        table = self._table[:count]
        # A level is held as its z at the worst instant, in which even a bounded process's extreme is nearly normal.
        highest = table.max(axis=0)
        scores, levels = list(_BODY), list(np.interp(_body(self._sampled[:, horizon]), highest, _Z))
        tail = np.array([level for level in levels[-1] + np.array(_TAIL_RISES) if level < _Z[-1]])
        for level, probability in zip(tail, self._exceedances(np.interp(tail, _Z, highest), count), strict=True):
            if 0 < probability < ndtr(-scores[-1] - _LEAST_SCORE_STEP):
                scores.append(-ndtri(probability))
                levels.append(level)
        farthest = max(_Z[-1], scores[-1] + 1)
        level_of = scipy.interpolate.PchipInterpolator([_Z[0], *scores, farthest], [_Z[0], *levels, _Z[-1]])
        value_of = scipy.interpolate.PchipInterpolator(_Z, highest)
        likeliest = float(self.grid.times[table[:, np.searchsorted(_Z, 3.0)].argmax()])
        return ExtremeDistribution(
            lambda score: self._sign * value_of(level_of(np.clip(score, _Z[0], farthest))), likeliest
        )

    def _draw(self, count: int) -> Iterator[Array]:
        batch = max(_BATCH_VALUES // max(len(self.grid.times), self._paths.dimension), 1)
        for done in range(0, count, batch):
            yield self._paths.from_normals(self._rng.standard_normal((min(batch, count - done), self._paths.dimension)))

    def _missed_by_the_grid(self) -> float:
        """The mean height of a unit path's peak above its highest node, extrapolated from a coarser grid."""
        if self.grid.order is None:
            return 0.0
        coarse = self.grid.spacing == 4
        gains = [paths.max(axis=1) - paths[:, coarse].max(axis=1) for paths in self._draw(_FEWEST_DEFAULT_SAMPLES // 2)]
        return float(np.concatenate(gains).mean() / (4**self.grid.order - 1))

    def _running_maxima(self, paths: Array) -> Array:
        """(paths, reported times)"""
        if len(self._table) == 1:
            return np.interp(self._up_to_reports(paths), _Z, self._table[0])
        position = (paths - _Z[0]) / _Z_STEP  # twice as quick as np.interp node by node
        column = position.astype(np.int32)
        index = column + len(_Z) * np.arange(len(self._table))
        below = self._table.take(index)
        return self._up_to_reports(below + (position - column) * (self._table.take(index + 1) - below))

    def _up_to_reports(self, values: Array) -> Array:
        ends, place = np.unique(self.grid.reported, return_inverse=True)
        parts = np.maximum.reduceat(values[:, : ends[-1] + 1], np.append(0, ends[:-1] + 1), axis=1)
        return np.maximum.accumulate(parts, axis=1)[:, place]

    def _exceedances(self, levels: Array, count: int) -> Array:
        """The probability that each level is exceeded at any of the first `count` nodes."""
        affordable = _MOST_TAIL_VALUES // (len(self.grid.times) * len(self.grid.reported))
        times = self.grid.times[:count]
        total = max(self.samples // _SAMPLES_PER_TAIL_SAMPLE, min(affordable, self.samples))
        needed = np.array([np.interp(levels, row, _Z, right=np.inf) for row in self._table[:count]])
        needed = np.broadcast_to(needed, (count, len(levels))).T
        chances = np.cumsum(ndtr(-needed), axis=1)
        found = np.zeros(len(levels))
        for paths in self._draw(total):
            paths, rows = paths[:, :count], np.arange(len(paths))
            where, excess = (rows + self._rng.random()) / len(rows), 1 - self._rng.random(len(rows))
            last = None
            for level in np.flatnonzero(chances[:, -1] > 0):
                node = np.searchsorted(chances[level], where * chances[level, -1], side="right").clip(max=count - 1)
                if last is None or (node != last).any():  # a steady marginal keeps its nodes, which halves the time
                    distinct, which = np.unique(node, return_inverse=True)
                    last, rho = node, self._process.correlation(times[distinct, None], times)[which]
                lift = -ndtri(excess * ndtr(-needed[level, node])) - paths[rows, node]
                above = paths + lift[:, None] * rho > needed[level]
                found[level] += (1 / np.maximum(np.count_nonzero(above, axis=1), 1)).sum()
        return chances[:, -1] * found / total


def _body(sampled: Array) -> Array:
    """The saddlepoint's quantiles, kept within what the samples allow."""
    error = _SCORE_ERROR + np.sqrt(ndtr(_BODY) * ndtr(-_BODY) / len(sampled) * 2 * np.pi) * np.exp(_BODY**2 / 2)
    allowed = np.quantile(sampled, ndtr([_BODY - error, _BODY + error]))
    return np.maximum.accumulate(np.clip(Saddlepoint.fit(sampled).from_normal(_BODY), *allowed))
