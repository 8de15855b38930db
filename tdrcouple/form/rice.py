"""Rice's formula for moving planes, alone and in pairs (Hu, Zhu and Du, Eqs. 37 to 52 and A2).

A limit fails where L(t) = α(t)·U(t) exceeds β(t). Rates are integrated over short cells of time, in a form that
is exact where only β moves, however fast:

    ν(t) = ω·φ(β)·Ψ(β'/ω),  ω² = |α'|² + Σ α_i²·Var(U_i'),  Ψ(x) = φ(x) − x·Φ(−x)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tdrcouple.arrays import Array
from tdrcouple.form.trajectory import Trajectory, unit_rows
from tdrcouple.numerics import REACH, bivariate_normal, mean_excess, normal_density
from tdrcouple.problem.problem import Problem

_CELLS_PER_INTERVAL = 12  # a chord's error falls with the square: under 1% of that over the interval
_STEP_IN_BETA = 0.05  # φ(β) changes by a fifth in such a step at β = 4
_SHORTEST_CELL = 1e-14  # of the window; a shorter one is rounding
_LEAST_SPREAD = 1e-6  # fully correlated limits are this far from it, so that a tie is shared equally


def cell_edges(problem: Problem, tracks: Sequence[Trajectory], fewest: int) -> Array:
    """Times that hold the reported ones and the nodes, and resolve every track."""
    window = problem.time
    parts = [np.linspace(window.start, window.horizon, fewest + 1)]
    for track in tracks:
        times = track.times
        counts = np.maximum(np.abs(np.diff(track.at(times)[0])) // _STEP_IN_BETA, _CELLS_PER_INTERVAL).astype(int)
        parts += map(np.linspace, times[:-1], times[1:], counts + 1)
    edges = np.unique(np.concatenate(parts))
    kept = np.unique(np.concatenate([[window.start], window.report, *(track.times for track in tracks)]))
    close = _SHORTEST_CELL * (window.horizon - window.start)
    edges = edges[np.diff(edges, prepend=-np.inf) > close]
    return np.union1d(edges[np.searchsorted(kept, edges - close) == np.searchsorted(kept, edges + close)], kept)


def derivative_variances(problem: Problem, t: Array) -> Array:
    """The variance of the rate of change of each entry of u: (times, dimension)."""
    variances = np.zeros((len(t), len(problem.random_names)))
    for column, process in enumerate(problem.processes.values(), len(problem.variables)):
        if process.correlation.differentiable:  # any other has been refused, or plays no part
            variances[:, column] = process.correlation.derivative_variance(t)
    return variances


@dataclass(frozen=True)
class LinearisedLimit:
    """A limit's FORM linearisation, α·u > β, at the edges of cells of time."""

    edges: Array
    beta: Array
    alpha: Array
    spread: Array
    """For each cell, the standard deviation of the change in L: ω·Δt."""

    @classmethod
    def of(cls, track: Trajectory, edges: Array) -> "LinearisedLimit":
        beta, alpha = track.at(edges)
        variances = derivative_variances(track.limit.task.problem, middles(edges))
        from_processes = (middles(alpha**2) * variances).sum(axis=1) * np.diff(edges) ** 2
        return cls(edges, beta, alpha, np.sqrt((np.diff(alpha, axis=0) ** 2).sum(axis=1) + from_processes))

    @property
    def instantaneous(self) -> Array:
        """The probability of being failed at each edge."""
        return ndtr(-self.index)

    @property
    def index(self) -> Array:
        """β, infinite where the limit is out of reach."""
        return np.where(np.abs(self.beta) > REACH, np.copysign(np.inf, self.beta), self.beta)

    def crossings(self, lowered_by: Array | float = 0.0) -> Array:
        """The expected number of upcrossings in each cell."""
        return self._density(lowered_by) * mean_excess(self.spread, np.diff(self.beta))

    def crossings_while_failed(self, other: "LinearisedLimit") -> Array:
        """Those of the crossings at which the other limit is already passed.

        The paper's integral over the other response has a closed form, since all that enters it is normal.
        """
        own, others = (unit_rows(middles(each.alpha)) for each in (self, other))
        rho = (own * others).sum(axis=1).clip(-1, 1)
        left = np.maximum(np.sqrt(1 - rho**2), _LEAST_SPREAD)
        z = (middles(other.beta) - rho * middles(self.beta)) / left
        spread, rise = np.maximum(self.spread, 1e-100), np.diff(self.beta)
        r = ((np.diff(self.alpha, axis=0) * others).sum(axis=1) / (left * spread)).clip(-1, 1)
        a, root = rise / spread, np.maximum(np.sqrt(1 - r**2), _LEAST_SPREAD)
        moment = normal_density(a) * ndtr((r * a - z) / root) + r * normal_density(z) * ndtr((r * z - a) / root)
        excess = spread * moment - rise * bivariate_normal(-a, -z, r)
        return np.clip(self._density() * excess, 0, self.crossings())

    def _density(self, lowered_by: Array | float = 0.0) -> Array:
        """The mean of φ(β) over each cell."""
        middle, half = np.abs(middles(self.beta) - lowered_by), np.abs(np.diff(self.beta)) / 2
        mean = (ndtr(half - middle) - ndtr(-half - middle)) / np.maximum(2 * half, 1e-5)
        return np.where(middle > REACH, 0.0, np.where(2 * half > 1e-5, mean, normal_density(middle)))


def middles(values: Array) -> Array:
    return (values[1:] + values[:-1]) / 2


def running_total(per_cell: Array) -> Array:
    """From the start to each edge."""
    return np.concatenate([[0.0], np.cumsum(per_cell)])
