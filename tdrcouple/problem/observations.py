"""What has been observed of the structure, as the likelihood L of each path.

By Bayes' rule, pf(t) = E[L · 1(failed by t)] / E[L] (Straub, Probab. Eng. Mech. 26(2), 2011).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.problem.expression import Expression

_OVERSHOOT = 0.02  # of a probability, on average: less is clipped, since a surrogate may put a small flaw below zero


@dataclass(frozen=True, kw_only=True)
class Observation:
    key: str
    t: float
    kind: Literal["survived", "holds", "measured", "detection"]
    formula: Expression | None = None
    """Of inputs, outputs and damage at `t`. Survival has none."""
    outcome: bool = True
    """Whether it survived, or whether the inspection found something."""
    value: float = 0.0
    std: float = 1.0

    @property
    def names(self) -> frozenset[str]:
        return self.formula.names if self.formula else frozenset()

    def likelihood(self, values: Mapping[str, Array]) -> Array:
        """At most 1, and NaN where unknown. Not for survival, which depends on the whole path."""
        assert self.formula is not None
        found = self.formula(values)
        if self.kind == "measured":
            return np.exp(-(((found - self.value) / self.std).clip(-40, 40) ** 2) / 2)
        if (overshoot := np.fmax(np.abs(found - 0.5) - 0.5, 0)).sum() > _OVERSHOOT * found.size:
            wrong = found.flat[overshoot.argmax()]
            raise StudyError(
                f"{self.formula.key}: a probability lies from 0 to 1, but it gave {wrong:.3g}. Bound it, as in "
                "'max(0, min(1, ...))'."
            )
        return found.clip(0, 1) if self.outcome else 1 - found.clip(0, 1)

    def share_below(self, values: Mapping[str, Array]) -> Array:
        """Of a measurement: the probability of reading its value or less."""
        assert self.formula is not None
        return ndtr((self.value - self.formula(values)) / self.std)
