"""One output of a history solver, learnt from its inputs and outputs alone.

The model is a NARX model or a chain of yielding springs, whichever runs freely with the least error on unseen runs.
The times are evenly spaced, and the same in every run and path. A prediction may stop earlier than the runs did.
"""

from dataclasses import replace

import numpy as np

from tdrcouple.plugin import Array, Regressor
from tdrcouple.surrogates import Features
from tdrcouple_plugins.surrogates.recurrent.chain import Chain
from tdrcouple_plugins.surrogates.recurrent.chain_search import best_chain
from tdrcouple_plugins.surrogates.recurrent.gain import gain, gain_powers
from tdrcouple_plugins.surrogates.recurrent.narx import Narx
from tdrcouple_plugins.surrogates.recurrent.narx_search import best_narx
from tdrcouple_plugins.surrogates.recurrent.runs import ACCURATE, CLEAR_GAIN, Histories
from tdrcouple_plugins.surrogates.recurrent.signs import looks_folded, signed
from tdrcouple_plugins.surrogates.recurrent.time_functions import TimeFunctions, time_functions

_FEWEST_TIMES = 10  # a few more than four for each of the shortest model's two lags
_TRY_A_CHAIN = 0.01  # above this error; below it, a few checks correct the quicker NARX model well enough
_TRUSTED_RANGE = 2.0  # a nonlinear model may pass the range of its runs by this many times that range
_VALUES_AT_ONCE = 2_000_000  # keeps the working arrays to some 100 MB


