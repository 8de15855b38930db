"""Active learning: teach a surrogate the solver's response only where it decides first passage.

The solver answers for one instant, so a Gaussian process over its inputs stands in for it along any path.
Each iteration importance-samples paths on the surrogate, finds the times at which it cannot tell failure from
survival, and runs the solver at those that most reduce the error of pf. It stops when pf is known to the tolerance
at every reported time, a failure has been seen, and exploration points have not upset the estimate.

It assumes that the response is continuous, and that no region of failure lies wholly between the runs.
The idea of learning only near the limit state is that of Echard, Gayton and Lemaire's AK-MCS (Struct. Saf. 2011).
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from tdrcouple.plugin import (
    Estimate,
    Interrupted,
    Method,
    Options,
    Problem,
    SharedSurrogate,
    StandIn,
    Task,
    features_of,
    hookimpl,
)
from tdrcouple.sampling import FARTHEST, NEGLIGIBLE, listed_times, needs_lives, no_grid, no_lives
from tdrcouple.surrogates import learn_actively
from tdrcouple_plugins.methods.active_learning.between_reports import with_errors_between
from tdrcouple_plugins.methods.active_learning.final_estimate import FinalEstimate
from tdrcouple_plugins.methods.active_learning.learner import BATCH, WHEN_INTERRUPTED
from tdrcouple_plugins.methods.active_learning.reliability_model import ReliabilityModel
from tdrcouple_plugins.methods.active_learning.service_lives import learn_lives
from tdrcouple_plugins.methods.active_learning.shared_instants import SharedInstants
from tdrcouple_plugins.methods.active_learning.strategy import StoppingRule, next_runs
from tdrcouple_plugins.methods.active_learning.transient import HISTORY_TOLERANCE, history_objection, learn_histories
from tdrcouple_plugins.methods.active_learning.transient.shared_histories import shared_histories

MOST_INPUTS = 60  # each has a length scale to be fitted, from 400 runs at most
_TOLERANCE = 0.05  # about 0.015 in β, less than the second decimal of any target


class ActiveLearningOptions(Options):
    tolerance: float | None = Field(None, gt=0, lt=1)
    """The half-width of the 95% interval to reach, relative to pf, at every reported time.

    The default is 0.05, and 0.15 for a history solver.
    """
    batch: int | None = Field(None, ge=1, le=100)
    """Runs proposed at once. The default is the number of jobs, and at least 4; up to 4 jobs, 2 near the end."""
    reuse: bool = False
    """Start from this solver's runs in the store. The result then depends on what is there."""


