"""The surrogate's errors at many points at once, and the runs that would reduce them most.

For each output their covariance is C = F Fᵀ + diag(own). A run at j lowers the variance of a sum vᵀe by (vᵀCⱼ)² / Cⱼⱼ,
and that of Σ qᵢ eᵢ² by Σ qᵢ Cᵢⱼ² / Cⱼⱼ: the weighted integrated mean square error of Picheny et al. (J. Mech. Des.
132, 2010).
"""

from collections.abc import Mapping

import numpy as np

from tdrcouple.plugin import Array, Surrogate

_LEAST_OWN = 1e-4  # of a variance, so that no run is taken to explain another wholly
_SAME_POINT = 1e-6  # in the surrogate's coordinates


class JointErrors:
    """F has up to `terms` columns, and is most complete where `priority` is high."""

    def __init__(
        self, surrogate: Surrogate, points: Mapping[str, Array], std: Mapping[str, Array], priority: Array, terms: int
    ) -> None:
        self._surrogate, self._points, self.std = surrogate, points, std
        self._factors = surrogate.error_factors(points, priority, terms)
        self._own = {
            name: np.maximum(std[name] ** 2 - (factor**2).sum(axis=1), _LEAST_OWN * std[name] ** 2)
            for name, factor in self._factors.items()
        }

    def drawn(self, name: str, count: int, shared: float, rng: np.random.Generator) -> Array:
        """(points, count). Under a wrong kernel errors cancel less than it claims, so some of σ is `shared`."""
        factor = self._factors[name]
        errors = factor @ rng.standard_normal((factor.shape[1], count))
        errors += np.sqrt(self._own[name])[:, None] * rng.standard_normal(errors.shape, dtype=np.float32)
        return errors + shared * self.std[name][:, None] * rng.standard_normal(count)

    def variances(self, sums: Mapping[str, Array]) -> Array:
        """Of each vᵀe, for the rows v (sums, points) of each output."""
        return np.sum(
            [((v @ self._factors[k]) ** 2).sum(axis=1) + v**2 @ self._own[k] for k, v in sums.items()], axis=0
        )

    def best_runs(self, count: int, sums: Mapping[str, Array], squares: Mapping[str, Array] = {}) -> Array:
        """The indices of points, each the best after those before it. `squares` holds q for each output."""
        factors, x = {name: self._factors[name].copy() for name in sums}, self._surrogate.coordinates(self._points)
        closed, chosen = np.zeros(len(x), dtype=bool), list[int]()
        while len(chosen) < count and not closed.all():
            gain = np.zeros(len(x))
            for name, factor in factors.items():
                lowered = ((sums[name] @ factor @ factor.T) ** 2).sum(axis=0)
                if name in squares:
                    lowered += ((factor @ ((factor.T * squares[name]) @ factor)) * factor).sum(axis=1)
                gain += lowered / ((factor**2).sum(axis=1) + self._own[name])
            best = int(np.where(closed, -np.inf, gain).argmax())
            closed |= ~(np.abs(x - x[best]).max(axis=1) > _SAME_POINT)
            if np.abs(self._surrogate.runs - x[best]).max(axis=1).min() <= _SAME_POINT:
                continue
            chosen.append(best)
            for name, factor in factors.items():  # Potter's update of a square root
                row, own = factor[best].copy(), self._own[name][best]
                factor -= np.outer(factor @ row, row) / (row @ row + own + np.sqrt((row @ row + own) * own))
        return np.array(chosen, dtype=int)

    def best_for_shares(self, count: int, weights: Array, sensitivities: Mapping[str, Array]) -> Array:
        """The same for both the mean and the mean square of the errors, as weighted and scaled at each point."""
        sums = {name: (weights * each / np.sqrt(weights.sum()))[None] for name, each in sensitivities.items()}
        return self.best_runs(count, sums, {name: weights * each**2 for name, each in sensitivities.items()})