class Recurrent(Regressor):
    """A NARX model or a chain of yielding springs, for a solver whose response depends on the load's past."""

    name = "recurrent"
    learns = "history"
    model: Narx | Chain
    error: float
    """The free-running error near the peaks of unseen runs, as a share of the peak. It chose the model, so it is
    somewhat hopeful: an interval must rest on later checks."""

    def __init__(self, features: Features) -> None:
        super().__init__(features)
        self._chain: Chain | None = None
        self._shape: tuple[int, ...] = ()

    def fit(self, x: Array, y: Array) -> None:
        """Runs with a value that is not finite are left out. The last runs should be those nearest to failure.

        A later fit, to these runs and more, keeps the units of the first and starts from its chain.
        """
        self._is_load = np.ptp(x, axis=1).any(axis=0)
        (loads, parameters), response = self._loads_and_variables(x), np.asarray(y, dtype=float)
        good = np.isfinite(loads).all(axis=(1, 2)) & np.isfinite(np.hstack([parameters, response])).all(axis=1)
        if good.sum() < 2 or loads.shape[1] < _FEWEST_TIMES:
            raise ValueError(
                f"A recurrent surrogate needs 2 good runs of {_FEWEST_TIMES} times or more; "
                f"found {good.sum()} of {loads.shape[1]}."
            )
        loads, parameters, response = loads[good], parameters[good], response[good]
        if self._shape != (shape := (*loads.shape[1:], parameters.shape[1])):
            self._shape, self._chain = shape, None
            self._set_units(loads, parameters, response)
        self._centre, self._rounding = y.mean(), 1e-12 * np.abs(y).max() + 1e-100
        self._choose_model(loads, parameters, response)
        if isinstance(self.model, Chain):
            self.cost = 2.0 * self.model.layout.masses
        else:
            self.cost = 0.6 + 0.07 * self.model.terms.lags * (1 + len(self.model.terms.signals))

    def _choose_model(self, loads: Array, parameters: Array, response: Array) -> None:
        """NARX; while its error is large, NARX with a gain, signs or functions of time, and then a chain."""
        self._functions: TimeFunctions | None = None
        runs = Histories(self._scaled(loads), self._standardised(parameters), response / self._unit)
        self.model, self.error = best_narx(runs)
        self._folded, self._powers, ratios = False, np.zeros(parameters.shape[1]), self._ratios(parameters)
        powers = gain_powers(ratios, response, self.features.low[~self._is_load] > 0)
        if self.error > ACCURATE and powers.any():
            model, error = best_narx(level := replace(runs, response=runs.response / gain(ratios, powers)))
            if error < self.error:
                self.model, self.error, self._powers, runs = model, error, powers, level
        if self.error > _TRY_A_CHAIN and looks_folded(response):
            model, error = best_narx(unfolded := signed(runs))
            if error < self.error:
                self.model, self.error, self._folded, runs = model, error, True, unfolded
        if self.error > _TRY_A_CHAIN and (functions := time_functions(runs)):
            model, error = best_narx(felt := replace(runs, loads=functions.applied(runs.loads)))
            if error < CLEAR_GAIN * self.error:
                self.model, self.error, self._functions, runs = model, error, functions, felt
        if self.error > _TRY_A_CHAIN and loads.shape[2]:  # a chain has a gain of its own
            whole = runs.response * gain(ratios, self._powers)
            chained = Histories(runs.loads, self._standardised(parameters, logarithmic=True), whole)
            same_loads = self._chain and self._chain.layout.loads == runs.loads.shape[1]
            self._chain, error = best_chain(chained, self._chain if same_loads else None)
            if error < CLEAR_GAIN * self.error:
                self.model, self.error, self._powers, runs = self._chain, error, 0 * powers, chained
        self._range = runs.response.min(), runs.response.max()

    def mean(self, x: Array) -> Array:
        """A path on which the model diverges is NaN throughout."""
        if x.shape[1] > self._shape[0] or x.shape[2] != len(self._is_load):
            raise ValueError(f"Expected up to {self._shape[0]} times of {len(self._is_load)} inputs; found {x.shape}.")
        loads, parameters = self._loads_and_variables(x)
        standardised = self._standardised(parameters, logarithmic=isinstance(self.model, Chain))
        low, high = self._range
        reach = np.inf if self.model.linear else _TRUSTED_RANGE * (high - low)
        response, units = np.empty(loads.shape[:2]), self._unit * gain(self._ratios(parameters), self._powers)
        at_once = max(_VALUES_AT_ONCE // loads.shape[1], 1)
        for first in range(0, len(loads), at_once):
            rows = slice(first, first + at_once)
            y = self.model.predict(self._scaled(loads[rows]), standardised[rows])
            np.multiply(np.abs(y) if self._folded else y, units[rows], out=response[rows])
            response[rows][~((y.min(axis=1) > low - reach) & (y.max(axis=1) < high + reach))] = np.nan
        return response

    def variance(self, x: Array) -> Array:
        peaks = np.abs(self.mean(x) - self._centre).max(axis=1, keepdims=True)
        return np.broadcast_to(np.square(self.error * peaks + self._rounding), x.shape[:2])

    def __str__(self) -> str:
        return str(self.model)

    def _loads_and_variables(self, x: Array) -> tuple[Array, Array]:
        """In the study's own units, since a structure is at rest where its loads are zero."""
        low, high, is_load = self.features.low, self.features.high, self._is_load
        middle, unit = (low + high) / 2, np.where(high > low, (high - low) / 6, 1.0)
        loads = np.moveaxis(x, -1, 0)[is_load]
        loads *= unit[is_load, None, None]
        loads += middle[is_load, None, None]
        return np.moveaxis(loads, 0, -1), (middle + unit * x[:, 0])[:, ~is_load]

    def _set_units(self, loads: Array, parameters: Array, response: Array) -> None:
        self._unit = float(np.sqrt(np.square(response).mean())) or 1.0
        sizes = np.sqrt(np.square(loads).mean(axis=(0, 1)))
        self._load_units = np.where(sizes > 0, sizes, 1)
        self._centres = parameters.mean(axis=0)
        self._spreads = np.where(np.ptp(parameters, axis=0) > 0, parameters.std(axis=0), 1)

    def _scaled(self, loads: Array) -> Array:
        scaled = np.ascontiguousarray((loads / self._load_units).swapaxes(1, 2))
        return self._functions.applied(scaled) if self._functions else scaled

    def _ratios(self, parameters: Array) -> Array:
        return parameters / np.where(self._centres > 0, self._centres, 1)

    def _standardised(self, parameters: Array, logarithmic: bool = False) -> Array:
        """A chain's properties are powers of the variables, so it reads the logarithms of those far from zero."""
        standardised = (parameters - self._centres) / self._spreads
        if logarithmic:
            far = np.abs(self._centres) > 3 * self._spreads
            cov = self._spreads[far] / self._centres[far]
            standardised[:, far] = np.log(np.maximum(1 + cov * standardised[:, far], 0.01)) / cov
        return standardised
