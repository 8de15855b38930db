"""PHI2: the crossing rate as the probability of being safe at one time and failed Δt later, divided by Δt.

The finite-difference form is that of Andrieu-Renaud, Sudret and Lemaire, and the analytical one is Sudret's.
Both need only the planes at the two times and the correlation between them, and both tend to Rice's rate. They
are written here in 1 − ρ, since ρ itself rounds to 1 as Δt shrinks.

    ν(t) = Φ2(β(t), −β(t + Δt); −ρ) / Δt,  ρ = the correlation of α·U at the two times
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from tdrcouple.form import (
    CrossingCounts,
    CrossingMethod,
    CrossingOptions,
    LinearisedLimit,
    Trajectory,
    derivative_variances,
    middles,
)
from tdrcouple.numerics import REACH, bivariate_normal, mean_excess, normal_density
from tdrcouple.plugin import Array, Method, Problem, Task, hookimpl

_DEFAULT_DECAY = 1e-6  # of the correlation over Δt; the rate's bias is of that order
_RESOLVED_DECAY = 1e-8  # below this, 1 − ρ is taken from its Taylor series
_DEFAULT_LAG = 1e-7  # this and the next two as shares of the window
_RESOLVED_LAG = 1e-9  # over less, the difference of two planes is rounding
_SUDDEN = 100 * _DEFAULT_LAG  # nodes so close are the sides of a jump
_RESOLVED_RISE = 1e-3  # in β: with less, and no decay to resolve, the two forms agree to 1e-5
_LARGEST_BIAS = 0.02  # of the crossings: a given dt may cost four times the default tolerance


class Phi2Options(CrossingOptions):
    form: Literal["analytical", "finite-difference"] = "analytical"
    """Sudret's formula, or the bivariate normal probability itself."""
    dt: float | None = Field(None, gt=0)
    """The lag Δt between the two planes. By default it is too short to matter."""


class Phi2(CrossingMethod):
    """The crossing rate from FORM at two close times; few calls, too high if failures cluster."""

    name = "phi2"
    not_in_interval = (*CrossingMethod.not_in_interval, "Crossings that return within the lag Δt.")
    options_type = Phi2Options
    options: Phi2Options

    def objection(self, task: Task) -> str | None:
        if (self.options.dt or 0) > (span := _span(task.problem)):
            return f"method.dt is longer than the time studied, {span:g}. Shorten it, or remove it."
        return super().objection(task)

    def count(self, tracks: Sequence[Trajectory], linears: Sequence[LinearisedLimit]) -> CrossingCounts:
        problem, edges = tracks[0].limit.task.problem, linears[0].edges
        smooth = [each.correlation for each in problem.processes.values() if each.correlation.differentiable]
        lag = self.options.dt or min([_DEFAULT_LAG * _span(problem), *(c.lag_of_decay(_DEFAULT_DECAY) for c in smooth)])
        rate = _analytical if self.options.form == "analytical" else _finite_difference
        crossings = [
            np.where(
                _sudden(track, middles(edges)),
                linear.crossings(),
                rate(*_two_planes(track, middles(edges), lag)) / lag * np.diff(edges),
            )
            for track, linear in zip(tracks, linears, strict=True)
        ]
        return CrossingCounts(crossings, _bias(crossings, linears) if self.options.dt else [])


def _sudden(track: Trajectory, t: Array) -> Array:
    """Whether the nodes around t are too close for a lag between them, as at a jump. There the rate's limit is used."""
    widths = np.diff(track.times, prepend=-np.inf, append=np.inf)
    return widths[np.searchsorted(track.times, t)] < _SUDDEN * _span(track.limit.task.problem)


def _two_planes(track: Trajectory, t: Array, lag: float) -> tuple[Array, Array, Array]:
    """β at t, its rise over the lag, and 1 − ρ between the responses at the lag's two ends."""
    problem = track.limit.task.problem
    resolved = max(lag, _RESOLVED_LAG * _span(problem))
    first = np.clip(t - resolved / 2, problem.time.start, problem.time.horizon - resolved)
    (early, before), (late, after) = track.at(first), track.at(first + resolved)
    decay = derivative_variances(problem, t) * lag**2 / 2
    for column, process in enumerate(problem.processes.values(), len(problem.variables)):
        if (rho := process.correlation).differentiable and lag > rho.lag_of_decay(_RESOLVED_DECAY):
            decay[:, column] = 1 - (rho(0.0, lag) if rho.stationary else rho(first, first + lag))
    turn = ((after - before) * lag / resolved) ** 2 / 2
    return track.at(t)[0], (late - early) * lag / resolved, (turn + before * after * decay).sum(axis=1).clip(0, 2)


def _analytical(beta: Array, rise: Array, gap: Array) -> Array:
    """φ(β)·|Δα|·Ψ(Δβ/|Δα|), where |Δα|² = 2(1 − ρ)."""
    return (np.abs(beta) < REACH) * normal_density(beta) * mean_excess(np.sqrt(2 * gap), rise)


def _finite_difference(beta: Array, rise: Array, gap: Array) -> Array:
    """Φ2(β1, −β2; −ρ). Where rounding hides the difference of the planes, its limit, the analytical form."""
    corner = (np.abs(beta) < REACH) * bivariate_normal(beta - rise / 2, -beta - rise / 2, gap - 1)
    return np.where((gap > _RESOLVED_DECAY) | (np.abs(rise) > _RESOLVED_RISE), corner, _analytical(beta, rise, gap))


def _bias(crossings: Sequence[Array], linears: Sequence[LinearisedLimit]) -> list[str]:
    found, limit = np.sum(crossings), np.sum([linear.crossings() for linear in linears])
    if abs(found - limit) <= _LARGEST_BIAS * (limit + sum(linear.instantaneous[0] for linear in linears)):
        return []
    return [f"method.dt is too long: it gives {found:.3g} crossings where a short one gives {limit:.3g}. Shorten it."]


def _span(problem: Problem) -> float:
    return problem.time.horizon - problem.time.start


@hookimpl
def tdrcouple_methods() -> list[type[Method]]:
    return [Phi2]