class ActiveLearning(Method):
    """The whole curve and its interval from a few dozen runs, by a surrogate."""

    name = "active-learning"
    assumptions = (
        "A surrogate, fitted to the solver's runs, stands in for the solver on the sampled paths.",
        "The response is regular between the runs: it has no narrow resonance or isolated jump that they all missed.",
        "The surrogate's errors on runs that it had not yet seen are typical of its errors near failure.",
    )
    not_in_interval = ("A mechanism or a region of failure that no run met and of which the response gave no sign.",)
    options_type = ActiveLearningOptions
    solver_kinds = ("instant", "history")
    process_needs = ()
    takes = ("damage", "observations", "pulses at random times")
    options: ActiveLearningOptions

    def objection(self, task: Task) -> str | None:
        if (count := len(task.evaluator.reads.intersection(task.problem.random_names))) > MOST_INPUTS:
            return (
                f"the solver reads {count} uncertain inputs, and a surrogate can learn at most {MOST_INPUTS}. "
                "Make the least important ones constants."
            )
        if task.evaluator.history:
            for feature in features_of(task.problem):
                return f"with a history solver it does not allow for {feature}, which the study has."
            reuse = "method.reuse needs an instant solver. A run with the same seed replays stored histories anyway."
            return reuse if self.options.reuse else history_objection(task)
        events = task.problem.time.solver_events
        if events.resolution < np.inf and not events.signals:
            return (
                "the solver's formulas hold a short event whose time is random, and a surrogate would not find it. "
                "Compute that load in [failure], or fix its time."
            )
        return no_lives(task) if needs_lives(task) else no_grid(task)

    def run(self, task: Task) -> Estimate:
        batch = self.options.batch or max(BATCH, task.evaluator.jobs)
        if task.evaluator.history:
            return learn_histories(task, self.options.tolerance or HISTORY_TOLERANCE, batch)
        if needs_lives(task):
            return learn_lives(task, self._tolerance, batch, self.options.reuse)
        model, tolerance = ReliabilityModel(task), self._tolerance
        model.start(self.options.reuse)
        if not model.surrogate.ready:
            return self._reported(model, None)
        try:
            last = learn_actively(model, partial(next_runs, model, self.options.batch), StoppingRule(model, tolerance))
            estimate = last.estimate if last else model.final_estimate(tolerance)
        except KeyboardInterrupt:
            logging.getLogger("tdrcouple").warning("Estimating pf from the runs so far. Press Ctrl-C again to skip it.")
            best = self._reported(model, model.final_estimate(max(tolerance, WHEN_INTERRUPTED)))
            raise Interrupted(replace(best, method=self.name)) from None
        return self._reported(model, estimate)

    def across(self, task: Task, variants: Sequence[Problem]) -> SharedSurrogate | None:
        batch = self.options.batch or max(BATCH, task.evaluator.jobs)
        if task.evaluator.history:
            return shared_histories(task, variants, self.options.tolerance or HISTORY_TOLERANCE, batch)
        return SharedInstants(task, variants, self._tolerance, batch, self.options.reuse)

    @property
    def _tolerance(self) -> float:
        return self.options.tolerance or _TOLERANCE

    def _reported(self, model: ReliabilityModel, estimate: FinalEstimate | None) -> Estimate:
        problem = model.problem
        warnings = list(self._shortcomings(model, estimate))
        status = model.unfinished if warnings else "converged"
        if estimate is None or not estimate.reported[0].any():
            searched = model.surrogate.ready and model.explored and bool(model.runs_left)
            pf = np.full(len(problem.time.report), 0.0 if searched else np.nan)
            return Estimate(pf=pf, status=status, warnings=warnings, history=model.history)
        curves = estimate.curves
        if not model.was_checked():
            curves = (curves[0], np.nan * curves[1], np.nan * curves[2])
        pf, lower, upper = (each[estimate.passage.grid.reported] for each in curves)
        model.record(pf[-1], lower[-1], upper[-1])
        shifts = model.predicted and model.predicted.system
        stand_in = StandIn(model.task.evaluator, model.surrogate.predict, model.surrogate.with_unknowns)
        found = Estimate(
            pf=np.where((pf == 0) & (estimate.widths > 0), np.nan, pf),
            lower=lower,
            upper=upper,
            status=status,
            tolerance=self._tolerance,
            warnings=[*warnings, *estimate.passage.warnings()],
            modes=estimate.passage.modes(),
            curves={"pf": estimate.passage.curve(*curves)},
            importance=shifts.importance(problem) if shifts else {},
            design_point=shifts.design_point(problem) if shifts else {},
            history=model.history,
            details=estimate.passage.details(),
            stand_in=stand_in,
        )
        return with_errors_between(found, replace(model.task, evaluator=stand_in), model)

    def _shortcomings(self, model: ReliabilityModel, estimate: FinalEstimate | None) -> Iterator[str]:
        """Why the result is not converged."""
        mend = model.mend
        if not (model.surrogate.ready and model.was_checked()):
            yield from model.shortcomings()
        elif estimate is None or not estimate.reported[0].any():
            yield (
                f"No failure was found within {FARTHEST} standard deviations, which does not prove that there is "
                f"none. Check the failure modes.{mend}"
            )
        elif estimate.reported[2][-1] < NEGLIGIBLE:
            yield f"pf is below {NEGLIGIBLE:g}, further out than the runs went, and was not pursued."
        else:
            if (wide := ~(estimate.widths <= self._tolerance)).any():
                times = listed_times(model.problem, wide)
                yield f"pf is not known to {100 * self._tolerance:g}% at t = {times}; go by the interval.{mend}"
            if not model.has_seen_failure:
                yield "No run has failed the structure, so pf rests on extrapolation."
            yield from model.shortcomings()


@hookimpl
def tdrcouple_methods() -> list[type[Method]]:
    return [ActiveLearning]
