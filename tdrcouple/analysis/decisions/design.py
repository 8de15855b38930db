"""Reliability-based design: the least objective for which β meets the target.

The search is sequential approximate optimisation with move limits (Haftka and Gürdal, Elements of Structural
Optimization, 1992, ch. 6). At each design β is modelled from a small sample, and the surrogate is refined only as far
as the distance from the target warrants. The optimum is then settled by full estimates. The search is local.
"""

from dataclasses import replace
from itertools import product
from typing import Unpack

import numpy as np
from scipy.special import stdtrit
from scipy.stats import qmc

from tdrcouple.analysis.decisions.assessor import Assessor, RunFlags, open_assessor
from tdrcouple.analysis.decisions.design_limits import HOPELESS, DesignLimits
from tdrcouple.analysis.decisions.design_objective import DesignObjective
from tdrcouple.analysis.decisions.local_model import FULL_REACH, MET, DesignSpace, LocalProblem, Quadratic
from tdrcouple.analysis.decisions.optimum import Optimum
from tdrcouple.analysis.decisions.variants import Variants, described
from tdrcouple.arrays import Array
from tdrcouple.errors import BudgetExhausted, StudyError
from tdrcouple.problem.modes import Mode
from tdrcouple.report.result import Result, write_results
from tdrcouple.study.decisions import DesignTable
from tdrcouple.study.study import Study, definition_of

_TOLERANCE, _HISTORY_TOLERANCE = 0.01, 0.05  # what the usual tolerances of pf give a variable of modest effect
_MOST_STEPS, _MOST_CORRECTIONS = 40, 5  # several times what a smooth problem takes
_SETTLED_BETA, _SETTLED_MOVE = 0.06, 0.02  # a step within the noise of a small sample's β, and a share of the range
_NEAR = 0.5  # in β: a limit with more reserve than this cannot become active by sampling error
_SAFE_SIDE = 0.4  # of β's half-width: the aim lies so far above the target that the estimate seldom falls below it
_SLIGHT = 0.1  # of the tolerance: so small a gain is not worth another estimate
_FEWEST_REPLICAS, _NOISE_SHARE = 4, 0.4  # Student's t is then 3.2; and the share of the tolerance for their noise
_TRIAL_TILT = 0.05  # of a slope: if that does not move the optimum, it lies in a corner of its constraints


def design(study: Study, method: str | None = None, **flags: Unpack[RunFlags]) -> Result:
    """Find the constants within `[design]`'s bounds that minimise its objective and meet the `[target]`.

    The result is at the optimum, and has `design` and `objective`. The arguments are those of `run`.
    """
    variants = Variants(definition_of(study))
    table = _checked_table(variants)
    with open_assessor(variants.definition, method, flags) as assessor:
        search = _Search(assessor, variants, table)
        try:
            result = search.run()
        except BudgetExhausted:
            result = search.abandoned()
    if assessor.session.out:
        write_results(result, assessor.session.out)
    return result


def _checked_table(variants: Variants) -> DesignTable:
    tables, problem = variants.definition.tables, variants.definition.problem
    if tables.design is None:
        raise StudyError('design: the study has no [design]. Add one, with minimise = "h" and bounds.h = [1, 2].')
    if tables.target is None:
        raise StudyError("target: a design needs the reliability to be met. Add [target], as in beta = 3.8.")
    if problem.convex:
        raise StudyError("design: it needs probabilities, and convex processes have none. Use sweep.")
    if (
        tables.target.each_mode
        and len(problem.modes) > 1
        and any(each.kind == "survived" for each in problem.observations)
    ):
        raise StudyError("target.each_mode: design cannot join it with an observed survival. Remove one, or use sweep.")
    for name in tables.design.bounds:
        variants.require_constant(name, f"design.bounds.{name}")
        if not (variants.matters(name) or name in tables.design.names()):
            raise StudyError(f"design.bounds.{name}: nothing in the study reads '{name}'. Remove these bounds.")
    return tables.design


