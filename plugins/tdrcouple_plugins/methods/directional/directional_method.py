"""An upper bound on pf from the outcrossing rate, by directional simulation.

International Journal of Advanced Design and Manufacturing Technology 10(3), 2017, in the limit Δt → 0:

    pf(T) ≤ pf(0) + ∫ ν(t) dt                                        Eqs. 2 and 5
    ν(t) = E_B[ Σ φ(c + s·B)·s^(n−1)·E[(ds/dt)⁺] / h_B(B) ]          Eqs. 14 and 15

The sum is over the radii s at which the ray from the pole c in the direction B meets the limit state, which is
never linearised. The processes must have derivatives. The steps are:

1. `tangent_planes`: track the design points, to learn when and where crossings happen.
2. `time_cells`: cut the time into the cells of Eq. 26.
3. `direction_density`: draw times and `rays` from the importance density h_B.
4. `ray_roots`: find the radii s on each ray, and their speeds.
5. `outcrossings`: take the sum.
6. `RateEstimator`: average, with the same sum on the tangent planes as a control variate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import stdtrit

from tdrcouple.form import cannot_follow, middles
from tdrcouple.plugin import Array, BudgetExhausted, Curve, Estimate, Method, Options, Task
from tdrcouple.sampling import half_widths, judged
from tdrcouple_plugins.methods.directional.direction_density import DirectionDensity
from tdrcouple_plugins.methods.directional.outcrossings import count_on_limit_states, count_on_planes
from tdrcouple_plugins.methods.directional.ray_roots import RayRoots
from tdrcouple_plugins.methods.directional.tangent_planes import TangentPlanes
from tdrcouple_plugins.methods.directional.time_cells import FEWEST_CELLS, TimeCells

# The longest gap between the points first looked at on a ray, in standard deviations; the rays in a batch; the fewest
# rays, since 192 meet a region of 1.5% of the directions 19 times in 20; and the most.
_IF_RUNS_ARE_COSTLY, _IF_RUNS_ARE_FREE = (3.5, 32, 192, 3200), (1.0, 500, 1000, 30_000)
_USABLE = 0.25  # the relative half-width that counts as converged, when the number of directions is given
_PATIENCE = 5  # times the fewest rays, when none meets a failure
_FEWEST_FOR_AN_INTERVAL = 100  # rays; their weights are skewed, so with fewer the mean is far from normal
_FREE_BATCH = 4096  # rays on the planes alone; the scatter of eight or more such batches gives the error of E[w₀]
_FREE_BATCHES = 0.01  # over the square of the tolerance, which leaves E[w₀] a small part of it
_UNEXPECTED = 3.0  # a ray's weight, over the total that the planes promise
_NUMERICAL_ERROR = 0.003  # of roots, differences and the rays' ends, which no number of rays removes


class DirectionalOptions(Options):
    samples: int | None = Field(None, ge=10)
    """The number of directions. By default they are drawn until the tolerance is met."""
    tolerance: float = Field(0.02, ge=0.005, lt=1)
    """Without `samples`: the half-width of the 95% interval to reach, relative to the bound."""


class OutcrossingBound(NamedTuple):
    """pf at the start plus the expected outcrossings, with the times along the last axis. It may exceed 1."""

    system: Array
    error: Array
    """Half the width of the 95% interval."""
    unknown: Array
    """The part of `system` that comes from unknown margins."""
    modes: Array

    def interval(self) -> Array:
        """The rows pf, lower and upper; unknown if no ray met a failure."""
        ends = [self.system, self.system - self.error - self.unknown, self.system + self.error]
        return np.where(self.system[-1] > 0, np.clip(ends, 0, 1), np.nan)


class RateEstimator:
    """The expectation in Eq. 15, as mean(w − k·w₀) + k·E[w₀].

    w is a ray's count over h_B, w₀ the same on the tangent planes, and k the regression of w on w₀. On the papers'
    examples w₀ saves over 5 times the calls. With k = 1, the variance on a sharply bent limit is 1.6 times as large.
    """

    def __init__(self, task: Task, planes: TangentPlanes, tolerance: float) -> None:
        self._task, self._planes, self.cells = task, planes, TimeCells(task.problem, planes.tracks)
        self._density = DirectionDensity(self.cells)
        self.cell = np.empty(0, dtype=int)
        self._weights = np.empty((0, 3, len(self.cells.members)))
        """(rays, 3, safe sets): w, w with unknown margins taken as safe, and w₀."""
        self._control_means = np.array([self._free_mean() for _ in range(max(8, int(_FREE_BATCHES / tolerance**2)))])

    def add_rays(self, count: int, spacing: float) -> bool:
        """Whether one that weighs far more than the planes promise has led to a new design point."""
        rays = self._density.draw(count, self._task.rng)
        roots = RayRoots(self._task, self.cells, rays, spacing, self._planes.step())
        counts = count_on_limit_states(self.cells, rays, roots), count_on_planes(self.cells, rays)[:, None]
        weights = np.hstack(counts) / rays.density[:, None, None]
        self.cell, self._weights = np.append(self.cell, rays.cell), np.vstack([self._weights, weights])
        relative = (weights[:, 1] / self._density.scales[rays.cell])[:, :-1]
        surprise = np.hstack([relative, 0 * relative])[roots.ray, roots.mode]  # none for a root before a jump
        states = rays[roots.ray].states(roots.radius[:, None])[:, 0]
        leads = (i for i in np.argsort(-surprise) if surprise[i] > _UNEXPECTED)
        return any(self._planes.add_region(roots.mode[i], rays.t[roots.ray[i]], states[i]) for i in leads)

    def bound(self, ends: Array) -> OutcrossingBound:
        """At the ends of the cells with these indices."""
        rays, by_then, k = len(self.cell), self.cell[:, None] <= ends, self._regression()
        counts, known, control = self._weights.swapaxes(0, 1)
        residuals, controls = counts - k * control, k[:, None] * self._control_means[..., ends]
        by_set = np.maximum.accumulate((residuals.T @ by_then / rays + controls.mean(axis=0)).clip(0), axis=1)
        deciding = self.cells.deciding(by_set)
        variance = (residuals @ deciding * by_then).var(axis=0, ddof=2) / rays
        variance += (deciding * controls).sum(axis=1).var(axis=0, ddof=1) / len(controls)
        system, unknown = (deciding * by_set).sum(axis=0), ((counts - known) @ deciding * by_then).mean(axis=0)
        error = np.hypot(stdtrit(rays - 2, 0.975) * np.sqrt(variance), _NUMERICAL_ERROR * system)
        return OutcrossingBound(system, error, unknown.clip(0), by_set[:-1])

    def _free_mean(self) -> Array:
        """(safe sets, cells): E[w₀] up to each cell's end, from one batch of rays that cost no runs."""
        rays = self._density.draw(_FREE_BATCH, self._task.rng)
        weights = count_on_planes(self.cells, rays).T / rays.density / _FREE_BATCH
        return np.cumsum([np.bincount(rays.cell, each, len(self.cells.sudden)) for each in weights], axis=1)

    def _regression(self) -> Array:
        """Each safe set's k. It is bounded, so that one odd ray cannot give the planes more weight than they have."""
        counts, _, control = self._weights.swapaxes(0, 1) / self._density.scales[self.cell]
        with np.errstate(divide="ignore", invalid="ignore"):
            k = (counts * (control - control.mean(axis=0))).mean(axis=0) / control.var(axis=0)
            return np.nan_to_num(k.clip(0, 1.5 * counts.mean(axis=0) / control.mean(axis=0)), posinf=0)


