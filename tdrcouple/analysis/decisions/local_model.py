"""The design problem near one design, and its solution by sequential quadratic programming (scipy's SLSQP).

Designs are points of the unit cube. Each β, and each value at the medians, is a quadratic in them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
from scipy.optimize import minimize

from tdrcouple.arrays import Array
from tdrcouple.study.decisions import DesignTable

_MOST_BEND = 0.3  # a quadratic term saturates here, so that it cannot turn a slope round far from its centre
_FIRM = 100.0  # a constraint is given up only after the target: missing it by 1% of the range is as 1 in β
FULL_REACH = 0.25  # of the range: as far as a local model is followed
MET = 1e-4  # in β: a smaller shortfall is the optimiser's rounding


class DesignSpace:
    """The bounds as a unit cube, on a logarithmic scale where they are positive, since β is straighter there."""

    def __init__(self, bounds: Mapping[str, Sequence[float]]) -> None:
        self.names = tuple(bounds)
        self.low, self.high = np.array(list(bounds.values()), dtype=float).T
        self._logarithmic = self.low > 0
        self._start, self._end = self._scaled(self.low), self._scaled(self.high)

    def point(self, values: Mapping[str, float]) -> Array:
        inside = np.clip([values[name] for name in self.names], self.low, self.high)
        return (self._scaled(inside) - self._start) / (self._end - self._start)

    def array(self, x: Array) -> Array:
        scaled = self._start + x * (self._end - self._start)
        values = np.where(self._logarithmic, np.exp(scaled * self._logarithmic), scaled)
        return np.select([x < 1e-9, x > 1 - 1e-9], [self.low, self.high], values)

    def values(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, self.array(x).tolist(), strict=True))

    def sizes(self, x: Array) -> Array:
        """What an error is relative to: the value, or at least a tenth of a range that holds zero."""
        return np.maximum(np.abs(self.array(x)), 0.1 * (self.high - self.low) * ~self._logarithmic)

    def relative(self, change: Array, x: Array) -> Array:
        return change * self.rates(x) / self.sizes(x)

    def rates(self, x: Array) -> Array:
        """∂ value / ∂ x"""
        return (self._end - self._start) * np.where(self._logarithmic, self.array(x), 1.0)

    def _scaled(self, values: Array) -> Array:
        return np.where(self._logarithmic, np.log(np.where(self._logarithmic, values, 1.0)), values)


@dataclass(frozen=True)
class Quadratic:
    """Several functions of the design, about one centre."""

    centre: Array
    value: Array
    gradient: Array
    hessian: Array
    most_bend: Array | float = _MOST_BEND

    @classmethod
    def fitted(cls, function: Callable[[Array], Array], x: Array, steps: Array) -> "Quadratic":
        """By central differences, which stay within the bounds. A function that is not finite there is flat."""
        centre, moves = x.clip(steps, 1 - steps), np.diag(steps)
        value = function(centre)
        ahead, behind = (np.array([function(centre + sign * move) for move in moves]).T for sign in (1, -1))
        hessian = np.zeros((len(value), len(x), len(x)))
        with np.errstate(invalid="ignore"):
            bends = ahead + behind - 2 * value[:, None]
            hessian[:, range(len(x)), range(len(x))] = bends / steps**2
            for i, j in combinations(range(len(x)), 2):
                both = sum(function(centre + sign * (moves[i] + moves[j])) - value for sign in (1, -1))
                hessian[:, i, j] = hessian[:, j, i] = (both - bends[:, i] - bends[:, j]) / (2 * steps[i] * steps[j])
            gradient = (ahead - behind) / (2 * steps)
        return cls(centre, value, *(np.nan_to_num(each, posinf=0, neginf=0) for each in (gradient, hessian)))

    @classmethod
    def mean(cls, models: Sequence["Quadratic"], x: Array) -> "Quadratic":
        """About x. A function counts only in the models in which it is finite."""
        finite = np.isfinite(values := np.array([each(x) for each in models]))
        shares = finite / np.maximum(finite.sum(axis=0), 1)
        value = np.where(finite.any(axis=0), (shares * np.where(finite, values, 0)).sum(axis=0), values[0])
        parts = ([each.slopes(x) for each in models], [each.hessian for each in models])
        return cls(x, value, *(np.einsum("mf,mf...->f...", shares, each) for each in parts))

    def __call__(self, x: Array) -> Array:
        return self.value + self._change(x)

    def through(self, x: Array, value: Array) -> "Quadratic":
        return replace(self, value=value - self._change(x))

    def slopes(self, x: Array) -> Array:
        return np.asarray(self.gradient + self.hessian @ (x - self.centre))

    def _change(self, x: Array) -> Array:
        move = x - self.centre
        return self.gradient @ move + self.most_bend * np.tanh(self.hessian @ move @ move / 2 / self.most_bend)


class LocalProblem:
    """`medians` gives the values of all the names that the objective and the constraints read."""

    def __init__(self, table: DesignTable, medians: Callable[[Array], Mapping[str, float]]) -> None:
        self._objective, self._conditions, self._medians = table.objective(), table.conditions(), medians
        self._texts = table.constraints

    def objective(self, x: Array) -> float:
        return float(self._objective(self._medians(x)))

    def slack(self, x: Array, near: Array) -> Array:
        """For each constraint, about how far inside it x lies, as a share of the range."""
        return self._margins(x) / _steepness(self._margins, near)

    def active_constraints(self, x: Array) -> list[str]:
        return [text for text, each in zip(self._texts, self.slack(x, x), strict=True) if each < 1e-3]

    def solve(self, beta: Quadratic, target: Array, x: Array, reach: Array | float = FULL_REACH) -> tuple[Array, float]:
        """The best design within reach and 0; or, if none is feasible, the closest and its shortfall."""
        bounds = list(zip((x - reach).clip(0), (x + reach).clip(max=1), strict=True))
        scales, known = _steepness(self._margins, x), np.isfinite(beta.value)

        def reserves(y: Array) -> Array:
            return np.hstack([(beta(y) - target)[known], _FIRM * self._margins(y) / scales, 1.0])

        start = x
        if (shortfall := -reserves(x).min()) > 0:
            elastic = {"type": "ineq", "fun": lambda y: reserves(y[:-1]) + y[-1]}
            found = _slsqp(lambda y: y[-1], np.append(x, shortfall), [*bounds, (0, None)], elastic)[:-1]
            start = min(x, found, key=lambda y: -reserves(y).min())
            if (shortfall := -reserves(start).min()) > MET:
                return start, float(shortfall)
        offset, scale = self.objective(x), _steepness(lambda y: np.array([self.objective(y)]), x)[0]
        best = _slsqp(lambda y: (self.objective(y) - offset) / scale, start, bounds, {"type": "ineq", "fun": reserves})
        better = reserves(best).min() > -10 * MET and self.objective(best) <= self.objective(start)
        return best if better else start, 0.0

    def tilted_optima(self, beta: Quadratic, target: Array, x: Array, tilt: Array) -> Iterator[Array]:
        """With each variable's slope of each β changed by this share, either way."""
        for axis, sign in product(np.eye(len(x)), (1, -1)):
            tilted = replace(beta, gradient=beta.gradient * (1 + sign * tilt[:, None] * axis))
            yield self.solve(tilted.through(x, beta(x)), target, x)[0]

    def _margins(self, x: Array) -> Array:
        values = self._medians(x)
        return np.nan_to_num([-float(each.margin(values)) for each in self._conditions], nan=-1e30)


def _slsqp(function: Callable[[Array], float], start: Array, bounds: Sequence[object], constraint: object) -> Array:
    options = {"ftol": 1e-10, "maxiter": 200, "eps": 1e-7}
    return np.asarray(
        minimize(function, start, method="SLSQP", bounds=bounds, constraints=constraint, options=options).x
    )


def _steepness(function: Callable[[Array], Array], x: Array) -> Array:
    step, value = 0.01, function(x)
    changes = [function(x + move) - value for move in np.diag(np.where(x < 0.5, step, -step))]
    norms = np.linalg.norm(np.reshape(changes, (len(x), -1)), axis=0) / step if value.size else value
    return np.where(norms > 0, norms, np.abs(value) + 1e-30)