class _Search:
    def __init__(self, assessor: Assessor, variants: Variants, table: DesignTable) -> None:
        self._assessor, self._space = assessor, DesignSpace(table.bounds)
        self._x = self._space.point(variants.definition.problem.constants)
        self._scan = _spread_designs(len(self._x))
        self._across = [variants.at(self._space.values(each)).problem for each in (self._x, *self._scan)]
        target = variants.definition.tables.target
        assert target is not None
        self._limits = DesignLimits(assessor, variants, self._space, target)
        self._targets = np.full(len(self._limits.names), self._limits.target)
        self._objective = DesignObjective(assessor, self._limits, table)
        self._tolerance = table.tolerance or (_HISTORY_TOLERANCE if assessor.solver.history else _TOLERANCE)
        flat = np.zeros((len(self._targets), len(self._x)))
        self._model = Quadratic(self._x, np.full(len(flat), np.nan), flat, flat[..., None] * self._x)
        """Each β near the design; unknown until a design has a slope."""

    def run(self) -> Result:
        first = self._across[0]
        learnt = {f"({name})": Mode(f"{name} > 0", "design") for name in self._objective.outputs}
        self._assessor.share(self._across, replace(first, modes={**first.modes, **learnt}))
        settled, shortfall = self._searched()
        if shortfall and self._assessor.shared:  # far from the target the surrogate is hardly refined, and may be wild
            self._limits.close(self._x, None)
            settled, shortfall = self._searched()
        return self._concluded(settled).result()

    def _searched(self) -> tuple[bool, float]:
        """From the present design, and from another if that falls short."""
        settled, shortfall = self._descend()
        if shortfall and (self._assessor.samples or len(self._x) == 1) and self._restart(shortfall):
            return self._descend()
        return settled, shortfall

    def abandoned(self) -> Result:
        """No design, since none is known to be any good."""
        definition = self._limits.definition(self._x)
        warning = (
            f"The budget gave out before the search ended, near {described(self._space.values(self._x))}. Raise it and "
            "run again; stored runs are not repeated."
        )
        return self._assessor.result(
            replace(self._assessor.nothing(definition.problem), warnings=[warning]), definition
        )

    def _descend(self) -> tuple[bool, float]:
        """Step until the design settles with a surrogate that is accurate there. Returns that, and the shortfall."""
        limits, reach = self._limits, np.full(len(self._x), FULL_REACH)
        last: Array | None = None
        before, conclusive, shortfall, scanned = np.zeros(len(reach)), False, np.inf, False
        for _ in range(_MOST_STEPS):
            x = self._x
            if (betas := limits.rough(x, conclusive)).min() < HOPELESS:
                if last is not None:
                    self._x, reach = (x + last) / 2, np.full(len(x), np.abs(x - last).max() / 4)
                elif scanned or not self._restart(limits.target - HOPELESS):
                    return True, np.inf
                scanned = True
                continue
            self._model = model = limits.model(x, betas)
            best, shortfall = self._objective.near(x).solve(model, self._targets, x, reach)
            move, near = best - x, np.isfinite(betas) & (np.minimum(betas, model(best)) < limits.target + 2 * _NEAR)
            small = np.abs(model(best)[near] - betas[near]).max(initial=0) < _SETTLED_BETA
            free = (np.abs(move) < 0.99 * reach).all() or reach.max() < _SETTLED_MOVE / 10
            if small and free and np.abs(move).max() < _SETTLED_MOVE:
                if conclusive or not self._assessor.shared:
                    self._x = best if self._assessor.samples else x
                    return True, shortfall
                conclusive, reach = True, reach.clip(_SETTLED_MOVE)
            else:  # a move limit halves where the search turns back, and grows where it is held up
                onward = (move * before > 0) & (np.abs(move) > 0.99 * reach)
                reach = np.minimum(reach * np.select([move * before < 0, onward], [0.5, 1.5], 1), FULL_REACH)
            self._x, last, before = best, x, move
        return False, shortfall

    def _restart(self, shortfall: float) -> bool:
        """Move to the best of some designs across the bounds, if it falls less short than this."""
        local = self._objective.near(self._x)
        allowed = [each for each in self._scan if (local.slack(each, each) >= 0).all()] or list(self._scan)
        best, most = None, self._limits.target - shortfall + _SETTLED_BETA
        for each in allowed:
            if (beta := self._limits.rough(each).min()) > most:
                best, most = each, beta
            if most >= self._limits.target:
                break
        if best is not None and ((local.slack(best, best) >= 0).all() or shortfall > self._limits.target):
            self._x = best
            return True
        return False

    def _concluded(self, settled: bool) -> Optimum:
        limits, x = self._limits, self._x
        if np.isnan(self._model.value).all():
            self._model = replace(self._model, centre=x, value=limits.rough(x))
        local, reach = self._objective.near(x), np.full(len(x), 2 * _SETTLED_MOVE)
        if settled and self._near(x) and self._assessor.samples and len(x) > 1:
            tilted = local.tilted_optima(self._model, self._targets, x, np.full(len(self._targets), _TRIAL_TILT))
            if self._space.relative(np.ptp(list(tilted), axis=0), x).max() > _SLIGHT * self._tolerance:
                if self._assessor.shared:
                    limits.refine_beside(x, self._model.slopes(x), self._near(x))
                settled = self._polish(local)
                x = self._x
        noise = self._average(local) if settled else np.zeros(len(x))
        if settled and self._assessor.samples:  # aim a little above the target, as the corrections do
            aim = self._targets + _SAFE_SIDE * self._assessor.tolerance / np.hypot(limits.target, 1.5)
            self._x = x = local.solve(self._model, aim, x, reach)[0]
        near = self._near(x)
        for correction in range(_MOST_CORRECTIONS + 1):
            indices = {limit: limits.close(x, limit) for limit in near}
            betas, widths = self._model(x), np.zeros(len(self._targets))
            for limit, each in indices.items():
                betas[limit] = each.beta
                widths[limit] = np.nan_to_num((each.upper - each.lower) / 2, nan=0.005).clip(0, 0.2)
            model = self._model.through(x, betas)
            # An estimate that falls short twice has shown its noise, and the aim moves further to the safe side.
            best, shortfall = local.solve(model, self._targets + _SAFE_SIDE * widths * max(1, correction), x, reach)
            still = np.abs(model(best)[near] - betas[near]) <= widths[near] * max(1, correction) + MET
            still |= np.allclose(self._space.array(best), self._space.array(x), _SLIGHT * self._tolerance, 0)
            met = (betas >= self._targets).all() and (local.slack(x, x) >= -MET).all()
            if (still.all() and (met or shortfall)) or correction == _MOST_CORRECTIONS:
                break
            self._x = x = best
        settled, tolerance = settled and bool(still.all()), self._tolerance
        return Optimum(self._assessor, limits, local, x, model, indices, noise, tolerance, settled, bool(met))

    def _polish(self, local: LocalProblem) -> bool:
        """Go on with ever shorter differences while β bends over them, as it does where a system's modes meet."""
        limits, held_up = self._limits, False
        for _ in range(_MOST_STEPS):
            x = self._x
            if not (limits.shorten_steps(self._model, self._near(x)) or held_up):
                return True
            # β is carried along, since the noise of a new sample's would soon be larger than a step.
            self._model = limits.model(x, self._model(x))
            self._x = local.solve(self._model, self._targets, x, limits.steps)[0]
            held_up = bool((np.abs(self._x - x) > 0.99 * limits.steps).any())
        return False

    def _near(self, x: Array) -> list[int]:
        """The limits that may be active."""
        betas = self._model(x)
        return list(np.flatnonzero(betas < max(self._limits.target, betas.min()) + _NEAR).tolist())

    def _average(self, local: LocalProblem) -> Array:
        """Take the mean of independent models. Returns the 95% half-width that their slopes leave in the optimum."""
        x, models, optima, noise = self._x, [], [], np.zeros(len(self._x))
        for model in self._limits.replicas(x, self._model(x)):
            models.append(model)
            optima.append(local.solve(model.through(x, self._model(x)), self._targets, x)[0])
            if len(models) > 1:
                noise = stdtrit(len(models) - 1, 0.975) * np.std(optima, axis=0, ddof=1) / np.sqrt(len(models))
                relative = self._space.relative(noise, x)
                if len(models) >= _FEWEST_REPLICAS and relative.max() <= _NOISE_SHARE * self._tolerance:
                    break
        self._model = Quadratic.mean(models, x) if models else self._model
        return noise


def _spread_designs(dimension: int) -> Array:
    """The two far corners, the other corners if they are few, and some points between."""
    corners = list(product((1.0, 0.0), repeat=dimension)) if dimension <= 3 else [[1.0] * dimension, [0.0] * dimension]
    return np.vstack([corners, qmc.Halton(dimension, scramble=False).random(2 * dimension + 2)[1:]])