class Directional(Method):
    """An upper bound from the outcrossing rate, by directional simulation; for curved limit states."""

    name = "directional"
    assumptions = (
        "pf is bounded by the probability of failure at the start plus the expected number of outcrossings.",
        "The response depends only on the inputs at that instant, and every process has a derivative.",
    )
    not_in_interval = (
        "The gap between the bound and pf, which is wide where failures cluster. The interval is that of the bound.",
        "A small, separate region of failure that no direction met.",
        "An event in the solver's own code or deck that is shorter than the spacing of the times examined.",
    )
    options_type = DirectionalOptions
    options: DirectionalOptions

    def objection(self, task: Task) -> str | None:
        return cannot_follow(task)

    def run(self, task: Task) -> Estimate:
        planes, estimator, history, out_of_budget = TangentPlanes(task), None, [], []
        try:
            planes.track()
            for estimator, bound in self._simulate(task, planes):  # noqa: B007
                pf, lower, upper = np.nan_to_num(bound.interval())[:, -1]
                history.append({"calls": task.evaluator.calls, "pf": pf, "lower": lower, "upper": upper})
        except BudgetExhausted as error:
            out_of_budget = [str(error)]
        if estimator is None:
            return _first_order_estimate(task, planes, out_of_budget)

        problem, cells, rays = task.problem, estimator.cells, len(estimator.cell)
        tolerance, shown = max(self.options.tolerance, _USABLE if self.options.samples else 0), _shown_cells(cells)
        curve, times = estimator.bound(shown), cells.edges[shown + 1]
        bound = OutcrossingBound(*(each[..., np.searchsorted(shown, cells.reported)] for each in curve))
        (pf, lower, upper), (values, low, high) = bound.interval(), curve.interval()
        rate, start = np.diff(curve.system) / np.diff(times), curve.system[0]
        faults = [*_faults(rays, bound, tolerance), *planes.faults()]
        deciding_modes = cells.deciding(np.vstack([bound.modes, bound.system]))[:, -1] @ cells.members
        estimate = Estimate(
            pf=pf,
            lower=lower,
            upper=upper,
            status="budget_exhausted" if out_of_budget else "not_converged" if faults else "converged",
            kind="upper_bound",
            tolerance=tolerance,
            warnings=[*_remarks(cells, bound), *planes.remarks(), *faults, *out_of_budget],
            modes=dict(zip(problem.modes, np.minimum(bound.modes, 1), strict=True)),
            curves={
                "pf": Curve(times=times, values=values, lower=low, upper=high, label="upper bound on pf"),
                "outcrossing rate": Curve(times=middles(times), values=rate, label="crossing rate"),
            },
            history=history,
            details={"directions": rays, "pf_at_start": start, "expected_outcrossings": bound.system - start},
            **planes.likeliest_failure(np.flatnonzero(deciding_modes[cells.modes])),
        )
        return judged(problem, estimate, mend="Set more method.samples.")

    def _simulate(self, task: Task, planes: TangentPlanes) -> Iterator[tuple[RateEstimator, OutcrossingBound]]:
        """After each batch, until there are enough rays. A new failure region starts the count anew.

        A batch that the budget cuts short is dropped whole, since its cheap rays are no fair sample.
        """
        spacing, batch, fewest, most = _IF_RUNS_ARE_FREE if planes.runs_are_free else _IF_RUNS_ARE_COSTLY
        fewest, most, tolerance = self.options.samples or fewest, self.options.samples or most, self.options.tolerance
        estimator = RateEstimator(task, planes, tolerance)
        while (rays := len(estimator.cell)) < most:
            task.evaluator.progress(f"directional: {rays:,} directions")
            if estimator.add_rays(min(batch, most - rays), spacing):
                estimator = RateEstimator(task, planes, tolerance)
                continue
            yield estimator, (bound := estimator.bound(estimator.cells.reported))
            # No number of rays makes up for unknown margins that alone exceed the tolerance.
            mendable = bound._replace(unknown=bound.unknown * (bound.unknown <= tolerance * bound.system))
            errors, rays = half_widths(task.problem, *np.nan_to_num(mendable.interval())), len(estimator.cell)
            if (rays >= fewest and errors.max() <= tolerance) or (rays >= _PATIENCE * fewest and errors[-1] == np.inf):
                return


