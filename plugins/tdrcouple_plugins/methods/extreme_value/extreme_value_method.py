"""The extreme-value method: the process is replaced by its worst value, and time drops out.

Hu and Du, J. Mech. Des. 135(7), 2013. It assumes one process that is a load or a strength, and a limit that does
not depend on time. Then one design point for each horizon gives pf, with no assumption about crossings:

    pf(T) = P(g(X, W) < 0) ≈ Φ(−β),  W = the load's maximum, or the strength's minimum, over [0, T]
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from tdrcouple.form import (
    DesignPointTracker,
    LimitState,
    SystemBounds,
    driving_processes,
    limit_states,
    no_planes,
    no_slope,
)
from tdrcouple.numerics import bivariate_normal
from tdrcouple.plugin import Array, BudgetExhausted, Estimate, Method, Options, Task
from tdrcouple_plugins.methods.extreme_value.extremes import ExtremeSampler, no_paths
from tdrcouple_plugins.methods.extreme_value.load_or_strength import require_one_role, role_of

_OPPOSITE_SAMPLES = 1000  # the opposite extreme only places a few checks


class ExtremeValueOptions(Options):
    samples: int | None = Field(None, ge=1000, le=10_000_000)
    """Paths of the process, which cost no solver runs. By default 100,000, or fewer if they are long."""


@dataclass(frozen=True, eq=False)
class LimitAtExtreme(LimitState):
    """g(X, W). The process's entry of u is the score of its extreme W up to t, which is one reported time."""

    extremes: ExtremeSampler
    varies = False  # no time between the reported ones needs a search

    def inputs(self, u: Array, t: Any) -> dict[str, Array]:
        problem, name = self.task.problem, self.extremes.name
        extreme = self.extremes.up_to(float(np.max(t)) if np.size(t) else problem.time.horizon)
        return problem.inputs(u, extreme.time, {name: extreme.from_normal(u[problem.random_names.index(name)])})


class ExtremeValue(Method):
    """FORM on the worst value of one load or strength process; very few calls, if nothing else depends on time."""

    name = "extreme-value"
    assumptions = (
        "Each limit state is smooth, and close to its tangent plane at the design point (FORM).",
        "There is one process, its worst value decides failure, and the structure does not change with time.",
    )
    not_in_interval = (
        "The curvature of the limit state, which may move pf either way, and failure regions that no search found.",
        "A response that peaks at a middling load, as at a narrow resonance.",
    )
    options_type = ExtremeValueOptions
    options: ExtremeValueOptions

    def objection(self, task: Task) -> str | None:
        problem, names = task.problem, driving_processes(task)
        if len(names) != 1:
            found = f"{len(names)}: {', '.join(names)}" if names else "none"
            return f"it needs exactly one random process, and failure depends on {found}."
        if "t" in task.evaluator.reads | problem.mode_names:
            reader = "the solver" if "t" in task.evaluator.reads else "a failure mode"
            return f"{reader} reads t, so the worst load need not give the worst response."
        if problem.mixing is not None and np.count_nonzero(problem.mixing[problem.random_names.index(names[0])]) > 1:
            return f"the process '{names[0]}' is correlated with another input."
        if parents := problem.marginals[names[0]].parents:
            return (
                f"the process '{names[0]}' has random parameters ({', '.join(sorted(parents))}), so its worst value "
                "has no distribution of its own. Move them into the solver or the failure mode."
            )
        return no_slope(task) or no_planes(task) or no_paths(task)

    def run(self, task: Task) -> Estimate:
        (name,), limits, report = driving_processes(task), limit_states(task), task.problem.time.report
        sign, decisive = role_of(task, name, limits)
        extremes = ExtremeSampler(task, name, sign, self.options.samples)
        opposites = ExtremeSampler(task, name, -sign, _OPPOSITE_SAMPLES)
        tracker = DesignPointTracker([LimitAtExtreme(**vars(each), extremes=extremes) for each in decisive], np.inf, 0)
        try:
            for time in reversed(report):  # the last matters most
                for track in tracker.tracks:
                    track.search(time)
                if time == report[-1]:
                    tracker.probe_for_further_points()
                if time == report[-1] or (time == report[0] and task.problem.processes[name].marginal.varies):
                    for limit in limits:
                        found = [track.nodes[0].point for track in tracker.tracks if track.limit.mode == limit.mode]
                        if point := min((p for p in found if p.usable), key=lambda p: p.beta, default=None):
                            require_one_role(limit, name, point, extremes.up_to(time), opposites.up_to(time))
        except BudgetExhausted as error:
            tracker.out_of_budget = True
            tracker.warnings.append(str(error))
        details = {"process": name, "role": "load" if sign > 0 else "strength", "samples": extremes.samples}
        return _estimate(task, tracker, details)


def _estimate(task: Task, tracker: DesignPointTracker, details: dict[str, Any]) -> Estimate:
    problem, tracks, faults = task.problem, tracker.tracks, []
    beta = np.full((len(tracks), len(problem.time.report)), np.nan)
    alpha = np.zeros((*beta.shape, len(problem.random_names)))
    for index, track in enumerate(tracks):
        faults += [track.not_converged(node) for node in track.nodes if node.point.status == "not_converged"]
        for node in (each for each in track.nodes if each.point.usable):
            place = index, problem.time.report.index(node.time)
            beta[place], alpha[place] = node.point.beta, node.point.alpha
    system = SystemBounds(
        ndtr(-beta), lambda i, j: bivariate_normal(-beta[i], -beta[j], (alpha[i] * alpha[j]).sum(axis=1))
    )
    modes = [track.limit.mode for track in tracks]
    estimate, shares = system.estimate(task, modes, np.arange(beta.shape[1]), tracker.status(faults))
    warnings = [*faults, *tracker.warnings, *estimate.warnings]
    estimate = replace(estimate, warnings=warnings, details={**details, **estimate.details})
    if not (shares := shares * np.isfinite(beta[:, -1])).any():
        return estimate
    governing = int(shares.argmax())
    inputs = tracks[governing].limit.inputs(beta[governing, -1] * alpha[governing, -1], problem.time.horizon)
    return replace(
        estimate,
        design_point={name: float(value) for name, value in inputs.items()},
        importance=dict(zip(problem.random_names, shares / shares.sum() @ alpha[:, -1] ** 2, strict=True)),
    )
