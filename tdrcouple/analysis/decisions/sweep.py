"""pf(t) for each of several values of a constant."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Unpack

import numpy as np

from tdrcouple.analysis.decisions.assessor import RunFlags, open_assessor
from tdrcouple.analysis.decisions.variants import Variants
from tdrcouple.errors import BudgetExhausted, StudyError
from tdrcouple.report.fragility import Sweep, fragility_fits, write_sweep
from tdrcouple.study.study import Study, definition_of

MOST_VALUES = 100  # each takes seconds, even on a surrogate


def sweep(
    study: Study,
    over: str | Mapping[str, Iterable[float]],
    values: Iterable[float] | None = None,
    method: str | None = None,
    **flags: Unpack[RunFlags],
) -> Sweep:
    """Compute pf(t) for each value of a constant: `sweep(study, "height", [0.04, 0.05])`.

    `over` may also be `{"height": [0.04, 0.05]}`. The other arguments are those of `run`; the budget is for all values.
    """
    name, numbers = _read(over, values)
    variants = Variants(definition_of(study))
    variants.require_constant(name, "--over")
    if not variants.matters(name):
        raise StudyError(f"--over: nothing in the study reads '{name}', so pf cannot depend on it. Name another.")
    definitions = [variants.at({name: each}) for each in numbers]
    problems = [each.problem for each in definitions]
    with open_assessor(variants.definition, method, flags) as assessor:
        try:
            assessor.share(problems)
            estimates = assessor.estimates(problems)
        except BudgetExhausted:
            estimates = [assessor.nothing(each) for each in problems]
        results = [assessor.result(*each) for each in zip(estimates, definitions, strict=True)]
    found = Sweep(over=name, values=numbers, results=tuple(results), fragility=fragility_fits(numbers, results))
    if assessor.session.out:
        write_sweep(found, assessor.session.out)
    return found


def _read(over: Any, values: Any) -> tuple[str, tuple[float, ...]]:
    if isinstance(over, Mapping) and len(over) == 1 and values is None:
        ((over, values),) = over.items()
    if not isinstance(over, str) or isinstance(values, str) or not isinstance(values, Iterable):
        raise StudyError('over: give one constant and its values, as in sweep(study, "height", [0.04, 0.05]).')
    given = list(values)
    for each in given:
        if isinstance(each, bool) or not isinstance(each, Real) or not np.isfinite(float(each)):
            raise StudyError(f"--over {over}: each value must be a finite number; found {each!r}.")
    if not 0 < len(given) == len(set(given)) <= MOST_VALUES:
        raise StudyError(f"--over {over}: give 1 to {MOST_VALUES} values, each once.")
    return over, tuple(map(float, given))
