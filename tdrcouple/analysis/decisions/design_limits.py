"""The reliability indices that a design must keep, and their slopes: roughly while searching, closely at the end."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tdrcouple.analysis.decisions.assessor import Assessor
from tdrcouple.analysis.decisions.local_model import DesignSpace, Quadratic
from tdrcouple.analysis.decisions.variants import Variants, described, mentions, reporting
from tdrcouple.analysis.periods import with_period
from tdrcouple.arrays import Array
from tdrcouple.errors import BudgetExhausted, UnsuitableMethod
from tdrcouple.method import Estimate
from tdrcouple.problem.modes import System
from tdrcouple.problem.problem import Problem
from tdrcouple.report.pf_curves import Series
from tdrcouple.shared_surrogate import CommonSample
from tdrcouple.study.study import Definition
from tdrcouple.study.tables import TargetTable

SYSTEM = "system"
HOPELESS = -1.5  # a β below this, where pf is over 93%, is too poorly known to have a slope
BESIDE = 0.5  # in β: errors there tilt a slope by under twice their size, and the local model still holds
_TRIAL_STEP, _LONGEST_STEP = 0.005, 0.1  # of the range
_ESTIMATED_STEP = 0.4  # in β: well above the noise of separate estimates
_SHOWS_CURVATURE = 0.2  # in β: over shorter steps, second differences are noise
_SLIGHT_BEND = 0.01  # in β, over a step: it misplaces an optimum by under 0.2% of a variable with ∂β/∂ln d = 1
_MOST_REPLICAS, _OTHER_STEPS = 24, (1.0, 0.7, 1.3)  # on a sample each takes a second or two; without, five estimates
_SHARE_OF_DISTANCE = 0.7  # away from the target, β need only be known to this share of its distance from it
_SLACK = 1.5  # on the tolerance while searching: the estimate at the optimum asks for the rest
_SHARE_OF_BUDGET = 1 / 3  # of the calls left, for one estimate of a method that would take them all
_PARAMETERS_OF_A_LEVEL = ("mean", "std", "cov")  # a process's others shape its paths, which a sample holds fixed


class Index(NamedTuple):
    """A reliability index with its 95% interval, and the estimate that it comes from."""

    beta: float
    lower: float
    upper: float
    time: float
    estimate: Estimate


class DesignLimits:
    """One limit for the system, or one for each mode."""

    def __init__(self, assessor: Assessor, variants: Variants, space: DesignSpace, target: TargetTable) -> None:
        self._assessor, self._variants, self.space, self.per_period = assessor, variants, space, target.per_period
        definition = variants.definition
        self._of_modes = target.each_mode and len(definition.problem.modes) > 1
        self.names = tuple(definition.problem.modes) if self._of_modes else (SYSTEM,)
        self.target = -float(ndtri(target.probability))
        processes = [definition.tables.inputs[name] for name in definition.problem.processes]
        shapes = [
            v
            for each in processes
            if isinstance(each, Mapping)
            for k, v in each.items()
            if k not in _PARAMETERS_OF_A_LEVEL
        ]
        self._same_paths = not any(mentions(shapes, name) for name in space.names)
        self._definitions: dict[bytes, Definition] = {}
        self._samples: dict[tuple[bytes, int], Sequence[CommonSample]] = {}
        self._indices: dict[tuple[bytes, int], Index] = {}
        self._visited: list[tuple[Array, Array]] = []
        self.steps = np.full(len(space.names), _LONGEST_STEP / 2)
        """Of the latest differences."""
        self._longest = np.full(len(space.names), _LONGEST_STEP)

    def definition(self, x: Array) -> Definition:
        if (key := x.tobytes()) not in self._definitions:
            self._definitions = dict(list(self._definitions.items())[-20:])
            self._definitions[key] = self._variants.at(self.space.values(x))
        return self._definitions[key]

    def nudged(self, x: Array, y: Array) -> Problem:
        """The problem at y, for differences about x."""
        return self._variants.nudged(self.definition(x).problem, self.space.values(y))

    def rough(self, x: Array, conclusive: bool = False, learn: bool = True) -> Array:
        """Each β; infinite where no failure is found. The surrogate is refined as far as that matters here."""
        assessor, shared = self._assessor, self._assessor.shared
        assessor.solver.progress(f"trying {described(self.space.values(x))}")
        if not assessor.samples:
            betas = np.array([self.close(x, limit).beta for limit in range(len(self.names))])
            self._visited.append((x, betas))
            return betas
        if shared and learn:
            problems = [self._searched(self.definition(x).problem, limit) for limit in range(len(self.names))]
            tolerances = partial(self._tolerances, conclusive)
            self._samples = {(x.tobytes(), 0): shared.refine(problems, self.per_period, tolerances, conclusive)}
        return np.array([_beta(each.pf) for each in self._sampled(x)])

    def _tolerances(self, conclusive: bool, pf: Array) -> Array:
        betas = np.array([_beta(each) for each in pf])
        distance = np.abs(betas - self.target).clip(max=10)
        if not conclusive:  # a limit that is far off makes the others matter less
            distance = np.maximum(distance, abs(betas.min() - self.target).clip(0.1, 10))
        beyond = _SHARE_OF_DISTANCE * (distance - 0.1 * conclusive) * betas.clip(1, 8)  # Δ ln pf ≈ β Δβ
        return np.maximum(_SLACK * self._assessor.tolerance, beyond)

    def refine_beside(self, x: Array, slopes: Array, limits: Sequence[int]) -> None:
        """Have the surrogate learn these limits on either side of x in each variable, and so their slopes."""
        assert self._assessor.shared
        moves = np.diag(self._steps_for(slopes[list(limits)], BESIDE))
        designs = [self.definition(each).problem for each in np.vstack([x + moves, x - moves]).clip(0, 1)]
        problems, tolerance = [self._searched(each, i) for each in designs for i in limits], self._assessor.tolerance
        self._assessor.shared.refine(problems, self.per_period, lambda pf: np.full(len(pf), tolerance), True)
        self._samples = {}

    def replicas(self, x: Array, betas: Array) -> Iterator[Quadratic]:
        """Independent models of each β near x, as many as are affordable. Their scatter shows the noise of one."""
        if self._has_common_paths:
            for stream in range(1, 1 + _MOST_REPLICAS):
                yield self.model(x, np.array([_beta(each.pf) for each in self._sampled(x, stream)]), stream)
        elif len(x) > 1:  # each point is an estimate of its own, so other steps give other errors
            for factor in _OTHER_STEPS:
                yield Quadratic.fitted(partial(self.rough, learn=False), x, factor * self.steps).through(x, betas)

    @property
    def _has_common_paths(self) -> bool:
        return self._assessor.samples and self._same_paths

    def model(self, x: Array, betas: Array, stream: int = 0) -> Quadratic:
        """Each β near x."""
        if self._has_common_paths:
            samples = self._sampled(x, stream)

            def smoothed(y: Array) -> Array:
                problem = self.nudged(x, y)
                pfs = (each.pf and each.pf_of(self._searched(problem, i)) for i, each in enumerate(samples))
                return np.array([_beta(each) for each in pfs])

            trials, centre = np.diag(np.where(x < 0.5, _TRIAL_STEP, -_TRIAL_STEP)), smoothed(x)
            with np.errstate(invalid="ignore"):
                slopes = np.array([smoothed(x + move) - centre for move in trials]).T / _TRIAL_STEP
            self.steps = np.minimum(self._steps_for(slopes, reach := samples[0].reach), self._longest)
            model = Quadratic.fitted(smoothed, x, self.steps)
            return replace(model, hessian=model.hessian * (reach >= _SHOWS_CURVATURE)).through(x, betas)
        if len(x) > 1:
            model = Quadratic.fitted(partial(self.rough, learn=False), x, self.steps)
            self.steps = self._steps_for(model.gradient, _ESTIMATED_STEP)
            return model.through(x, betas)
        return self._secant(x, betas)

    def shorten_steps(self, model: Quadratic, limits: Sequence[int]) -> bool:
        """Halve those over which one of these limits bends too much for a quadratic. Returns whether there were any."""
        bends = np.abs(np.diagonal(model.hessian[list(limits)], axis1=1, axis2=2)).max(axis=0) * self.steps**2
        too_long = (bends > _SLIGHT_BEND) & self._has_common_paths
        self._longest = np.where(too_long, self.steps / 2, self._longest)
        return bool(too_long.any())

    def close(self, x: Array, limit: int | None) -> Index:
        """To the method's tolerance. The limit None is the study as it stands, whatever its target."""
        key = (x.tobytes(), -1 if limit is None or not self._of_modes else limit)
        if key not in self._indices:
            problem = self._of_limit(self.definition(x).problem, limit)
            index = self._index(problem)
            if not np.isclose(index.time, problem.time.report).any() and self._assessor.samples:
                found = self._index(reporting(problem, [index.time]))  # the worst period is known well only if reported
                index = found._replace(estimate=index.estimate)
            self._indices[key] = index
        if np.isnan((index := self._indices[key]).beta):
            if index.estimate.status == "budget_exhausted":
                raise BudgetExhausted("The budget gave out during the search.")
            where = described(self.space.values(x))
            raise UnsuitableMethod(f"With {where} there is no pf to design by. {' '.join(index.estimate.warnings)}")
        return index

    def _index(self, problem: Problem) -> Index:
        (estimate,) = self._assessor.estimates([problem], _SHARE_OF_BUDGET)
        known = Series.of(problem.time.report, estimate.pf, estimate.lower, estimate.upper)
        worst = -1
        if self.per_period:
            curve = with_period(estimate, problem.time).curves.get("period_pf")
            known = (
                Series.of_curve(asdict(curve))
                if curve
                else Series.of(problem.time.report, 0 * known.values[-1] if not known.values[-1] else np.nan)
            )
            # By the lower end, so that the largest of many noisy values is not taken for the worst period.
            worst = int(np.nan_to_num(np.where(np.isnan(known.lower), known.values, known.lower)).argmax())
        time, pf, lower, upper = (float(each[worst]) for each in known)
        if np.isnan(pf) and _beta(upper) > self.target:  # a method may only bound a pf that is very small
            pf = upper
        if self.per_period and np.isfinite(known.lower).any():
            upper = max(upper, float(np.nanmax((known.values + known.lower) / 2)))
        return Index(_beta(pf), _beta(upper), _beta(lower), time, estimate)

    def _of_limit(self, problem: Problem, limit: int | None) -> Problem:
        if limit is None or not self._of_modes:
            return problem
        name = self.names[limit]
        return _at_the_end(replace(problem, modes={name: problem.modes[name]}, system=System(name, [name])))

    def _searched(self, problem: Problem, limit: int) -> Problem:
        """Earlier times do not decide a target on the total pf."""
        problem = self._of_limit(problem, limit)
        return problem if self.per_period else _at_the_end(replace(problem, time=replace(problem.time, period=None)))

    def _sampled(self, x: Array, stream: int = 0) -> Sequence[CommonSample]:
        if (key := (x.tobytes(), stream)) not in self._samples:
            problems = (self._searched(self.definition(x).problem, limit) for limit in range(len(self.names)))
            self._samples = {key: [self._assessor.sample(each, self.per_period, stream) for each in problems]}
        return self._samples[key]

    def _secant(self, x: Array, betas: Array) -> Quadratic:
        """Through the nearest design so far whose β differs clearly, or else through a new one."""
        if np.isinf(betas).all():
            return Quadratic(x, betas, np.zeros((len(betas), 1)), np.zeros((len(betas), 1, 1)))
        worst = betas.argmin()
        usable = [
            (y, other)
            for y, other in self._visited
            if HOPELESS < other[worst] < np.inf and abs(other[worst] - betas[worst]) > _ESTIMATED_STEP / 2 and y != x
        ]
        if usable:
            y, other = min(usable, key=lambda each: abs(each[0][0] - x[0]))
        else:
            y = x + np.where(x < 0.5, _LONGEST_STEP, -_LONGEST_STEP)
            other = self.rough(y, learn=False)
        with np.errstate(invalid="ignore"):
            slopes = np.nan_to_num((other.clip(max=betas + 3) - betas) / (y - x), posinf=0, neginf=0)
        return Quadratic(x, betas, slopes[:, None], np.zeros((len(betas), 1, 1)))

    @staticmethod
    def _steps_for(slopes: Array, change: float) -> Array:
        steepest = np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)).max(axis=0)
        return (change / steepest.clip(1e-9)).clip(1e-5, _LONGEST_STEP)


def _at_the_end(problem: Problem) -> Problem:
    return replace(problem, time=replace(problem.time, report=problem.time.report[-1:]))


def _beta(pf: float) -> float:
    return -float(ndtri(np.minimum(pf, 1 - 1e-6)))
