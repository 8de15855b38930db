"""The design point of one limit as time passes: searched at a few nodes, and interpolated between them."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import BudgetExhausted
from tdrcouple.form.breakpoints import required_nodes
from tdrcouple.form.interpolation import interpolant
from tdrcouple.form.limits import LimitState
from tdrcouple.form.multiple_design_points import radius_of_interest
from tdrcouple.form.warm_start import WarmStartSearch, difference
from tdrcouple.numerics import REACH, DesignPoint

FAR = REACH + 1
"""Stands for the β of a limit that is out of reach."""

_COLD_RADIUS = 5.0  # farther out a bounded input has no slope left to lead a search
_GAIN_OF_A_NODE = 3  # halving an interval gains 2 at a corner of β, and 16 where it is smooth


@dataclass
class TrajectoryNode:
    time: float
    point: DesignPoint
    outputs: dict[str, Array]
    beta_error: float
    """How wrong the interpolated β may be between this node and the next."""
    suspect: float | None = None
    """A time before the next node at which a check found it wrong."""

    @property
    def safe_within(self) -> float:
        """How far from the median a search went without meeting the limit."""
        return float(np.minimum(np.linalg.norm(self.point.reached), self.point.beta))


class Trajectory:
    def __init__(self, limit: LimitState, name: str) -> None:
        self.limit, self.name = limit, name
        self.nodes: list[TrajectoryNode] = []
        self.times, self._rows = np.empty(0), np.empty((0, 1 + len(limit.task.problem.random_names)))
        self.required = required_nodes(limit.task.problem)
        """The breakpoints that must become nodes."""
        self._search = WarmStartSearch(limit)
        self._interpolant: Callable[[Array], Array] | None = None

    @property
    def critical(self) -> TrajectoryNode:
        """The node of least β."""
        return min(self.nodes, key=lambda node: (not node.point.usable, round(_index(node.point), 6)))

    @property
    def sound(self) -> Array:
        """For each node, whether its search converged, or broke off too far out to matter."""
        far = radius_of_interest(self.critical.point.beta)
        return np.array([node.point.status == "converged" or node.safe_within > far for node in self.nodes])

    def at(self, t: Array) -> tuple[Array, Array]:
        """β (n,) and the unit normals α (n, dimension)."""
        self._interpolant = self._interpolant or interpolant(self.times, self._table())
        values = self._interpolant(t)
        return values[:, 0], unit_rows(values[:, 1:])

    def search(self, t: float) -> None:
        """Add a node, starting from the interpolated point. How far that was off estimates the error.

        That start saves up to 1.9 times the calls, and the nearest node's measure of the noise up to 1.6 times.
        """
        self.limit.task.evaluator.progress(f"design point of {self.name} at t = {t:.6g}")
        if not any(node.point.usable for node in self.nodes):
            self.add(t, *self._search.search(t, np.zeros(len(self.limit.task.problem.random_names)), None))
            return
        (beta,), (alpha,) = self.at(np.array([t]))
        by_distance = [self.nodes[index].point for index in np.abs(self.times - t).argsort(kind="stable")]
        nearest = next(point for point in by_distance if point.usable)
        radius = beta if abs(beta) < REACH - 1 else np.sign(beta) * _COLD_RADIUS * bool(nearest.slope)
        point, outputs = self._search.search(t, radius * alpha, nearest)
        place = self.add(t, point, outputs)
        if 0 < place < len(self.nodes) - 1:
            miss = difference(point, beta, alpha) if np.isfinite(point.beta) else abs(_index(point) - beta)
            # A node at a switch or a corner says nothing of the stretches that begin and end there.
            unknown = np.isnan(miss) or t in self.limit.task.problem.time.breakpoints
            for node in self.nodes[place - 1 : place + 1]:
                node.beta_error, node.suspect = np.inf if unknown else miss / _GAIN_OF_A_NODE, None

    def add(self, t: float, point: DesignPoint, outputs: dict[str, Array]) -> int:
        """Raises BudgetExhausted if that ended the search, after keeping what is of use."""
        place = bisect(self.nodes, t, key=lambda node: node.time)
        if point.usable or point.status != "budget_exhausted":
            self.nodes.insert(
                place, TrajectoryNode(t, point, outputs, self.nodes[place - 1].beta_error if place else np.inf)
            )
            self.times, self._rows = np.insert(self.times, place, t), np.insert(self._rows, place, _row(point), axis=0)
            self._interpolant = None
        if point.status == "budget_exhausted":
            raise BudgetExhausted(point.reason)
        return place

    def not_converged(self, node: TrajectoryNode) -> str:
        """The warning about a node whose search failed."""
        when = f" at t = {node.time:.6g}" if len(self.nodes) > 1 or self.limit.varies else ""
        return (
            f"The search for the design point of '{self.name}' did not converge{when}: {node.point.reason}. "
            "Use active-learning or a sampling method."
        )

    def _table(self) -> Array:
        """A node that lacks a β or a normal borrows it from its neighbours."""
        times, table = self.times, self._rows.copy()
        table[~table[:, 1:].any(axis=1), 1:] = np.nan
        for column in table.T:
            known = ~np.isnan(column)
            column[:] = np.interp(times, times[known], column[known]) if known.any() else FAR
        return table


def unit_rows(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _row(point: DesignPoint) -> list[float]:
    """β and α. A search that stalled at a corner ended on one face, and the plane across the tip fits better."""
    distance = float(np.linalg.norm(point.reached))
    if not point.usable and 0 < point.beta < distance < REACH:
        return [distance, *point.reached / distance]
    return [_index(point), *point.alpha]


def _index(point: DesignPoint) -> float:
    return float(np.clip(point.beta, -FAR, FAR))
