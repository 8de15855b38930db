"""The probability of first failure in a span of time, given survival until its start and all observations:

    p = Σ v · 1[the life first fails in the span] / Σ v · 1[it has survived until the start],        v = w L,

with the importance weight w and the likelihood L. pf(t) is the span from the start, and period_pf the last period.
The variance is the delta method's. The interval is Clopper and Pearson's for as many plain trials as would have that
variance (Korn and Graubard, Survey Methodology 24, 1998), so it is exact for plain sampling.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.method import Curve, Estimate
from tdrcouple.problem.conditional import overall_sample
from tdrcouple.sampling.convergence import (
    NEGLIGIBLE,
    binomial_interval,
    half_widths,
    judged,
    listed_times,
    sampled_enough,
)
from tdrcouple.sampling.lives.cross_entropy import period_nodes
from tdrcouple.sampling.lives.model import LifeModel, Lives
from tdrcouple.sampling.passage_sums import MODES, PRIOR, SURE, PassageSums, Probabilities, pf_curve
from tdrcouple.sampling.richardson import with_hazard_scaled

_SURPRISE = 1e-3  # an observation this improbable says more about the model than about the structure


class LifeEstimator(PassageSums):
    """For independent lives.

    The number of lives stands for Σ v unless it is `normalised`: with weights that aim at a rare event, that is exact.
    """

    def __init__(self, model: LifeModel, normalised: bool = True) -> None:
        super().__init__(model.problem, model.grid)
        self.model, self._normalised = model, normalised or bool(self.problem.observations)
        self.negligible_until = -1
        """The last node by which a search has shown failure to be out of reach."""
        self.response_error = np.zeros((2, model.never))
        """What a surrogate may leave in ln pf and in ln period_pf, at each node, at 95%."""
        self._moments = np.zeros((2, len(self.problem.variables)))
        self._evidence = np.zeros((2, len(self.problem.observations)))  # Σ w L, and a measurement's Σ w P(less)

    @property
    def lives(self) -> int:
        return self.paths

    def add(self, lives: Lives, weights: Array) -> None:
        model, instants, v = self.model, lives.instants, weights * lives.likelihood
        self.paths += len(weights)
        nodes_of = partial(model.first_nodes, instants=instants)
        self._count(lives.margins, weights, lives.likelihood, instants.spacing, nodes_of, model.survived)
        for index, each in enumerate(self.problem.observations):
            self._evidence[0, index] += weights @ lives.likelihoods[index]
            if each.kind == "measured":
                below = each.share_below(model.observed(each, lives.values, instants))
                self._evidence[1, index] += (weights * np.nan_to_num(below, nan=0.5)).sum()
        for index, name in enumerate(self.problem.variables if self.problem.observations else ()):
            values = np.nan_to_num(lives.values[name][:, 0])
            self._moments[:, index] += v @ values, v @ values**2

    def sampled(self, after: Array | int, by: Array, row: int = 0) -> Probabilities:
        """On the grid, with the interval that sampling alone leaves."""
        p, lower, upper = self._ratio(after, by, row)
        if row == 0:
            lower = self._ratio(after, by, SURE)[1]
            upper = np.where(by <= self.negligible_until, np.minimum(upper, np.maximum(2 * p, NEGLIGIBLE / 2)), upper)
            upper = np.where(by <= self.model.survived, 0.0, upper)
        return p, np.minimum(lower, p), upper

    def whole(self, after: Array | int, by: Array, row: int = 0) -> Probabilities:
        """In continuous time, with every error in the interval. They are errors of the hazard −ln(1 − p)."""
        p, lower, upper = self.sampled(after, by, row)
        grid, extremes = self.correction()[by], self.model.paths.extremes
        error = np.hypot(self.response_error[int(np.ndim(after) > 0), by], extremes.error[by] if extremes else 0.0)
        with np.errstate(all="ignore"):
            down, up = (np.log(np.log1p(-each) / np.log1p(-p)) for each in (lower, upper))
            down, up = (np.nan_to_num(np.hypot(each, error) - np.abs(each)) for each in (down, up))
        lower = with_hazard_scaled(lower, np.maximum(grid.factor * np.exp(-grid.error), 1) * np.exp(-down))
        p, upper = with_hazard_scaled(p, grid.factor), with_hazard_scaled(upper, grid.factor * np.exp(grid.error + up))
        return p, np.minimum(lower, p), np.maximum(upper, p)

    def spans(self) -> list[tuple[Array | int, Array]]:
        """Those of pf at the reported times, and of period_pf."""
        after, by = period_nodes(self.model)
        at = np.searchsorted(self.problem.time.periods()[1], self.problem.time.report)
        return [(-1, self.grid.reported), *([(after[at], by[at])] if by.size else [])]

    def widths(self, whole: bool) -> Array:
        """(spans, reported times): relative half-widths, of the whole interval or of the sampling's."""
        intervals = [self.whole(*each) if whole else self._ratio(*each, 0) for each in self.spans()]
        widths = np.array([half_widths(self.problem, *each) for each in intervals])
        for row, (period_pf, _, _) in zip(widths[1:], intervals[1:], strict=True):
            row[~(period_pf > 0)] = 0.0  # it may truly be 0, or have no survivors; a warning says so
        settled = self.grid.reported <= max(self.model.survived, self.negligible_until)
        widths[:, :-1] = np.where(settled[:-1], 0.0, widths[:, :-1])
        return widths

    def meets(self, tolerance: float, sampling: float) -> bool:
        """Whether the sampling's own half-widths are so small, and more lives are needless or useless."""
        alone = self.widths(whole=False)
        return alone.max() <= sampling and sampled_enough(alone, np.maximum(alone, self.widths(whole=True)), tolerance)

    def latest(self) -> Iterable[float]:
        return (each[0] for each in self.whole(-1, self.grid.reported[-1:]))

    def estimate(self, tolerance: float, mend: str) -> Estimate:
        """The whole answer, converged if pf and period_pf meet the tolerance. `mend` says what would narrow them."""
        problem, at = self.problem, self.grid.reported
        pf, lower, upper = self.whole(-1, at)
        modes = {name: self._curves(MODES + index) for index, name in enumerate(problem.modes)}
        estimate = Estimate(
            pf=np.maximum.accumulate(pf),
            lower=lower,
            upper=upper,
            status="converged",
            tolerance=tolerance,
            warnings=self.warnings(),
            modes={name: self.whole(-1, at, MODES + index)[0] for index, name in enumerate(problem.modes)},
            curves=self._curves(0),
            mode_curves=modes if len(modes) > 1 else {},
            history=self.history,
            details=self.details(),
        )
        of_periods = self.widths(whole=True)[1:].max(axis=0, initial=0.0)
        estimate = judged(problem, estimate, self.out_of_budget, mend, period_widths=of_periods)
        return self.with_observations(estimate) if problem.observations else estimate

    @property
    def _total(self) -> float:
        return max(self._sums[0, 0].sum(), 1e-300) if self._normalised else self.paths

    def _ratio(self, after: Array | int, by: Array, row: int) -> Probabilities:
        sums = np.pad(self._sums[:, row].cumsum(axis=1), [(0, 0), (1, 0)])  # column k + 1: failed by node k
        before = sums[:, np.broadcast_to(after, by.shape) + 1]
        (failed, squares), (alive, alive_squares) = sums[:, by + 1] - before, sums[:, -1:] - before
        with np.errstate(all="ignore"):
            plain = alive**2 / alive_squares
            if self._normalised:
                p = failed / alive
                variance = (squares * (1 - p) ** 2 + (alive_squares - squares) * p**2) / alive**2
            else:
                p = failed / (self.paths - before[0])
                variance = (squares - failed**2 / self.paths + p**2 * before[1]) / (self.paths - before[0]) ** 2
            p = p.clip(0, 1)
            trials = np.where((p > 0) & (p < 1) & (variance > 0), p * (1 - p) / variance, plain)
            lower, upper = binomial_interval(p * trials, trials)
        return p, np.nan_to_num(lower), np.nan_to_num(upper, nan=1.0)

    def _curves(self, row: int) -> dict[str, Curve]:
        shown, (after, by) = self.grid.shown, period_nodes(self.model)
        curves = {"pf": pf_curve(self.grid.times[shown], *self.whole(-1, shown, row))}
        if by.size:
            curves["period_pf"] = pf_curve(self.problem.time.periods()[1], *self.whole(after, by, row), period=True)
        return curves

    def warnings(self, grid_tolerance: float = 0.0) -> list[str]:
        return [*super().warnings(grid_tolerance), *self._own_warnings()]

    def _own_warnings(self) -> Iterator[str]:
        at, paths = self.grid.reported, self.model.paths
        for span in self.spans()[1:]:
            if (
                empty := ~(self._ratio(*span, 0)[0] > 0) & (at > max(self.model.survived, self.negligible_until))
            ).any():
                times = listed_times(self.problem, empty)
                yield f"No path first failed in the period that ends at t = {times}. Go by period_upper."
        short = [name for name, each in self.problem.processes.items() if each.pulses and each.pulses.duration]
        if short and not paths.fast and (self.grid.order or 1) < 1:
            yield f"A rough process's peaks are missed within pulses of {short[0]} that are shorter than the time step."

    def with_observations(self, estimate: Estimate, pf_before: bool = True) -> Estimate:
        """Add what they did to the variables and to pf. If the model all but denies them, withdraw the interval."""
        problem, total, shown = self.problem, self._sums[0, 0].sum(), self.grid.shown
        details, curves, shifts = dict(estimate.details), dict(estimate.curves), []
        for name, (mean, square) in zip(problem.variables, self._moments.T / max(total, 1e-300), strict=True):
            prior = overall_sample(problem, name, np.array([problem.time.start]))
            shifts.append({"input": name, "mean_before": np.nanmean(prior), "mean_after": mean})
            shifts[-1] |= {"std_before": np.nanstd(prior), "std_after": np.sqrt(max(square - mean**2, 0.0))}
        if pf_before:
            before = self.whole(-1, shown, PRIOR)[0]
            curves["pf before the observations"] = pf_curve(self.grid.times[shown], before)
            details["pf_before"] = before[np.searchsorted(shown, self.grid.reported)]
        estimate = replace(estimate, curves=curves, details=details | {"shift_of_the_inputs": shifts})
        if not (surprises := list(self._surprises())):
            return estimate
        warning = (
            f"The model makes the observations nearly impossible: {'; '.join(surprises)}. pf would rest on the far "
            "tails of the inputs, so it has no interval. Check the observations, their units and the model."
        )
        curves = {name: replace(each, lower=None, upper=None) for name, each in estimate.curves.items()}
        return replace(
            estimate,
            status="not_converged",
            lower=None,
            upper=None,
            curves=curves,
            mode_curves={},
            warnings=[warning, *estimate.warnings],
        )

    def _surprises(self) -> Iterator[str]:
        """Each observation by its own probability, a measurement by that of its tail; then all by their conflict."""
        alone, below = self._evidence / self._sums[0, PRIOR].sum()
        for each, chance, less in zip(self.problem.observations, alone, below, strict=True):
            if each.kind == "measured" and (tail := min(less, 1 - less)) < _SURPRISE / 2:
                yield f"a reading as far out as {each.key} has a probability of {max(2 * tail, 0):.1g}"
            elif each.kind != "measured" and chance < _SURPRISE:
                yield f"{each.key} has a probability of {chance:.1g}"
        together = self._sums[0, 0].sum() / self._sums[0, PRIOR].sum()
        if alone.all() and together < _SURPRISE * alone.prod():
            yield "they contradict each other"
