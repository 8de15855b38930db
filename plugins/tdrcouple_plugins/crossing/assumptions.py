"""What a crossing rate needs of a problem."""

from tdrcouple.plugin import Task


def no_derivative(task: Task) -> str | None:
    """The objection to a process that is too rough to have a crossing rate; None if there is none."""
    read = task.evaluator.reads | task.problem.mode_names
    for name, process in task.problem.processes.items():
        if name in read and not process.correlation.differentiable:
            cause = (
                "is a time series, which has no derivative at its samples"
                if process.correlation.step
                else "has no derivative (its correlation has a corner at tau = 0), so it has no finite crossing rate"
            )
            instead = "monte-carlo or subset" if task.evaluator.cheap else "active-learning"
            return f"the process '{name}' {cause}. Use {instead}."
    return None
