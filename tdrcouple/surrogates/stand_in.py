"""An evaluator that answers from a trained surrogate, so that any sampling method can run on it for free."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.evaluation.evaluator import Evaluator
from tdrcouple.surrogates.surrogate import Inputs


class StandIn(Evaluator):
    """It never runs the solver, and its maker answers for its error.

    `predict` gives the outputs, and `amend` may change the margins that follow from them.
    """

    def __init__(
        self, solver: Evaluator, predict: Callable[[Inputs], dict[str, Array]], amend: Callable[[Inputs, Array], Array]
    ) -> None:
        vars(self).update(vars(solver))
        self._predict, self._amend = predict, amend
        # Methods skip nodes where answers are predictions; damage and histories need them all.
        self.cheap, self.predicts = True, not (self._problem.damages or self._problem.observations or self.history)

    @property
    def remaining(self) -> float:
        return np.inf

    @property
    def failed_runs_fail(self) -> bool:
        """Where a surrogate gives no answer, the solver is only suspected to fail."""
        return False

    def evaluate(self, inputs: Mapping[str, Any]) -> dict[str, Array]:
        return self._predict(inputs)

    def margins(self, inputs: Mapping[str, Any]) -> Array:
        return self._amend(inputs, self._problem.margins({**inputs, **self._predict(inputs)}))
