"""Whether the descents have settled pf, and what the user must know about them."""

import ast
from collections.abc import Iterator

from tdrcouple.plugin import Problem, Status, Task
from tdrcouple_plugins.sampling.precision import Z95, floor_of_interest, listed_times
from tdrcouple_plugins.subset.answer import Answer
from tdrcouple_plugins.subset.descent import Descent

_LARGEST_COV = 0.75
_LARGEST_UNKNOWN_SHARE = 0.1


def is_precise(answer: Answer, tolerance: float | None) -> bool:
    return bool(answer.failed.cov[-1] <= (tolerance / Z95 if tolerance else _LARGEST_COV))


def verdict(
    task: Task, answer: Answer, descent: Descent, descents: int, tolerance: float | None
) -> tuple[Status, list[str]]:
    problem, ending = task.problem, descent.endings[descent.events.last]
    pf, _, upper = (each[answer.reported] for each in answer.curves())
    vague = ~(answer.failed.cov[answer.reported] <= _LARGEST_COV) & (upper >= floor_of_interest(problem, pf))
    vague[-1] = not is_precise(answer, tolerance)
    warnings = []
    if ending == "flat":
        warnings.append(
            "The margin stopped falling before failure was common: it is flat there, or the chains did not move. "
            "Go by the upper end. Write the failure mode over a response that grows steadily towards failure."
        )
    elif ending == "negligible" and not pf[-1]:
        warnings.append(f"No failure was found down to a probability of {upper[-1]:.1g}. Check the failure modes.")
    elif vague.any():
        warnings.append(
            f"pf at t = {listed_times(problem, vague)} rests on few independent paths; go by the interval. "
            "Raise method.samples, or set method.tolerance and leave it the budget."
        )
    unknown = answer.failed.probability[-1] - answer.sure.probability[-1]
    if unknown > 1e-9 * pf[-1]:
        warnings.append(f"{unknown:.2g} of pf is paths with an unknown outcome. The lower end counts them as safe.")
    warnings += [*_mixed_units(problem, descent), *answer.grid_warnings()]
    short = vague[-1] and task.evaluator.remaining < task.evaluator.calls / descents
    if short or "budget" in descent.endings.values():
        return "budget_exhausted", ["The budget ran out before pf was known well at every time.", *warnings]
    doubtful = vague[-1] or ending != "reached" or unknown > _LARGEST_UNKNOWN_SHARE * pf[-1]
    return "not_converged" if doubtful else "converged", warnings


def _mixed_units(problem: Problem, descent: Descent) -> Iterator[str]:
    """Within one mode, `or` compares margins as they stand, and the chains follow only the smaller."""
    for name, mode in problem.modes.items() if len(descent.levels) > 1 else ():
        for node in ast.walk(mode.condition.tree):
            if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.Or):
                read = {frozenset(n.id for n in ast.walk(part) if isinstance(n, ast.Name)) for part in node.values}
                if len(read) > 1:
                    yield (
                        f"failure.{name} joins different quantities by 'or', and subset may overlook the one with "
                        "the larger numbers. Make each a failure mode of its own."
                    )
