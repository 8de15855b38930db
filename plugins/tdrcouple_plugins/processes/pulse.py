"""The load models of the codes: independent levels, each held for a period or from one Poisson time to the next.

With `every` it is Ferry Borges and Castanheta's model, whose largest of n levels has the distribution Fⁿ. With `rate`
it is the Poisson square wave, and with `duration` too the Poisson pulse process (JCSS Model Code, part 2).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from tdrcouple.numerics import PathMap
from tdrcouple.plugin import MOST_NODES, Array, DistributionTable, Marginal, OfTime, Process, Pulses, Scope, StudyError

_HAIR = 1e-6  # of a period: its first instant, well above the rounding of t
_MOST_BREAKPOINTS = 20_000  # with more periods the resolution alone serves, and no grid is affordable anyway
_RATE_STEPS = 2**16  # over which a rate that changes is summed: a season in fifty years has hundreds
_NEAR = 8  # of those steps; a flank that is longer is resolved by them
_MOST_DISAGREEMENT = 0.01  # of two sums of the rate; for a wave that no step resolves, chance gives 0.3%
_COUNT_ERROR = 1e-6  # of the whole count, in one step: a burst then has its count to 1e-4


class PulseOptions(DistributionTable):
    every: float | None = Field(None, gt=0)
    """A new level in each period of this length. A period includes its end."""
    rate: OfTime | None = None
    """In place of `every`: a new level at Poisson times, so many on average in a unit of time."""
    duration: float | None = Field(None, gt=0)
    """With `rate`: how long a pulse lasts. The load is 0 between pulses, and a new one replaces a running one."""


class PulseProcess(Process):
    """Independent levels of a distribution: one in each period, or at Poisson times."""

    name = "pulse"
    options_type = PulseOptions
    grid_order = 2.0  # every jump is at a node or an event, so a grid misses only the curvature of trends
    pulses: Pulses

    def __init__(self, options: PulseOptions, scope: Scope) -> None:
        key, window = scope.key, scope.window
        if (options.every is None) == (options.rate is None):
            raise StudyError(f"{key}: give either 'every', the length of a period, or 'rate', of Poisson times.")
        if options.every and options.duration:
            raise StudyError(f"{key}.duration: it goes with 'rate'. With 'every', a level lasts its whole period.")
        self.marginal = _idle_at_zero(options.marginal(scope)) if options.duration else options.marginal(scope)
        if every := options.every:
            self.pulses = Pulses(count=lambda t: np.ceil((t - window.start) / every - _HAIR / 2).clip(1) - 1)
            self.resolution = every / 4
            if 2 * (periods := int(self.pulses.count(np.array(window.end)))) <= _MOST_BREAKPOINTS:
                ends = window.start + every * np.arange(1, periods + 1)
                self.breakpoints = [*ends, *(ends + _HAIR * every)]
            return
        assert options.rate is not None
        rate = scope.of_time(options.rate, "rate").positive()
        times = rate.nodes(_RATE_STEPS + 1 if rate.varies else 2, window.horizon)
        times, counts = _expected_counts(rate, times, np.array(rate.corners))
        # Even steps may beat with a fast wave, and random times do not. In mirrored pairs they are exact on a slope.
        random = np.random.default_rng(0).uniform(times[:-1], times[1:])
        sampled = np.sum((rate(random) + rate(times[:-1] + times[1:] - random)) / 2 * np.diff(times))
        if abs(sampled - counts[-1]) > _MOST_DISAGREEMENT * counts[-1]:
            raise StudyError(f"{rate.key}: it changes too often to count its pulses. Give its average instead.")
        self.pulses = Pulses(
            count=lambda t: np.interp(t, times, counts),
            time_of=lambda count: np.interp(count, counts, times, right=np.inf),
            duration=options.duration,
        )

    def paths(self, times: Array) -> PathMap:
        pulses = self.pulses
        if pulses.time_of is None:
            periods, index = np.unique(pulses.count(times), return_inverse=True)
            return PathMap(len(periods), lambda normals: normals[:, index])
        most = pulses.most(times[-1])

        def from_normals(normals: Array) -> Array:
            states = np.empty((len(normals), len(times)))
            for row, arrivals in enumerate(pulses.arrivals(normals[:, :most])):
                index = np.searchsorted(arrivals, times, side="right")
                over = pulses.duration is not None and times - np.append(-np.inf, arrivals)[index] > pulses.duration
                states[row] = np.where(over, Pulses.IDLE, normals[row, most + index])
            return states

        return PathMap(2 * most + 1, from_normals)


def _expected_counts(rate: Callable[[Array], Array], times: Array, corners: Array) -> tuple[Array, Array]:
    """Times, and the integral of the rate up to each by the midpoint rule.

    Near the rising `corners` a step is halved while the trapezoidal rule disagrees, as on the flanks of a short burst.
    Elsewhere that would drop the bursts that the steps only sample.
    """
    reach = _NEAR * (times[-1] - times[0]) / _RATE_STEPS
    while True:
        middles, steps = (times[1:] + times[:-1]) / 2, np.diff(times)
        counts, ends = rate(middles) * steps, np.broadcast_to(rate(times), times.shape)
        rough = np.abs((ends[1:] + ends[:-1]) / 2 * steps - counts) > _COUNT_ERROR * counts.sum()
        near = corners.searchsorted(middles - reach) < corners.searchsorted(middles + reach)
        finer = np.union1d(times, middles[rough & near])
        if not len(times) < len(finer) <= MOST_NODES:
            return times, np.append(0, counts.cumsum())
        times = finer


def _idle_at_zero(level: Marginal) -> Marginal:
    def wrapped(function: Callable[..., Array], z: Array, *rest: object) -> Array:
        idle = np.asarray(z) == Pulses.IDLE
        return np.where(idle, 0.0, function(np.where(idle, 0.0, z), *rest))

    given = level.given and partial(wrapped, level.given)
    return replace(level, from_normal=partial(wrapped, level.from_normal), given=given, gaussian=False)
