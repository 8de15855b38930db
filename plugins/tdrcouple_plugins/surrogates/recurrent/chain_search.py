"""Fits chains of yielding springs to the free-running response, by Levenberg and Marquardt's method.

The sum of squares has many local minima. So a rough fit comes first, which starts from the best of a grid, reads
the response as one physical quantity of the chain, and looks at its changes, not at the permanent set.

A step in time costs about the same for one chain as for hundreds. So all the finite differences, and then several
trial steps, are simulated together, which scipy's optimisers cannot do.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from tdrcouple.plugin import Array
from tdrcouple.surrogates import peak_error
from tdrcouple_plugins.surrogates.recurrent.chain import PROPERTIES, Chain, ChainLayout
from tdrcouple_plugins.surrogates.recurrent.runs import Histories

_MOST_MASSES = 4
_LONGER_CHAIN_GAIN = 0.7  # a longer chain is slower to sample, so it must cut the error to this share
_GOOD_ENOUGH = 0.01  # ten checks correct such an error to some 4% of pf
_ROUGH_RUNS, _FINE_RUNS = 6, 12  # or more for many variables; a chain has few unknowns, and runs cost time
_MOST_STEPS = 3000  # of a longer history, only the start is fitted
_ITERATIONS = 20
_DIFFERENCE = 1e-5
_DAMPINGS = np.array([0.01, 0.1, 1, 10, 100])  # tried in each iteration, as multiples of the last
_NOT_NEGATIVE = slice(PROPERTIES.index("elastic"), PROPERTIES.index("knee"))


def best_chain(runs: Histories, earlier: Chain | None = None) -> tuple[Chain, float]:
    """The best chain, and its error on runs that it was not fitted to. `earlier` is one more starting point."""
    unseen = np.arange(len(runs))[::-1] % 3 == 1
    seen, others, variables = runs[~unseen], runs[unseen], runs.parameters.shape[1]
    seen = Histories(seen.loads[..., :_MOST_STEPS], seen.parameters, seen.response[:, :_MOST_STEPS])

    def finished(layout: ChainLayout, start: Array) -> tuple[Chain, float]:
        trial = _Fit(layout, seen[-max(_FINE_RUNS, 2 * variables) :], rough=False).descend(start[None])
        chain = Chain(layout, trial.vector, trial.readout)
        return chain, peak_error(others.response, chain.predict(others.loads, others.parameters))

    best = finished(earlier.layout, earlier.vector) if earlier else None
    for masses in range(1, _MOST_MASSES + 1):
        if best and best[1] < _GOOD_ENOUGH:
            break
        layout, few = ChainLayout(masses, runs.loads.shape[1], variables), seen[-max(_ROUGH_RUNS, variables + 2) :]
        found = finished(layout, _Fit(layout, few, rough=True).descend(_starts(layout, few)).vector)
        if not best or found[1] < best[1] * (_LONGER_CHAIN_GAIN if masses > best[0].layout.masses else 1):
            best = found
    assert best
    return best


def _starts(layout: ChainLayout, runs: Histories) -> Array:
    """Uniform chains with 5% damping, over a grid of first frequencies and strengths, with drifts of order one."""
    n, rate = layout.masses, np.diff(runs.response)
    typical = np.diff(rate).std() / max(rate.std(), 1e-12)
    starts = []
    for omega in np.clip(typical * np.geomspace(0.25, 2, 14), 1e-3, 1 / n):
        sway = scipy.signal.lfilter([1.0], [1, omega**2 + 0.2 * omega - 2, 1 - 0.2 * omega], runs.loads).std(
            axis=(0, 2)
        )
        k = (omega / (2 * np.sin(np.pi / (4 * n + 2)))) ** 2
        for strength, load in product((0.4, 0.8, 1.6, 3.2), range(layout.loads)):
            gains = np.eye(layout.loads)[load] * n / np.maximum(sway, 1e-12)
            logarithms = np.log([k, strength, 1, 0.05 * k / omega, 0.05 * omega])
            table = np.repeat([*logarithms, 0.1, 0, 0.6, 0.3, 0, *gains], n).reshape(-1, n)
            table[1] += np.log(1 - np.arange(n) / (2 * n))  # upper springs carry less, and are built weaker
            starts.append(np.append(table, np.zeros(layout.size - layout.properties)))
    return np.array(starts)


@dataclass(frozen=True)
class _Trial:
    vector: Array
    readout: Array
    directions: Array
    """Orthonormal rows that span the responses which other readouts would give."""
    residuals: Array
    cost: float


@dataclass(frozen=True)
class _Fit:
    """The readout is linear, so it is solved anew for every trial vector (variable projection)."""

    layout: ChainLayout
    runs: Histories
    rough: bool

    def descend(self, starts: Array) -> _Trial:
        layout, (best, _) = self.layout, self._best_of(starts)
        units, bounds = self._units(best.vector), np.full(layout.size, -np.inf)
        bounds[: layout.properties].reshape(-1, layout.masses)[_NOT_NEGATIVE] = 0  # so that the chain is passive
        damping, stalled = 1.0, 0
        for _ in range(_ITERATIONS if 0 < best.cost < np.inf else 0):
            jacobian = self._jacobian(best, units)
            gradient = jacobian @ best.residuals
            free = (best.vector > bounds) | (gradient > 0)
            values, axes = np.linalg.eigh(jacobian[free] @ jacobian[free].T)
            dampings, steps = damping * _DAMPINGS, np.zeros((len(_DAMPINGS), layout.size))
            steps[:, free] = (gradient[free] @ axes) / (np.abs(values) + best.cost * dampings[:, None]) @ axes.T
            trial, index = self._best_of(np.maximum(best.vector + steps * units, bounds))
            stalled = 0 if trial.cost < 0.96 * best.cost else stalled + 1
            if trial.cost < best.cost:
                best, damping = trial, max(dampings[index], 1.0)  # no step then goes far along a flat valley
            else:
                damping *= 1e3
            if stalled == 2:
                break
        return best

    def _units(self, vector: Array) -> Array:
        """How far each entry may plausibly move."""
        units = np.full(self.layout.size, 0.2)  # a standard deviation of a variable changes a property this much
        table = units[: self.layout.properties].reshape(-1, self.layout.masses)
        table[:] = 1
        table[PROPERTIES.index("cubic")] = 0.02
        table[len(PROPERTIES) :] = np.abs(vector[len(PROPERTIES) * self.layout.masses : self.layout.properties]).max()
        if self.rough:
            table[[PROPERTIES.index(name) for name in ("mass", "knee")]] = 0.2
            table[len(PROPERTIES) :] *= 0.2
        return units

    def _jacobian(self, trial: _Trial, units: Array) -> Array:
        each, loads, parameters = self._on_every_run(
            trial.vector + _DIFFERENCE * np.eye(len(units) + 1, len(units), -1) * units
        )
        y = self._compared(self.layout.respond(each, trial.readout, loads, parameters)).reshape(len(units) + 1, -1)
        jacobian = (y[1:] - y[0]) / _DIFFERENCE
        jacobian[~(np.abs(jacobian).max(axis=1) < 1e30)] = 0
        return jacobian - (jacobian @ trial.directions.T) @ trial.directions

    def _best_of(self, vectors: Array) -> tuple[_Trial, int]:
        each, loads, parameters = self._on_every_run(vectors)
        target, inner = self._compared(self.runs.response).ravel(), 3 * self.layout.masses
        read = np.ones((len(loads), inner + self.layout.loads + 1, len(each)))
        best = _Trial(vectors[0], np.full(read.shape[1], np.nan), read[0], target, np.inf), 0
        with np.errstate(all="ignore"):
            for n, (state, load) in enumerate(self.layout.states(each, loads, parameters)):
                read[n, :inner], read[n, inner:-1] = state.reshape(inner, -1), load
            read[:, :-1] *= self.layout.output_gain(each, parameters)
            for index, part in enumerate(np.split(read, len(vectors), axis=2)):
                features = self._compared(part.transpose(1, 2, 0)).reshape(read.shape[1], -1)
                gram, moments = features @ features.T, features @ target
                for span in self._readouts() if np.abs(gram).max() < 1e60 else ():
                    span = _orthonormal(span, gram)
                    shares = span @ moments
                    if (cost := float(target @ target - shares @ shares)) < best[0].cost:
                        directions = span @ features
                        residuals = target - shares @ directions
                        cost = float(residuals @ residuals)
                        best = _Trial(vectors[index], shares @ span, directions, residuals, cost), index
        return best

    def _readouts(self) -> list[Array]:
        """Bases of the readouts allowed: any, or a constant and one drift, displacement, force or acceleration."""
        n = self.layout.masses
        unit = np.eye(3 * n + self.layout.loads + 1)
        if not self.rough:
            return [unit]
        drifts, rates, forces = unit[: 3 * n].reshape(3, n, -1)
        quantities = [drifts, drifts.cumsum(axis=0)[1:], rates.sum(axis=0), forces, np.diff(forces, axis=0)]
        return [np.array([quantity, unit[-1]]) for quantity in np.vstack(quantities)]

    def _compared(self, y: Array) -> Array:
        """A rough fit forgets what is older than some ten steps."""
        return y[..., 1:] - 0.9 * y[..., :-1] if self.rough else y

    def _on_every_run(self, vectors: Array) -> tuple[Array, Array, Array]:
        count, runs = len(vectors), self.runs
        return np.repeat(vectors, len(runs), axis=0), np.tile(runs.loads.T, count), np.tile(runs.parameters, (count, 1))


def _orthonormal(span: Array, gram: Array) -> Array:
    """Combinations of the rows that are orthonormal under the Gram matrix, without those lost to rounding."""
    span = span / np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", span, gram, span), 1e-60))[:, None]
    values, axes = np.linalg.eigh(span @ gram @ span.T)
    kept = values > 1e-8
    return (axes[:, kept] / np.sqrt(values[kept])).T @ span
