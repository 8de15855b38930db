"""The latest inspections that keep each period's pf within the target, if they find nothing.

This is the threshold approach of Straub and Faber (Structural Safety 27, 2005): inspect at the start of the first
period whose pf would exceed the target, update by Bayes' rule, and go on. Each period is judged by what is known when
it begins. With an expensive solver, the surrogate of the study without inspections serves for the whole plan: the lives
that fail after an inspection are among those that fail without one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from tdrcouple.analysis.decisions.assessor import Assessor
from tdrcouple.analysis.decisions.inspected_lives import InspectedLives
from tdrcouple.analysis.decisions.variants import Variants, reporting
from tdrcouple.analysis.periods import with_period
from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.evaluation.evaluator import Evaluator
from tdrcouple.method import Estimate
from tdrcouple.problem.expression import Expression
from tdrcouple.problem.observations import Observation
from tdrcouple.problem.problem import Problem
from tdrcouple.report.pf_curves import Series
from tdrcouple.report.result import Result
from tdrcouple.sampling import pf_curve, with_error
from tdrcouple.sampling.convergence import UNSTATED_TOLERANCE, judged
from tdrcouple.sampling.widening import widened
from tdrcouple.study.assessment import ObservedTable
from tdrcouple.study.study import Definition

_MOST_PERIODS = 200  # the methods give period_pf for no more
_SHARE_OF_BUDGET = 1 / 3  # of the calls left, where each inspection needs an estimate with its own runs
_MOST_ESTIMATES = 2  # after the first, each with the periods in doubt as reported times
_MOST_ERROR = np.log(10)  # a period that the surrogate puts under a tenth of the target is taken to keep it
_UNLEARNT = 2.0  # tolerances: an estimate that reported the period would halve its error
_SAMPLING_SHARE = 1.5  # of the tolerance: pf rises by several times that from one period to the next
_TOLERANCE_GIVEN_THE_PLAN = 0.15  # pf just after an inspection is small and dear to know, and no time rests on it


def plan_inspections(assessor: Assessor) -> Result:
    return _Planner(assessor).result()


class _Planner:
    def __init__(self, assessor: Assessor) -> None:
        self._assessor, self._variants = assessor, Variants(assessor.session.definition)
        tables, problem = self._variants.definition.tables, self._variants.definition.problem
        assert tables.inspection is not None
        if not (tables.target and tables.target.per_period and problem.time.period):
            raise StudyError(
                "target: inspections keep the pf of each period within a target. Give time.period and "
                "target.period_pf or period_beta."
            )
        self._period, self._target, self._detection = problem.time.period, tables.target, tables.inspection.detection
        if not 2 <= (count := int((problem.time.horizon - problem.time.start) / self._period + 1e-9)) <= _MOST_PERIODS:
            raise StudyError(
                f"time.period: a plan takes 2 to {_MOST_PERIODS} periods, and these are {count}. Change it."
            )
        self._ends = problem.time.start + self._period * np.arange(1, count + 1)
        if problem.time.horizon - self._ends[-1] > 1e-6 * self._period:
            raise StudyError(
                "time.period: for a plan, the last reported time must end a whole period. Change one of them."
            )
        formula = Expression(self._detection, "inspection.detection", [*problem.input_names, *assessor.solver.outputs])
        self._formula, self._reads_outputs = formula, not formula.names <= {*problem.mode_names, *problem.input_names}
        if formula.names <= {*problem.constants, "t"}:
            raise StudyError(
                "inspection.detection: it reads nothing uncertain, so an inspection tells nothing. Let it read damage."
            )
        self._known_until = max((each.t for each in problem.observations), default=problem.time.start)
        self._starts = problem.time.start + self._period * np.arange(count)
        self._lives: InspectedLives | None = None
        self._stand_in: Evaluator | None = None
        self._factor, self._errors = 1.0, np.zeros(count)
        assessor.require_suitable(self._with([count - 1]).problem)

    def result(self) -> Result:
        assessor, limit, definition = self._assessor, self._target.probability, self._with([])
        # An inspection that sees nothing changes no pf, but has the surrogate learn the outputs that inspections read.
        problem = self._with([], blind=self._reads_outputs).problem
        estimate = assessor.estimate(problem, _SHARE_OF_BUDGET if assessor.solver.history else 1)
        plan, sound = self._planned_on(estimate, problem), estimate.status == "converged"
        for _ in range(_MOST_ESTIMATES if sound and self._stand_in and not assessor.solver.history else 0):
            if not (unlearnt := [i for i in plan.in_doubt if self._errors[i] > _UNLEARNT * assessor.tolerance]):
                break
            problem = reporting(problem, self._ends[unlearnt])
            if not (closer := assessor.estimate(problem)).stand_in:
                break
            plan = self._planned_on(closer, problem)
        times, faults = self._starts[plan.inspected], list(self._faults(plan, sound))
        teeth = self._widened(plan.teeth)
        if plan.inspected and (along := self._along_the_plan(plan.teeth, estimate)):
            estimate = along
        elif plan.inspected:
            definition = self._with(plan.inspected)
            estimate = self._given_the_plan(definition.problem, estimate)
            faults += self._disagreement(teeth, self._curve(estimate, definition.problem), plan.inspected[-1])
        status = estimate.status if estimate.status != "converged" or not faults else assessor.unfinished
        estimate = replace(estimate, status=status, warnings=[*map(str.strip, faults), *estimate.warnings])
        if np.isnan(plan.teeth.values).all():
            return assessor.result(estimate, definition)
        early, late = np.append(self._starts, self._ends[-1])[np.array(plan.ranges, dtype=int).reshape(-1, 2).T]
        decision = {"target_pf": limit, "lower": early, "upper": late, "period_pf": teeth._asdict()}
        return assessor.result(estimate, definition, inspections=times, decision=decision)

    def _planned_on(self, estimate: Estimate, problem: Problem) -> "_Plan":
        if np.isfinite((first := self._curve(estimate, problem)).values).all():
            self._sample_lives(estimate, problem)
        plan = self._planned(first)
        while self._lives and plan.error > _SAMPLING_SHARE * self._assessor.tolerance and self._lives.grow():
            plan = self._planned(first)
        return plan

    def _along_the_plan(self, teeth: Series, first: Estimate) -> Estimate | None:
        """pf = 1 − Π (1 − period_pf), if the saw-tooth is the system's and holds every reported time."""
        problem = self._variants.definition.problem
        report = np.array(problem.time.report)
        nodes = np.abs(self._ends[:, None] - report).argmin(axis=0)
        on_the_teeth = np.allclose(self._ends[nodes], report, rtol=0, atol=1e-9 * self._period)
        if not (on_the_teeth and np.isfinite(teeth).all()) or (self._target.each_mode and len(problem.modes) > 1):
            return None
        times, whole = self._ends.copy(), Series(self._ends, *(1 - np.cumprod(1 - np.array(teeth)[1:], axis=1)))
        whole, teeth = self._widened(whole), self._widened(teeth)
        times[nodes] = report
        curves = {"pf": pf_curve(times, *whole[1:]), "period_pf": pf_curve(times, *teeth[1:], period=True)}
        pf, lower, upper = np.array(whole)[1:, nodes]
        estimate = replace(first, pf=pf, lower=lower, upper=upper, curves=curves, modes={}, mode_curves={}, history=())
        return judged(problem, replace(estimate, details={}, tolerance=UNSTATED_TOLERANCE))

    def _given_the_plan(self, problem: Problem, first: Estimate) -> Estimate:
        """By the study's method, or on the surrogate of the first estimate; loosely, unless a tolerance is stated."""
        assessor, method = self._assessor, self._assessor.method
        given = {"tolerance": _TOLERANCE_GIVEN_THE_PLAN} | method.options.model_dump(exclude_unset=True)
        if self._stand_in is None:
            loose = "tolerance" in method.options_type.model_fields
            return assessor.run(assessor.create(method.name, **given) if loose else method, assessor.task(problem))
        tolerance = given["tolerance"] or _TOLERANCE_GIVEN_THE_PLAN
        sampling = assessor.create("importance-sampling", tolerance=tolerance)
        estimate = assessor.run(sampling, assessor.task(problem, self._stand_in))
        estimate = with_error(estimate, problem, self._errors, self._ends)
        whole = float(np.hypot(tolerance, self._errors[-1]))
        return judged(problem, replace(estimate, method=first.method, tolerance=whole, history=()))

    def _planned(self, first: Series) -> "_Plan":
        """`first` is the method's own period_pf without inspections."""
        since = int(np.searchsorted(self._starts, self._known_until - 1e-9 * self._period))
        stage, errors = self._stage([]) if self._lives else (first, 0 * first.values)
        plan = _Plan(Series(*np.array(stage)))
        while np.isfinite(stage.values[since:]).all():
            early, due, late = _due(self._widened(stage), since, self._target.probability)
            np.copyto(teeth := np.array(plan.teeth), stage, where=np.arange(len(self._ends)) >= since)
            plan.teeth = Series(*teeth)
            if early < len(self._ends):
                plan.error = max(plan.error, errors[early])
            if due == len(self._ends):
                plan.doubt = early if early < due - 1 else None
                break
            if plan.inspected and due == since:
                plan.kept = False
                break
            plan.inspected.append(since := due)
            plan.ranges.append((early, late))
            stage, errors = self._stage(plan.inspected)
        else:
            plan.teeth.values[since:] = np.nan
        return plan

    def _faults(self, plan: "_Plan", sound: bool) -> Iterator[str]:
        """Why the plan is not converged."""
        starts, mend = self._starts, self._assessor.mend
        if (unknown := np.isnan(plan.teeth.values)).any():
            yield f"There is no period_pf after t = {starts[unknown.argmax()]:g}, so the plan is incomplete. {mend}"
        elif not sound:
            yield f"The estimate without inspections did not converge, and the plan rests on it. {mend}"
        if not plan.kept:
            yield (
                f"Even just after an inspection at t = {starts[plan.inspected[-1]]:g}, the period's pf is above the "
                "target. Inspections alone cannot keep it from then on: detect more, or replace the part."
            )
        if plan.doubt is not None:
            yield f"Another inspection may be due from t = {starts[plan.doubt]:g}. Lower method.tolerance."
        for early, due in plan.loose:
            yield f"The inspection at t = {starts[due]:g} may be due as early as t = {starts[early]:g}."

    def _with(self, inspected: Sequence[int], blind: bool = False) -> Definition:
        """The study with inspections that find nothing at the starts of these periods."""
        planned = [(self._starts[each], self._detection) for each in inspected]
        planned += [(self._starts[0], f"0 * ({self._detection})")] * blind
        observed = [ObservedTable(t=float(t), detection=detection, found=False) for t, detection in planned]
        return self._variants.changed(observed=[*self._variants.definition.tables.observed, *observed])

    def _stage(self, inspected: Sequence[int]) -> tuple[Series, Array]:
        """period_pf given these inspections, without the surrogate's error; and the half-widths of the sampling."""
        if self._lives is None:
            problem = self._with(inspected).problem
            return self._curve(self._assessor.estimate(problem, share=_SHARE_OF_BUDGET), problem), 0 * self._ends
        ends, pf, _, upper = self._lives.period_pf(inspected)
        with np.errstate(all="ignore"):
            sampling = np.nan_to_num(np.log(upper / pf))
        pf, factor = pf * self._factor, np.exp(sampling)
        return Series(ends, pf.clip(max=1), (pf / factor).clip(max=1), (pf * factor).clip(max=1)), sampling

    def _widened(self, series: Series) -> Series:
        """With the surrogate's error at the end of each period."""
        return Series(series.times, series.values, *widened(*series[1:], self._errors, self._errors))

    def _sample_lives(self, estimate: Estimate, problem: Problem) -> None:
        """On a cheap solver, or on the estimate's surrogate, whose error is taken as that of the estimate's curve."""
        assessor, evaluator = self._assessor, self._assessor.solver.over(problem)
        if estimate.lower is None or estimate.upper is None or not np.asarray(estimate.lower)[-1] > 0:
            return
        errors = np.full(len(self._ends), np.log(np.asarray(estimate.upper)[-1] / np.asarray(estimate.lower)[-1]) / 2)
        if estimate.stand_in:
            evaluator = self._stand_in = estimate.stand_in
            times, pf, _, upper = Series.of_curve(asdict(estimate.curves["pf"]))
            earlier = np.interp(self._ends, times[pf > 0], np.log(upper[pf > 0] / pf[pf > 0]))
            self._errors = errors = np.fmax(errors, earlier.clip(max=_MOST_ERROR))
        elif not assessor.session.adapter.cheap or assessor.ledger.budget or evaluator.predicts:
            return
        assessor.solver.progress("planning the inspections")
        possible = [
            Observation(key="inspection", t=t, kind="detection", formula=self._formula, outcome=False)
            for t in self._starts
        ]
        self._lives = InspectedLives(assessor.task(problem, evaluator), possible, self._ends, self._target.each_mode)
        if self._lives.misses_peaks:  # the method's estimate has them
            self._lives.grow()
            own, whole = self._lives.period_pf([]), self._curve(estimate, problem)
            self._factor, self._errors = max(1.0, whole.values.sum() / (own.values.sum() or np.inf)), errors

    def _curve(self, estimate: Estimate, problem: Problem) -> Series:
        """period_pf in each period; with a target for each mode, the largest of theirs."""
        of_modes = self._target.each_mode and len(problem.modes) > 1
        owners = (
            [estimate.mode_curves.get(name, {}) for name in problem.modes]
            if of_modes
            else [with_period(estimate, problem.time).curves]
        )
        if not all("period_pf" in each for each in owners):
            return Series.of(self._ends, np.nan)
        curves = [Series.of_curve(asdict(each["period_pf"])) for each in owners]
        nodes = np.abs(curves[0].times[:, None] - self._ends).argmin(axis=0)
        return Series(self._ends, *np.max([np.array(each)[1:, nodes] for each in curves], axis=0))

    def _disagreement(self, planned: Series, checked: Series, since: int) -> list[str]:
        """After the last inspection both know the same, so their intervals must meet in most periods."""
        apart = (checked.lower > planned.upper) | (checked.upper < planned.lower)
        if apart[since:].mean() <= 0.5:
            return []
        return ["A second estimate disagrees with the one that the plan was made on. Lower method.tolerance."]


