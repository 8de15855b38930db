"""The coordinates that the surrogate works in: one for each uncertain input that the solver reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.problem.events import Signal
from tdrcouple.problem.problem import Problem

_REACH = 3.0  # each coordinate spans about ±3 where the inputs are likely
_SKEWED = 1.5  # the upper tail's length over the lower's: a lognormal with a c.o.v. above 0.14


@dataclass(frozen=True)
class Features:
    """Maps inputs linearly, so that `low` becomes −3 and `high` +3."""

    names: tuple[str, ...]
    low: Array
    high: Array
    skewed: Array
    """Which inputs are positive with a long upper tail."""
    signals: tuple[Signal, ...] = ()
    """The solver's own short events, each scaled to ±3. Over these coordinates its response is smooth."""
    smooth: bool = False
    """Whether the response is known to have no kinks worth a search, as at one place of a field."""
    rates: tuple[int, ...] = ()
    """The inputs that may be rates of wear: positive random variables, if the solver reads `t` too."""

    @classmethod
    def of(cls, problem: Problem, reads: frozenset[str]) -> "Features":
        names = tuple(name for name in (*problem.random_names, *problem.convex, "t") if name in reads)
        times = np.linspace(problem.time.start, problem.time.horizon, 257)
        extremes = np.array([-_REACH, 0, _REACH])
        marginals = {**problem.variables, **{name: each.marginal for name, each in problem.processes.items()}}
        ranges = {"t": times[[0, 128, -1]]}
        for name in set(names) - {"t"}:
            if name in marginals:
                wider = 2 if marginals[name].discrete else 1  # a rare value must be on the scale too
                values = marginals[name].from_normal(wider * extremes[:, None], times)
            else:
                process = problem.convex[name]
                values = process.center(times) + np.sign(extremes)[:, None] * process.radius(times)
            ranges[name] = np.array([values[0].min(), np.median(values[1]), values[2].max()])
        low, middle, high = np.reshape([ranges[name] for name in names], (-1, 3)).T
        skewed = (low > 0) & (high - middle > _SKEWED * (middle - low))
        rates = tuple(i for i, name in enumerate(names) if name in problem.variables and middle[i] > 0 and "t" in names)
        return cls(names, low, high, skewed, _signals(problem), rates=rates)

    def __call__(self, inputs: Mapping[str, Array], shape: tuple[int, ...]) -> Array:
        """One row for each point of inputs that broadcast to `shape`."""
        table = np.empty((len(self.names) + len(self.signals), *shape))
        for i, name in enumerate(self.names):
            table[i] = _scaled(inputs[name], self.low[i], self.high[i])
        for i, signal in enumerate(self.signals, len(self.names)):
            table[i] = signal(inputs["t"])
        return table.reshape(len(table), int(np.prod(shape))).T

    def compressed(self, x: Array) -> Array:
        """The coordinates x, with each skewed input v on the nearly logarithmic scale asinh(2 v / low)."""
        x = x.copy(order="K")
        for i in np.flatnonzero(self.skewed):
            low, high = self.low[i], self.high[i]
            value = (low + high) / 2 + x[..., i] * (high - low) / (2 * _REACH)
            x[..., i] = _scaled(*(np.arcsinh(2 * each / low) for each in (value, low, high)))
        return x

    @property
    def positive(self) -> Array:
        """Which inputs are well above zero, or skewed as a crack's length is, so that a response may be their power."""
        return ((self.low > self.high / 100) | self.skewed) & (self.high > self.low) & (np.array(self.names) != "t")

    def logarithmic(self, x: Array) -> Array:
        """The coordinates x, with each positive input on a logarithmic scale, which goes on straight below low / 2."""
        x = x.copy(order="K")
        for i in np.flatnonzero(self.positive):
            low, high = self.low[i], self.high[i]
            ratio = (low + high) / low + x[..., i] * ((high - low) / (_REACH * low))
            x[..., i] = _scaled(np.log(ratio.clip(1)) + (ratio - 1).clip(max=0), np.log(2), np.log(2 * high / low))
        return x

    def age(self, x: Array) -> Array:
        """(..., 1): the share of the study's time that has passed. The solver must read `t`."""
        return (x[..., [self.names.index("t")]] + _REACH) / (2 * _REACH)

    def losses(self, x: Array) -> Array:
        """For each of the `rates`, its product with the age, from −3 at the start to +3 at their highest."""
        rates, age = list(self.rates), self.age(x)
        low = self.low[rates] / self.high[rates]
        return 2 * _REACH * age * ((1 + low) / 2 + x[..., rates] * (1 - low) / (2 * _REACH)) - _REACH


def _signals(problem: Problem) -> tuple[Signal, ...]:
    window = problem.time
    events = window.solver_events
    times = np.append(np.random.default_rng(0).uniform(window.start, window.horizon, 256), events.breakpoints)
    kept: list[Signal] = []
    for signal in events.signals:
        values = signal(times)
        repeated = any(abs(np.corrcoef(values, other(times))[0, 1]) > 0.999 for other in kept if np.ptp(values))
        if np.isfinite(values).all() and np.ptp(values) and not repeated:
            kept.append(partial(_scaled_signal, signal, values.min(), values.max()))
    return tuple(kept)


def _scaled(values: Array, low: Array, high: Array) -> Array:
    return (values - (low + high) / 2) / ((high - low) / (2 * _REACH) if high > low else 1.0)


def _scaled_signal(signal: Signal, low: Array, high: Array, t: Array) -> Array:
    return _scaled(signal(t), low, high)
