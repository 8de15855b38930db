"""Reliability-based design: the least objective for which β meets the target.

The search is sequential approximate optimisation with move limits (Haftka and Gürdal, Elements of Structural
Optimization, 1992, ch. 6). At each design β is modelled from a small sample, and the surrogate is refined only as far
as the distance from the target warrants. The optimum is then settled by full estimates. Its interval holds the optima
that follow from the ends of their intervals, widened by the scatter among independent samples. The search is local.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, Unpack

import numpy as np
from scipy.special import ndtr, stdtrit
from scipy.stats import qmc

from tdrcouple.analysis.decisions.assessor import Assessor, RunFlags, open_assessor
from tdrcouple.analysis.decisions.design_limits import BESIDE, HOPELESS, DesignLimits, Index
from tdrcouple.analysis.decisions.local_model import MET, DesignSpace, LocalProblem, Quadratic
from tdrcouple.analysis.decisions.variants import Variants, described
from tdrcouple.arrays import Array
from tdrcouple.errors import BudgetExhausted, SolverError, StudyError
from tdrcouple.problem.modes import Mode
from tdrcouple.report.result import Result, write_results
from tdrcouple.study.decisions import DesignTable
from tdrcouple.study.study import Definition, Study, definition_of

_TOLERANCE, _HISTORY_TOLERANCE = 0.01, 0.05  # what the usual tolerances of pf give a variable of modest effect
_FIRST_REACH = 0.25  # of the range, in one step
_MOST_STEPS, _MOST_CORRECTIONS = 40, 5  # several times what a smooth problem takes
_SETTLED_BETA, _SETTLED_MOVE = 0.06, 0.02  # a step within the noise of a small sample's β, and a share of the range
_NEAR = 0.5  # in β: a limit with more reserve than this cannot become active by sampling error
_SAFE_SIDE = 0.4  # of β's half-width: the aim lies so far above the target that the estimate seldom falls below it
_SLIGHT = 0.1  # of the tolerance: so small a gain is not worth another estimate
_FEWEST_REPLICAS, _NOISE_SHARE = 4, 0.4  # Student's t is then 3.2; and the share of the tolerance for their noise
_MEDIAN_STEP, _MEDIAN_SHARE = 0.03, 0.002  # of the range, for slopes; and how well outputs at the medians are learnt
_TRIAL_TILT = 0.05  # of a slope: if that does not move the optimum, it lies in a corner of its constraints
_PLOTTED_BETA = 0.75  # on either side of the optimum: as far as the local model holds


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
        self._assessor, self._table, self._space = assessor, table, DesignSpace(table.bounds)
        problem, solver = variants.definition.problem, assessor.solver
        for formula in table.formulas():
            formula.require_names_from([*problem.constants, *problem.random_names, *solver.outputs])
        self._derived = sorted(table.names() - problem.constants.keys())
        self._outputs = [name for name in self._derived if name in solver.outputs]
        if self._outputs and solver.history:
            raise StudyError(f"design: '{self._outputs[0]}' is a history, not one number. Write it in the constants.")
        if not self._derived and table.objective().names.isdisjoint(table.bounds):
            raise StudyError("design.minimise: it reads none of the constants in design.bounds. Correct one of them.")
        self._constants, self._x = problem.constants, self._space.point(problem.constants)
        self._scan = _spread_designs(len(self._x))
        self._across = [variants.at(self._space.values(each)).problem for each in (self._x, *self._scan)]
        target = variants.definition.tables.target
        assert target is not None
        self._limits = DesignLimits(assessor, variants, self._space, target)
        self._targets = np.full(len(self._limits.names), self._limits.target)
        self._per_period = target.per_period
        self._tolerance = table.tolerance or (_HISTORY_TOLERANCE if solver.history else _TOLERANCE)
        if not self._derived:
            self._local(self._x)  # an objective without a value is refused before any run

    def run(self) -> Result:
        first, learnt = self._across[0], {f"({name})": Mode(f"{name} > 0", "design") for name in self._outputs}
        self._assessor.share(self._across, replace(first, modes={**first.modes, **learnt}))
        settled, shortfall = self._descend()
        if shortfall and (self._assessor.samples or len(self._x) == 1) and self._restart(shortfall):
            settled, shortfall = self._descend()
        return self._concluded(settled)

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
        limits, reach = self._limits, np.full(len(self._x), _FIRST_REACH)
        last: Array | None = None
        before, conclusive, shortfall, scanned = np.zeros(len(reach)), False, np.inf, False
        for _ in range(_MOST_STEPS):
            x = self._x
            if (betas := limits.rough(x, conclusive)).min() < HOPELESS:
                if last is not None:
                    self._x, reach = (x + last) / 2, np.maximum(np.abs(x - last).max() / 4, np.zeros(len(x)))
                elif scanned or not self._restart(limits.target - HOPELESS):
                    return True, np.inf
                scanned = True
                continue
            model = limits.model(x, betas)
            best, shortfall = self._local(x).solve(model, self._targets, x, reach)
            move, near = best - x, np.isfinite(betas) & (np.minimum(betas, model(best)) < limits.target + 2 * _NEAR)
            small = np.abs(model(best)[near] - betas[near]).max(initial=0) < _SETTLED_BETA
            free = (np.abs(move) < 0.99 * reach).all() or reach.max() < _SETTLED_MOVE / 10
            if small and free and np.abs(move).max() < _SETTLED_MOVE:
                if conclusive or not self._assessor.shared:
                    self._model, self._betas = model, betas
                    self._x = best if self._assessor.samples else x
                    return True, shortfall
                conclusive, reach = True, reach.clip(_SETTLED_MOVE)
            else:  # a move limit halves where the search turns back, and grows where it is held up
                onward = (move * before > 0) & (np.abs(move) > 0.99 * reach)
                reach = np.where(move * before < 0, reach / 2, np.where(onward, reach * 1.5, reach)).clip(
                    max=_FIRST_REACH
                )
            self._model, self._betas = model, betas
            self._x, last, before = best, x, move
        return False, shortfall

    def _restart(self, shortfall: float) -> bool:
        """Move to the best of some designs across the bounds, if it falls less short than this."""
        local = self._local(self._x)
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

    def _concluded(self, settled: bool) -> Result:
        limits, x, count = self._limits, self._x, len(self._x)
        if not hasattr(self, "_model"):
            self._betas = limits.rough(x)
            self._model = Quadratic(
                x, self._betas, np.zeros((len(self._betas), count)), np.zeros((len(self._betas), count, count))
            )
        local, reach = self._local(x), np.full(count, 2 * _SETTLED_MOVE)
        near = np.flatnonzero(self._model(x) < max(limits.target, self._model(x).min()) + _NEAR).tolist()
        if settled and near and self._assessor.shared and count > 1:
            moves = np.ptp(
                list(self._tilted_optima(local, self._model, np.full(len(self._targets), _TRIAL_TILT))), axis=0
            )
            if (moves * self._space.rates(x) / self._space.sizes(x)).max() > _SLIGHT * self._tolerance:
                limits.refine_beside(x, self._model.slopes(x), near)
        noise = self._average(local) if settled else np.zeros(count)
        if settled and self._assessor.samples:  # aim a little above the target, as the corrections do
            aim = self._targets + _SAFE_SIDE * self._assessor.tolerance / np.hypot(limits.target, 1.5)
            self._x = x = local.solve(self._model, aim, x, reach)[0]
        near = np.flatnonzero(self._model(x) < max(limits.target, self._model(x).min()) + _NEAR).tolist()
        for correction in range(_MOST_CORRECTIONS + 1):
            indices = {limit: limits.close(x, limit) for limit in near}
            betas, widths = self._model(x), np.zeros(len(self._targets))
            for limit, each in indices.items():
                betas[limit], widths[limit] = (
                    each.beta,
                    np.nan_to_num((each.upper - each.lower) / 2, nan=0.005).clip(0, 0.2),
                )
            model = self._model.through(x, betas)
            # An estimate that falls short twice has shown its noise, and the aim moves further to the safe side.
            best, shortfall = local.solve(model, self._targets + _SAFE_SIDE * widths * max(1, correction), x, reach)
            still = np.abs(model(best)[near] - betas[near]) <= widths[near] * max(1, correction) + MET
            still |= np.allclose(self._space.array(best), self._space.array(x), _SLIGHT * self._tolerance, 0)
            met = (betas >= self._targets).all() and (local.slack(x, x) >= -MET).all()
            if (still.all() and (met or shortfall)) or correction == _MOST_CORRECTIONS:
                break
            self._x = x = best
        return self._result(local, model, indices, noise, settled and bool(still.all()), bool(met))

    def _average(self, local: LocalProblem) -> Array:
        """Take the mean of independent models. Returns the 95% half-width that their slopes leave in the optimum."""
        x, models, optima, noise = self._x, [], [], np.zeros(len(self._x))
        for model in self._limits.replicas(x, self._model(x)):
            models.append(model)
            optima.append(
                local.solve(model.through(x, self._model(x)), self._targets, x, np.full(len(x), _FIRST_REACH))[0]
            )
            if len(models) > 1:
                noise = stdtrit(len(models) - 1, 0.975) * np.std(optima, axis=0, ddof=1) / np.sqrt(len(models))
                relative = noise * self._space.rates(x) / self._space.sizes(x)
                if len(models) >= _FEWEST_REPLICAS and relative.max() <= _NOISE_SHARE * self._tolerance:
                    break
        self._model = Quadratic.mean(models, x) if models else self._model
        return noise

    def _result(
        self,
        local: LocalProblem,
        model: Quadratic,
        indices: Mapping[int, Index],
        noise: Array,
        settled: bool,
        met: bool,
    ) -> Result:
        limits, space, x = self._limits, self._space, self._x
        definition, estimate = limits.definition(x), limits.close(x, None).estimate
        betas, slopes = model(x), model.slopes(x) / space.rates(x)
        optima = list(self._possible_optima(local, model, indices)) if met and settled else []
        known = bool(optima) and all(np.isfinite(each.lower) or each.beta == np.inf for each in indices.values())
        points = np.array([x, *optima])
        ends = np.array(
            [space.array(each.clip(0, 1)) for each in (points.min(axis=0) - noise, points.max(axis=0) + noise)]
        )
        objectives, scale = [local.objective(each) for each in points], space.sizes(x)
        wide = [
            name
            for name, each in zip(space.names, np.ptp(ends, axis=0) / 2 / scale, strict=True)
            if each > self._tolerance
        ]
        faults = list(self._faults(indices, betas, settled, met, wide if known else None))
        status = "converged" if not faults else self._assessor.unfinished
        if faults and any(each.estimate.status == "budget_exhausted" for each in indices.values()):
            status = "budget_exhausted"
        active = [
            limit
            for limit, each in indices.items()
            if each.beta - limits.target < max(np.nan_to_num(2 * (each.upper - each.lower)), _SETTLED_BETA)
        ]
        decision = {
            "feasible": met,
            "tolerance": self._tolerance,
            "target_beta": limits.target,
            "per_period": self._per_period,
            "lower": dict(zip(space.names, ends.min(axis=0), strict=True)) if known else None,
            "upper": dict(zip(space.names, ends.max(axis=0), strict=True)) if known else None,
            "objective_interval": [min(objectives), max(objectives)] if known else None,
            "active_modes": self._active_modes(active, estimate.modes, definition),
            "active_constraints": [
                text for text, each in zip(self._table.constraints, local.slack(x, x), strict=True) if each < 1e-3
            ],
            "at_bounds": [name for name, each in zip(space.names, x, strict=True) if not 1e-6 < each < 1 - 1e-6],
            "beta": dict(zip(limits.names, betas, strict=True)),
            "beta_slopes": {
                name: dict(zip(space.names, row, strict=True)) for name, row in zip(limits.names, slopes, strict=True)
            },
            "sections": {name: self._section(model, i, list(indices)) for i, name in enumerate(space.names)},
        }
        estimate = replace(estimate, status=status, warnings=[*faults, *estimate.warnings])
        return self._assessor.result(
            estimate, definition, design=space.values(x), objective=local.objective(x), decision=decision
        )

    def _possible_optima(self, local: LocalProblem, model: Quadratic, indices: Mapping[int, Index]) -> Iterator[Array]:
        """With each β at either end of its interval: all alike, and each against the others. Then with other slopes."""
        x, count = self._x, len(self._targets)
        ends = np.array([model(x), model(x)])
        for limit, each in indices.items():
            ends[:, limit] = np.nan_to_num([each.lower, each.upper], nan=each.beta).clip(each.beta - 3, each.beta + 3)
        reach = np.full(len(x), _FIRST_REACH)
        for side, odd in product((0, 1), (-1, *indices)):
            betas = np.where(np.arange(count) == odd, ends[1 - side], ends[side])
            yield local.solve(model.through(x, betas), self._targets, x, reach)[0]
        if len(x) > 1 and self._assessor.shared:  # independent errors as large as here, on either side
            widths = np.ptp(np.nan_to_num(ends, posinf=0), axis=0) / 2
            yield from self._tilted_optima(local, model, np.sqrt(2) * widths / (2 * BESIDE))

    def _tilted_optima(self, local: LocalProblem, model: Quadratic, tilt: Array) -> Iterator[Array]:
        """With each variable's slope of each β changed by this share, either way."""
        x = self._x
        for axis, sign in product(np.eye(len(x)), (1, -1)):
            tilted = replace(model, gradient=model.gradient * (1 + sign * tilt[:, None] * axis))
            yield local.solve(tilted.through(x, model(x)), self._targets, x, np.full(len(x), _FIRST_REACH))[0]

    def _faults(
        self, indices: Mapping[int, Index], betas: Array, settled: bool, met: bool, wide: list[str] | None
    ) -> Iterator[str]:
        """Why the design is not converged."""
        limits, mend = self._limits, self._assessor.mend
        if not met:
            missed = (
                f"has β = {betas.min():.3g} against {limits.target:.3g}"
                if betas.min() < limits.target
                else "breaks design.constraints"
            )
            yield (
                f"No design was found within the bounds that meets the target and the constraints. The closest, as "
                f"given, {missed}. {mend or 'Widen design.bounds, or relax what it must meet.'}"
            )
        elif not settled:
            yield "The search did not settle, so a better design may exist. Start it here, within narrower bounds."
        if not met:
            return
        if np.isinf(betas).all():
            yield "No failure was found here, which does not prove that there is none. Check the failure modes."
        elif wide:
            mend = (
                mend
                or "Lower method.tolerance, or raise design.tolerance: near a flat optimum many designs are as good."
            )
            yield f"{', '.join(wide)}: not known to {100 * self._tolerance:.3g}%; go by the interval. {mend}"
        elif any(each.estimate.status != "converged" for each in (*indices.values(), limits.close(self._x, None))):
            yield f"An estimate of pf at this design did not converge. {mend}".strip()

    def _active_modes(self, active: list[int], shares: Mapping[str, Any], definition: Definition) -> list[str]:
        """Those at their own target; or, with the system at its target, those with a tenth of the largest pf."""
        if len(self._limits.names) > 1:
            return [self._limits.names[limit] for limit in active]
        last = {name: np.asarray(shares.get(name, [1.0]))[-1] for name in definition.problem.modes}
        return [name for name, pf in last.items() if active and pf >= 0.1 * max(last.values())]

    def _section(self, model: Quadratic, axis: int, shown: list[int]) -> dict[str, Any]:
        """pf along one variable through the design, by the local model."""
        x = self._x
        half = min(_PLOTTED_BETA / np.abs(model.slopes(x)[shown, axis]).max(initial=1e-9), _FIRST_REACH)
        points = [
            np.where(np.arange(len(x)) == axis, each, x)
            for each in np.linspace(max(x[axis] - half, 0), min(x[axis] + half, 1), 21)
        ]
        pf = ndtr(-np.array([model(each) for each in points]))
        return {
            "values": [self._space.array(each)[axis] for each in points],
            "pf": {self._limits.names[i]: pf[:, i] for i in shown},
        }

    def _local(self, x: Array) -> LocalProblem:
        """The objective and the constraints, with what they read at the medians modelled about x."""
        model = None
        if self._derived:
            self._at_medians(x, x, _MEDIAN_SHARE)
            model = Quadratic.fitted(partial(self._at_medians, x), x, np.full(len(x), _MEDIAN_STEP))
            model = replace(
                model, most_bend=1e3 * np.abs(model.value) + 1e3 * np.abs(model.gradient).sum(axis=1) + 1e-300
            )
            model = model.through(x, self._at_medians(x, x))

        def values(y: Array) -> dict[str, float]:
            derived = dict(zip(self._derived, model(y), strict=True)) if model else {}
            return {**self._constants, **self._space.values(y), **derived}

        local = LocalProblem(self._table, values)
        if not np.isfinite(local.objective(x)):
            raise StudyError(f"design.minimise: it has no value with {described(self._space.values(x))}. Correct it.")
        return local

    def _at_medians(self, near: Array, x: Array, accuracy: float = np.inf) -> Array:
        problem = self._limits.nudged(near, x)
        values = problem.inputs(np.zeros((len(problem.random_names), 1)), np.array([problem.time.start]))
        if self._outputs and (shared := self._assessor.shared):
            values |= shared.outputs(values, self._outputs, accuracy)
        elif self._outputs:
            values |= self._assessor.solver.evaluate(values)
        found = np.array([np.ravel(values[name])[0] for name in self._derived])
        if np.isnan(found).any():
            raise SolverError(
                f"The solver fails at the medians with {described(self._space.values(x))}, and [design] reads its "
                "outputs there. Narrow design.bounds."
            )
        return found


def _spread_designs(dimension: int) -> Array:
    """The two far corners, the other corners if they are few, and some points between."""
    corners = list(product((1.0, 0.0), repeat=dimension)) if dimension <= 3 else [[1.0] * dimension, [0.0] * dimension]
    return np.vstack([corners, qmc.Halton(dimension, scramble=False).random(2 * dimension + 2)[1:]])
