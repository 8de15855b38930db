"""What a result must say when a method was answered by a surrogate."""

from dataclasses import replace

import numpy as np

from tdrcouple.evaluation.evaluator import Evaluator
from tdrcouple.evaluation.ledger import Ledger
from tdrcouple.evaluation.surrogate_evaluator import SurrogateEvaluator
from tdrcouple.method import Estimate, Status


def with_surrogate_error(estimate: Estimate, evaluator: Evaluator, ledger: Ledger) -> Estimate:
    if not (isinstance(evaluator, SurrogateEvaluator) and evaluator.was_used):
        return estimate
    if estimate.lower is not None and estimate.upper is not None:
        lower, upper = evaluator.widened(np.asarray(estimate.lower), np.asarray(estimate.upper))
        estimate = replace(estimate, lower=lower, upper=upper)
    if (curve := estimate.curves.get("pf")) and curve.lower is not None and curve.upper is not None:
        lower, upper = evaluator.widened(np.asarray(curve.lower), np.asarray(curve.upper))
        estimate = replace(estimate, curves={**estimate.curves, "pf": replace(curve, lower=lower, upper=upper)})
    if not evaluator.left_in_doubt:
        note = "A surrogate answered for the solver. A region of failure between its runs would be missed."
        return replace(estimate, warnings=[*estimate.warnings, note])
    warning = "The runs did not suffice to make the surrogate accurate, so pf may be far off and has no interval."
    status: Status = "not_converged" if ledger.remaining else "budget_exhausted"
    return replace(estimate, status=status, warnings=[warning, *estimate.warnings])