def _shown_cells(cells: TimeCells) -> Array:
    """Those at whose ends the curves are drawn: the start, the reported times, and even steps not close to those."""
    window = cells.problem.time
    even, step = np.linspace(window.start, window.horizon, FEWEST_CELLS + 1, retstep=True)
    apart = np.abs(even[:, None] - window.report).min(axis=1) > step / 2
    return np.union1d([0, *np.searchsorted(cells.edges[1:], even[apart])], cells.reported)


def _first_order_estimate(task: Task, planes: TangentPlanes, out_of_budget: list[str]) -> Estimate:
    if not planes.tracked:
        nothing = np.full(len(task.problem.time.report), np.nan)
        return Estimate(pf=nothing, status="budget_exhausted", kind="upper_bound", warnings=out_of_budget)
    warning = (
        "The budget ended before any direction was counted. This is the count of crossings on the tangent planes "
        "found so far: it has no interval and is no bound."
    )
    pf = np.minimum(TimeCells(task.problem, planes.tracks).first_order, 1)
    return Estimate(pf=pf, status="budget_exhausted", kind="first_order", warnings=[warning, *out_of_budget])


def _remarks(cells: TimeCells, bound: OutcrossingBound) -> Iterator[str]:
    yield (
        "This is an upper bound: it counts every outcrossing, so it lies far above pf when the same structures "
        "fail again and again. The interval is that of the bound, not of pf."
    )
    if cells.joint_cuts:
        yield "Modes that must all fail are bounded by the rarest of them, which is loose unless they fail together."
    if bound.system[-1] > 1 + bound.error[-1]:
        yield "More than one outcrossing is expected, so the bound is cut off at 1 and says nothing from there on."
    if cells.problem.time.step:
        yield "time.step is not used: the bound is for continuous time, and so holds on any grid."


def _faults(rays: int, bound: OutcrossingBound, tolerance: float) -> Iterator[str]:
    if not bound.system[-1] > 0:
        yield (
            f"None of the {rays:,} directions met a failure. It may be impossible, rarer than 1e-20, or "
            "confined to a region that they missed."
        )
    if rays < _FEWEST_FOR_AN_INTERVAL:
        yield f"{rays} directions are too few to trust the interval, or to have met every failure region."
    if (bound.unknown > tolerance * bound.system).any():
        yield "Failed runs or undefined margins border the safe set. Only the interval's lower end counts them safe."
