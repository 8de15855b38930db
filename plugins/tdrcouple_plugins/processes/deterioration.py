"""Wear as a process of independent increments: the gamma process, and Wiener's with a drift.

See van Noortwijk, "A survey of the application of gamma processes in maintenance", Reliab. Eng. Syst. Saf. 94, 2009.
Both are drawn as bridges: first the end, then each middle between known nodes. So the first few normals fix the
shape of a path, whatever the grid.
"""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from tdrcouple.numerics import PathMap
from tdrcouple.plugin import Array, Marginal, OfTime, Options, Process, Scope, StudyError

_SCORES = np.linspace(-8, 8, 321)  # a logarithm of a quantile that is linear between them errs by 3e-4 in the score
_WIENER_STEPS = 512  # they miss about a tenth of pf at β = 4, which the extrapolation mends
_TINY = 1e-300  # keeps a logarithm finite


class GammaOptions(Options):
    mean: OfTime
    """The mean wear at `t`. It must never fall."""
    scale: float | str
    """The variance over the mean, which is constant in time."""


class GammaProcess(Process):
    """Wear that only grows, by independent gamma increments. X(t) has the shape mean(t) / scale."""

    name = "gamma-increments"
    options_type = GammaOptions

    def __init__(self, options: GammaOptions, scope: Scope) -> None:
        mean = scope.of_time(options.mean, "mean").restricted(lambda values: values >= 0, "zero or more")
        scale = scope.of_time(options.scale, "scale").positive()
        if scale.varies:
            raise StudyError(f"{scale.key}: it cannot depend on t, or the increments would not add up to a gamma.")
        means = np.broadcast_to(mean(times := mean.nodes()), times.shape)
        if means[-1] <= means[0] or np.diff(means).min() < -1e-12 * means[-1]:
            raise StudyError(f'{mean.key}: it must grow with t and never fall, as in mean = "0.03 * t**1.2".')
        self._scale, self._report = float(scale(0.0)), scope.window.report
        self._shape = lambda t: mean(t) / self._scale
        self.marginal = Marginal(lambda z, t: self._scale * _gamma_quantile(self._shape(t), z), varies=True)

    def values(self, times: Array) -> PathMap:
        """Between two known nodes, the share of the increment that lies before a third has a beta distribution."""
        shapes = np.maximum.accumulate(np.append(0, self._shape(times)))
        last = np.log(_gamma_quantile(shapes[-1], _SCORES).clip(_TINY))
        bridges = list(_bridges(np.append(times[0], times), self._report))
        logits = [_beta_logit(shapes[mid] - shapes[left], shapes[right] - shapes[mid]) for left, mid, right in bridges]

        def from_normals(normals: Array) -> Array:
            wear = np.zeros((len(shapes), len(normals)))
            wear[-1] = self._scale * np.exp(np.interp(normals[:, 0], _SCORES, last))
            for (left, mid, right), logit, z in zip(bridges, logits, normals.T[1:], strict=True):
                wear[mid] = wear[left] + (wear[right] - wear[left]) * special.expit(np.interp(z, _SCORES, logit))
            return wear[1:].T

        return PathMap(len(times), from_normals)

    def paths(self, times: Array) -> PathMap:
        values, shapes = self.values(times), self._shape(times).clip(_TINY)

        def from_normals(normals: Array) -> Array:
            above = special.gammaincc(shapes, values.from_normals(normals) / self._scale)
            return -special.ndtri(above.clip(_TINY, 1 - 1e-16))

        return PathMap(values.dimension, from_normals)


class WienerOptions(Options):
    mean: OfTime = 0.0
    std: OfTime
    """The scatter after one unit of time. It grows with the root of the time since the start."""


class WienerProcess(Process):
    """A drift with Brownian scatter: mean(t) + std W(t), which may also fall."""

    name = "wiener"
    options_type = WienerOptions
    grid_order = 0.5

    def __init__(self, options: WienerOptions, scope: Scope) -> None:
        self._window = window = scope.window
        self.resolution = (window.horizon - window.start) / _WIENER_STEPS
        self.marginal = Marginal.normal(
            scope.parameter(options.mean, "mean"),
            lambda unit, age: unit * np.sqrt(age),
            unit=scope.parameter(options.std, "std").positive(),
            age=scope.parameter(lambda t: np.maximum(t - window.start, 0), "std"),
        )

    def paths(self, times: Array) -> PathMap:
        """W(t) / √t. At the start, where W is 0, the state is a normal of its own."""
        age = np.append(0, times - self._window.start)
        bridges = list(_bridges(np.append(times[0], times), self._window.report))

        def from_normals(normals: Array) -> Array:
            walk, z = np.zeros((len(age), len(normals))), np.ascontiguousarray(normals.T)
            walk[-1] = np.sqrt(age[-1]) * z[0]
            states = np.tile(z[0], (len(age), 1))
            for (left, mid, right), own in zip(bridges, z[1:], strict=True):
                share = (age[mid] - age[left]) / (age[right] - age[left])
                scatter = np.sqrt(share * (age[right] - age[mid]))
                walk[mid] = (1 - share) * walk[left] + share * walk[right] + scatter * own
                states[mid] = walk[mid] / np.sqrt(age[mid]) if age[mid] else own
            return states[1:].T

        return PathMap(len(times), from_normals)


def _bridges(times: Array, report: Sequence[float]) -> Iterator[tuple[int, int, int]]:
    """(left, middle, right) nodes, the longest spans first. Reported times are taken as middles before others."""
    spans, preferred = deque([(0, len(times) - 1)]), np.searchsorted(times, report)
    while spans:
        left, right = spans.popleft()
        if right - left > 1:
            inside = preferred[(preferred > left) & (preferred < right)]
            middle = int(inside[len(inside) // 2]) if inside.size else (left + right) // 2
            yield left, middle, right
            spans += [(left, middle), (middle, right)]


def _gamma_quantile(shape: Array, z: Array) -> Array:
    """Of unit scale, each tail from its own side."""
    tail = special.ndtr(-np.abs(z))
    values = np.where(z > 0, special.gammainccinv(shape, tail), special.gammaincinv(shape, tail))
    return np.where(shape > 0, values, 0.0)


def _beta_logit(a: float, b: float) -> Array:
    """ln(x / (1 − x)) of the beta distribution's quantiles at `_SCORES`."""
    if not (a > 0 and b > 0):
        return np.full(len(_SCORES), 700.0 if a > 0 else -700.0)
    x, rest = special.betaincinv(a, b, special.ndtr(_SCORES)), special.betaincinv(b, a, special.ndtr(-_SCORES))
    return np.log(x.clip(_TINY)) - np.log(rest.clip(_TINY))
