"""Design points at given times, without running the solver again where it has already been.

A solver that does not read `t` is one function at all times. Each search leaves a tangent of that function, in
the inputs' own units. The nearest tangent answers the next search, if the design point lies so near that the
tangent, to judge by its error at an earlier search, is exact enough.
On the blade root example this saves five calls in six.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.form.limits import LimitState
from tdrcouple.numerics import DesignPoint, find_design_point

_SEARCH_ERROR = 2e-4  # in β: twice the square of the search's tolerance
_TANGENT_ERROR = 5e-4  # in β: 0.2% of pf at β = 4, under half the default tolerance
_LONGEST_TRUST = 1.0  # in standard deviations


@dataclass
class _SolverTangent:
    at: Array
    """The random inputs that the solver reads."""
    units: Array
    """Their change per standard deviation."""
    outputs: dict[str, Array]
    slopes: Array
    """(inputs, outputs), per unit."""
    trusted: float = 0.0
    """How far from `at` it may stand in for the solver."""


class WarmStartSearch:
    def __init__(self, limit: LimitState) -> None:
        self._limit = limit
        self._names = [name for name in limit.task.problem.random_names if name in limit.task.evaluator.reads]
        self._reuses = bool(self._names) and limit.needs_solver and not limit.solver_reads_time
        self._tangents: list[_SolverTangent] = []

    def search(self, t: float, start: Array, like: DesignPoint | None) -> tuple[DesignPoint, dict[str, Array]]:
        """The design point, and the solver's outputs there."""
        foreseen = None
        if self._tangents:
            tangent = self._nearest(start, t)
            foreseen = find_design_point(partial(self._margin_on, tangent, t), start, like)
            distance = float(self._distances([tangent], foreseen.u, t)[0])
            if _found(foreseen) and distance <= tangent.trusted:
                return foreseen, self._outputs_on(tangent, self._limit.inputs(foreseen.reached[:, None], t))
        point = find_design_point(partial(self._limit.margin, t=t), start, like)
        if self._reuses and _found(point) and (new := self._tangent_at(point, t)):
            if foreseen and _found(foreseen) and distance < 3 * _LONGEST_TRUST:
                error = difference(point, foreseen.beta, foreseen.alpha)
                new.trusted = min(distance * _TANGENT_ERROR / max(error, _TANGENT_ERROR), _LONGEST_TRUST)
                tangent.trusted = min(tangent.trusted or np.inf, new.trusted)
            self._tangents.append(new)
        return point, outputs_at(self._limit, point, t)

    def _tangent_at(self, point: DesignPoint, t: float) -> _SolverTangent | None:
        """From the points of the search's last gradient, which cost no further calls."""
        steps = point.differences.step * np.eye(len(point.reached))
        u = point.reached
        inputs = self._limit.inputs(np.vstack([u, u + steps, *([u - steps] * point.differences.central)]).T, t)
        outputs = {k: v for k, v in self._limit.outputs(inputs).items() if k in self._limit.names}
        x = self._table(inputs)
        y = np.column_stack([np.broadcast_to(values, len(x)) for values in outputs.values()])
        units = np.linalg.norm(x[1 : len(u) + 1] - x[0], axis=0) / point.differences.step
        if not (np.isfinite(y).all() and units.all()):
            return None
        slopes = np.linalg.lstsq((x[1:] - x[0]) / units, y[1:] - y[0])[0]
        return _SolverTangent(x[0], units, dict(zip(outputs, y[0], strict=True)), slopes)

    def _nearest(self, u: Array, t: float) -> _SolverTangent:
        return self._tangents[np.nan_to_num(self._distances(self._tangents, u, t), nan=np.inf).argmin()]

    def _distances(self, tangents: list[_SolverTangent], u: Array, t: float) -> Array:
        x = self._table(self._limit.inputs(u[:, None], t))
        return np.linalg.norm((x - [each.at for each in tangents]) / [each.units for each in tangents], axis=1)

    def _outputs_on(self, tangent: _SolverTangent, inputs: Mapping[str, Array]) -> dict[str, Array]:
        changes = (self._table(inputs) - tangent.at) / tangent.units @ tangent.slopes
        return {name: value + change for (name, value), change in zip(tangent.outputs.items(), changes.T, strict=True)}

    def _margin_on(self, tangent: _SolverTangent, t: float, points: Array) -> Array:
        inputs = self._limit.inputs(points.T, t)
        return self._limit.expression({**inputs, **self._outputs_on(tangent, inputs)})

    def _table(self, inputs: Mapping[str, Array]) -> Array:
        return np.column_stack([inputs[name] for name in self._names])


def outputs_at(limit: LimitState, point: DesignPoint, t: float) -> dict[str, Array]:
    """Where a search ended, which costs no call."""
    if point.status == "budget_exhausted" and not point.usable:
        return {}
    return limit.outputs(limit.inputs(point.reached[:, None], t))


def noise_of(point: DesignPoint) -> float:
    """The error in β that no further search can remove."""
    return _SEARCH_ERROR + 3 * (point.differences.noise or 0.0)


def difference(point: DesignPoint, beta: float, alpha: Array) -> float:
    """How far a plane is from the point's, beyond noise, as the change in β that would alter the rate as much."""
    turn = np.linalg.norm(point.alpha - alpha) - 2 * point.differences.angle_error(len(alpha))
    return float(max(abs(point.beta - beta) + max(turn, 0) / (1 + abs(beta)) - noise_of(point), 0))


def _found(point: DesignPoint) -> bool:
    return point.status == "converged" and bool(np.isfinite(point.beta))
