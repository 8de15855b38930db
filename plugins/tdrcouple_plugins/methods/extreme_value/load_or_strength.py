"""Whether the process is a load or a strength, and whether it keeps to that role where it matters."""

from collections.abc import Sequence

import numpy as np

from tdrcouple.form import LimitState, breakpoints_of, radius_of_interest
from tdrcouple.numerics import DesignPoint
from tdrcouple.plugin import Array, Task, UnsuitableMethod
from tdrcouple_plugins.methods.extreme_value.extremes import ExtremeDistribution

_SWING = 2.0  # standard deviations each way: a change well above a solver's noise
_TIMES = 257  # at which the range of the marginal is sought, beside the breakpoints
_SEARCH_ERROR = 0.05  # in standard deviations: five times a search's tolerance
_SHARES_OF_THE_WAY = np.array([0.3, 0.5, 0.7, 0.87])  # uneven, so that no period fits them


def role_of(task: Task, name: str, limits: Sequence[LimitState]) -> tuple[int, list[LimitState]]:
    """1 for a load, whose largest value is the worst, or −1 for a strength; and the limits that agree.

    Of a two-sided mode the nearer side decides. `require_one_role` then shows that the other does not matter.
    """
    problem = task.problem
    times = np.union1d(np.linspace(problem.time.start, problem.time.horizon, _TIMES), breakpoints_of(problem))
    swing = problem.processes[name].marginal.from_normal(np.array([[-_SWING], [_SWING]]), times)
    ends, medians = np.array([swing.min(), swing.max()]), np.zeros((2, len(problem.random_names)))
    roles, room = {}, {}
    for each in limits:
        low, high = np.nan_to_num(_margin_at(each, name, medians, ends), nan=-np.inf, neginf=-np.inf)
        if low != high:
            roles[each] = 1 if high < low else -1
            room[each] = min(low, high) / abs(high - low) if np.isfinite(low + high) else -np.inf
    nearest = {each.mode: each for each in sorted(room, key=lambda each: -room[each])}
    by_role = {roles[each]: mode for mode, each in nearest.items()}
    if len(by_role) > 1:
        raise UnsuitableMethod(
            f"'{name}' is a load for '{by_role[1]}' and a strength for '{by_role[-1]}', so no single extreme "
            "decides. Use auto."
        )
    sign = next(iter(by_role), 1)
    return sign, [each for each in limits if roles.get(each, sign) == sign]


def require_one_role(
    limit: LimitState, name: str, point: DesignPoint, extreme: ExtremeDistribution, opposite: ExtremeDistribution
) -> None:
    """Refuse a limit that also fails at lesser values of the process. `point` is the likeliest of its mode.

    The variables are taken at the design point, opposite to it, and at their medians.
    """
    if point.beta <= 0:
        return
    column = limit.task.problem.random_names.index(name)
    u, radius = point.u if np.isfinite(point.beta) else 0 * point.u, float(radius_of_interest(point.beta))
    fixed = np.where(np.arange(len(u)) == column, 0, u)
    far = opposite.from_normal(np.sqrt(radius**2 - np.array([1, 1, 0]) * (fixed @ fixed)))
    near = extreme.from_normal(u[column])
    points = np.array([fixed, -fixed, 0 * fixed, *([fixed] * len(_SHARES_OF_THE_WAY))])
    margins = _margin_at(limit, name, points, np.append(far, far[0] + _SHARES_OF_THE_WAY * (near - far[0])))
    failed = margins < -_SEARCH_ERROR * point.slope
    # A limit that the process does not move fails there at the extreme too.
    worse = margins[failed] < _margin_at(limit, name, points[failed], near) - _SEARCH_ERROR * point.slope
    if worse.any() or (np.isfinite(point.beta) and point.alpha[column] < -_SEARCH_ERROR):
        raise UnsuitableMethod(
            f"'{name}' is neither a load nor a strength: '{limit.mode}' does not always get worse "
            "as it rises, nor as it falls. Use auto."
        )


def _margin_at(limit: LimitState, name: str, points: Array, values: Array) -> Array:
    """With the process of this name held at the values, which makes the limit independent of time."""
    inputs = limit.inputs(points.T, limit.task.problem.time.start) | {name: values}
    return np.broadcast_to(limit.margin_of(inputs), len(points))
