"""Active learning for a history solver: learn a recurrent surrogate, sample on it, and check it near failure.

One run holds hundreds of steps of the dynamics, so a few runs fit a model that maps the loads' histories to the
response's. Subset simulation on that model gives pf. The other runs are checks: paths that the model puts near
failure and has not seen. They measure and correct its error there, and the interval rests on them alone, never on
the quality of the fit. No choice of a run depends on the budget, so a raised budget replays the same first runs.

It assumes that the structure fails only where the surrogate comes near failure too.
"""

from tdrcouple.plugin import Estimate, Task
from tdrcouple.sampling import choose_grid, no_grid
from tdrcouple_plugins.methods.active_learning.transient.acquisition import check_until_known
from tdrcouple_plugins.methods.active_learning.transient.conclusion import concluded
from tdrcouple_plugins.methods.active_learning.transient.transient_model import TransientModel
from tdrcouple_plugins.methods.active_learning.transient.transient_runs import TransientRuns

HISTORY_TOLERANCE = 0.15  # pf changes 12 to 22 times faster than the peaks, so this asks for the peaks to 1%
_FEWEST_NODES = 30  # fewer hold less of the dynamics than a model has coefficients
_MOST_NODES = 100_001  # the candidates for runs then fill some 400 MB


def history_objection(task: Task) -> str | None:
    if task.evaluator.reads.isdisjoint(task.problem.processes):
        return "it learns how a history solver responds to a random process, and this one reads none."
    if refusal := no_grid(task):
        return refusal
    nodes = len(choose_grid(task.problem, task.evaluator).times)
    if not _FEWEST_NODES <= nodes <= _MOST_NODES:
        return (
            f"it learns histories of {_FEWEST_NODES} to {_MOST_NODES:,} time nodes, and these have {nodes:,}. "
            "Change the step, or the length of the time."
        )
    return None


def learn_histories(task: Task, tolerance: float, batch: int) -> Estimate:
    model = TransientModel(TransientRuns(task, [task.problem]), task.problem, tolerance)
    check_until_known([model], batch)
    return concluded(model)
