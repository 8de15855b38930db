"""The `gp` surrogate: of several Gaussian processes, the one with the most evidence.

They differ in the kernel's smoothness, in the scales of inputs and output, and in whether the response is smooth or
the largest or least of a few smooth pieces. The choice by evidence is that of Rasmussen and Williams, "Gaussian
Processes for Machine Learning", 2006, section 5.4.
"""

import numpy as np

from tdrcouple.plugin import Array, Regressor, hookimpl
from tdrcouple.surrogates import Features
from tdrcouple_plugins.surrogates.gp.scales import informative


class GaussianProcess(Regressor):
    """A Gaussian process, smooth or piecewise smooth as the evidence shows."""

    name = "gp"

    def __init__(self, features: Features) -> None:
        from tdrcouple_plugins.surrogates.gp.selection import ModelSelection  # scipy.optimize is slow to import

        super().__init__(features)
        self._selection = ModelSelection(features)

    def fit(self, x: Array, y: Array) -> None:
        kept = informative(self.features, x, y)
        self._scales, self._model, self.kinked = self._selection.best(x[kept], y[kept])

    def mean(self, x: Array) -> Array:
        return self._scales.output(self._model.mean(self._scales.inputs(x)))

    def variance(self, x: Array) -> Array:
        x = self._scales.inputs(x)
        return self._scales.error(lambda: self._model.mean(x), np.sqrt(self._model.variance(x))) ** 2

    def covariance_factor(self, x: Array, priority: Array, most_terms: int) -> Array:
        scaled = self._scales.inputs(x)
        stretch = np.sqrt(self.variance(x) / self._model.variance(scaled))
        return stretch[:, None] * self._model.covariance_factor(scaled, priority, most_terms)


@hookimpl
def tdrcouple_surrogates() -> list[type[Regressor]]:
    return [GaussianProcess]
