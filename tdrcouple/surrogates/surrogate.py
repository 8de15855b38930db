"""The surrogate of a whole solver, over only the inputs that it reads."""

from collections.abc import Callable, Mapping

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.evaluation.ledger import Ledger
from tdrcouple.problem.problem import Problem
from tdrcouple.surrogates.calibration import Calibration
from tdrcouple.surrogates.envelope import Predictor
from tdrcouple.surrogates.features import Features
from tdrcouple.surrogates.hot_spots import OutputModel
from tdrcouple.surrogates.regressor import Regressor

Inputs = Mapping[str, Array]

_IN_THE_GAP = 0.9  # just short of the classifier's margin at ±1, so that the runs on it count as outside the gap
_FLOOR = 0.01  # of the least value seen: too little to add damage, and enough to take a logarithm of


def shape_of(inputs: Inputs) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, inputs.values()))


def rows_of(inputs: Inputs, rows: Array | slice) -> dict[str, Array]:
    """These of the points, in a row."""
    shape = shape_of(inputs)
    return {name: np.broadcast_to(values, shape).flat[rows] for name, values in inputs.items()}


class Surrogate:
    """Learns the outputs that the failure modes read. Inputs are as `Problem.inputs` gives them."""

    def __init__(
        self,
        problem: Problem,
        reads: frozenset[str],
        outputs: tuple[str, ...],
        evaluate: Callable[[Inputs], dict[str, Array]],
        ledger: Ledger,
        regressor: type[Regressor],
        fields: Callable[[Inputs], Mapping[str, Array]] = lambda inputs: {},
    ) -> None:
        if regressor.learns != "instant":
            raise StudyError(f"method.surrogate: '{regressor.name}' learns histories, which this method cannot use.")
        self._problem, self._evaluate, self._ledger = problem, evaluate, ledger
        self._features = Features.of(problem, reads)
        self._models = {name: OutputModel(regressor, self._features) for name in outputs if name in problem.mode_names}
        self._calibrations = {name: Calibration() for name in self._models}
        self._outputs = {name: np.empty(0) for name in self._models}
        self._fields_at = fields
        powers = [each.formulas[1].names for each in problem.damages.values()]
        powers += [each.names for each in problem.observations if each.kind == "detection"]
        self._driving = frozenset[str]().union(*powers)
        self._fields: dict[str, list[Array]] = {name: [] for name in self._models}  # a row for each good run
        self._failed = np.empty(0, dtype=bool)
        self._crashes: Callable[[Array], Array] | None = None
        self.dimension = len(self._features.names) + len(self._features.signals)
        self.runs: Array = np.empty((0, self.dimension))
        """The runs so far, in the coordinates of `coordinates`."""
        self.ready = False
        """Whether enough runs have worked for it to predict."""
        self.checks = 0
        """The good runs that were predicted before they were made."""

    @property
    def runs_left(self) -> float:
        """In the budget."""
        return self._ledger.remaining

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self._models)

    @property
    def has_crash_region(self) -> bool:
        return self._crashes is not None

    @property
    def kinked(self) -> bool:
        """Whether some output has shown that it is not smooth."""
        return any(model.kinked for model in self._models.values())

    def coordinates(self, inputs: Inputs) -> Array:
        """One row a point: the inputs that the solver reads, in about standard deviations."""
        return self._features(self._defined(inputs), shape_of(inputs))

    def farthest(self, inputs: Inputs, count: int, least_gap: float = 0.0) -> Array:
        """Up to `count` of a row of points, each the farthest from the runs and from those before it."""
        x = self.coordinates(inputs)
        gap = np.linalg.norm(x[:, None] - self.runs, axis=2).min(axis=1, initial=np.inf)
        chosen: list[int] = []
        while len(chosen) < count and gap.max(initial=0.0) > least_gap:
            chosen.append(int(gap.argmax()))
            gap = np.minimum(gap, np.linalg.norm(x - x[chosen[-1]], axis=1))
        return np.array(chosen, dtype=int)

    def learn(self, inputs: Inputs) -> dict[str, Array]:
        """Run the solver at a row of points, and refit. Returns the outputs, NaN where a run failed."""
        from threadpoolctl import threadpool_limits

        inputs, shape = self._defined(inputs), shape_of(inputs)
        outputs = {name: np.broadcast_to(values, shape) for name, values in self._evaluate(inputs).items()}
        worked = ~np.broadcast_to(self.failed(outputs), shape)
        self.checks += int(worked.sum()) * self.ready
        x = self._features(inputs, shape)
        self.runs = np.vstack([self.runs, x])
        self._outputs = {name: np.append(values, outputs[name]) for name, values in self._outputs.items()}
        self._failed = np.append(self._failed, ~worked)
        fields = self._fields_at(rows_of(inputs, slice(None)))
        for name in self._models.keys() & fields.keys():
            self._fields[name] += list(fields[name][worked.ravel()])
        with threadpool_limits(1):  # quicker on small matrices, and the same to the last bit on any number of cores
            for name, model in self._models.items() if self.ready and self.dimension and worked.any() else ():
                self._calibrations[name].update(model.predictor, x[worked.ravel()], outputs[name][worked])
            self._refit()
        return outputs

    def failed(self, outputs: Inputs) -> Array:
        """Which runs gave no value of an output that it learns."""
        return np.asarray(sum(~np.isfinite(outputs[name]) for name in self._models)) > 0

    def predict(self, inputs: Inputs) -> dict[str, Array]:
        """`mean`, as a solver would answer: NaN where it may fail.

        An output that drives damage or detection, and has always been positive, is kept so: both take its powers.
        """
        mean = self.mean(inputs)
        for name in mean.keys() & self._driving:
            if (least := np.nanmin(self._outputs[name])) >= 0:
                mean[name] = np.maximum(mean[name], _FLOOR * least)
        if self._crashes is None:
            return mean
        works = self.feasibility(inputs) >= 0
        return {name: np.where(works, each, np.nan) for name, each in mean.items()}

    def mean(self, inputs: Inputs) -> dict[str, Array]:
        shape = np.broadcast_shapes(*(np.shape(inputs[name]) for name in self._features.names))
        self._ledger.predictions += int(np.prod(shape))
        if not self.dimension:
            return {name: values[~self._failed][0] for name, values in self._outputs.items()}
        x = self._features(inputs, shape)
        return {name: model.predictor.mean(x).reshape(shape) for name, model in self._models.items()}

    def std(self, inputs: Inputs) -> dict[str, Array]:
        """The error to expect of each output. It is widened by how far off the recent runs were predicted."""
        shape = shape_of(inputs)
        if not self.dimension:
            return {name: np.zeros(shape) for name in self._models}
        x = self._features(inputs, shape)
        return self._calibrated(lambda model: np.sqrt(model.variance(x)).reshape(shape))

    def error_factors(self, inputs: Inputs, priority: Array, most_terms: int) -> dict[str, Array]:
        """For each output at a row of points, columns F such that F Fᵀ is most of the errors' covariance."""
        x = self._features(inputs, priority.shape)
        return self._calibrated(lambda model: model.covariance_factor(x, priority, most_terms))

    def margins(self, inputs: Inputs) -> Array:
        """The margins that the predictions give."""
        return self._problem.margins({**inputs, **self.mean(inputs)})

    def margins_with_std(self, inputs: Inputs) -> tuple[Array, Array]:
        """The margins and their standard deviations, to first order, with the outputs' errors independent."""
        mean = self.mean(inputs)
        errors = self.margin_errors(inputs, mean, self.std(inputs)).values()
        return self._problem.margins({**inputs, **mean}), np.sqrt(sum(each**2 for each in errors))

    def margin_errors(self, inputs: Inputs, mean: Inputs, std: Inputs) -> dict[str, Array]:
        """How far one standard deviation of each output moves each margin, in the worse direction."""
        middle = self._problem.margins({**inputs, **mean})
        errors = {}
        for name in self._models:
            moved = [self._problem.margins({**inputs, **mean, name: mean[name] + sign * std[name]}) for sign in (1, -1)]
            with np.errstate(invalid="ignore"):
                errors[name] = np.nan_to_num(np.fmax(*np.abs(moved - middle)))
        return errors

    def feasibility(self, inputs: Inputs) -> Array:
        """Negative where the solver has not been shown to work; below −1.8 where it has been shown to fail."""
        shape = shape_of(inputs)
        if self._crashes is None:
            return np.ones(shape)
        return self._crashes(self._features(inputs, shape)).reshape(shape) - _IN_THE_GAP

    workability = feasibility  # its name in the first release

    def known_margins(self, inputs: Inputs) -> Array:
        return self.with_unknowns(inputs, self.margins(inputs))

    def with_unknowns(self, inputs: Inputs, margins: Array) -> Array:
        """The margins, with NaN where the solver may fail; −inf where it does, if the study counts that so."""
        if self._crashes is None:
            return margins
        feasibility = self.feasibility(inputs)
        fails = (feasibility < -2 * _IN_THE_GAP) & (self._ledger.on_failure == "fail")
        counted_either_way = (margins < 0) & (self._ledger.on_failure == "fail")
        return np.where(fails, -np.inf, np.where((feasibility < 0) & ~counted_either_way, np.nan, margins))

    def _calibrated(self, error: Callable[[Predictor], Array]) -> dict[str, Array]:
        return {name: self._calibrations[name].factor * error(model.predictor) for name, model in self._models.items()}

    def _defined(self, inputs: Inputs) -> Inputs:
        """An input whose random parameters are invalid has no value to learn at; its median stands in."""
        problem = self._problem
        if not (undefined := [name for name in problem.conditional if np.isnan(inputs.get(name, 0.0)).any()]):
            return inputs
        medians = problem.inputs(np.zeros(len(problem.random_names)), problem.time.start)
        return {**inputs, **{name: np.where(np.isnan(inputs[name]), medians[name], inputs[name]) for name in undefined}}

    def _refit(self) -> None:
        from tdrcouple.surrogates.crash_region import CrashRegion, lasting_failures

        good = ~self._failed
        self.ready = good.sum() >= (self.dimension + 2 if self.dimension else 1)
        if not (self.ready and self.dimension):
            return
        for name, model in self._models.items():
            rows = self._fields[name]
            field = np.array(rows, dtype=float) if len(rows) == good.sum() and len(set(map(len, rows))) == 1 else None
            model.fit(np.asfortranarray(self.runs[good]), self._outputs[name][good], field)
        lasting = lasting_failures(self.runs, self._failed)
        self._crashes = CrashRegion(self.runs[good], self.runs[lasting]).side if lasting.any() else None
