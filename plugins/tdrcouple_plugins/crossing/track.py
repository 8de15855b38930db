"""The design point of one limit as time passes: searched at a few nodes, and interpolated between them."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tdrcouple.numerics import REACH, DesignPoint, find_design_point
from tdrcouple.plugin import Array, BudgetExhausted
from tdrcouple_plugins.crossing.interpolation import interpolant
from tdrcouple_plugins.crossing.limits import Limit

FAR = REACH + 1
"""Stands for the β of a limit that is out of reach."""

_COLD_RADIUS = 5.0  # farther out a bounded input has no slope left to lead a search
_GAIN_OF_A_NODE = 4  # halving an interval gains up to 16 where β is smooth
_SEARCH_ERROR = 2e-4


@dataclass
class Node:
    time: float
    point: DesignPoint
    doubt: float = np.inf
    """How wrong the interpolated β may be between this node and the next."""
    suspect: float | None = None
    """A time before the next node at which a check found it wrong."""


class Track:
    def __init__(self, limit: Limit, name: str) -> None:
        self.limit, self.name = limit, name
        self.nodes: list[Node] = []
        self._interpolant: Callable[[Array], Array] | None = None

    @property
    def times(self) -> Array:
        return np.array([node.time for node in self.nodes])

    @property
    def critical(self) -> Node:
        """The node of least β."""
        return min(self.nodes, key=lambda node: (not node.point.usable, round(_index(node.point), 6)))

    def at(self, t: Array) -> tuple[Array, Array]:
        """β (n,) and the unit normals α (n, dimension)."""
        self._interpolant = self._interpolant or interpolant(self.times, self._table())
        values = self._interpolant(t)
        alpha = values[:, 1:]
        return values[:, 0], alpha / np.maximum(np.linalg.norm(alpha, axis=1, keepdims=True), 1e-300)

    def search(self, t: float) -> None:
        """Add a node, starting from the interpolated point. How far that was off is the doubt about its intervals."""
        margin = partial(self.limit.margin, t=t)
        if not any(node.point.usable for node in self.nodes):
            self.add(t, find_design_point(margin, np.zeros(len(self.limit.task.problem.random_names))))
            return
        (beta,), (alpha,) = self.at(np.array([t]))
        nearest = min(self.nodes, key=lambda node: (not node.point.usable, abs(node.time - t))).point
        radius = beta if abs(beta) < REACH - 1 else np.sign(beta) * _COLD_RADIUS * bool(nearest.slope)
        point = find_design_point(margin, radius * alpha, like=nearest)
        inside = self.nodes[0].time < t < self.nodes[-1].time
        place = self.add(t, point)
        if inside:
            turn = np.linalg.norm(point.alpha - alpha) - 2 * point.differences.angle_error(len(alpha))
            miss = abs(_index(point) - beta) + np.isfinite(point.beta) * max(turn, 0) / (1 + abs(beta))
            for node in self.nodes[place - 1 : place + 1]:
                node.doubt, node.suspect = max(miss - noise_of(point), 0) / _GAIN_OF_A_NODE, None

    def add(self, t: float, point: DesignPoint) -> int:
        """Raises BudgetExhausted if that ended the search, after keeping what is of use."""
        place = bisect(self.nodes, t, key=lambda node: node.time)
        if point.usable or point.status != "budget_exhausted":
            self.nodes.insert(place, Node(t, point, self.nodes[place - 1].doubt if place else np.inf))
            self._interpolant = None
        if point.status == "budget_exhausted":
            raise BudgetExhausted(point.reason)
        return place

    def _table(self) -> Array:
        """A node that lacks a β or a normal borrows it from its neighbours."""
        times = self.times
        table = np.array([[_index(node.point), *node.point.alpha] for node in self.nodes])
        table[~table[:, 1:].any(axis=1), 1:] = np.nan
        for column in table.T:
            known = ~np.isnan(column)
            column[:] = np.interp(times, times[known], column[known]) if known.any() else FAR
        return table


def noise_of(point: DesignPoint) -> float:
    """The error in β that no further node can remove."""
    return _SEARCH_ERROR + 3 * (point.differences.noise or 0.0)


def _index(point: DesignPoint) -> float:
    return float(np.clip(point.beta, -FAR, FAR))
