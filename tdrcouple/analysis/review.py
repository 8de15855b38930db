"""What the core adds to any method's estimate: the errors that the method cannot see, and the verdict."""

from dataclasses import replace

import numpy as np

from tdrcouple.evaluation.ledger import Ledger
from tdrcouple.method import Estimate, Status, Task
from tdrcouple.sampling.convergence import half_widths, judged
from tdrcouple.sampling.widening import with_intervals
from tdrcouple.surrogates.surrogate_evaluator import SurrogateEvaluator

_NOTABLE_MISS = 0.01  # of pf: what the time grid itself may miss
_LARGEST_BOUNDED_MISS = 0.25  # beyond it the printed times say nothing of the peaks between them


def reviewed(estimate: Estimate, task: Task, ledger: Ledger) -> Estimate:
    if isinstance(task.evaluator, SurrogateEvaluator) and task.evaluator.was_used:
        estimate = _with_surrogate_error(estimate, task, task.evaluator, ledger)
    estimate = judged(task.problem, _with_missed_peaks(estimate, task))
    return replace(estimate, warnings=[*estimate.warnings, *_failing_at_the_medians(estimate, task)])


def _with_surrogate_error(estimate: Estimate, task: Task, evaluator: SurrogateEvaluator, ledger: Ledger) -> Estimate:
    """The surrogate has an allowance of its own, which is added to the interval and to the stated tolerance."""
    estimate = with_intervals(estimate, task.problem, lambda times, pf, lower, upper: evaluator.widened(lower, upper))
    if not evaluator.inaccurate:
        note = "A surrogate answered for the solver. A region of failure between its runs would be missed."
        if estimate.tolerance:
            pf = np.asarray(estimate.pf, dtype=float)
            ends = evaluator.widened(pf * (1 - estimate.tolerance), pf * (1 + estimate.tolerance))
            allowed = half_widths(task.problem, pf, *ends)
            estimate = replace(estimate, tolerance=float(allowed[np.isfinite(allowed)].max(initial=estimate.tolerance)))
        return replace(estimate, warnings=[*estimate.warnings, note])
    warning = "The runs did not suffice to make the surrogate accurate, so pf may be far off and has no interval."
    status: Status = "not_converged" if ledger.remaining else "budget_exhausted"
    return replace(estimate, status=status, warnings=[warning, *estimate.warnings])


def _with_missed_peaks(estimate: Estimate, task: Task) -> Estimate:
    name, share = max(task.evaluator.missed_peaks.items(), key=lambda each: each[1], default=("", 0.0))
    if share <= _NOTABLE_MISS:
        return estimate
    bounded = share <= _LARGEST_BOUNDED_MISS
    warning = (
        f"The solver reports '{name}' at too few times to show its peaks, so pf is too low: "
        f"{f'by about {share:.0%}, which the interval includes' if bounded else 'by how much is unknown'}. "
        "Make it print every time step."
    )
    factor = 1 + 2 * share if bounded else np.inf
    estimate = with_intervals(
        estimate, task.problem, lambda times, pf, lower, upper: (lower, np.fmin(upper * factor, 1))
    )
    status = "not_converged" if estimate.status == "converged" and not bounded else estimate.status
    return replace(estimate, status=status, warnings=[warning, *estimate.warnings])


def _failing_at_the_medians(estimate: Estimate, task: Task) -> list[str]:
    """Judged from the result, so that it costs no run. It is usually a reversed inequality or a slip of units."""
    modes = estimate.modes or dict.fromkeys(list(task.problem.modes)[: len(task.problem.modes) == 1], estimate.pf)
    curve, in_series = estimate.curves.get("pf"), "and" not in task.problem.system.fails.split()
    starts_safe = curve is not None and np.asarray(curve.values)[0] < 0.5
    if estimate.kind == "possibility" or (in_series and starts_safe):
        return []
    return [
        f"failure.{name} fails even at the medians of the inputs, or nearly so: its pf is {first:.2g} by "
        f"t = {task.problem.time.report[0]:g}. If that is not meant, check the inequality's direction and the units."
        for name, pf in modes.items()
        if (first := np.asarray(pf, dtype=float)[0]) >= 0.5
    ]
