"""The extreme-value method: the process is replaced by its worst value, and time drops out.

Hu and Du, J. Mech. Des. 135(7), 2013. It assumes one process that is a load or a strength, and a limit that does
not depend on time. Then one design point for each horizon gives pf, with no assumption about crossings.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from tdrcouple.numerics import DesignPoint, bivariate_normal, find_design_point
from tdrcouple.plugin import BudgetExhausted, Estimate, Method, Options, Status, Task
from tdrcouple_plugins.crossing.assumptions import driving_processes, no_planes
from tdrcouple_plugins.crossing.limits import cut_sets, limit_states
from tdrcouple_plugins.crossing.reporting import out_of_reach_warning
from tdrcouple_plugins.crossing.rivals import curved_warning, probes_around, radius_of_interest, search_from
from tdrcouple_plugins.crossing.systems import Events, bounds_warning, far_apart
from tdrcouple_plugins.extreme_value.extremes import Extreme, Extremes
from tdrcouple_plugins.extreme_value.roles import Frozen, require_one_role, role_of

_OPPOSITE_SAMPLES = 1000


class ExtremeValueOptions(Options):
    samples: int | None = Field(None, ge=1000, le=10_000_000)
    """Paths of the process, which cost no solver runs. By default 100,000, or fewer if they are long."""


class ExtremeValue(Method):
    """FORM on the worst value of one load or strength process; very few calls, if nothing else depends on time."""

    name = "extreme-value"
    options_type = ExtremeValueOptions
    options: ExtremeValueOptions

    def objection(self, task: Task) -> str | None:
        problem, names = task.problem, driving_processes(task)
        if len(names) != 1:
            found = f"{len(names)}: {', '.join(names)}" if names else "none"
            return f"it needs exactly one random process, and failure depends on {found}. Use upcrossing or auto."
        if "t" in task.evaluator.reads | problem.mode_names:
            reader = "the solver" if "t" in task.evaluator.reads else "a failure mode"
            return f"{reader} reads t, so the worst load need not give the worst response. Use upcrossing or auto."
        if problem.mixing is not None and np.count_nonzero(problem.mixing[problem.random_names.index(names[0])]) > 1:
            return f"the process '{names[0]}' is correlated with another input. Use upcrossing or auto."
        return no_planes(task)

    def run(self, task: Task) -> Estimate:
        (name,) = driving_processes(task)
        limits = [Frozen(limit, name) for limit in limit_states(task)]
        sign = role_of(task, name, limits)
        extremes = Extremes(task, name, sign, self.options.samples)
        opposite = Extremes(task, name, -sign, _OPPOSITE_SAMPLES).up_to(-1)
        analysis = _Analysis(task, limits)
        try:
            for horizon in reversed(range(len(task.problem.time.report))):  # the last matters most
                analysis.search(horizon, extremes.up_to(horizon))
                if len(analysis.extremes) == 1:
                    analysis.check(horizon, opposite)
        except BudgetExhausted as error:
            analysis.status = "budget_exhausted"
            analysis.warnings.append(str(error))
        return analysis.estimate(
            {"process": name, "role": "load" if sign > 0 else "strength", "samples": extremes.samples}
        )


@dataclass
class _Analysis:
    task: Task
    limits: list[Frozen]
    points: dict[tuple[int, int], DesignPoint] = field(default_factory=dict)
    """By limit and horizon; only those that are usable."""
    extremes: dict[int, Extreme] = field(default_factory=dict)
    status: Status = "converged"
    warnings: list[str] = field(default_factory=list)

    def search(self, horizon: int, extreme: Extreme) -> None:
        self.extremes[horizon] = extreme
        for index, each in enumerate(self.limits):
            self.task.evaluator.progress(f"design point of {each.limit.name} by t = {self._time(horizon):g}")
            later, start = self.points.get((index, horizon + 1)), np.zeros(len(self.task.problem.random_names))
            if later and np.isfinite(later.beta):
                start = later.u
            point = find_design_point(partial(each.margin, extreme=extreme), start, like=later)
            if point.usable:
                self.points[index, horizon] = point
            if point.status == "budget_exhausted":
                raise BudgetExhausted(point.reason)
            if point.status != "converged":
                self.status = "not_converged"
                self.warnings.append(
                    f"The search for the design point of '{each.limit.name}' did not converge: {point.reason}. "
                    "Use active-learning or a sampling method."
                )

    def check(self, horizon: int, opposite: Extreme) -> None:
        """That the process has one role, and each limit one design point."""
        extreme = self.extremes[horizon]
        found = [(each, self.points[i, horizon]) for i, each in enumerate(self.limits) if (i, horizon) in self.points]
        for each, point in found:
            beta = min(other.beta for limit, other in found if limit.limit.mode == each.limit.mode)
            require_one_role(each, point, extreme, opposite, beta)
            margin = partial(each.margin, extreme=extreme)
            probes = probes_around(point, float(radius_of_interest(beta)))
            values = np.nan_to_num(margin(probes), nan=np.inf)
            if (values < 0).any():
                self.warnings.append(curved_warning(each.limit.name))
                if search_from(margin, probes[values.argmin()], point, point.alpha[None]):
                    self.status = "not_converged"

    def estimate(self, details: dict[str, object]) -> Estimate:
        problem = self.task.problem
        beta = np.full((len(self.limits), len(problem.time.report)), np.nan)
        alpha = np.zeros((*beta.shape, len(problem.random_names)))
        for place, point in self.points.items():
            beta[place], alpha[place] = point.beta, point.alpha
        events = Events(ndtr(-beta), lambda i, j: bivariate_normal(-beta[i], -beta[j], (alpha[i] * alpha[j]).sum(1)))
        modes = [each.limit.mode for each in self.limits]
        cuts = cut_sets(self.task, modes)
        lower, upper = events.bounds(cuts)
        design_point, importance = self._described(events.governing(cuts))
        return Estimate(
            pf=upper,
            status=self.status,
            kind="upper_bound" if far_apart(lower, upper) else "first_order",
            warnings=[*self.warnings, *bounds_warning(lower, upper), *out_of_reach_warning(problem, upper)],
            modes=events.of_modes(modes),
            design_point=design_point,
            importance=importance,
            details=details | ({"system_bounds": {"lower": lower, "upper": upper}} if len(modes) > 2 else {}),
        )

    def _described(self, index: int) -> tuple[dict[str, float], dict[str, float]]:
        """A limit's design point and importance factors at the last reported time."""
        horizon, frozen = len(self.task.problem.time.report) - 1, self.limits[index]
        if not ((point := self.points.get((index, horizon))) and np.isfinite(point.beta)):
            return {}, {}
        extreme = self.extremes[horizon]
        inputs = frozen.inputs(point.u, extreme.from_normal(point.u[frozen.column]), extreme.time)
        return (
            {name: float(value) for name, value in inputs.items()},
            dict(zip(self.task.problem.random_names, point.alpha**2, strict=True)),
        )

    def _time(self, horizon: int) -> float:
        return self.task.problem.time.report[horizon]
