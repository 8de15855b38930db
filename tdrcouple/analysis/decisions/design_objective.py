"""A design's objective and constraints, which may read random inputs and the solver's outputs at the medians."""

from dataclasses import replace
from functools import partial

import numpy as np

from tdrcouple.analysis.decisions.assessor import Assessor
from tdrcouple.analysis.decisions.design_limits import DesignLimits
from tdrcouple.analysis.decisions.local_model import LocalProblem, Quadratic
from tdrcouple.analysis.decisions.variants import described
from tdrcouple.arrays import Array
from tdrcouple.errors import SolverError, StudyError
from tdrcouple.study.decisions import DesignTable

_MEDIAN_STEP, _MEDIAN_SHARE = 0.03, 0.002  # of the range, for slopes; and how well outputs at the medians are learnt


class DesignObjective:
    def __init__(self, assessor: Assessor, limits: DesignLimits, table: DesignTable) -> None:
        self._assessor, self._limits, self._space, self._table = assessor, limits, limits.space, table
        problem, solver = assessor.session.definition.problem, assessor.solver
        for formula in table.formulas():
            formula.require_names_from([*problem.constants, *problem.random_names, *solver.outputs])
        self._constants, self._derived = problem.constants, sorted(table.names() - problem.constants.keys())
        self.outputs = [name for name in self._derived if name in solver.outputs]
        """Those of the solver's that are read."""
        if self.outputs and solver.history:
            raise StudyError(f"design: '{self.outputs[0]}' is a history, not one number. Write it in the constants.")
        if not self._derived and table.objective().names.isdisjoint(table.bounds):
            raise StudyError("design.minimise: it reads none of the constants in design.bounds. Correct one of them.")
        if not self._derived:
            self.near(limits.space.point(problem.constants))  # an objective without a value is refused before any run

    def near(self, x: Array) -> LocalProblem:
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
        if self.outputs and (shared := self._assessor.shared):
            values |= shared.outputs(values, self.outputs, accuracy)
        elif self.outputs:
            values |= self._assessor.solver.evaluate(values)
        found = np.array([np.ravel(values[name])[0] for name in self._derived])
        if np.isnan(found).any():
            raise SolverError(
                f"The solver fails at the medians with {described(self._space.values(x))}, and [design] reads its "
                "outputs there. Narrow design.bounds."
            )
        return found
