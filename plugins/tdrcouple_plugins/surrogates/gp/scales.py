"""The scales on which a response is learnt. A product of powers, like many stresses, is linear in logarithms.

A section that wears away responds to its loss, rate × age. That is a curve in one coordinate, but a steep ridge in the
rate and the age, which takes three times the runs. So the scales of "wear" have such products as further coordinates.
Creep and the depth of a pit are powers of the age itself, which those of "growth" take on a logarithmic scale.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, get_args

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple.surrogates import Features

Kind = Literal["linear", "compressed", "exponential", "power", "power and factor", "wear", "growth"]

_LARGEST_EXPONENT = 100.0  # far from the runs a prediction may be wild, and must stay finite when squared
_DECADES = 100.0  # high over low; over less, one scale serves
_MOST_RATES = 6  # each adds a coordinate, and so takes runs
_LEAST_AGE = 1e-4  # of the study's time: a power of less is as good as zero
_WIDEST_LOG_ERROR = 1.5  # a factor of 20 at two standard deviations already says that nothing is known


def possible_scales(features: Features, y: Array) -> list[Kind]:
    one_sign = _has_one_sign(y)
    powers = one_sign and features.positive.any()
    decades, wear = bool(_spans_decades(features).size), 0 < len(features.rates) <= _MOST_RATES
    growth = one_sign and "t" in features.names
    possible = (True, features.skewed.any(), one_sign, powers, powers and decades, wear, growth)
    return [kind for kind, can in zip(get_args(Kind), possible, strict=True) if can]


def informative(features: Features, x: Array, y: Array) -> Array:
    """Which runs to fit. A response that grows from exactly zero at the start has no logarithm there."""
    if "t" in features.names:
        grown = (y != 0) | (features.age(x)[:, 0] > _LEAST_AGE)
        if grown.sum() > max(len(y) / 2, 2) and _has_one_sign(y[grown]):
            return grown
    return np.ones(len(y), dtype=bool)


def _with_log_age(features: Features, x: Array) -> Array:
    """The last 95% of the time spans −3 to 3."""
    scaled = features.logarithmic(x)
    scaled[:, features.names.index("t")] = 3 + 2 * np.log(features.age(x)[:, 0].clip(_LEAST_AGE))
    return scaled


def _has_one_sign(y: Array) -> bool:
    return bool((y > 0).all() or (y < 0).all())


def _spans_decades(features: Features) -> Array:
    """The indices of inputs that may need both scales: √a is straight in ln a, and a geometry factor smooth in a."""
    return np.flatnonzero(features.skewed & (features.high > _DECADES * features.low))


class Scales:
    """Maps the inputs, and brings the output to a mean of 0 and a variance of 1."""

    def __init__(self, kind: Kind, features: Features, y: Array) -> None:
        maps = {"compressed": features.compressed, "power": features.logarithmic}
        maps["power and factor"] = lambda x: np.hstack([features.logarithmic(x), x[:, _spans_decades(features)]])
        maps["wear"] = lambda x: np.hstack([features.logarithmic(x) if self._sign else x, features.losses(x)])
        maps["growth"] = partial(_with_log_age, features)
        self.inputs: Callable[[Array], Array] = maps.get(kind, np.asarray)
        self._sign = float(np.sign(y[0])) if kind not in ("linear", "compressed") and _has_one_sign(y) else 0.0
        values = self._sign * np.log(np.abs(y)) if self._sign else y
        self._offset = float(values.mean())
        self._spread = max(float(values.std()), 1e-12 * abs(self._offset)) or 1e-12
        self.values = (values - self._offset) / self._spread
        self.log_jacobian = -len(y) * np.log(self._spread) - self._sign * values.sum()
        """Added to the log evidence of `values`, it gives that of y, which can be compared between scales."""

    def output(self, values: Array) -> Array:
        values = self._offset + self._spread * values
        return self._sign * np.exp((self._sign * values).clip(max=_LARGEST_EXPONENT)) if self._sign else values

    def error(self, values: Callable[[], Array], std: Array) -> Array:
        """The output's standard deviation; on a logarithmic scale, by the longer side of its 95% interval."""
        if not self._sign:
            return self._spread * std
        growth = np.expm1(2 * (self._spread * std).clip(max=_WIDEST_LOG_ERROR)) / 2
        return (np.abs(self.output(values())) * growth).clip(1e-150)
