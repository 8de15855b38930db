"""What first-order methods and crossing rates need of a problem."""

import numpy as np

from tdrcouple.plugin import Task, UnsuitableMethod
from tdrcouple_plugins.crossing.limits import cut_sets, limit_states


def driving_processes(task: Task) -> list[str]:
    """The processes that are read, and those that are correlated with one that is."""
    problem = task.problem
    read = np.isin(problem.random_names, list(task.evaluator.reads | problem.mode_names))
    if problem.mixing is not None:
        read = np.asarray(problem.mixing[read].any(axis=0))
    return [name for name, used in zip(problem.random_names, read, strict=True) if used and name in problem.processes]


def no_derivative(task: Task) -> str | None:
    """The objection to a process that is too rough to have a crossing rate; None if there is none."""
    for name in driving_processes(task):
        if not (correlation := task.problem.processes[name].correlation).differentiable:
            cause = (
                "is a time series, which has no derivative at its samples"
                if correlation.step
                else "has no derivative (its correlation has a corner at tau = 0), so it has no finite crossing rate"
            )
            instead = "monte-carlo or subset" if task.evaluator.cheap else "active-learning"
            return f"the process '{name}' {cause}. Use {instead}."
    return None


def no_planes(task: Task) -> str | None:
    """The objection to modes or a system that planes and their pairs cannot describe; None if there is none."""
    try:
        cut_sets(task, [limit.mode for limit in limit_states(task)])
    except UnsuitableMethod as refusal:
        return str(refusal)
    return None