@dataclass
class _Plan:
    teeth: Series
    """Each period's pf, by what is known when it begins."""
    inspected: list[int] = field(default_factory=list)
    """The periods that begin with an inspection."""
    ranges: list[tuple[int, int]] = field(default_factory=list)
    error: float = 0.0
    """The largest relative half-width that sampling leaves in a period that decides."""
    kept: bool = True
    doubt: int | None = None
    """A period before the last that may need one more."""

    @property
    def loose(self) -> list[tuple[int, int]]:
        """The earliest and the planned period of each inspection that is not known to one period."""
        pairs = zip(self.inspected, self.ranges, strict=True)
        return [(early, due) for due, (early, late) in pairs if max(due - early, late - due) > 1]

    @property
    def in_doubt(self) -> list[int]:
        """The periods that decide those inspections, and whether one more is due."""
        return sorted(set([] if self.doubt is None else [self.doubt]).union(*self.loose))


def _due(stage: Series, since: int, limit: float) -> tuple[int, int, int]:
    """The first period from `since` that exceeds the limit: by the upper end, the value and the lower end."""
    lower, upper = (np.where(np.isnan(each), stage.values, each) for each in (stage.lower, stage.upper))
    early, best, late = (
        since + int(np.append(each[since:] > limit, True).argmax()) for each in (upper, stage.values, lower)
    )
    return early, best, late
