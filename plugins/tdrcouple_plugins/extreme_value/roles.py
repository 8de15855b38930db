"""Whether the process is a load or a strength, and whether it keeps to that role where it matters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdrcouple.numerics import DesignPoint
from tdrcouple.plugin import Array, Task, UnsuitableMethod
from tdrcouple_plugins.crossing.limits import Limit
from tdrcouple_plugins.crossing.rivals import radius_of_interest
from tdrcouple_plugins.extreme_value.extremes import Extreme

_SWING = 2.0
_TIMES = 257
_SHARES_OF_THE_WAY = np.array([0.4, 0.75])


@dataclass(frozen=True)
class Frozen:
    """A limit with the process held at one value, which makes it independent of time."""

    limit: Limit
    name: str
    """Of the process."""

    @property
    def column(self) -> int:
        return self.limit.task.problem.random_names.index(self.name)

    def inputs(self, points: Array, values: Array, t: float | None = None) -> dict[str, Array]:
        problem = self.limit.task.problem
        return problem.inputs(points.T, problem.time.start if t is None else t) | {self.name: values}

    def margin_at(self, points: Array, values: Array) -> Array:
        return np.broadcast_to(self.limit.margin_of(self.inputs(points, values)), len(points))

    def margin(self, points: Array, extreme: Extreme) -> Array:
        """The process's entry of each point is the score of its extreme."""
        return self.margin_at(points, extreme.from_normal(points[:, self.column]))


def role_of(task: Task, name: str, limits: Sequence[Frozen]) -> int:
    """1 for a load, whose largest value is the worst, and −1 for a strength."""
    problem = task.problem
    times = np.linspace(problem.time.start, problem.time.horizon, _TIMES)
    swing = problem.processes[name].marginal.from_normal(np.array([[-_SWING], [_SWING]]), times)
    ends, medians = np.array([swing.min(), swing.max()]), np.zeros((2, len(problem.random_names)))
    roles = {}
    for each in limits:
        low, high = np.nan_to_num(each.margin_at(medians, ends), nan=-np.inf, neginf=-np.inf)
        if low != high:
            roles[1 if high < low else -1] = each.limit.name
    if len(roles) > 1:
        raise UnsuitableMethod(
            f"'{name}' is a load for '{roles[1]}' and a strength for '{roles[-1]}', so no single extreme "
            "decides. Use upcrossing or auto."
        )
    return next(iter(roles), 1)


def require_one_role(frozen: Frozen, point: DesignPoint, extreme: Extreme, opposite: Extreme, beta: float) -> None:
    """Refuse a limit that also fails at lesser values of the process. `beta` is the least of its mode."""
    column, u = frozen.column, point.u
    if not 0 < point.beta < np.inf:
        u = 0 * u
    radius = float(radius_of_interest(beta))
    fixed = np.where(np.arange(len(u)) == column, 0, u)
    fixed = fixed * min(1, 0.9 * radius / max(np.linalg.norm(fixed), 1e-9))
    far = opposite.from_normal(np.sqrt(radius**2 - np.array([fixed @ fixed, fixed @ fixed, 0])))
    near = extreme.from_normal(u[column])
    points = np.array([fixed, -fixed, 0 * fixed, *([fixed] * len(_SHARES_OF_THE_WAY))])
    margins = frozen.margin_at(points, np.append(far, far[0] + _SHARES_OF_THE_WAY * (near - far[0])))
    at_the_extreme = frozen.margin_at(points[1:3], extreme.from_normal(np.full(2, u[column])))
    worse = margins < np.minimum(0, np.array([0, *at_the_extreme, 0, 0])) - 0.05 * point.slope
    if point.beta > 0 and worse.any():
        raise UnsuitableMethod(
            f"'{frozen.limit.name}' fails at both high and low values of '{frozen.name}', which is thus neither "
            "a load nor a strength. Use upcrossing or auto."
        )
